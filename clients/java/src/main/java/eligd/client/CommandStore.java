package eligd.client;

/** A receiver's memory. Each write returns once it would survive a crash. */
public interface CommandStore {
  /** Whether this command has been carried out. */
  boolean contains(String commandId);

  /** Notes a command that has been carried out. It may be noted already. */
  void add(String commandId);

  /** Keeps a record for a person to look at. The receiver then reads on. */
  void setAside(UnusableCommand command);
}
