package eligd.client;

import java.lang.annotation.Retention;
import java.lang.annotation.RetentionPolicy;
import org.junit.jupiter.api.condition.EnabledIfEnvironmentVariable;

/** Marks tests that are skipped without a broker. */
@Retention(RetentionPolicy.RUNTIME)
@EnabledIfEnvironmentVariable(
    named = "ELIGD_TEST_KAFKA",
    matches = ".+",
    disabledReason = "needs a broker: set ELIGD_TEST_KAFKA to its host:port")
@interface NeedsKafka {}
