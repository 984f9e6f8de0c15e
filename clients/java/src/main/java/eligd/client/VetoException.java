package eligd.client;

/** The veto's URL, token or request is wrong. Asking again will not help. */
public final class VetoException extends RuntimeException {
  private static final long serialVersionUID = 1L;

  VetoException(String message) {
    super(message);
  }
}
