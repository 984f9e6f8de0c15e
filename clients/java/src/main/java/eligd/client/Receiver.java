package eligd.client;

import com.google.protobuf.ByteString;
import java.time.Duration;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.apache.kafka.clients.consumer.CommitFailedException;
import org.apache.kafka.clients.consumer.ConsumerRecord;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.clients.consumer.OffsetAndMetadata;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.errors.RebalanceInProgressException;
import org.apache.kafka.common.errors.RetriableException;
import org.apache.kafka.common.serialization.ByteArrayDeserializer;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Reads eligd's commands from Kafka, has a registry carry out each once, and confirms it. Give it
 * the publisher that the registry's own changes go through.
 */
public final class Receiver {
  private static final Logger LOG = LoggerFactory.getLogger(Receiver.class);

  /** How long an idle receiver may take to notice a stop. */
  private static final Duration POLL_TIMEOUT = Duration.ofMillis(200);

  private final Publisher publisher;
  private final CommandHandler handler;
  private final String group;
  /** Held while running. */
  private final Object running = new Object();
  private volatile boolean stopping;

  /** A receiver in the consumer group PREFIX.receiver. */
  public Receiver(Publisher publisher, Registry registry, CommandStore store) {
    this(publisher, registry, store, publisher.settings().prefix() + ".receiver");
  }

  /** A receiver in the given consumer group. */
  public Receiver(Publisher publisher, Registry registry, CommandStore store, String group) {
    this.publisher = publisher;
    this.handler = new CommandHandler(registry, store, publisher::sendIf);
    this.group = group;
  }

  /** Receives until {@link #stop}. After an exception, the next run gets the command again. */
  public void run() {
    KafkaSettings settings = publisher.settings();
    var bytes = new ByteArrayDeserializer();
    synchronized (running) {
      try (var consumer = new KafkaConsumer<>(settings.consumerProperties(group), bytes, bytes)) {
        consumer.subscribe(List.of(settings.topic(Routing.Topic.COMMANDS)));
        while (!stopping) {
          Map<TopicPartition, OffsetAndMetadata> nextOffsets = handleBatch(consumer);
          if (!nextOffsets.isEmpty()) {
            // In this order, so that a crash repeats commands and loses none.
            publisher.flush();
            commit(consumer, nextOffsets);
          }
        }
      }
    }
  }

  /**
   * Ends {@link #run} after the present command, and waits if another thread is in it. A shutdown
   * hook may call this.
   */
  public void stop() {
    stopping = true;
    synchronized (running) {
      LOG.debug("the receiver is stopped");
    }
  }

  /** Handles the commands at hand. Returns where each partition goes on. */
  private Map<TopicPartition, OffsetAndMetadata> handleBatch(
      KafkaConsumer<byte[], byte[]> consumer) {
    Map<TopicPartition, OffsetAndMetadata> nextOffsets = new HashMap<>();
    for (ConsumerRecord<byte[], byte[]> record : consumer.poll(POLL_TIMEOUT)) {
      if (stopping) {
        break;
      }
      byte[] value = record.value();
      ByteString payload = value == null ? ByteString.EMPTY : ByteString.copyFrom(value);
      handler.handle(record.partition(), record.offset(), payload);
      nextOffsets.put(
          new TopicPartition(record.topic(), record.partition()),
          new OffsetAndMetadata(record.offset() + 1, record.leaderEpoch(), ""));
    }
    return nextOffsets;
  }

  private static void commit(
      KafkaConsumer<byte[], byte[]> consumer, Map<TopicPartition, OffsetAndMetadata> nextOffsets) {
    try {
      consumer.commitSync(nextOffsets);
    } catch (CommitFailedException | RebalanceInProgressException | RetriableException error) {
      // A lost commit only brings repeats.
      LOG.warn("reading commands: {}", error.toString());
    }
  }
}
