import edu.internet2.middleware.grouper.Group;
import edu.internet2.middleware.grouper.GroupCopy;
import edu.internet2.middleware.grouper.GroupMove;
import edu.internet2.middleware.grouper.Stem;
import edu.internet2.middleware.grouper.StemCopy;
import edu.internet2.middleware.grouper.StemMove;
import edu.internet2.middleware.grouper.attr.AttributeDefName;
import edu.internet2.middleware.grouper.attr.assign.AttributeAssignBaseDelegate;
import edu.internet2.middleware.grouper.cache.GrouperCacheUtils;
import java.util.ArrayList;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.Set;
import java.util.TreeMap;

/** Does seeded random things to a small site, through Grouper's own API. */
public final class RandomOperations {
  private static final int PEOPLE = 12;
  private static final int MOST_GROUPS = 20;
  private static final List<String> TOP_FOLDERS = List.of("app", "app", "ref", "open");
  private static final long DAY = 86_400_000;

  /** One kind of operation, with how often it is drawn. */
  private record Kind(String name, int weight, Runnable action) {}

  /** The site has nothing that the operation could be done to. */
  private static final class NotPossible extends RuntimeException {
    private static final long serialVersionUID = 1L;
  }

  public final Oracle oracle = new Oracle();
  /** How many of each kind Grouper has carried out. */
  public final Map<String, Integer> counts = new TreeMap<>();
  /** What was done, for the report of a failure. */
  public final List<String> history = new ArrayList<>();

  private final Random random;
  private final List<String> people = new ArrayList<>();
  private final List<String> drawn = new ArrayList<>();
  private int namesUsed;
  private boolean areJobsStalled;

  private final List<Kind> kinds = List.of(
      new Kind("join", 30, () -> Verbs.join(plainGroup(), pick(people))),
      new Kind("leave", 10, this::leave),
      new Kind("dates", 5, this::giveDates),
      new Kind("nest", 6, this::nest),
      new Kind("unnest", 3, this::unnest),
      new Kind("compose", 6, this::compose),
      new Kind("decompose", 2, () -> Verbs.group(pick(composites())).deleteCompositeMember()),
      new Kind("make", 4, this::make),
      new Kind("rename", 3, () -> rename(group(), newName())),
      new Kind("move", 3, () -> new GroupMove(group(), folder()).assignAlternateName(false).save()),
      new Kind("copy", 2, this::copy),
      new Kind("folder", 3, this::changeFolder),
      new Kind("disable", 2, () -> Verbs.setEnabled(pick(groups("enabled = 'T'")), false)),
      new Kind("enable", 12, () -> Verbs.setEnabled(pick(groups("enabled = 'F'")), true)),
      new Kind("delete", 3, () -> group().delete()),
      new Kind("marker", 6, this::changeMarker),
      new Kind("loader", 1, this::runLoader),
      new Kind("changeId", 3, this::changeId),
      new Kind("population", 30, this::replacePopulation));

  public RandomOperations(long seed) {
    random = new Random(seed);
    // The first number of a new generator hardly depends on its seed.
    random.nextLong();
    for (int count = 0; count < PEOPLE; count++) {
      people.add(Verbs.newPerson(count % 4 == 0 ? "visitors" : "ldap"));
    }
    Verbs.make("ref:employee", "ref:staff", "ref:a", "ref:b", "app:wiki", "app:sub:mail", "open:c");
    Verbs.nest("ref:employee", "ref:staff");
    // eligd refuses a snapshot that has no membership at all.
    Verbs.make("etc:anchor");
    Verbs.join("etc:anchor", "u0");
    Verbs.markFolder("app", "etc:employee");
    Verbs.markGroup("open:c", "etc:staff");
    for (String person : people) {
      Verbs.join(pick(List.of("ref:employee", "ref:staff", "ref:a")), person);
      Verbs.join(pick(List.of("app:wiki", "app:sub:mail", "open:c")), person);
    }
  }

  /** Goes on until Grouper has carried out this many more, and then runs those jobs that work. */
  public void operate(int count) {
    oracle.forgetViolations();
    int done = 0;
    while (done < count) {
      if (tryOne()) {
        done++;
        oracle.noteViolations();
      }
    }
    if (random.nextInt(3) == 0) {
      areJobsStalled = !areJobsStalled;
    }
    if (random.nextInt(4) == 0) {
      history.add("the job for dates");
      Jobs.runJob("OTHER_JOB_enabledDisabled");
      oracle.noteViolations();
    }
    if (!areJobsStalled) {
      history.add("the temp job");
      Jobs.writeChangeLog();
      if (random.nextBoolean()) {
        history.add("the job for composites");
        Jobs.updateComposites();
      }
    }
  }

  public boolean areJobsRunning() {
    return !areJobsStalled;
  }

  /** Grants what the manual asks for, on the groups that loaders and copies have made. */
  public void grantPrivileges() {
    for (String name : groups("enabled = 'T' and id not in (select m.owner_group_id "
        + "from grouper_memberships m, grouper_fields f "
        + "where f.id = m.field_id and f.name = 'updaters' and m.enabled = 'T' "
        + "and m.owner_group_id is not null)")) {
      Verbs.grant(name, "update");
    }
  }

  private boolean tryOne() {
    int ticket = random.nextInt(kinds.stream().mapToInt(Kind::weight).sum());
    for (Kind kind : kinds) {
      ticket -= kind.weight();
      if (ticket >= 0) {
        continue;
      }
      drawn.clear();
      try {
        kind.action().run();
      } catch (NotPossible impossible) {
        return false;
      } catch (RuntimeException refusal) {
        // Such as deleting a factor. Grouper's caches may hold what was rolled back.
        history.add("refused: " + kind.name() + " " + drawn + ": " + refusal);
        GrouperCacheUtils.clearAllCaches();
        oracle.noteViolations();
        return false;
      }
      history.add(kind.name() + " " + drawn);
      counts.merge(kind.name(), 1, Integer::sum);
      break;
    }
    return true;
  }

  private void leave() {
    String[] membership = pick(Oracle.directMemberships()).split(" ");
    Verbs.leave(membership[0], membership[1]);
  }

  /** Those that are about to come are left to the job for dates. */
  private void giveDates() {
    long now = System.currentTimeMillis();
    String when = pick(List.of("ended", "ends soon", "ends later", "starts soon", "none"));
    Long start = when.equals("starts soon") ? Long.valueOf(now + 300) : null;
    var ends = Map.of("ended", now - DAY, "ends soon", now + 300, "ends later", now + DAY);
    Verbs.joinBetween(plainGroup(), pick(people), start, ends.get(when));
  }

  private void nest() {
    String parent = plainGroup();
    Verbs.nest(parent, notAbove(parent));
  }

  private void unnest() {
    String[] nesting = pick(Oracle.column("select g.name || ' ' || child.name "
        + "from grouper_memberships m, grouper_members s, grouper_groups g, grouper_groups child "
        + "where s.id = m.member_id and child.id = s.subject_id and g.id = m.owner_group_id "
        + "and m.mship_type = 'immediate' and g.name not like 'etc:%'")).split(" ");
    Verbs.group(nesting[0]).deleteMember(Verbs.group(nesting[1]).toSubject(), false);
  }

  /** Grouper lets only a group without members become a composite. */
  private void compose() {
    String name = pick(groups("enabled = 'T' and id not in (select m.owner_group_id "
        + "from grouper_memberships m, grouper_fields f where f.id = m.field_id "
        + "and f.name = 'members' and m.mship_type = 'immediate')"));
    String type = pick(List.of("union", "intersection", "complement"));
    Verbs.compose(name, type, notAbove(name), notAbove(name));
  }

  private void make() {
    needRoom();
    Verbs.make(pick(TOP_FOLDERS) + pick(List.of(":", ":", ":sub:")) + newName());
  }

  private static void rename(Group group, String name) {
    group.setExtension(name, false);
    group.setDisplayExtension(name);
    group.store();
  }

  private void copy() {
    needRoom();
    String name = newName();
    GroupCopy copy = new GroupCopy(group(), folder()).copyAttributes(true);
    copy.setExtension(name).setDisplayExtension(name).save();
  }

  private void changeFolder() {
    Stem inner = Verbs.folder(pick(folders("name like '%:%'")));
    switch (pick(List.of("rename", "move", "copy"))) {
      case "rename" -> {
        String name = newName();
        inner.setExtension(name);
        inner.setDisplayExtension(name);
        inner.store();
      }
      case "move" -> new StemMove(inner, folder()).assignAlternateName(false).save();
      default -> {
        needRoom();
        new StemCopy(inner, folder()).save();
      }
    }
  }

  private void changeMarker() {
    AttributeDefName marker = Verbs.marker(pick(List.of("etc:employee", "etc:staff")));
    AttributeAssignBaseDelegate owner =
        random.nextBoolean() ? group().getAttributeDelegate() : folder().getAttributeDelegate();
    if (owner.hasAttribute(marker)) {
      owner.removeAttribute(marker);
    } else {
      owner.assignAttribute(marker);
    }
  }

  private void runLoader() {
    String target = plainGroup();
    List<String> rows = new ArrayList<>();
    for (int count = 0; count < 3; count++) {
      String[] person = pick(people).split("/");
      rows.add("select '" + person[0] + "' as subject_source_id, '"
          + person[1] + "' as subject_id");
    }
    String query = String.join(" union ", rows);
    if (pick(List.of("one group", "a list")).equals("one group")) {
      Jobs.makeLoader(target, "SQL_SIMPLE", query);
      Jobs.runLoader(target);
    } else {
      Verbs.make("jobs:list");
      String list = "select '" + target + "' as group_name, listed.* from (" + query + ") listed";
      Jobs.makeLoader("jobs:list", "SQL_GROUP_LIST", list);
      Jobs.runLoader("jobs:list");
    }
    Jobs.awaitLoaderMarker(target);
  }

  /** To a new id, perhaps of the other source, or into someone whom Grouper knows. */
  private void changeId() {
    String from = pick(people);
    String unused = Verbs.newPerson(pick(List.of("ldap", "visitors")));
    String to = random.nextInt(3) == 0 ? pick(people) : pick(List.of(unused));
    if (from.equals(to)) {
      throw new NotPossible();
    }
    Verbs.changeId(from, to);
    people.set(people.indexOf(from), unused);
  }

  /** Gives some group the name of a population that has been lost. */
  private void replacePopulation() {
    String name = pick(List.of("employee", "staff"));
    if (!groups("name = 'ref:" + name + "'").isEmpty()) {
      throw new NotPossible();
    }
    Set<String> others = groups("enabled = 'T' and name ~ '^ref:g[0-9]+$'");
    if (others.isEmpty()) {
      Verbs.make("ref:" + name);
    } else {
      rename(Verbs.group(pick(others)), name);
    }
  }

  /** A group that does not depend on this one. eligd takes a cycle through a factor for broken. */
  private String notAbove(String name) {
    return pick(groups("enabled = 'T' and id not in (with recursive above(id) as ("
        + "select id::text from grouper_groups where name = '" + name + "' union "
        + "select parent::text from above, ("
        + "select owner as parent, left_factor as child from grouper_composites "
        + "union select owner, right_factor from grouper_composites "
        + "union select m.owner_group_id, s.subject_id from grouper_memberships m, "
        + "grouper_members s where s.id = m.member_id and m.owner_group_id is not null"
        + ") link where link.child = above.id) select id from above)"));
  }

  private void needRoom() {
    if (groups("true").size() >= MOST_GROUPS) {
      throw new NotPossible();
    }
  }

  private String newName() {
    namesUsed++;
    return pick(List.of("g" + namesUsed));
  }

  private Group group() {
    return Verbs.group(pick(groups("enabled = 'T'")));
  }

  private String plainGroup() {
    return pick(groups("enabled = 'T' and id not in (select owner from grouper_composites)"));
  }

  private Stem folder() {
    return Verbs.folder(pick(folders("true")));
  }

  private static Set<String> composites() {
    return groups("enabled = 'T' and id in (select owner from grouper_composites)");
  }

  private static Set<String> groups(String condition) {
    return Oracle.column(
        "select name from grouper_groups where name ~ '^(app|ref|open):' and " + condition);
  }

  private static Set<String> folders(String condition) {
    return Oracle.column(
        "select name from grouper_stems where name ~ '^(app|ref|open)' and " + condition);
  }

  private String pick(Collection<String> choices) {
    if (choices.isEmpty()) {
      throw new NotPossible();
    }
    String choice = new ArrayList<>(choices).get(random.nextInt(choices.size()));
    drawn.add(choice);
    return choice;
  }
}
