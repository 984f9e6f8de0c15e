import edu.internet2.middleware.grouper.Group;
import edu.internet2.middleware.grouper.GroupSave;
import edu.internet2.middleware.grouper.GrouperSession;
import edu.internet2.middleware.grouper.MemberFinder;
import edu.internet2.middleware.grouper.Stem;
import edu.internet2.middleware.grouper.StemFinder;
import edu.internet2.middleware.grouper.StemSave;
import edu.internet2.middleware.grouper.SubjectFinder;
import edu.internet2.middleware.grouper.attr.AttributeDefName;
import edu.internet2.middleware.grouper.attr.AttributeDefNameSave;
import edu.internet2.middleware.grouper.attr.AttributeDefSave;
import edu.internet2.middleware.grouper.attr.AttributeDefType;
import edu.internet2.middleware.grouper.attr.AttributeDefValueType;
import edu.internet2.middleware.grouper.attr.finder.AttributeDefNameFinder;
import edu.internet2.middleware.grouper.cache.GrouperCacheUtils;
import edu.internet2.middleware.grouper.internal.dao.QueryOptions;
import edu.internet2.middleware.grouper.misc.CompositeType;
import edu.internet2.middleware.grouper.misc.GrouperDAOFactory;
import edu.internet2.middleware.grouper.privs.Privilege;
import edu.internet2.middleware.grouper.subj.cache.SubjectSourceCache;
import edu.internet2.middleware.grouperClient.jdbc.GcDbAccess;
import edu.internet2.middleware.subject.Subject;
import java.sql.Timestamp;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;

/** What people do in Grouper, through its own API. Groups and folders are given by name. */
public final class Verbs {
  private static int peopleMade;

  private Verbs() {}

  public static GrouperSession root() {
    return GrouperSession.staticGrouperSession();
  }

  /** Finds a disabled group too. */
  public static Group group(String name) {
    var fresh = new QueryOptions().secondLevelCache(false);
    return GrouperDAOFactory.getFactory().getGroup().findByName(name, true, fresh);
  }

  /** Makes it if it is missing. The root folder's name is a colon. */
  public static Stem folder(String name) {
    if (name.equals(":")) {
      return StemFinder.findRootStem(root());
    }
    Stem found = StemFinder.findByName(root(), name, false);
    if (found != null) {
      return found;
    }
    return new StemSave(root()).assignName(name).assignCreateParentStemsIfNotExist(true).save();
  }

  /** Takes {@code source/id}, or an id of the source {@code ldap}. */
  public static Subject person(String key) {
    String[] parts = (key.contains("/") ? key : "ldap/" + key).split("/", 2);
    return SubjectFinder.findByIdAndSource(parts[1], parts[0], true);
  }

  /** Puts someone new into the source ldap or visitors, and returns their source and id. */
  public static String newPerson(String source) {
    peopleMade++;
    String id = String.format("p%06d", peopleMade);
    String table = source.equals("ldap") ? "directory" : "visitors";
    new GcDbAccess().sql("insert into " + table + " values (?, ?)")
        .addBindVar(id).addBindVar(id).executeSql();
    return source + "/" + id;
  }

  /** A marker attribute for groups and folders. It is made if it is missing. */
  public static AttributeDefName marker(String name) {
    AttributeDefName found = AttributeDefNameFinder.findByName(name, false);
    if (found != null) {
      return found;
    }
    var definition = new AttributeDefSave(root()).assignName(name + "Definition")
        .assignCreateParentStemsIfNotExist(true).assignAttributeDefType(AttributeDefType.attr)
        .assignValueType(AttributeDefValueType.marker).assignToGroup(true).assignToStem(true);
    return new AttributeDefNameSave(root(), definition.save()).assignName(name).save();
  }

  /** Makes groups on which the web-service account has the privilege that the manual asks for. */
  public static void make(String... names) {
    for (String name : names) {
      makePrivate(name);
      grant(name, "update");
    }
  }

  public static void makePrivate(String name) {
    new GroupSave(root()).assignName(name).assignCreateParentStemsIfNotExist(true).save();
  }

  /** Grants the web-service account a privilege on a group or a local entity. */
  public static void grant(String name, String privilege) {
    group(name).grantPriv(person("eligd"), Privilege.getInstance(privilege), false);
  }

  public static void join(String name, String... people) {
    Group group = group(name);
    for (String key : people) {
      group.addMember(person(key), false);
    }
  }

  /** Adds a member, or changes their dates. Times are in milliseconds, and null is no date. */
  public static void joinBetween(String name, String key, Long start, Long end) {
    Timestamp from = start == null ? null : new Timestamp(start);
    Timestamp until = end == null ? null : new Timestamp(end);
    group(name).addOrEditMember(person(key), false, true, from, until, false);
  }

  public static void leave(String name, String... people) {
    Group group = group(name);
    for (String key : people) {
      group.deleteMember(person(key), false);
    }
  }

  public static void nest(String parent, String child) {
    group(parent).addMember(group(child).toSubject(), false);
  }

  /** The type is union, intersection or complement. */
  public static void compose(String name, String type, String left, String right) {
    CompositeType operation = CompositeType.valueOfIgnoreCase(type);
    group(name).assignCompositeMember(operation, group(left), group(right));
  }

  public static void markGroup(String name, String attribute) {
    group(name).getAttributeDelegate().assignAttribute(marker(attribute));
  }

  public static void markFolder(String name, String attribute) {
    folder(name).getAttributeDelegate().assignAttribute(marker(attribute));
  }

  public static void setEnabled(String name, boolean isEnabled) {
    Group group = group(name);
    group.setDisabledTime(isEnabled ? null : new Timestamp(System.currentTimeMillis() - 1_000));
    group.store();
  }

  public static void changeId(String from, String to) {
    MemberFinder.findBySubject(root(), person(from), true).changeSubject(person(to));
    forgetSubjects();
  }

  /** Grouper would go on finding a subject that has changed or gone. */
  public static void forgetSubjects() {
    GrouperCacheUtils.clearAllCaches();
    SubjectSourceCache.clearCache();
  }

  /** Deletes all that a test has made, so that the next one can use the same Grouper. */
  public static void reset() {
    Door.watchWith(null);
    Door.open();
    Settings.resetSettings();
    folder(":").getAttributeDelegate().removeAttribute(marker("etc:employee"));
    for (String[] row : select("select name from grouper_groups where enabled = 'F'")) {
      setEnabled(row[0], true);
    }
    for (String[] row : select("select g.name from grouper_composites c, grouper_groups g "
        + "where g.id = c.owner and g.name not like 'etc:%'")) {
      group(row[0]).deleteCompositeMember();
    }
    for (String[] row : select("select name from grouper_groups where type_of_group = 'entity'")) {
      group(row[0]).delete();
    }
    for (String[] row : select("select name from grouper_stems "
        + "where name not like '%:%' and name <> 'etc'")) {
      folder(row[0]).obliterate(false, false);
    }
    new GcDbAccess().sql("delete from grouper_loader_log").executeSql();
    new GcDbAccess().sql("delete from grouper_mship_req_change").executeSql();
    GrouperCacheUtils.clearAllCaches();
    Jobs.catchUp();
  }

  /** The rows of a query, with each value as text. */
  static List<String[]> select(String query) {
    List<String[]> rows = new ArrayList<>();
    for (Object[] row : new GcDbAccess().sql(query).selectList(Object[].class)) {
      rows.add(Arrays.stream(row).map(String::valueOf).toArray(String[]::new));
    }
    return rows;
  }
}
