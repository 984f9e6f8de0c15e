package eligd.client;

import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import eligd.v1.Events.Event;
import eligd.v1.Output.Command;
import eligd.v1.Output.Target;
import org.junit.jupiter.api.function.Executable;

/** Messages about the group "g", and an assertion, that several tests use. */
final class Samples {
  private Samples() {}

  static Event added(String id) {
    return Changes.memberAdded("g", Changes.subject("ldap", id));
  }

  static Event removed(String id) {
    return Changes.memberRemoved("g", Changes.subject("ldap", id));
  }

  static byte[] remove(String commandId, String id) {
    return Command.newBuilder().setId(commandId).setRemove(target(id)).build().toByteArray();
  }

  static byte[] restore(String commandId, String id) {
    return Command.newBuilder().setId(commandId).setRestore(target(id)).build().toByteArray();
  }

  static void assertFails(Class<? extends Exception> type, String words, Executable call) {
    String message = assertThrows(type, call).getMessage();
    assertTrue(message.contains(words), message);
  }

  private static Target.Builder target(String id) {
    return Target.newBuilder().setGroupId("g").setSubject(Changes.subject("ldap", id));
  }
}
