package eligd.client;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import eligd.v1.Events.Event.ChangeCase;
import eligd.v1.Events.Event;
import eligd.v1.Events.SnapshotCommitted;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;

@NeedsKafka
class SnapshotWriterTest {
  private final Site site = new Site();

  @AfterEach
  void deleteTopics() {
    site.close();
  }

  @Test
  void eachPartitionHasItsRowsBetweenMarkersThatCountThem() {
    Instant asOf = Instant.parse("2026-01-05T02:00:00Z");
    String id;
    try (var publisher = new Publisher(site.settings, "hr");
        var snapshot = publisher.snapshot(asOf)) {
      id = snapshot.id();
      assertEquals(Collections.nCopies(3, ChangeCase.SNAPSHOT_BEGUN), site.kinds("memberships"));
      assertEquals(List.of(ChangeCase.SNAPSHOT_BEGUN), site.kinds("structure"));
      addRows(snapshot, 3_000);
      snapshot.add(Changes.groupNested("g", "h"));
      publisher.send(Samples.removed("u1"), 9);
      snapshot.commit(new CommitOptions().position(8));
    }
    List<Event> structure = site.events("structure");
    List<List<Event>> shares = new ArrayList<>();
    shares.add(structure.subList(0, structure.size() - 1));
    var records = site.records("memberships");
    for (int partition : List.of(0, 1, 2)) {
      var share = records.stream().filter(record -> record.partition() == partition);
      shares.add(share.map(Site::eventOf).toList());
    }
    for (List<Event> share : shares) {
      assertEquals(asOf.getEpochSecond(), share.get(0).getSnapshotBegun().getAsOf().getSeconds());
      long rows = share.stream().filter(event -> event.getSnapshotId().equals(id)).count();
      assertTrue(rows > 0);
      assertEquals(rows, last(share).getSnapshotEnded().getRows());
    }
    var commit = SnapshotCommitted.newBuilder().setId(id).setPublisher("hr").setSequence(8)
        .setMemberships(3_000).setGroups(1).setNestings(1);
    assertEquals(commit.build(), last(structure).getSnapshotCommitted());
  }

  @Test
  void theCommitCarriesItsOptions() {
    try (var publisher = new Publisher(site.settings); var snapshot = publisher.snapshot()) {
      addRows(snapshot, 1);
      snapshot.commit(new CommitOptions()
          .force().keepGroups().keepNesting().keepAssignments().groupCount(70).nestingCount(60));
      var commit = SnapshotCommitted.newBuilder().setId(snapshot.id()).setForce(true)
          .setKeepGroups(true).setKeepNesting(true).setKeepAssignments(true)
          .setMemberships(1).setGroups(70).setNestings(60);
      assertEquals(commit.build(), last(site.events("structure")).getSnapshotCommitted());
    }
  }

  @Test
  void closingWithoutACommitAborts() {
    try (var publisher = new Publisher(site.settings)) {
      try (var snapshot = publisher.snapshot()) {
        addRows(snapshot, 1);
        Samples.assertFails(SnapshotException.class, "is open", publisher::snapshot);
      }
      assertAborted("without a commit");
    }
  }

  @Test
  void aBadRowCannotBePassedOver() {
    try (var publisher = new Publisher(site.settings)) {
      for (Event row : List.of(Changes.groupSaved(""), Changes.groupDeleted("g"))) {
        var snapshot = publisher.snapshot();
        addRows(snapshot, 1);
        assertThrows(InvalidEventException.class, () -> snapshot.add(row));
        Samples.assertFails(SnapshotException.class, "has ended", snapshot::commit);
        assertAborted("InvalidEventException");
      }
    }
  }

  @Test
  void aRowThatKafkaRefusesAborts() {
    var publisher = new Publisher(site.settings);
    var snapshot = publisher.snapshot();
    addRows(snapshot, 1);
    assertThrows(DeliveryException.class, () -> {
      snapshot.add(Changes.groupSaved("big", "", Collections.nCopies(100, "t".repeat(255))));
      snapshot.commit();
    });
    assertThrows(DeliveryException.class, publisher::close);
    assertAborted("TooLarge");
  }

  @Test
  void addedPartitionsAbort() {
    try (var publisher = new Publisher(site.settings); var snapshot = publisher.snapshot()) {
      addRows(snapshot, 1);
      site.grow(4);
      assertThrows(SnapshotException.class, snapshot::commit);
    }
    assertAborted("partition count changed");
  }

  @Test
  void anEmptySnapshotAndATimeInTheFutureAreRefused() {
    try (var publisher = new Publisher(site.settings)) {
      Instant later = Instant.now().plusSeconds(3_600);
      Samples.assertFails(SnapshotException.class, "as-of", () -> publisher.snapshot(later));
      Samples.assertFails(SnapshotException.class, "no memberships", publisher.snapshot()::commit);
    }
    assertEquals(
        List.of(ChangeCase.SNAPSHOT_BEGUN, ChangeCase.SNAPSHOT_ABORTED), site.kinds("structure"));
  }

  private static void addRows(SnapshotWriter snapshot, int members) {
    snapshot.add(Changes.groupSaved("g"));
    for (int number = 0; number < members; number++) {
      snapshot.add(Samples.added("u" + number));
    }
  }

  private void assertAborted(String words) {
    List<Event> events = site.events("structure");
    assertFalse(events.stream().anyMatch(Event::hasSnapshotCommitted));
    String reason = last(events).getSnapshotAborted().getReason();
    assertTrue(reason.contains(words), reason);
  }

  private static Event last(List<Event> events) {
    return events.get(events.size() - 1);
  }
}
