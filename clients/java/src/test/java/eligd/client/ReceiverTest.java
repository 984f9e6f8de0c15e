package eligd.client;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertThrows;

import java.nio.file.Path;
import java.util.List;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutionException;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

@NeedsKafka
class ReceiverTest {
  private final Site site = new Site();
  private final MemoryRegistry registry = new MemoryRegistry();
  private Path path;

  @BeforeEach
  void choosePath(@TempDir Path folder) {
    path = folder.resolve("commands.log");
  }

  @AfterEach
  void deleteTopics() {
    site.close();
  }

  @Test
  void aRepeatAfterARestartSparesAMemberAddedAgain() throws Exception {
    site.sendCommands(Samples.remove("c1", "u1"));
    receiveUntil(1);
    registry.members.add("u1");
    site.sendCommands(Samples.remove("c1", "u1"), Samples.remove("c2", "u2"));
    receiveUntil(3);
    assertEquals(Set.of("u1"), registry.members);
    assertEquals(List.of("u1", "u2"), confirmed());
  }

  @Test
  void aCommandThatFailedComesAgain() throws Exception {
    site.sendCommands(Samples.remove("c1", "u1"));
    registry.broken = true;
    Samples.assertFails(ExecutionException.class, "registry is away", () -> receiveUntil(1));
    assertEquals(0, site.committed());
    registry.broken = false;
    receiveUntil(1);
    assertEquals(List.of("u1"), confirmed());
  }

  @Test
  void aLostConfirmationIsMadeGood() throws Exception {
    site.sendCommands(Samples.remove("c1", "u1"));
    // This topic refuses every event.
    site.delete("memberships");
    site.create("memberships", 1, 20);
    assertThrows(Exception.class, () -> receiveUntil(1));
    assertEquals(List.of("c1"), registry.calls);
    assertEquals(0, site.committed());
    site.delete("memberships");
    site.create("memberships", 1, 20_000);
    receiveUntil(1);
    assertEquals(List.of("c1"), registry.calls);
    assertEquals(List.of("u1"), confirmed());
  }

  @Test
  void unusableAndAbortedRecordsArePassed() throws Exception {
    site.sendCommands(new byte[] {-1}, null);
    site.sendAbortedCommand(Samples.remove("c1", "u1"));
    site.sendCommands(Samples.remove("c2", "u2"));
    receiveUntil(4);
    assertEquals(List.of("c2"), registry.calls);
  }

  /** Runs a new receiver until it has committed up to that offset. */
  private void receiveUntil(long offset) throws Exception {
    try (var publisher = new Publisher(site.settings); var store = new FileCommandStore(path)) {
      var receiver = new Receiver(publisher, registry, store);
      var running = CompletableFuture.runAsync(receiver::run);
      try {
        Site.waitUntil(() -> running.isDone() || site.committed() >= offset);
      } finally {
        receiver.stop();
      }
      running.get();
    }
  }

  private List<String> confirmed() {
    var events = site.events("memberships").stream();
    return events.map(event -> event.getMemberRemoved().getSubject().getId()).sorted().toList();
  }
}
