package eligd.client;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertThrows;

import eligd.v1.Events.Event;
import eligd.v1.Events.SnapshotCommitted;
import eligd.v1.Events.Subject;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.stream.IntStream;
import org.apache.kafka.clients.consumer.ConsumerRecord;
import org.apache.kafka.common.utils.Utils;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;

@NeedsKafka
class PublisherTest {
  private final Site site = new Site();

  @AfterEach
  void deleteTopics() {
    site.close();
  }

  @Test
  void threadsKeepTheirOrderInBatchesThatFitASmallTopic() throws InterruptedException {
    List<String> groups = IntStream.range(0, 2_000).mapToObj(Integer::toString).toList();
    try (var publisher = new Publisher(site.settings)) {
      List<Thread> threads = new ArrayList<>();
      for (String id : List.of("u0", "u1", "u2", "u3")) {
        Subject member = Changes.subject("ldap", id);
        threads.add(new Thread(
            () -> groups.forEach(group -> publisher.send(Changes.memberAdded(group, member)))));
      }
      threads.forEach(Thread::start);
      for (Thread thread : threads) {
        thread.join();
      }
    }
    Map<String, List<String>> found = new HashMap<>();
    for (var record : site.records("memberships")) {
      assertPlaced(record, 3);
      String key = new String(record.key(), StandardCharsets.UTF_8);
      found.putIfAbsent(key, new ArrayList<>());
      found.get(key).add(Site.eventOf(record).getMemberAdded().getGroup());
    }
    assertEquals(
        Map.of("ldap/u0", groups, "ldap/u1", groups, "ldap/u2", groups, "ldap/u3", groups), found);
  }

  @Test
  void aSwitchOfTopicsWaitsForTheEarlierEvents() {
    try (var publisher = new Publisher(site.settingsWith(Map.of("linger.ms", 800), 30))) {
      publisher.send(Samples.added("u1"));
      publisher.send(Changes.groupSaved("g"));
      assertEquals(List.of(Samples.added("u1")), site.events("memberships"));
      publisher.send(Samples.added("u2"));
      assertEquals(List.of(Changes.groupSaved("g")), site.events("structure"));
    }
  }

  @Test
  void sequencesMayRepeatAndFallOnlyAfterAReset() {
    Event group = Changes.groupSaved("g");
    Event reset = Changes.sequenceReset("hr");
    try (var publisher = new Publisher(site.settings, "hr")) {
      publisher.send(group, 7);
      publisher.send(group, 7);
      assertRefused("fell from 7 to 6", () -> publisher.send(group, 6));
      assertRefused("takes no sequence", () -> publisher.send(reset, 8));
      publisher.send(reset);
      publisher.send(group, 1);
    }
    var stamps = site.events("structure").stream()
        .map(event -> event.getPublisher() + " " + event.getSequence());
    assertEquals(List.of("hr 7", "hr 7", "hr 0", "hr 1"), stamps.toList());
    var partitions = site.records("memberships").stream().map(ConsumerRecord::partition);
    assertEquals(List.of(0, 1, 2), partitions.toList());
  }

  @Test
  void aRefusedEventIsNotSentAndDoesNoHarm() {
    Event added = Samples.added("u1");
    var commit = Event.newBuilder().setSnapshotCommitted(SnapshotCommitted.newBuilder().setId("s"));
    try (var publisher = new Publisher(site.settings)) {
      assertRefused("name is missing", () -> publisher.send(Changes.groupSaved("")));
      assertRefused("needs a name", () -> publisher.send(added, 1));
      assertRefused("its own", () -> publisher.send(added.toBuilder().setSequence(1).build()));
      assertRefused("writer", () -> publisher.send(commit.build()));
      publisher.send(Samples.added("u2"));
    }
    assertEquals(List.of(Samples.added("u2")), site.events("memberships"));
    assertEquals(List.of(), site.events("structure"));
  }

  @Test
  void nothingOvertakesAnEventThatKafkaRefused() {
    site.delete("structure");
    site.create("structure", 1, 500);
    var publisher = new Publisher(site.settingsWith(Map.of("batch.size", 1), 30));
    // A tiny event could slip into the spare bytes of the refused one's batch. The producer would
    // then split that batch again and again, and never report the refusal.
    String padding = "g".repeat(100);
    Samples.assertFails(DeliveryException.class, "structure", () -> {
      publisher.send(Changes.groupSaved("x".repeat(1_000)));
      for (int number = 0; number < 50; number++) {
        publisher.send(Changes.groupSaved(padding + number));
      }
      publisher.send(Samples.added("u1"));
    });
    Samples.assertFails(DeliveryException.class, "TooLarge", publisher::flush);
    assertThrows(DeliveryException.class, () -> publisher.send(Samples.added("u2")));
    assertThrows(DeliveryException.class, publisher::close);
    assertEquals(List.of(), site.events("structure"));
    assertEquals(List.of(), site.events("memberships"));
  }

  @Test
  void aFlushFailsInTimeWhenTheTopicIsGone() {
    var publisher = new Publisher(site.settingsWith(Map.of(), 3));
    publisher.send(Changes.groupSaved("g"));
    publisher.flush();
    site.delete("structure");
    Samples.assertFails(DeliveryException.class, "may lack an event", () -> {
      try (publisher) {
        publisher.send(Changes.groupSaved("h"));
      }
    });
  }

  @Test
  void missingTopicsAreAnErrorAtTheStart() {
    site.delete("structure");
    Samples.assertFails(
        DeliveryException.class, site.prefix + ".structure", () -> new Publisher(site.settings));
  }

  @Test
  void addedPartitionsAreFollowed() throws InterruptedException {
    try (var publisher = new Publisher(site.settings)) {
      publisher.send(Samples.removed("u0"));
      site.grow(5);
      Thread.sleep(1_100);
      for (int number = 1; number < 40; number++) {
        publisher.send(Samples.added("u" + number));
      }
      site.grow(6);
      publisher.send(Changes.sequenceReset("hr"));
    }
    var records = site.records("memberships");
    var later = records.stream().filter(record -> Site.eventOf(record).hasMemberAdded()).toList();
    assertEquals(39, later.size());
    later.forEach(record -> assertPlaced(record, 5));
    var markers = records.stream().filter(record -> record.key() == null);
    assertEquals(List.of(0, 1, 2, 3, 4, 5), markers.map(ConsumerRecord::partition).toList());
  }

  @Test
  void aConfirmationNeverFollowsTheAddThatMadeItFalse() {
    var isMember = new AtomicBoolean();
    try (var publisher = new Publisher(site.settings)) {
      assertFalse(publisher.sendIf(Samples.removed("u1"), () -> {
        // The first answer is overtaken by another thread's add.
        boolean isGone = !isMember.getAndSet(true);
        if (isGone) {
          CompletableFuture.runAsync(() -> publisher.send(Samples.added("u1")))
              .orTimeout(30, TimeUnit.SECONDS)
              .join();
        }
        return isGone;
      }));
    }
    assertEquals(List.of(Samples.added("u1")), site.events("memberships"));
  }

  private static void assertPlaced(ConsumerRecord<byte[], byte[]> record, int partitions) {
    assertEquals(Utils.toPositive(Utils.murmur2(record.key())) % partitions, record.partition());
  }

  private static void assertRefused(String words, Runnable call) {
    Samples.assertFails(InvalidEventException.class, words, call::run);
  }
}
