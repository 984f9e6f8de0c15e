package eligd.client;

import eligd.v1.Events.Event;
import java.time.Duration;
import java.util.List;
import java.util.OptionalInt;
import java.util.OptionalLong;
import java.util.concurrent.ExecutionException;
import org.apache.kafka.clients.admin.Admin;
import org.apache.kafka.clients.admin.DescribeTopicsOptions;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.KafkaException;
import org.apache.kafka.common.serialization.ByteArraySerializer;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Hands events to Kafka, and stops for good at the first one that may be lost. Any thread may call
 * it. The producer's own thread never takes this object's lock.
 */
final class Sink implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(Sink.class);

  /** Sending pauses for acknowledgements this often, so an outage shows even if nobody flushes. */
  private static final Duration FLUSH_EVERY = Duration.ofSeconds(1);

  private final KafkaSettings settings;
  private final Deliveries deliveries = new Deliveries();
  private final KafkaProducer<byte[], byte[]> producer;
  /** Counts partitions, since the producer would answer from its cache. */
  private final Admin admin;
  private boolean closed;
  /** When the oldest event since the last flush was sent, by System.nanoTime. */
  private OptionalLong unflushedSince = OptionalLong.empty();

  Sink(KafkaSettings settings) {
    this.settings = settings;
    var bytes = new ByteArraySerializer();
    producer = new KafkaProducer<>(settings.producerProperties(), bytes, bytes);
    try {
      admin = Admin.create(settings.adminProperties());
    } catch (KafkaException error) {
      producer.close(Duration.ZERO);
      throw error;
    }
  }

  boolean hasFailed() {
    return deliveries.hasFailed();
  }

  /** Asks a broker. The sink fails if there is no answer. */
  synchronized int countPartitions(Routing.Topic topic) {
    check();
    try {
      return askPartitions(topic, settings.timeout());
    } catch (ExecutionException error) {
      stop(
          "cannot look up the topic " + settings.topic(topic) + " (" + error.getCause()
              + "); check the brokers, the prefix and the rights, and that eligd has made its "
              + "topics",
          error.getCause());
      throw deliveries.failure();
    }
  }

  /** Asks a broker. Empty if there is no answer. */
  synchronized OptionalInt tryCountPartitions(Routing.Topic topic, Duration timeout) {
    check();
    try {
      return OptionalInt.of(askPartitions(topic, timeout));
    } catch (ExecutionException error) {
      LOG.warn("cannot count the partitions of {}: {}", topic, error.getMessage());
      return OptionalInt.empty();
    }
  }

  synchronized void send(Routing.Place place, Event event) {
    check();
    String topic = settings.topic(place.topic());
    byte[] value = event.toByteArray();
    var record = new ProducerRecord<>(topic, place.partition(), Routing.keyOf(event), value);
    deliveries.noteSent();
    try {
      producer.send(record, (metadata, error) -> noteDelivery(topic, error));
    } catch (KafkaException | IllegalStateException error) {
      noteDelivery(topic, error);
    }
    check();
    long now = System.nanoTime();
    if (unflushedSince.isEmpty()) {
      unflushedSince = OptionalLong.of(now);
    }
    // The topic may refuse an event that is larger than a batch. Nothing is queued behind one
    // until that is known.
    boolean isLarge = value.length > KafkaSettings.BATCH_BYTES;
    if (isLarge || now - unflushedSince.getAsLong() >= FLUSH_EVERY.toNanos()) {
      flush();
    }
  }

  /** Waits until Kafka has everything sent so far. */
  synchronized void flush() {
    check();
    try {
      if (!deliveries.await(settings.timeout())) {
        fail("no acknowledgement within " + settings.timeout().toMillis() + " ms", null);
      }
    } catch (InterruptedException error) {
      throw failInterrupted(error);
    }
    check();
    unflushedSince = OptionalLong.empty();
  }

  /** Flushes, and lets go of the producer even if that fails. */
  @Override
  public synchronized void close() {
    if (closed) {
      return;
    }
    try {
      flush();
    } finally {
      discard();
    }
  }

  /** Lets go of the producer, and of any events that it still holds. */
  synchronized void discard() {
    closed = true;
    try {
      producer.close(Duration.ZERO);
    } finally {
      admin.close(Duration.ZERO);
    }
  }

  private int askPartitions(Routing.Topic topic, Duration timeout) throws ExecutionException {
    String name = settings.topic(topic);
    int millis = (int) Math.min(timeout.toMillis(), Integer.MAX_VALUE);
    var answer = admin.describeTopics(List.of(name), new DescribeTopicsOptions().timeoutMs(millis));
    try {
      return answer.allTopicNames().get().get(name).partitions().size();
    } catch (InterruptedException error) {
      throw failInterrupted(error);
    }
  }

  private void noteDelivery(String topic, Exception error) {
    if (error == null) {
      deliveries.noteAcknowledged();
    } else {
      fail(topic + ": " + error, error);
    }
  }

  private DeliveryException failInterrupted(InterruptedException error) {
    fail("the thread was interrupted", error);
    Thread.currentThread().interrupt();
    return deliveries.failure();
  }

  private void fail(String cause, Throwable error) {
    stop(
        "Kafka may lack an event (" + cause + "); mend the cause, make a new publisher, and send "
            + "again all since the last flush",
        error);
  }

  private void stop(String message, Throwable error) {
    boolean isFirst = !deliveries.hasFailed();
    deliveries.noteFailure(message, error);
    if (isFirst) {
      // This drops all that is queued. In a callback, it does so before the next request.
      producer.close(Duration.ZERO);
    }
  }

  private void check() {
    if (closed) {
      throw new DeliveryException("the publisher is closed; make a new one", null);
    }
    if (deliveries.hasFailed()) {
      throw deliveries.failure();
    }
  }
}
