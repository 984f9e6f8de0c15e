//! A real Grouper with a database of its own. The classes in `java` have what its scripts may call.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

use tempfile::TempDir;
use url::Url;

use crate::support::site::{Database, sql};
use crate::support::*;

pub const WEB_PASSWORD: &str = "made-up-for-tests";

/// Far from UTC and with summer time, since Grouper writes and reads some times with no zone.
pub const TIME_ZONE: &str = "America/Chicago";

/// The source `ldap` has the people `u0` to `u4999`, and the web-service account. The source
/// `visitors` has `v0` to `v99`.
const PEOPLE: &str = "CREATE TABLE directory AS SELECT id, upper(id) AS name \
        FROM (SELECT 'u' || generate_series(0, 4999) UNION SELECT 'eligd') ids(id); \
    CREATE TABLE visitors AS SELECT 'v' || n AS id, 'V' || n AS name FROM generate_series(0, 99) n; \
    CREATE INDEX ON directory (id)";

pub struct Grouper {
    process: Child,
    answers: BufReader<ChildStdout>,
    folder: TempDir,
    pub database: Database,
    pub web_url: String,
    /// For a role that was made with the manual's own statements.
    pub reader_url: String,
}

fn subject_source(id: &str, table: &str) -> String {
    let classes = "edu.internet2.middleware.grouper.subj";
    let mut lines = vec![
        format!("id = {id}"),
        format!("name = {id}"),
        "types = person".into(),
        format!("adapterClass = {classes}.GrouperJdbcSourceAdapter2"),
    ];
    for (parameter, value) in [
        ("jdbcConnectionProvider", &*format!("{classes}.GrouperJdbcConnectionProvider")),
        ("dbTableOrView", table),
        ("subjectIdCol", "id"),
        ("subjectIdentifierCol0", "id"),
        ("lowerSearchCol", "id"),
        ("nameCol", "name"),
        ("descriptionCol", "name"),
        ("subjectAttributeCol0", "name"),
        ("subjectAttributeName0", "shown"),
        ("searchAttribute0", "shown"),
        ("sortAttribute0", "shown"),
    ] {
        lines.push(format!("param.{parameter}.value = {value}"));
    }
    lines.iter().map(|line| format!("subjectApi.source.{id}.{line}\n")).collect()
}

fn write_settings(folder: &Path, database: &Url) {
    let (host, port) = (database.host_str().unwrap(), database.port().unwrap_or(5432));
    let (name, user) = (database.path(), database.username());
    let password = database.password().unwrap_or_default();
    let hibernate = format!(
        "hibernate.connection.url = jdbc:postgresql://{host}:{port}{name}
         hibernate.connection.username = {user}
         hibernate.connection.password = {password}
         hibernate.c3p0.max_size = 20
         registry.auto.ddl.upToVersion = 5.*.*
         upgradeTasksFailOnStartupIfError = false
         grouper.is.daemon = false
         grouper.is.ui = false
         grouper.is.ws = true
         grouper.is.ws.basicAuthn = true
         grouperPasswordConfigOverride_WS_eligd_pass = {WEB_PASSWORD}"
    );
    std::fs::create_dir(folder.join("grouperText")).unwrap();
    for (name, content) in [
        ("grouper.hibernate", &*hibernate),
        (
            "subject",
            &(subject_source("ldap", "directory") + &subject_source("visitors", "visitors")),
        ),
        ("grouper-loader", manual_block("properties", "includeNonFlattened")),
        ("morphString", "encrypt.key = madeUpKeyForTheTests"),
        // Until a test gives it an address, the hook allows every add.
        (
            "grouper",
            "hooks.membership.class = eligd.grouper.VetoHook, SlowLoader$Brake\n\
                     group.validateExtensionByDefault = false",
        ),
        // These must exist.
        ("grouper-ui", ""),
        ("grouper-ws", ""),
        ("grouper.cache", ""),
        ("grouper.client", ""),
        ("grouperText/grouper.text.en.us", ""),
    ] {
        std::fs::write(folder.join(format!("{name}.properties")), content).unwrap();
    }
    let logging = r#"<Configuration>
        <Appenders><Console name="errors" target="SYSTEM_ERR"/></Appenders>
        <Loggers><Root level="warn"><AppenderRef ref="errors"/></Root></Loggers>
    </Configuration>"#;
    std::fs::write(folder.join("log4j2.xml"), logging).unwrap();
}

/// The first block of this language in the manual that has these words in it.
pub fn manual_block(language: &str, words: &str) -> &'static str {
    let blocks = include_str!("../../docs/grouper.md").split("```");
    blocks
        .filter_map(|block| block.strip_prefix(language))
        .find(|block| block.contains(words))
        .unwrap()
}

fn role_from_the_manual(database: &Database) -> String {
    let (role, password) = (format!("reader_{}", fastrand::u32(..)), fastrand::u64(..).to_string());
    sql(&database.url, "REVOKE ALL ON SCHEMA public FROM PUBLIC");
    let statements = manual_block("sql", "CREATE ROLE");
    sql(&database.url, &statements.replace("eligd", &role).replace('…', &password));
    let mut url = Url::parse(&database.url).unwrap();
    url.set_username(&role).unwrap();
    url.set_password(Some(&password)).unwrap();
    url.into()
}

/// Builds the hook and the classes in `java`, and returns the class path.
fn compile(folder: &Path) -> String {
    let (tools, root) = (variable("ELIGD_TOOLS"), Path::new(env!("CARGO_MANIFEST_DIR")));
    Output::of(&mut Command::new(root.join("scripts/build-clients"))).ok();
    let class_path = format!(
        "{tools}/grouper/classes:{}:{tools}/clients/hook/*:{tools}/grouper/tomcat/*:{tools}/grouper/libs/*",
        folder.display()
    );
    let sources = std::fs::read_dir(root.join("tests/grouper/java")).unwrap();
    let mut javac = Command::new("javac");
    javac.args(["-Xlint:all,-path", "-Werror", "-proc:none", "-cp", &class_path, "-d"]).arg(folder);
    Output::of(javac.args(sources.map(|source| source.unwrap().path()))).ok();
    class_path
}

impl Grouper {
    pub fn start() -> Self {
        let (database, folder) = (Database::new(), TempDir::new().unwrap());
        // Grouper takes a minute or two to fill an empty database, so the result is kept.
        let filled = variable("ELIGD_TOOLS") + "/grouper/filled.sql";
        let was_filled = Path::new(&filled).exists();
        if was_filled {
            let options = ["--quiet", "--single-transaction", "--set=ON_ERROR_STOP=1", "--file"];
            Output::of(Command::new("psql").args(options).args([&filled, &database.url])).ok();
        }
        sql(&database.url, PEOPLE);
        write_settings(folder.path(), &Url::parse(&database.url).unwrap());

        let mut java = Command::new("java");
        java.args(["-Xmx1500m", "-XX:+UseSerialGC"]);
        // The optimizing compiler pays only in a long run.
        if std::env::var_os("ELIGD_GROUPER_OPTIMIZED").is_none() {
            java.arg("-XX:TieredStopAtLevel=1");
        }
        for package in
            ["base/java.io", "base/java.lang", "base/java.nio", "base/java.util", "sql/java.sql"]
        {
            java.arg(format!("--add-opens=java.{package}=ALL-UNNAMED"));
        }
        java.args(["-Dfile.encoding=UTF-8", &format!("-Duser.timezone={TIME_ZONE}")]);
        java.arg(format!("-Dgrouper.home={}", folder.path().display()));
        java.args(["-cp", &compile(folder.path()), "Server"]);
        java.current_dir(&folder).stdin(Stdio::piped()).stdout(Stdio::piped());
        java.stderr(std::fs::File::create(folder.path().join("log")).unwrap());
        let mut process = java.spawn().unwrap();
        let answers = BufReader::new(process.stdout.take().unwrap());
        let [web_url, reader_url] = Default::default();
        let mut grouper = Self { process, answers, folder, database, web_url, reader_url };
        let port = grouper.answer();
        grouper.web_url = format!("http://127.0.0.1:{port}/grouper-ws/servicesRest/v4_0_000");
        if !was_filled {
            grouper.run("catchUp()");
            grouper.save_to(&filled);
        }
        grouper.reader_url = role_from_the_manual(&grouper.database);
        grouper
    }

    fn save_to(&self, path: &str) {
        let draft = format!("{path}.{}", std::process::id());
        let mut dump = Command::new("pg_dump");
        dump.args(["--no-owner", "--exclude-table=directory", "--exclude-table=visitors"]);
        // An older pg_dump refuses a newer server. The next run then fills its own database.
        if Output::of(dump.args(["--file", &draft, &self.database.url])).success {
            std::fs::rename(draft, path).unwrap();
        }
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(self.folder.path().join("log")).unwrap()).into()
    }

    #[track_caller]
    fn answer(&mut self) -> Value {
        let mut line = String::new();
        assert!(
            self.answers.read_line(&mut line).unwrap() > 0,
            "Grouper has stopped:\n{}",
            self.log()
        );
        serde_json::from_str(&line).unwrap()
    }

    /// Runs statements, which semicolons set apart. Gives the last one's value, or what was thrown.
    pub fn try_run(&mut self, script: &str) -> Result<Value, String> {
        writeln!(self.process.stdin.as_mut().unwrap(), "{}", script.replace('\n', " ")).unwrap();
        let mut answer = self.answer();
        match answer["failure"].as_str() {
            Some(failure) => Err(failure.into()),
            None => Ok(answer["value"].take()),
        }
    }

    #[track_caller]
    pub fn value(&mut self, script: &str) -> Value {
        match self.try_run(script) {
            Ok(value) => value,
            Err(failure) => panic!("{script}\n{failure:.3000}"),
        }
    }

    #[track_caller]
    pub fn run(&mut self, script: &str) {
        self.value(&format!("{script}; null"));
    }

    /// Runs SQL as the owner of the database.
    pub fn sql(&self, statements: &str) -> Vec<String> {
        sql(&self.database.url, statements)
    }

    /// The ids of a group's members.
    pub fn members(&self, group: &str) -> Vec<String> {
        self.sql(&format!(
            "SELECT subject_id::text FROM grouper_memberships_lw_v \
             WHERE group_name = '{group}' AND list_name = 'members' ORDER BY 1"
        ))
    }

    /// The `[grouper]` tables of a configuration. `more` goes into the first.
    pub fn tables(&self, more: &str) -> String {
        format!(
            "[grouper]\ndatabase_url = {:?}\n{more}\n\
             [grouper.web_services]\nurl = {:?}\nuser = 'eligd'\npassword = '{WEB_PASSWORD}'\n",
            self.reader_url, self.web_url
        )
    }
}

impl Drop for Grouper {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
    }
}
