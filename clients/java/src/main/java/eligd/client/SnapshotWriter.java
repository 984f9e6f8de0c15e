package eligd.client;

import com.google.protobuf.Timestamp;
import eligd.v1.Events.Event.ChangeCase;
import eligd.v1.Events.Event;
import eligd.v1.Events.SnapshotAborted;
import eligd.v1.Events.SnapshotBegun;
import eligd.v1.Events.SnapshotCommitted;
import eligd.v1.Events.SnapshotEnded;
import java.time.Duration;
import java.time.Instant;
import java.util.Collections;
import java.util.EnumMap;
import java.util.EnumSet;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.UUID;
import org.apache.kafka.common.KafkaException;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Sends the registry's whole state: begin markers, rows, end markers, and one commit. It is begun
 * by {@link Publisher#snapshot}.
 *
 * <p>Only {@link #commit} makes it count. Any error aborts it, and so does closing it first.
 */
public final class SnapshotWriter implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(SnapshotWriter.class);

  /** How far ahead of this machine's clock an export time may be. */
  private static final Duration CLOCK_SLACK = Duration.ofSeconds(5);
  /** The longest wait for an abort marker after Kafka has already failed. */
  private static final Duration ABORT_TIMEOUT = Duration.ofSeconds(5);
  private static final int MAX_REASON_CHARACTERS = 1_000;

  private static final Set<ChangeCase> ROW_KINDS = EnumSet.of(
      ChangeCase.MEMBER_ADDED,
      ChangeCase.GROUP_SAVED,
      ChangeCase.FOLDER_SAVED,
      ChangeCase.GROUP_NESTED,
      ChangeCase.COMPOSITE_SET,
      ChangeCase.ATTRIBUTE_ASSIGNED);

  /** Every row carries the id, so it is short. */
  private final String id = UUID.randomUUID().toString().replace("-", "").substring(0, 12);
  private final KafkaSettings settings;
  private final Sink sink;
  private final String publisherName;
  private final int partitions;
  private final Map<Routing.Place, Long> rowsByPlace = new HashMap<>();
  private final Map<ChangeCase, Long> rowsByKind = new EnumMap<>(ChangeCase.class);
  private volatile boolean open = true;

  SnapshotWriter(
      KafkaSettings settings,
      Sink sink,
      String publisherName,
      int partitions,
      Optional<Instant> asOf) {
    this.settings = settings;
    this.sink = sink;
    this.publisherName = publisherName;
    this.partitions = partitions;
    var begun = SnapshotBegun.newBuilder().setId(id);
    if (asOf.isPresent()) {
      begun.setAsOf(checkedAsOf(asOf.get()));
    }
    Event marker = Event.newBuilder().setSnapshotBegun(begun).build();
    abortingOnError(() -> {
      sink.flush();
      for (Routing.Place place : Routing.everywhere(partitions)) {
        sink.send(place, marker);
      }
      sink.flush();
    });
  }

  /** The snapshot's id in eligd's run log. */
  public String id() {
    return id;
  }

  public boolean isOpen() {
    return open;
  }

  /** Sends one fact of the state. Send each once, since rows make up the size. */
  public void add(Event event) {
    abortingOnError(() -> {
      Event row = event.toBuilder().setSnapshotId(id).build();
      Limits.check(row);
      if (!ROW_KINDS.contains(row.getChangeCase())) {
        throw new InvalidEventException(
            "a snapshot's row says what exists; leave out removals and markers");
      }
      Routing.Place place = Routing.placeOf(row, partitions);
      sink.send(place, row);
      rowsByPlace.merge(place, 1L, Long::sum);
      rowsByKind.merge(row.getChangeCase(), 1L, Long::sum);
    });
  }

  /** Makes the snapshot count. Returns once Kafka has it; eligd may yet refuse it. */
  public void commit() {
    commit(new CommitOptions());
  }

  /** Like {@link #commit()}, with options. */
  public void commit(CommitOptions options) {
    abortingOnError(() -> {
      var commit = SnapshotCommitted.newBuilder()
          .setId(id)
          .setMemberships(rowsByKind.getOrDefault(ChangeCase.MEMBER_ADDED, 0L))
          .setGroups(rowsByKind.getOrDefault(ChangeCase.GROUP_SAVED, 0L))
          .setNestings(rowsByKind.getOrDefault(ChangeCase.GROUP_NESTED, 0L));
      if (commit.getMemberships() == 0 || commit.getGroups() == 0) {
        throw new SnapshotException(
            "the snapshot has no memberships or no groups; check the source");
      }
      options.applyTo(commit, publisherName);
      endRows();
      sink.send(Routing.STRUCTURE, Event.newBuilder().setSnapshotCommitted(commit).build());
      sink.flush();
      open = false;
    });
  }

  /** Gives the snapshot up, unless it has ended. eligd's run log shows why. */
  public synchronized void abort(String reason) {
    if (!open) {
      return;
    }
    open = false;
    int length = Math.min(reason.length(), MAX_REASON_CHARACTERS);
    String shortReason = reason.substring(0, length).replace("\0", "");
    LOG.warn("aborting the snapshot {}: {}", id, shortReason);
    var aborted = SnapshotAborted.newBuilder().setId(id).setReason(shortReason);
    try {
      sendAbort(Event.newBuilder().setSnapshotAborted(aborted).build());
    } catch (DeliveryException | KafkaException error) {
      // It still never counts, and the next snapshot displaces it.
      LOG.warn("cannot tell eligd of the abort: {}", error.getMessage());
    }
  }

  @Override
  public void close() {
    abort("the snapshot was closed without a commit");
  }

  private synchronized void abortingOnError(Runnable step) {
    if (!open) {
      throw new SnapshotException("the snapshot has ended; begin another");
    }
    try {
      step.run();
    } catch (RuntimeException | Error error) {
      abort(error.toString());
      throw error;
    }
  }

  /** Returns once Kafka has every row and every end marker. */
  private void endRows() {
    for (Routing.Place place : Routing.everywhere(partitions)) {
      var ended = SnapshotEnded.newBuilder().setId(id).setRows(rowsByPlace.getOrDefault(place, 0L));
      sink.send(place, Event.newBuilder().setSnapshotEnded(ended).build());
    }
    sink.flush();
    if (sink.countPartitions(Routing.Topic.MEMBERSHIPS) != partitions) {
      throw new SnapshotException("the partition count changed during the snapshot; send it again");
    }
  }

  private void sendAbort(Event marker) {
    if (!sink.hasFailed()) {
      sink.send(Routing.STRUCTURE, marker);
      sink.flush();
      return;
    }
    // An abort changes no fact, so it may overtake a lost event.
    Duration timeout = Collections.min(List.of(settings.timeout(), ABORT_TIMEOUT));
    var hurried =
        new KafkaSettings(settings.brokers(), settings.prefix(), settings.properties(), timeout);
    try (Sink spare = new Sink(hurried)) {
      spare.send(Routing.STRUCTURE, marker);
    }
  }

  private static Timestamp checkedAsOf(Instant asOf) {
    if (asOf.isAfter(Instant.now().plus(CLOCK_SLACK))) {
      throw new SnapshotException("the as-of time is in the future; state when the export began");
    }
    return Timestamp.newBuilder().setSeconds(asOf.getEpochSecond()).setNanos(asOf.getNano())
        .build();
  }
}
