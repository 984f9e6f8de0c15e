package eligd.client;

import eligd.v1.Output.Target;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Set;

/** One group, and the ids of the commands that it was given. */
final class MemoryRegistry implements Registry {
  final Set<String> members = new HashSet<>(Set.of("u1", "u2"));
  final List<String> calls = new ArrayList<>();
  boolean broken;

  @Override
  public void remove(String commandId, Target target) {
    if (broken) {
      throw new IllegalStateException("the registry is away");
    }
    calls.add(commandId);
    members.remove(target.getSubject().getId());
  }

  @Override
  public void restore(String commandId, Target target) {
    calls.add(commandId);
    members.add(target.getSubject().getId());
  }

  @Override
  public boolean isMember(Target target) {
    return members.contains(target.getSubject().getId());
  }
}
