package eligd.client;

import static org.junit.jupiter.api.Assertions.assertTrue;

import com.google.protobuf.InvalidProtocolBufferException;
import eligd.v1.Events.Event.ChangeCase;
import eligd.v1.Events.Event;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.UUID;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.Future;
import java.util.function.BooleanSupplier;
import org.apache.kafka.clients.admin.Admin;
import org.apache.kafka.clients.admin.NewPartitions;
import org.apache.kafka.clients.admin.NewTopic;
import org.apache.kafka.clients.consumer.ConsumerRecord;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.clients.consumer.OffsetAndMetadata;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.ByteArrayDeserializer;
import org.apache.kafka.common.serialization.ByteArraySerializer;
import org.apache.kafka.common.utils.Utils;

/** eligd's topics on a real broker, under a random prefix. */
final class Site implements AutoCloseable {
  final String prefix = "java-" + UUID.randomUUID().toString().substring(0, 8);
  final KafkaSettings settings = new KafkaSettings(System.getenv("ELIGD_TEST_KAFKA"), prefix);
  private final Admin admin = Admin.create(settings.adminProperties());
  private final Map<String, Integer> counts = new HashMap<>();

  Site() {
    create("memberships", 3, 20_000);
    create("structure", 1, 20_000);
    create("commands", 1, 20_000);
  }

  KafkaSettings settingsWith(Map<String, ?> properties, int seconds) {
    return new KafkaSettings(settings.brokers(), prefix, properties, Duration.ofSeconds(seconds));
  }

  void create(String topic, int partitions, int maxBytes) {
    var created = new NewTopic(name(topic), Optional.of(partitions), Optional.empty())
        .configs(Map.of("max.message.bytes", Integer.toString(maxBytes)));
    get(admin.createTopics(List.of(created)).all());
    awaitCount(topic, partitions);
  }

  void grow(int partitions) {
    var growth = Map.of(name("memberships"), NewPartitions.increaseTo(partitions));
    get(admin.createPartitions(growth).all());
    awaitCount("memberships", partitions);
  }

  void delete(String topic) {
    get(admin.deleteTopics(List.of(name(topic))).all());
    waitUntil(() -> !get(admin.listTopics().names()).contains(name(topic)));
    counts.remove(topic);
  }

  /** All that a topic holds, partition by partition. */
  List<ConsumerRecord<byte[], byte[]>> records(String topic) {
    var properties = settings.adminProperties();
    properties.put("fetch.max.wait.ms", 10);
    var bytes = new ByteArrayDeserializer();
    List<ConsumerRecord<byte[], byte[]>> records = new ArrayList<>();
    try (var consumer = new KafkaConsumer<>(properties, bytes, bytes)) {
      for (int number = 0; number < counts.get(topic); number++) {
        var partition = new TopicPartition(name(topic), number);
        consumer.assign(List.of(partition));
        consumer.seek(partition, 0);
        long end = consumer.endOffsets(List.of(partition)).get(partition);
        while (consumer.position(partition) < end) {
          consumer.poll(Duration.ofMillis(100)).forEach(records::add);
        }
      }
    }
    return records;
  }

  List<Event> events(String topic) {
    return records(topic).stream().map(Site::eventOf).toList();
  }

  List<ChangeCase> kinds(String topic) {
    return events(topic).stream().map(Event::getChangeCase).toList();
  }

  void sendCommands(byte[]... payloads) {
    var bytes = new ByteArraySerializer();
    try (var producer = new KafkaProducer<>(settings.producerProperties(), bytes, bytes)) {
      for (byte[] payload : payloads) {
        get(producer.send(new ProducerRecord<>(name("commands"), payload)));
      }
    }
  }

  void sendAbortedCommand(byte[] payload) {
    var properties = settings.adminProperties();
    properties.put("transactional.id", prefix);
    var bytes = new ByteArraySerializer();
    try (var producer = new KafkaProducer<>(properties, bytes, bytes)) {
      producer.initTransactions();
      producer.beginTransaction();
      get(producer.send(new ProducerRecord<>(name("commands"), payload)));
      producer.abortTransaction();
    }
  }

  /** The receiver's next offset, or 0. */
  long committed() {
    var offsets = admin.listConsumerGroupOffsets(prefix + ".receiver");
    var found = get(offsets.partitionsToOffsetAndMetadata());
    OffsetAndMetadata offset = found.get(new TopicPartition(name("commands"), 0));
    return offset == null ? 0 : offset.offset();
  }

  @Override
  public void close() {
    get(admin.deleteTopics(counts.keySet().stream().map(this::name).toList()).all());
    admin.close();
  }

  static Event eventOf(ConsumerRecord<byte[], byte[]> record) {
    try {
      return Event.parseFrom(record.value());
    } catch (InvalidProtocolBufferException error) {
      throw new AssertionError(error);
    }
  }

  static void waitUntil(BooleanSupplier condition) {
    Instant deadline = Instant.now().plusSeconds(30);
    while (!condition.getAsBoolean()) {
      assertTrue(Instant.now().isBefore(deadline), "waited in vain");
      Utils.sleep(20);
    }
  }

  private void awaitCount(String topic, int partitions) {
    String name = name(topic);
    waitUntil(() -> get(admin.listTopics().names()).contains(name));
    waitUntil(() -> {
      var described = get(admin.describeTopics(List.of(name)).allTopicNames());
      return described.get(name).partitions().size() == partitions;
    });
    counts.put(topic, partitions);
  }

  private String name(String topic) {
    return prefix + "." + topic;
  }

  private static <T> T get(Future<T> future) {
    try {
      return future.get();
    } catch (ExecutionException | InterruptedException error) {
      throw new AssertionError(error);
    }
  }
}
