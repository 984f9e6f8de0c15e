package eligd.client;

import com.google.protobuf.ByteString;
import com.google.protobuf.InvalidProtocolBufferException;
import com.google.protobuf.Timestamp;
import eligd.v1.Events.Event;
import eligd.v1.Events.Subject;
import eligd.v1.Output.Command;
import eligd.v1.Output.Target;
import java.time.Instant;
import java.util.function.BiPredicate;
import java.util.function.BooleanSupplier;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Reads one command, carries it out once, and confirms it. */
final class CommandHandler {
  private static final Logger LOG = LoggerFactory.getLogger(CommandHandler.class);

  /** Says why a record is no command that this library can carry out. */
  static final class UnusableException extends Exception {
    private static final long serialVersionUID = 1L;

    UnusableException(String message) {
      super(message);
    }
  }

  private final Registry registry;
  private final CommandStore store;
  /** Has the shape of {@link Publisher#sendIf}. */
  private final BiPredicate<Event, BooleanSupplier> sendIf;

  CommandHandler(
      Registry registry, CommandStore store, BiPredicate<Event, BooleanSupplier> sendIf) {
    this.registry = registry;
    this.store = store;
    this.sendIf = sendIf;
  }

  void handle(int partition, long offset, ByteString payload) {
    Command command;
    try {
      command = read(payload);
    } catch (UnusableException error) {
      String cause = error.getMessage();
      LOG.error("setting aside offset {} of partition {}: {}", offset, partition, cause);
      store.setAside(new UnusableCommand(partition, offset, payload, cause));
      return;
    }
    Target target = targetOf(command);
    boolean isRestore = command.hasRestore();
    if (store.contains(command.getId())) {
      LOG.debug("the command {} is a repeat", command.getId());
    } else if (hasExpired(command)) {
      // Its id is not stored, since eligd sends it again if it is still wanted.
      LOG.warn("passing over the command {}, which has expired", command.getId());
    } else {
      if (isRestore) {
        registry.restore(command.getId(), target);
      } else {
        registry.remove(command.getId(), target);
      }
      store.add(command.getId());
    }
    // A repeat is confirmed too, since a crash may have lost the first confirmation. The
    // membership may have changed since, so only what is true now is published.
    sendIf.test(confirmationOf(command), () -> registry.isMember(target) == isRestore);
  }

  static Command read(ByteString payload) throws UnusableException {
    Command command;
    try {
      command = Command.parseFrom(payload);
    } catch (InvalidProtocolBufferException error) {
      throw new UnusableException("the record is not a protobuf eligd.v1.Command");
    }
    if (command.getId().isEmpty()) {
      throw new UnusableException("the command has no id");
    }
    if (!command.hasRemove() && !command.hasRestore()) {
      throw new UnusableException("the command's action is unknown; upgrade this library");
    }
    try {
      Limits.check(confirmationOf(command));
    } catch (InvalidEventException error) {
      throw new UnusableException("the command's target is invalid: " + error.getMessage());
    }
    return command;
  }

  static Event confirmationOf(Command command) {
    Target target = targetOf(command);
    Subject member = Changes.subject(target.getSubject().getSource(), target.getSubject().getId());
    if (command.hasRemove()) {
      return Changes.memberRemoved(target.getGroupId(), member);
    }
    return Changes.memberAdded(target.getGroupId(), member);
  }

  private static boolean hasExpired(Command command) {
    if (!command.hasExpiresAt()) {
      return false;
    }
    Timestamp expiry = command.getExpiresAt();
    Instant now = Instant.now();
    if (expiry.getSeconds() == now.getEpochSecond()) {
      return expiry.getNanos() <= now.getNano();
    }
    return expiry.getSeconds() < now.getEpochSecond();
  }

  private static Target targetOf(Command command) {
    return command.hasRemove() ? command.getRemove() : command.getRestore();
  }
}
