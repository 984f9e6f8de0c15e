import edu.internet2.middleware.grouper.Group;
import edu.internet2.middleware.grouper.GroupTypeFinder;
import edu.internet2.middleware.grouper.app.loader.GrouperLoader;
import edu.internet2.middleware.grouper.changeLog.ChangeLogTempToEntity;
import edu.internet2.middleware.grouper.util.GrouperUtil;

/** Grouper's jobs. None runs by itself, so a test decides how far behind they are. */
public final class Jobs {
  private Jobs() {}

  /** Returns how many entries it moved from the temp table. */
  public static int writeChangeLog() {
    int total = 0;
    int moved;
    do {
      moved = ChangeLogTempToEntity.convertRecords();
      total += moved;
    } while (moved > 0);
    return total;
  }

  /**
   * The job fails if a composite has been defined anew twice since its last run, as it then deletes
   * a row twice. Each run gets further, so it is run again, as Grouper's daemon would.
   */
  public static void updateComposites() {
    for (int failures = 0; ; failures++) {
      try {
        runJob("CHANGE_LOG_consumer_compositeMemberships");
        return;
      } catch (RuntimeException failure) {
        if (failures == 20) {
          throw failure;
        }
      }
    }
  }

  /** Runs those two until they have nothing left to do. */
  public static void catchUp() {
    writeChangeLog();
    do {
      updateComposites();
    } while (writeChangeLog() > 0);
  }

  public static void runJob(String name) {
    GrouperLoader.runOnceByJobName(Verbs.root(), name);
  }

  /** Makes a group a loader's, of a type such as SQL_SIMPLE, without running it. */
  @SuppressWarnings("deprecation")
  public static void makeLoader(String name, String type, String query) {
    Group group = Verbs.group(name);
    group.addType(GroupTypeFinder.find("grouperLoader", true), false);
    group.setAttribute("grouperLoaderDbName", "grouper");
    group.setAttribute("grouperLoaderType", type);
    group.setAttribute("grouperLoaderScheduleType", "CRON");
    group.setAttribute("grouperLoaderQuartzCron", "0 0 0 1 1 ? 2099");
    group.setAttribute("grouperLoaderQuery", query);
  }

  public static void runLoader(String name) {
    GrouperLoader.runJobOnceForGroup(Verbs.root(), Verbs.group(name));
  }

  /** A loader marks its groups on another thread. Fails if that does not happen. */
  public static void awaitLoaderMarker(String name) {
    String query = "select group_name from grouper_aval_asn_asn_group_v where group_name = '" + name
        + "' and attribute_def_name_name2 like '%:grouperLoaderMetadataLastSummary'";
    for (int tries = 0; Verbs.select(query).isEmpty(); tries++) {
      if (tries == 200) {
        throw new IllegalStateException("no loader has marked " + name);
      }
      GrouperUtil.sleep(20);
    }
  }
}
