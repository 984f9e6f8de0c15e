import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeSet;

/**
 * Says who is in violation by Grouper's own views, and judges each removal that eligd makes.
 * A membership is written as the group's name, a space and {@code source/id}.
 */
public final class Oracle {
  /** Each marker attribute, with the population that it requires. */
  static final Map<String, String> REQUIREMENTS =
      Map.of("etc:employee", "ref:employee", "etc:staff", "ref:staff");

  private static final String MEMBERS = "from grouper_memberships m, grouper_fields f, "
      + "grouper_groups g, grouper_members s where f.id = m.field_id and f.name = 'members' "
      + "and g.id = m.owner_group_id and s.id = m.member_id and m.enabled = 'T' "
      + "and g.enabled = 'T' and m.mship_type = 'immediate' and g.name not like 'etc:%'";

  /** Composites, the right factors of complements, and loaders' groups. */
  private static final String SPARED = "select owner_group_name from grouper_composites_v "
      + "union select right_factor_group_name from grouper_composites_v "
      + "where composite_type = 'complement' "
      + "union select group_name from grouper_attr_asn_group_v where enabled = 'T' "
      + "and attribute_def_name_name in ('etc:attribute:loaderMetadata:loaderMetadata', "
      + "'etc:legacy:attribute:legacyGroupType_grouperLoader')";

  private static final String MARKED = "select attribute_def_name_name, group_name "
      + "from grouper_attr_asn_group_v where enabled = 'T' "
      + "union select a.attribute_def_name_name, g.name "
      + "from grouper_attr_asn_stem_v a, grouper_groups g "
      + "where a.enabled = 'T' and (a.stem_name = ':' or starts_with(g.name, a.stem_name || ':'))";

  /** Until this is set, every removal is wrongful. */
  public volatile boolean isEnforcing;

  private final Set<String> recentViolations = new HashSet<>();
  private final List<String> wrongfulRemovals = new ArrayList<>();
  private int removals;

  /** What Grouper says. It is true only while its jobs have nothing left to do. */
  public static Set<String> violations() {
    Map<String, Set<String>> populations = new HashMap<>();
    for (String[] row : Verbs.select("select group_name, subject_source || '/' || subject_id "
        + "from grouper_memberships_lw_v where list_name = 'members' "
        + "and group_name in ('ref:employee', 'ref:staff')")) {
      populations.computeIfAbsent(row[0], name -> new HashSet<>()).add(row[1]);
    }
    return violationsOf(populations);
  }

  /** What Grouper will say once its jobs have caught up. */
  public static Set<String> violationsByFactors() {
    Map<String, Set<String>> people = new HashMap<>();
    for (String membership : directMemberships()) {
      String[] parts = membership.split(" ");
      people.computeIfAbsent(parts[0], name -> new HashSet<>()).add(parts[1]);
    }
    Structure structure = new Structure(people,
        Verbs.select("select g.name, (select name from grouper_groups where id = s.subject_id) "
            + MEMBERS + " and s.subject_source = 'g:gsa'"),
        Verbs.select("select owner_group_name, composite_type, left_factor_group_name, "
            + "right_factor_group_name from grouper_composites_v"),
        enabledGroups());
    Map<String, Set<String>> populations = new HashMap<>();
    for (String population : REQUIREMENTS.values()) {
      populations.put(population, structure.membersOf(population, new HashSet<>()));
    }
    return violationsOf(populations);
  }

  static Set<String> directMemberships() {
    return column("select g.name || ' ' || s.subject_source || '/' || s.subject_id " + MEMBERS
        + " and s.subject_source not like 'g:%'");
  }

  /** From now on, a removal needs a violation at this moment or a later one. */
  public synchronized void forgetViolations() {
    recentViolations.clear();
    noteViolations();
  }

  public synchronized void noteViolations() {
    if (isEnforcing) {
      recentViolations.addAll(violationsByFactors());
    }
  }

  /** Takes the direct memberships from before and after a call of eligd's. */
  synchronized void judgeRemovals(Set<String> before, Set<String> after) {
    for (String membership : before) {
      if (!after.contains(membership)) {
        removals++;
        if (!recentViolations.contains(membership)) {
          wrongfulRemovals.add(membership);
        }
      }
    }
  }

  public synchronized int removals() {
    return removals;
  }

  public synchronized List<String> wrongfulRemovals() {
    return List.copyOf(wrongfulRemovals);
  }

  private static Set<String> violationsOf(Map<String, Set<String>> populations) {
    Set<String> enabled = enabledGroups();
    Set<String> spared = column(SPARED);
    Set<String> memberships = directMemberships();
    Set<String> violations = new TreeSet<>();
    for (String[] marked : Verbs.select(MARKED)) {
      String population = REQUIREMENTS.get(marked[0]);
      if (!enabled.contains(population) || spared.contains(marked[1])) {
        continue;
      }
      for (String membership : memberships) {
        String[] parts = membership.split(" ");
        boolean isEligible = populations.getOrDefault(population, Set.of()).contains(parts[1]);
        if (parts[0].equals(marked[1]) && !isEligible) {
          violations.add(membership);
        }
      }
    }
    return violations;
  }

  private static Set<String> enabledGroups() {
    return column("select name from grouper_groups where enabled = 'T'");
  }

  static Set<String> column(String query) {
    Set<String> values = new TreeSet<>(Comparator.nullsFirst(String::compareTo));
    Verbs.select(query).forEach(row -> values.add(row[0]));
    return values;
  }

  /** The links between groups, by name. */
  private record Structure(Map<String, Set<String>> people, List<String[]> nestings,
      List<String[]> composites, Set<String> enabled) {

    Set<String> membersOf(String group, Set<String> above) {
      Set<String> members = new HashSet<>();
      if (!enabled.contains(group) || !above.add(group)) {
        return members;
      }
      members.addAll(people.getOrDefault(group, Set.of()));
      for (String[] nesting : nestings) {
        if (nesting[0].equals(group)) {
          members.addAll(membersOf(nesting[1], above));
        }
      }
      for (String[] composite : composites) {
        if (composite[0].equals(group)) {
          Set<String> result = membersOf(composite[2], above);
          Set<String> right = membersOf(composite[3], above);
          switch (composite[1]) {
            case "union" -> result.addAll(right);
            case "intersection" -> result.retainAll(right);
            default -> result.removeAll(right);
          }
          members.addAll(result);
        }
      }
      above.remove(group);
      return members;
    }
  }
}
