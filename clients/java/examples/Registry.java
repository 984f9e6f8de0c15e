import eligd.client.Changes;
import eligd.client.FileCommandStore;
import eligd.client.KafkaSettings;
import eligd.client.Publisher;
import eligd.client.Receiver;
import eligd.client.Verdict;
import eligd.client.VetoClient;
import eligd.v1.Output.Target;
import java.nio.file.Path;
import java.util.HashSet;
import java.util.Map;
import java.util.Set;

/** A tiny registry, connected to eligd. Arguments: BROKERS PREFIX ELIGD_URL. */
public class Registry implements eligd.client.Registry {
  static final Map<String, Set<String>> GROUPS = Map.of(
      "ref:employee", new HashSet<>(Set.of("u1", "u2", "u3")),
      "app:wiki", new HashSet<>(Set.of("u1", "u2")));

  @Override
  public void remove(String commandId, Target target) {
    GROUPS.get(target.getGroupId()).remove(target.getSubject().getId());
    System.out.println("removed " + target.getSubject().getId() + " from " + target.getGroupId());
  }

  @Override
  public void restore(String commandId, Target target) {
    GROUPS.get(target.getGroupId()).add(target.getSubject().getId());
  }

  @Override
  public boolean isMember(Target target) {
    return GROUPS.get(target.getGroupId()).contains(target.getSubject().getId());
  }

  public static void main(String[] args) throws Exception {
    try (var publisher = new Publisher(new KafkaSettings(args[0], args[1]));
        var store = new FileCommandStore(Path.of("commands.log"))) {
      // Send the whole state.
      try (var snapshot = publisher.snapshot()) {
        snapshot.add(Changes.assignedToFolder("etc:employee", "app"));
        for (String group : GROUPS.keySet()) {
          snapshot.add(Changes.groupSaved(group));
          for (String id : GROUPS.get(group)) {
            snapshot.add(Changes.memberAdded(group, Changes.subject("ldap", id)));
          }
        }
        snapshot.commit();
      }

      // Ask before an add. The verdict is unknown until eligd has applied the snapshot.
      var veto = new VetoClient(args[2], System.getenv("ELIGD_TOKEN"));
      var guest = Changes.subject("ldap", "guest");
      Verdict verdict;
      while ((verdict = veto.check("app:wiki", guest).verdict()) == Verdict.UNKNOWN) {
        Thread.sleep(200);
      }
      System.out.println("adding guest to app:wiki: " + verdict);

      // Publish a change: u2 leaves.
      GROUPS.get("ref:employee").remove("u2");
      publisher.send(Changes.memberRemoved("ref:employee", Changes.subject("ldap", "u2")));
      publisher.flush();

      // Carry out commands until SIGTERM.
      var receiver = new Receiver(publisher, new Registry(), store);
      Runtime.getRuntime().addShutdownHook(new Thread(receiver::stop));
      receiver.run();
    }
  }
}
