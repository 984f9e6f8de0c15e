package eligd.client;

import java.time.Duration;
import java.util.HashMap;
import java.util.Locale;
import java.util.Map;
import java.util.Set;

/**
 * What a publisher and a receiver need to know of Kafka.
 *
 * @param brokers host:port, separated by commas
 * @param prefix eligd's kafka.topic_prefix
 * @param properties for kafka-clients; those that could lose, reorder or misplace events are
 *     refused
 * @param timeout how long a publisher waits for Kafka before it fails
 */
public record KafkaSettings(
    String brokers, String prefix, Map<String, ?> properties, Duration timeout) {

  /** A full batch fits a topic with max.message.bytes=20000. */
  static final int BATCH_BYTES = 16_384;

  private static final Map<String, String> PRODUCER_FIXED = Map.of(
      "acks", "all",
      "enable.idempotence", "true",
      // This lets the library stop the client at a refused batch, before it sends the next.
      "max.in.flight.requests.per.connection", "1",
      // The client would drop an event that it gives up on, and send the later ones. So it never
      // gives up, and the library keeps the time limit.
      "delivery.timeout.ms", "2147483647",
      "retries", "2147483647");

  private static final Map<String, String> CONSUMER_FIXED = Map.of(
      "enable.auto.commit", "false",
      "auto.offset.reset", "earliest",
      "isolation.level", "read_committed",
      "allow.auto.create.topics", "false");

  private static final Set<String> REFUSED = Set.of(
      "bootstrap.servers",
      "group.id",
      "interceptor.classes",
      "key.deserializer",
      "key.serializer",
      "partitioner.class",
      "partitioner.ignore.keys",
      "transactional.id",
      "value.deserializer",
      "value.serializer");

  public KafkaSettings {
    if (brokers.isEmpty() || prefix.isEmpty()) {
      throw new IllegalArgumentException("the brokers or the prefix are empty; set both");
    }
    if (timeout.toMillis() <= 0) {
      throw new IllegalArgumentException("the timeout is not above zero; raise it");
    }
    properties = Map.copyOf(properties);
    properties.forEach(KafkaSettings::checkProperty);
  }

  public KafkaSettings(String brokers, String prefix, Map<String, ?> properties) {
    this(brokers, prefix, properties, Duration.ofSeconds(60));
  }

  public KafkaSettings(String brokers, String prefix) {
    this(brokers, prefix, Map.of());
  }

  /** Leaves the properties out, since they may hold passwords. */
  @Override
  public String toString() {
    return "KafkaSettings[brokers=" + brokers + ", prefix=" + prefix + "]";
  }

  String topic(Routing.Topic topic) {
    return prefix + "." + topic;
  }

  Map<String, Object> adminProperties() {
    Map<String, Object> all = new HashMap<>(properties);
    all.put("bootstrap.servers", brokers);
    return all;
  }

  Map<String, Object> producerProperties() {
    Map<String, Object> all = adminProperties();
    all.putIfAbsent("batch.size", BATCH_BYTES);
    // Batches still fill while the last request is on its way.
    all.putIfAbsent("linger.ms", 0);
    all.putIfAbsent("max.block.ms", timeout.toMillis());
    all.putAll(PRODUCER_FIXED);
    return all;
  }

  Map<String, Object> consumerProperties(String group) {
    Map<String, Object> all = adminProperties();
    // Commands on an added partition wait until the client hears of it.
    all.putIfAbsent("metadata.max.age.ms", 10_000);
    all.putIfAbsent("max.poll.records", 100);
    all.putAll(CONSUMER_FIXED);
    all.put("group.id", group);
    return all;
  }

  private static void checkProperty(String name, Object value) {
    String text = value.toString().toLowerCase(Locale.ROOT);
    if (name.equals("acks") && text.equals("-1")) {
      text = "all";
    }
    String fixed = PRODUCER_FIXED.getOrDefault(name, CONSUMER_FIXED.get(name));
    if (REFUSED.contains(name) || (fixed != null && !fixed.equals(text))) {
      throw new IllegalArgumentException(
          "the property " + name + " could lose, reorder or misplace events; leave it out");
    }
  }
}
