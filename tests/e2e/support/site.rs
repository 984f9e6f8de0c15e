//! One installation: its topics, its database and its configuration file.

use std::cell::Cell;
use std::path::{Path, PathBuf};
use std::process::Command;

use sqlx::{AnyConnection, AssertSqlSafe, Connection, Executor, Row};
use tempfile::TempDir;

use super::{Instance, Kafka, Value, add, block_on, lines, text, until, variable, wait_for};

/// The requirement that `campus` assigns.
pub const EMPLOYEE: &str =
    "[requirement.employee]\nattribute = 'etc:employee'\nrequire_group = 'ref:employee'\n";

pub struct Output {
    pub success: bool,
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
        Self { success: output.status.success(), stdout, stderr }
    }

    /// Standard output, of a command that must succeed.
    #[track_caller]
    pub fn ok(self) -> String {
        assert!(self.success, "{}{}", self.stdout, self.stderr);
        self.stdout
    }

    /// Standard error, of a command that must fail.
    #[track_caller]
    pub fn error(self) -> String {
        assert!(!self.success, "it succeeded: {}", self.stdout);
        self.stderr
    }

    /// Standard output, of a command that must fail.
    #[track_caller]
    pub fn failure(self) -> String {
        assert!(!self.success, "it succeeded: {}", self.stdout);
        self.stdout
    }

    #[track_caller]
    pub fn json(self) -> Vec<Value> {
        self.ok().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

/// The program, to be run in `folder`.
pub fn eligd(folder: &Path, args: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_eligd"));
    command
        .current_dir(folder)
        .args(args)
        .env_remove("ELIGD_CONFIG")
        .env_remove("RUST_LOG")
        .env("USER", "tester");
    command.env_remove("SUDO_USER").stdin(std::process::Stdio::null());
    command
}

/// Runs statements, and returns the last one's rows with their cells joined by `|`.
pub fn sql(url: &str, statements: &str) -> Vec<String> {
    sqlx::any::install_default_drivers();
    block_on(async {
        let mut connection = AnyConnection::connect(url).await.unwrap();
        let rows = connection.fetch_all(AssertSqlSafe(statements)).await.unwrap();
        connection.close().await.unwrap();
        let cell = |row: &sqlx::any::AnyRow, at: usize| {
            row.try_get::<String, _>(at).unwrap_or_else(|_| row.get::<i64, _>(at).to_string())
        };
        rows.iter()
            .map(|row| (0..row.len()).map(|at| cell(row, at)).collect::<Vec<_>>().join("|"))
            .collect()
    })
}

/// A database of its own on a PostgreSQL server. It is dropped with this.
pub struct Database {
    server: String,
    name: String,
    pub url: String,
}

impl Database {
    pub fn new() -> Self {
        Self::on(&variable("ELIGD_TEST_POSTGRES"))
    }

    pub fn on(server: &str) -> Self {
        Self::with(server, "")
    }

    /// `options` are those of CREATE DATABASE.
    pub fn with(server: &str, options: &str) -> Self {
        let (name, mut url) =
            (format!("test_{:016x}", fastrand::u64(..)), url::Url::parse(server).unwrap());
        sql(server, &format!("CREATE DATABASE {name} {options}"));
        url.set_path(&name);
        Self { server: server.into(), name, url: url.into() }
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            sql(&self.server, &format!("DROP DATABASE {} WITH (FORCE)", self.name));
        }
    }
}

pub struct Site {
    pub kafka: Kafka,
    pub folder: TempDir,
    pub database_url: String,
    _database: Option<Database>,
    counter: Cell<u32>,
}

impl Site {
    pub const PARTITIONS: i32 = 4;
    const SETTLE_MS: u64 = 300;

    pub fn sqlite(config: &str) -> Self {
        Self::new(Kafka::shared(), None, config).with_topics()
    }

    pub fn postgres(config: &str) -> Self {
        Self::new(Kafka::shared(), Some(Database::new()), config).with_topics()
    }

    pub fn new(kafka: Kafka, database: Option<Database>, config: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let file = format!("sqlite://{}/eligd.db", folder.path().display());
        let database_url = database.as_ref().map_or(file, |it| it.url.clone());
        let site = Self { kafka, folder, database_url, _database: database, counter: Cell::new(0) };
        site.configure(config);
        site
    }

    pub fn partition_of(key: &str) -> i32 {
        (murmur2::murmur2(key.as_bytes(), 0x9747_b28c) & 0x7fff_ffff) as i32 % Self::PARTITIONS
    }

    pub fn with_topics(self) -> Self {
        self.kafka.create_all(Self::PARTITIONS);
        self
    }

    /// Writes `eligd.toml`: `config`, over this site's connections, `start = "log"` and a short
    /// `settle`.
    pub fn configure(&self, config: &str) {
        let Kafka { brokers, prefix, properties, .. } = &self.kafka;
        let properties: String =
            properties.iter().map(|(key, value)| format!("{key:?} = {value:?}\n")).collect();
        let base = format!(
            "start = 'log'\nsettle = '{}ms'\nhttp.listen = '127.0.0.1:0'\ndatabase.url = {:?}\n\
             snapshot.schedule = 'off'\n\
             [kafka]\nbrokers = {brokers:?}\ntopic_prefix = {prefix:?}\n[kafka.properties]\n{properties}",
            Self::SETTLE_MS,
            self.database_url
        );
        let mut table = base.parse().unwrap();
        merge(&mut table, config.parse().unwrap());
        self.write("eligd.toml", table.to_string());
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.folder.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, content).unwrap();
        path
    }

    pub fn command(&self, args: &[&str]) -> Command {
        eligd(self.folder.path(), args)
    }

    pub fn run(&self, args: &[&str]) -> Output {
        Output::of(&mut self.command(args))
    }

    #[track_caller]
    pub fn list(&self, args: &[&str]) -> Vec<Value> {
        self.run(&[args, &["--format", "json"]].concat()).json()
    }

    pub fn send(&self, events: &[Value]) {
        self.kafka.send(events);
    }

    /// Sends these events as a snapshot that is current now.
    pub fn snapshot(&self, events: &[Value], flags: &[&str]) -> Output {
        self.write("snapshot.jsonl", lines(events));
        self.run(&[&["snapshot", "snapshot.jsonl", "--as-of", "now"], flags].concat())
    }

    fn count(&self) -> u32 {
        self.counter.replace(self.counter.get() + 1)
    }

    /// Starts an instance, and returns once it listens.
    pub fn spawn(&self) -> Instance {
        Instance::spawn(
            self.command(&["run"]),
            self.folder.path().join(format!("{}.log", self.count())),
        )
    }

    /// Starts an instance, and returns once it is ready.
    pub fn start(&self) -> Instance {
        let [instance] = self.start_all();
        instance
    }

    /// Returns once each has partitions, and all partitions are complete.
    pub fn start_all<const N: usize>(&self) -> [Instance; N] {
        let instances = [(); N].map(|()| self.spawn());
        self.wait_for_owners(&instances.each_ref());
        instances
    }

    #[track_caller]
    pub fn wait_for_owners(&self, instances: &[&Instance]) {
        until("the instances to share the partitions", || {
            if !instances.iter().all(|it| it.is_ready()) {
                return false;
            }
            let status = self.status();
            let partitions = status["partitions"].as_array().unwrap();
            let is_up = |it: &Value| {
                instances.iter().any(|own| it["owner"] == own.url)
                    && it["obstacle"]["why"] != "catching up"
            };
            partitions.iter().all(is_up)
                && instances.iter().all(|own| partitions.iter().any(|it| it["owner"] == own.url))
        });
    }

    pub fn status(&self) -> Value {
        self.list(&["status"]).remove(0)
    }

    /// Waits until some partition gives this as the reason for not enforcing.
    #[track_caller]
    pub fn wait_for_obstacle(&self, part: &str) {
        until(&format!("the status to say {part:?}"), || {
            self.status()["partitions"].to_string().contains(part)
        });
    }

    /// Every case but the sentinels', newest first.
    pub fn cases(&self) -> Vec<Value> {
        let mut cases = self.list(&["removals"]);
        cases.retain(|case| case["subject"]["source"] != "sentinel");
        cases
    }

    /// `group subject state` for each case, sorted.
    pub fn summary(&self) -> Vec<String> {
        let line = |it: &Value| {
            format!("{} {} {}", text(&it["group"]), text(&it["subject"]["id"]), text(&it["state"]))
        };
        let mut summary: Vec<_> = self.cases().iter().map(line).collect();
        summary.sort();
        summary
    }

    /// Waits until the cases are exactly these, as `summary` gives them.
    #[track_caller]
    pub fn expect(&self, expected: &[impl AsRef<str>]) {
        let mut expected: Vec<_> = expected.iter().map(|it| it.as_ref().to_owned()).collect();
        expected.sort();
        let mut shown = Vec::new();
        until("the expected cases", || {
            let summary = self.summary();
            if summary != shown {
                eprintln!("{} cases: {:?}", summary.len(), &summary[..summary.len().min(12)]);
                shown = summary;
            }
            shown == expected
        });
    }

    /// Waits until this many cases are in a state, and returns them.
    #[track_caller]
    pub fn wait_for_cases(&self, state: &str, count: usize) -> Vec<Value> {
        let in_state =
            || self.cases().into_iter().filter(|case| case["state"] == state).collect::<Vec<_>>();
        let cases = wait_for(&format!("{count} cases to be {state}"), || {
            Some(in_state()).filter(|it| it.len() >= count)
        });
        assert_eq!(cases.len(), count);
        cases
    }

    /// Waits until a connector has recorded such an outcome for one of a subject's cases.
    #[track_caller]
    #[allow(dead_code, reason = "for the tests on Grouper")]
    pub fn wait_for_outcome(&self, id: &str, part: &str) {
        until(&format!("the outcome {part:?} for {id}"), || {
            let cases = self.list(&["removals", "--subject", id]);
            cases.iter().any(|it| it["outcome"].as_str().is_some_and(|it| it.contains(part)))
        });
    }

    /// Returns once eligd has acted on everything sent so far. To know that, it puts an
    /// ineligible sentinel in `app:wiki` on each partition, and waits for their cases.
    #[track_caller]
    pub fn quiesce(&self) {
        for id in self.send_sentinels() {
            until("a sentinel's case", || !self.list(&["removals", "--subject", &id]).is_empty());
        }
    }

    /// Like `quiesce`, for when no case may open. The sentinels join a group that nothing protects,
    /// and show in the counts that each round of deciding commits. The first prove that all has
    /// been read. The later ones prove rounds after every wait had ended.
    #[track_caller]
    pub fn quiesce_without_cases(&self) {
        self.wait_for_a_round();
        std::thread::sleep(std::time::Duration::from_millis(Self::SETTLE_MS));
        self.wait_for_a_round();
        self.wait_for_a_round();
    }

    #[track_caller]
    fn wait_for_a_round(&self) {
        self.send(&self.new_sentinels().iter().map(|id| add("sentinels", id)).collect::<Vec<_>>());
        let ends = self.kafka.ends("memberships");
        until("each partition to report its sentinel", || {
            let sql = "SELECT status FROM partitions WHERE number >= 0 ORDER BY number";
            let position =
                |row: &String| serde_json::from_str::<Value>(row).ok()?["position"].as_i64();
            self.sql(sql).iter().zip(&ends).all(|(row, &end)| position(row) >= Some(end))
        });
    }

    /// Puts a new ineligible subject in `app:wiki` on each partition, and returns them.
    pub fn send_sentinels(&self) -> Vec<String> {
        let sentinels = self.new_sentinels();
        self.send(&sentinels.iter().map(|id| add("app:wiki", id)).collect::<Vec<_>>());
        sentinels
    }

    /// A subject for each partition that has not been used before.
    fn new_sentinels(&self) -> Vec<String> {
        let (mut sentinels, round) = (std::collections::BTreeMap::new(), self.count());
        for id in (0..64).map(|number| format!("sentinel/sentinel-{round}-{number}")) {
            sentinels.entry(Self::partition_of(&id)).or_insert(id);
        }
        sentinels.into_values().collect()
    }

    /// Waits until Kafka has a command for each of these subjects.
    #[track_caller]
    #[allow(dead_code, reason = "for the test on three brokers")]
    pub fn wait_for_commands_to(&self, subjects: &[String]) {
        for subject in subjects {
            until(&format!("a command for {subject}"), || {
                let cases = self.list(&["removals", "--subject", subject]);
                cases
                    .iter()
                    .any(|case| case["state"] == "published" || case["state"] == "confirmed")
            });
        }
    }

    pub fn sql(&self, statements: &str) -> Vec<String> {
        sql(&self.database_url, statements)
    }
}

fn merge(base: &mut toml::Table, over: toml::Table) {
    for (key, value) in over {
        match (base.get_mut(&key), value) {
            (Some(toml::Value::Table(inner)), toml::Value::Table(value)) => merge(inner, value),
            (_, value) => drop(base.insert(key, value)),
        }
    }
}

/// Settings for mail through a server on this port, with `more` keys for it.
pub fn smtp(port: u16, more: &str) -> String {
    format!(
        "[notifications]\noperators = ['iam@example.edu']\naddresses.ldap = '{{id}}@example.edu'\n\
         [notifications.smtp]\nurl = 'smtp://127.0.0.1:{port}'\nfrom = 'eligd@example.edu'\ndigest_after = '200ms'\n{more}\n"
    )
}
