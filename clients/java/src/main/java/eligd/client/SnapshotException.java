package eligd.client;

/** A snapshot cannot be begun, added to or committed. */
public final class SnapshotException extends RuntimeException {
  private static final long serialVersionUID = 1L;

  SnapshotException(String message) {
    super(message);
  }
}
