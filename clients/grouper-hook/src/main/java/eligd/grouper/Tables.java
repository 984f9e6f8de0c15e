package eligd.grouper;

import edu.internet2.middleware.grouper.hibernate.HibernateSession;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Collections;
import java.util.List;
import org.hibernate.type.StringType;
import org.hibernate.type.Type;

/** Reads Grouper's tables in the transaction of the add, and so sees a hire that is part of it. */
final class Tables {
  private static final String IMMEDIATE = "from grouper_memberships m "
      + "join grouper_fields f on f.id = m.field_id and f.name = 'members' and f.type = 'list' "
      + "join grouper_members s on s.id = m.member_id "
      + "where m.enabled = 'T' and m.mship_type = 'immediate' and m.owner_group_id is not null ";

  /** Ids travel as one parameter. They have no commas. */
  private static final String AMONG = " = any(string_to_array(?, ','))";

  private Tables() {}

  /** A group's id, and the member's. */
  static List<String[]> groupsOf(String memberId) {
    return select("select m.owner_group_id, s.id " + IMMEDIATE + "and s.id = ?", memberId);
  }

  /** The parent's id and the child's, for each nesting of one of these groups. */
  static List<String[]> nestingsOf(Collection<String> groups) {
    return select("select m.owner_group_id, s.subject_id " + IMMEDIATE
        + "and s.subject_source = 'g:gsa' and s.subject_id" + AMONG, String.join(",", groups));
  }

  /** The owner, type, left and right factor of each composite with a factor among these groups. */
  static List<String[]> compositesOf(Collection<String> groups) {
    String ids = String.join(",", groups);
    return select("select owner, type, left_factor, right_factor from grouper_composites "
        + "where left_factor" + AMONG + " or right_factor" + AMONG, ids, ids);
  }

  /** The id and the name of those of these groups that are enabled. */
  static List<String[]> enabled(Collection<String> groups) {
    return select("select id, name from grouper_groups where enabled = 'T' and id" + AMONG,
        String.join(",", groups));
  }

  /** A population that is disabled or missing keeps nobody out. */
  static boolean exists(Population population) {
    String query = "select id, name from grouper_groups where enabled = 'T' and ";
    if (population.isFolder()) {
      return !select(query + "starts_with(name, ?) limit 1", population.name() + ":").isEmpty();
    }
    return !select(query + "name = ?", population.name()).isEmpty();
  }

  /**
   * Whether a loader fills the group, which eligd may have yet to hear of. A loader of many groups
   * marks each as its own only afterwards, but has a row in the log meanwhile.
   */
  static boolean isLoaders(String groupId, String groupName) {
    return !select("select id, status from grouper_loader_log "
        + "where job_name = ? and status in ('STARTED', 'RUNNING') "
        + "union all select a.id, n.name from grouper_attribute_assign a "
        + "join grouper_attribute_def_name n on n.id = a.attribute_def_name_id "
        + "where a.owner_group_id = ? and a.enabled = 'T' and n.extension in "
        + "('loaderMetadata', 'legacyGroupType_grouperLoader', 'grouperLoaderLdap')",
        "subjobFor_" + groupName, groupId).isEmpty();
  }

  private static List<String[]> select(String query, String... values) {
    List<Type> types = Collections.nCopies(values.length, StringType.INSTANCE);
    List<Object> parameters = new ArrayList<>(List.of(values));
    return HibernateSession.bySqlStatic().listSelect(String[].class, query, parameters, types);
  }
}
