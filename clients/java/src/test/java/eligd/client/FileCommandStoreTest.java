package eligd.client;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertTrue;

import com.google.protobuf.ByteString;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class FileCommandStoreTest {
  private Path path;

  @BeforeEach
  void choosePath(@TempDir Path folder) {
    path = folder.resolve("commands.log");
  }

  @Test
  void idsOfAnyShapeSurviveClosing() throws IOException {
    try (var store = new FileCommandStore(path)) {
      store.add("é\n1");
      store.setAside(new UnusableCommand(2, 7, ByteString.fromHex("ff"), "a cause"));
      store.add("c2");
    }
    try (var store = new FileCommandStore(path)) {
      assertTrue(store.contains("é\n1"));
      assertTrue(store.contains("c2"));
      assertFalse(store.contains("é"));
    }
    assertEquals("set_aside 2 7 ff a cause", Files.readAllLines(path).get(1));
  }

  @Test
  void aLineThatACrashCutShortIsDropped() throws IOException {
    Files.writeString(path, "carried_out c1\ncarried_out c2222");
    try (var store = new FileCommandStore(path)) {
      assertFalse(store.contains("c2222"));
      store.add("c3");
    }
    assertEquals("carried_out c1\ncarried_out c3\n", Files.readString(path));
  }

  @ParameterizedTest
  @ValueSource(strings = {"something else\n", "carried_out c1\r\ncarried_out c2\r\n"})
  void aDamagedFileIsRefused(String text) throws IOException {
    Files.writeString(path, text);
    Samples.assertFails(IOException.class, "damaged", () -> new FileCommandStore(path));
  }

  @Test
  void aFileInUseIsRefused() throws IOException {
    var first = new FileCommandStore(path);
    try (first) {
      Samples.assertFails(IOException.class, "in use", () -> new FileCommandStore(path));
    }
  }
}
