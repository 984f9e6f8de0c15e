import edu.internet2.middleware.grouper.app.loader.GrouperLoaderConfig;
import edu.internet2.middleware.grouper.app.membershipRequire.MembershipRequireEngine;
import edu.internet2.middleware.grouper.cfg.GrouperConfig;
import edu.internet2.middleware.grouper.cfg.dbConfig.GrouperDbConfig;
import edu.internet2.middleware.grouperClient.config.ConfigPropertiesCascadeBase;
import java.io.IOException;
import java.io.StringReader;
import java.util.Properties;

/** Changes Grouper's settings while it runs. */
public final class Settings {
  private Settings() {}

  /** As if these lines were in grouper.properties. */
  public static void set(String lines) throws IOException {
    parse(lines).forEach((key, value) ->
        GrouperConfig.retrieveConfig().propertiesOverrideMap().put((String) key, (String) value));
    forgetCached();
  }

  /** As if these lines were in grouper-loader.properties. */
  public static void setForJobs(String lines) throws IOException {
    var overrides = GrouperLoaderConfig.retrieveConfig().propertiesOverrideMap();
    parse(lines).forEach((key, value) -> overrides.put((String) key, (String) value));
  }

  /** Stores a setting in the database, as the administrators' screen does. */
  public static void store(String file, String key, String value) {
    new GrouperDbConfig().configFileName(file).propertyName(key).value(value).store();
    forgetCached();
  }

  public static void unstore(String file, String key) {
    new GrouperDbConfig().configFileName(file).propertyName(key).delete();
    forgetCached();
  }

  /** Takes back all that the methods above have done. */
  static void resetSettings() {
    GrouperConfig.retrieveConfig().propertiesOverrideMap().clear();
    GrouperLoaderConfig.retrieveConfig().propertiesOverrideMap().clear();
    String stored = "select config_file_name, config_key from grouper_config "
        + "where config_key like '%.membershipRequirement.%' or config_key like 'veto.%'";
    for (String[] row : Verbs.select(stored)) {
      unstore(row[0], row[1]);
    }
    MembershipRequireEngine.clearCaches();
  }

  private static Properties parse(String lines) throws IOException {
    Properties properties = new Properties();
    properties.load(new StringReader(lines));
    return properties;
  }

  private static void forgetCached() {
    ConfigPropertiesCascadeBase.clearCache();
    MembershipRequireEngine.clearCaches();
  }
}
