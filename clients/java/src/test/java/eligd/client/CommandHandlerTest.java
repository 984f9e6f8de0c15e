package eligd.client;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import com.google.protobuf.ByteString;
import com.google.protobuf.Timestamp;
import eligd.v1.Events.Event;
import eligd.v1.Output.Command;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Repeats and crashes, with no broker. */
class CommandHandlerTest {
  private static final byte[] REMOVE = Samples.remove("c1", "u1");
  private static final byte[] RESTORE = Samples.restore("c2", "u1");

  private final MemoryRegistry registry = new MemoryRegistry();
  private Path path;

  @BeforeEach
  void choosePath(@TempDir Path folder) {
    path = folder.resolve("commands.log");
  }

  @Test
  void aRepeatIsConfirmedAgainButNotCarriedOut() throws IOException {
    assertEquals(List.of(Samples.removed("u1")), handle(REMOVE));
    assertEquals(List.of(Samples.removed("u1")), handle(REMOVE));
    assertEquals(List.of("c1"), registry.calls);
  }

  @Test
  void aRepeatAfterANewAddRemovesAndPublishesNothing() throws IOException {
    handle(REMOVE);
    registry.members.add("u1");
    assertEquals(List.of(), handle(REMOVE));
    assertTrue(registry.members.contains("u1"));
  }

  @Test
  void anExpiredCommandWaitsForItsRenewal() throws IOException {
    assertEquals(List.of(), handle(removeExpiringIn(-1)));
    assertEquals(List.of(), registry.calls);
    assertEquals(List.of(Samples.removed("u1")), handle(removeExpiringIn(60)));
  }

  private static byte[] removeExpiringIn(long seconds) throws IOException {
    var expiry = Timestamp.newBuilder().setSeconds(Instant.now().getEpochSecond() + seconds);
    return Command.parseFrom(REMOVE).toBuilder().setExpiresAt(expiry).build().toByteArray();
  }

  @Test
  void aRepeatedRestoreAfterADepartureDoesNothing() throws IOException {
    assertEquals(List.of(Samples.added("u1")), handle(RESTORE));
    registry.members.remove("u1");
    assertEquals(List.of(), handle(RESTORE));
    assertFalse(registry.members.contains("u1"));
  }

  @Test
  void aCommandThatFailedIsNotRemembered() throws IOException {
    registry.broken = true;
    assertThrows(IllegalStateException.class, () -> handle(REMOVE));
    assertEquals("", Files.readString(path));
  }

  @Test
  void anUnusableRecordIsSetAside() throws IOException {
    assertEquals(List.of(), handle(new byte[] {-1}));
    assertTrue(Files.readString(path).startsWith("set_aside 0 5 ff "));
  }

  /** Returns the events that were published. */
  private List<Event> handle(byte[] payload) throws IOException {
    List<Event> published = new ArrayList<>();
    try (var store = new FileCommandStore(path)) {
      new CommandHandler(
          registry, store, (event, isTrue) -> isTrue.getAsBoolean() && published.add(event))
          .handle(0, 5, ByteString.copyFrom(payload));
    }
    return published;
  }
}
