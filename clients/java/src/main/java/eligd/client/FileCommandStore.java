package eligd.client;

import java.io.BufferedReader;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.io.UncheckedIOException;
import java.net.URLEncoder;
import java.nio.channels.Channels;
import java.nio.channels.FileChannel;
import java.nio.channels.OverlappingFileLockException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Path;
import java.util.HashSet;
import java.util.HexFormat;
import java.util.Set;

/**
 * A store in one file that only grows, for one process at a time. Its ids are also kept in memory.
 *
 * <p>A line is {@code carried_out ID}, with the id URL-encoded, or {@code set_aside PARTITION
 * OFFSET HEX CAUSE}.
 */
public final class FileCommandStore implements CommandStore, AutoCloseable {
  private static final String CARRIED_OUT = "carried_out ";
  private static final String SET_ASIDE = "set_aside ";

  private final Path path;
  private final RandomAccessFile file;
  private final Set<String> encodedIds = new HashSet<>();
  /** Where the last whole line ends. Anything after it is from a write that failed. */
  private long end;

  /** Opens the file, or creates it. */
  public FileCommandStore(Path path) throws IOException {
    this.path = path;
    file = new RandomAccessFile(path.toFile(), "rw");
    try {
      lock();
      load();
      syncFolder();
    } catch (IOException error) {
      file.close();
      throw error;
    }
  }

  @Override
  public synchronized boolean contains(String commandId) {
    return encodedIds.contains(encode(commandId));
  }

  @Override
  public synchronized void add(String commandId) {
    if (!contains(commandId)) {
      append(CARRIED_OUT + encode(commandId));
      encodedIds.add(encode(commandId));
    }
  }

  @Override
  public synchronized void setAside(UnusableCommand command) {
    String hex = HexFormat.of().formatHex(command.payload().toByteArray());
    String cause = command.cause().replaceAll("[^ -~]", "?");
    append(SET_ASIDE + command.partition() + " " + command.offset() + " " + hex + " " + cause);
  }

  @Override
  public synchronized void close() throws IOException {
    file.close();
  }

  private void lock() throws IOException {
    String inUse = path + " is in use by another receiver; stop that one";
    try {
      if (file.getChannel().tryLock() == null) {
        throw new IOException(inUse);
      }
    } catch (OverlappingFileLockException error) {
      throw new IOException(inUse, error);
    }
  }

  private void load() throws IOException {
    // Closing this reader would close the file. Its charset has one byte for each character.
    var lines =
        new BufferedReader(Channels.newReader(file.getChannel(), StandardCharsets.ISO_8859_1));
    long length = file.length();
    for (String line = lines.readLine(); line != null; line = lines.readLine()) {
      boolean lacksLineBreak = end + line.length() == length;
      if (lacksLineBreak) {
        return;
      }
      if (line.startsWith(CARRIED_OUT)) {
        encodedIds.add(line.substring(CARRIED_OUT.length()));
      } else if (!line.startsWith(SET_ASIDE)) {
        throw damaged();
      }
      end += line.length() + 1;
    }
    // The count is off if an editor has changed the line endings.
    if (end != length) {
      throw damaged();
    }
  }

  private IOException damaged() {
    return new IOException(path + " is damaged or is no command store; mend or restore it");
  }

  /** Makes a new file's name survive a crash. Windows has no such call. */
  private void syncFolder() throws IOException {
    if (!System.getProperty("os.name").startsWith("Windows")) {
      try (FileChannel folder = FileChannel.open(path.toAbsolutePath().getParent())) {
        folder.force(true);
      }
    }
  }

  private void append(String line) {
    byte[] bytes = (line + "\n").getBytes(StandardCharsets.US_ASCII);
    try {
      file.setLength(end);
      file.seek(end);
      file.write(bytes);
      file.getFD().sync();
    } catch (IOException error) {
      throw new UncheckedIOException("cannot write " + path + "; check its disk", error);
    }
    end += bytes.length;
  }

  private static String encode(String commandId) {
    return URLEncoder.encode(commandId, StandardCharsets.UTF_8);
  }
}
