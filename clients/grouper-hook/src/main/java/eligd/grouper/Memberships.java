package eligd.grouper;

import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;

/**
 * The groups that one member is in, whatever Grouper's jobs have yet to do.
 *
 * <p>A composite's stored members are written by a job. So only immediate memberships are read, and
 * each composite is worked out from its factors.
 */
final class Memberships {
  private record Composite(String type, String left, String right) {}

  // All of these hold ids of groups, and only of those that the member may be in.
  private final Set<String> immediate = new HashSet<>();
  private final Map<String, String> names = new HashMap<>();
  private final Map<String, List<String>> children = new HashMap<>();
  private final Map<String, Composite> composites = new HashMap<>();
  private final Map<String, Boolean> compositeResults = new HashMap<>();

  private Memberships() {}

  /** The group counts too, since it may itself be part of a population. */
  static Memberships afterJoining(String memberId, String groupId) {
    Memberships memberships = new Memberships();
    memberships.immediate.add(groupId);
    for (String[] row : Tables.groupsOf(memberId)) {
      memberships.immediate.add(row[0]);
    }
    Set<String> level = new HashSet<>(memberships.immediate);
    while (!level.isEmpty()) {
      level = memberships.readLevel(level);
    }
    return memberships;
  }

  /** Takes in these groups, and returns the new ones directly above them. */
  private Set<String> readLevel(Set<String> groups) {
    Set<String> enabled = new HashSet<>();
    for (String[] row : Tables.enabled(groups)) {
      enabled.add(row[0]);
      names.put(row[0], row[1]);
    }
    Set<String> above = new HashSet<>();
    for (String[] row : Tables.nestingsOf(enabled)) {
      above.add(row[0]);
      children.computeIfAbsent(row[0], parent -> new ArrayList<>()).add(row[1]);
    }
    for (String[] row : Tables.compositesOf(enabled)) {
      above.add(row[0]);
      composites.put(row[0], new Composite(row[1], row[2], row[3]));
    }
    above.removeAll(names.keySet());
    return above;
  }

  boolean isIn(Population population) {
    for (Map.Entry<String, String> group : names.entrySet()) {
      if (population.includes(group.getValue()) && isIn(group.getKey(), new HashSet<>())) {
        return true;
      }
    }
    return false;
  }

  /** Nesting may have cycles, so no group is visited twice. */
  private boolean isIn(String group, Set<String> visited) {
    if (!names.containsKey(group) || !visited.add(group)) {
      return false;
    }
    if (immediate.contains(group) || isInComposite(group)) {
      return true;
    }
    for (String child : children.getOrDefault(group, List.of())) {
      if (isIn(child, visited)) {
        return true;
      }
    }
    return false;
  }

  private boolean isInComposite(String group) {
    Composite composite = composites.get(group);
    if (composite == null) {
      return false;
    }
    // One that depends on itself adds nobody that way.
    Boolean known = compositeResults.putIfAbsent(group, false);
    if (known != null) {
      return known;
    }
    boolean left = isIn(composite.left(), new HashSet<>());
    boolean right = isIn(composite.right(), new HashSet<>());
    boolean result = switch (composite.type()) {
      case "intersection" -> left && right;
      case "complement" -> left && !right;
      default -> left || right;
    };
    compositeResults.put(group, result);
    return result;
  }
}
