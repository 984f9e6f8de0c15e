package eligd.client;

import eligd.v1.Events.Event.ChangeCase;
import eligd.v1.Events.Event;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.EnumSet;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.function.BooleanSupplier;

/**
 * Sends a registry's live changes where eligd expects them, in order. Threads may share one.
 *
 * <p>{@code send} only queues. Kafka has an event once a later {@link #flush} or {@link #close}
 * returns. After one {@link DeliveryException} every call throws another, so that nothing
 * overtakes a lost event.
 */
public final class Publisher implements AutoCloseable {
  /** How long a partition count is trusted, and how long a new one is waited for. */
  private static final Duration RECOUNT_EVERY = Duration.ofSeconds(1);

  private static final Set<ChangeCase> SNAPSHOT_MARKERS = EnumSet.of(
      ChangeCase.SNAPSHOT_BEGUN,
      ChangeCase.SNAPSHOT_ENDED,
      ChangeCase.SNAPSHOT_COMMITTED,
      ChangeCase.SNAPSHOT_ABORTED);

  /** eligd must never skip these as repeats, so they take no sequence. */
  private static final Set<ChangeCase> OTHER_MARKERS =
      EnumSet.of(ChangeCase.JUDGE_REQUESTED, ChangeCase.DOUBT_RAISED, ChangeCase.SEQUENCE_RESET);

  /** Notes whether an event about one subject was sent while a thread looked away. */
  private static final class Watch {
    private final byte[] key;
    private boolean disturbed;

    Watch(byte[] key) {
      this.key = key;
    }
  }

  private final KafkaSettings settings;
  private final String name;
  private final Sink sink;
  /** Guards the fields below. */
  private final Object lock = new Object();
  private final List<Watch> watches = new ArrayList<>();
  private long highestSequence;
  /** The topic of the live events that may still be on their way. */
  private Routing.Topic lastTopic;
  private SnapshotWriter snapshot;
  private int partitions;
  private long countedAt;

  /** Connects a publisher that sends no sequences. */
  public Publisher(KafkaSettings settings) {
    this(settings, "");
  }

  /** Connects. The name identifies the change log that sequences come from. */
  public Publisher(KafkaSettings settings, String name) {
    Limits.checkPublisher(name);
    this.settings = settings;
    this.name = name;
    sink = new Sink(settings);
    try {
      sink.countPartitions(Routing.Topic.STRUCTURE);
      recount();
    } catch (DeliveryException error) {
      sink.discard();
      throw error;
    }
  }

  public KafkaSettings settings() {
    return settings;
  }

  /** Queues a change. */
  public void send(Event event) {
    synchronized (lock) {
      sendStamped(stamp(event).build());
      if (event.hasSequenceReset() && event.getSequenceReset().getPublisher().equals(name)) {
        highestSequence = 0;
      }
    }
  }

  /** Queues a change, with its number in the registry's change log. */
  public void send(Event event, long sequence) {
    synchronized (lock) {
      Event.Builder stamped = stamp(event);
      checkSequence(event, sequence);
      sendStamped(stamped.setSequence(sequence).build());
      highestSequence = sequence;
    }
  }

  /**
   * Queues a membership event if the registry says that it still holds.
   *
   * <p>Another thread may publish a change of the same subject while {@code isTrue} runs. The
   * answer could then be stale, so it is asked for again. No lock is held meanwhile, so {@code
   * isTrue} may take the registry's own.
   *
   * @return the last answer
   */
  public boolean sendIf(Event event, BooleanSupplier isTrue) {
    Watch watch = new Watch(Routing.keyOf(event));
    if (watch.key == null) {
      throw new InvalidEventException("the event is not about a membership; use send");
    }
    synchronized (lock) {
      watches.add(watch);
    }
    try {
      while (isTrue.getAsBoolean()) {
        synchronized (lock) {
          if (!watch.disturbed) {
            send(event);
            return true;
          }
          watch.disturbed = false;
        }
      }
      return false;
    } finally {
      synchronized (lock) {
        watches.remove(watch);
      }
    }
  }

  /** Begins a snapshot. Read the source only after this has returned. */
  public SnapshotWriter snapshot() {
    return beginSnapshot(Optional.empty());
  }

  /** Begins a snapshot of rows that were exported earlier, in an export that began at asOf. */
  public SnapshotWriter snapshot(Instant asOf) {
    return beginSnapshot(Optional.of(asOf));
  }

  /** Waits until Kafka has everything sent so far. */
  public void flush() {
    sink.flush();
  }

  /** Aborts an open snapshot, flushes, and disconnects. */
  @Override
  public void close() {
    synchronized (lock) {
      if (snapshot != null) {
        snapshot.close();
      }
      sink.close();
    }
  }

  private SnapshotWriter beginSnapshot(Optional<Instant> asOf) {
    synchronized (lock) {
      if (snapshot != null && snapshot.isOpen()) {
        throw new SnapshotException("a snapshot is open; commit or close it first");
      }
      recount();
      snapshot = new SnapshotWriter(settings, sink, name, partitions, asOf);
      return snapshot;
    }
  }

  /** Returns a copy that carries this publisher's name. */
  private Event.Builder stamp(Event event) {
    if (!event.getSnapshotId().isEmpty() || SNAPSHOT_MARKERS.contains(event.getChangeCase())) {
      throw new InvalidEventException("the event is part of a snapshot; use a snapshot writer");
    }
    if (!event.getPublisher().isEmpty() || event.hasSequence()) {
      throw new InvalidEventException(
          "the event has its own publisher or sequence; give the name to the publisher, and the "
              + "sequence to send");
    }
    return event.toBuilder().setPublisher(name);
  }

  private void checkSequence(Event event, long sequence) {
    if (name.isEmpty()) {
      throw new InvalidEventException("a sequence needs a name; give the publisher one");
    }
    if (OTHER_MARKERS.contains(event.getChangeCase())) {
      throw new InvalidEventException("a marker takes no sequence; leave it out");
    }
    if (sequence < highestSequence) {
      throw new InvalidEventException(
          "the sequence fell from " + highestSequence + " to " + sequence
              + ", and eligd would skip the event; send changes in the order of their log");
    }
  }

  private void sendStamped(Event event) {
    Limits.check(event);
    if (Routing.goesEverywhere(event)) {
      sendEverywhere(event);
    } else {
      sendInOrder(event);
    }
  }

  private void sendInOrder(Event event) {
    if (System.nanoTime() - countedAt >= RECOUNT_EVERY.toNanos()) {
      // Without an answer the old count is most likely right. If it is not, eligd rejects the
      // misplaced events and raises a doubt.
      useCount(
          sink.tryCountPartitions(Routing.Topic.MEMBERSHIPS, RECOUNT_EVERY).orElse(partitions));
    }
    Routing.Place place = Routing.placeOf(event, partitions);
    // Kafka does not order two topics, so neither may run ahead of the other.
    if (place.topic() != lastTopic) {
      sink.flush();
      lastTopic = place.topic();
    }
    sink.send(place, event);
    for (Watch watch : watches) {
      if (Arrays.equals(watch.key, Routing.keyOf(event))) {
        watch.disturbed = true;
      }
    }
  }

  private void sendEverywhere(Event event) {
    sink.flush();
    recount();
    for (Routing.Place place : Routing.everywhere(partitions)) {
      sink.send(place, event);
    }
    sink.flush();
  }

  private void recount() {
    useCount(sink.countPartitions(Routing.Topic.MEMBERSHIPS));
  }

  private void useCount(int count) {
    if (count != partitions) {
      // A subject's next event may go to another partition than its last.
      sink.flush();
      partitions = count;
    }
    countedAt = System.nanoTime();
  }
}
