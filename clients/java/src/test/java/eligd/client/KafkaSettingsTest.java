package eligd.client;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;

import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class KafkaSettingsTest {
  @ParameterizedTest
  @CsvSource({
    "acks, 1",
    "enable.idempotence, false",
    "max.in.flight.requests.per.connection, 5",
    "delivery.timeout.ms, 1000",
    "retries, 0",
    "partitioner.class, Other",
    "interceptor.classes, Other",
    "transactional.id, t",
    "enable.auto.commit, true",
    "auto.offset.reset, latest",
    "isolation.level, read_uncommitted",
  })
  void anUnsafePropertyIsRefused(String name, String value) {
    Samples.assertFails(
        IllegalArgumentException.class,
        name + " could lose",
        () -> new KafkaSettings("kafka:9092", "eligd", Map.of(name, value)));
  }

  @Test
  void otherPropertiesReachBothClientsAndStayOutOfToString() {
    var given = Map.of("ssl.key.password", "hidden", "acks", -1, "enable.idempotence", true);
    var settings = new KafkaSettings("kafka:9092", "eligd", given);
    assertEquals("all", settings.producerProperties().get("acks"));
    assertEquals("hidden", settings.producerProperties().get("ssl.key.password"));
    assertEquals("hidden", settings.consumerProperties("g").get("ssl.key.password"));
    assertFalse(settings.toString().contains("hidden"));
  }
}
