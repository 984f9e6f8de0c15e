//! Databases as they are really set up, and as they fail.

use std::net::TcpListener;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::Command;

use reqwest::Method;

use crate::support::site::sql;
use crate::support::*;

const DISCONNECT_ALL: &str = "SELECT COUNT(pg_terminate_backend(pid)) FROM pg_stat_activity \
                              WHERE datname = current_database() AND pid <> pg_backend_pid()";

fn name_of(url: &str) -> String {
    url::Url::parse(url).unwrap().path()[1..].into()
}

/// Changes a default of the site's database, for the connections that come after.
fn alter_database(site: &Site, change: &str) {
    let name = name_of(&site.database_url);
    sql(&variable("ELIGD_TEST_POSTGRES"), &format!("ALTER DATABASE {name} {change}"));
}

fn use_url(site: &Site, url: &str) {
    site.configure(&format!("database.url = {url:?}\n{EMPLOYEE}"));
}

#[track_caller]
fn assert_refused(site: &Site, cause: &str) {
    assert_has(&site.run(&["validate"]).failure(), cause);
    assert_has(&site.run(&["run"]).error(), cause);
}

#[track_caller]
fn assert_removes_a_leaver(site: &Site) {
    site.send(&campus(&["u0", "u1"]));
    let instance = site.start();
    site.send(&[remove("ref:employee", "u1")]);
    site.expect(&["app:wiki u1 published"]);
    instance.stop();
}

#[test]
fn an_encoding_that_cannot_hold_every_name_is_refused() {
    let server = variable("ELIGD_TEST_POSTGRES");
    let database = Database::with(&server, "TEMPLATE template0 ENCODING 'LATIN1' LOCALE 'C'");
    assert_refused(&Site::new(Kafka::shared(), Some(database), EMPLOYEE), "encoding is LATIN1");
}

#[test]
fn it_works_in_a_publication_and_under_any_default_for_transactions() {
    let site = Site::postgres(EMPLOYEE);
    site.sql("CREATE PUBLICATION everything FOR ALL TABLES");
    alter_database(&site, "SET default_transaction_isolation = 'repeatable read'");
    alter_database(&site, "SET synchronous_commit = off");
    site.run(&["removals"]).ok();
    site.sql(
        "CREATE FUNCTION look() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN \
            ASSERT current_setting('synchronous_commit') = 'on'; \
            ASSERT current_setting('transaction_isolation') = 'read committed'; RETURN NEW; END $$; \
         CREATE TRIGGER look BEFORE INSERT OR UPDATE ON cases FOR EACH ROW EXECUTE FUNCTION look()",
    );
    assert_removes_a_leaver(&site);
    assert_eq!(
        site.sql("SELECT COUNT(*) FROM pg_publication_tables WHERE tablename = 'site'"),
        ["1"]
    );
}

#[test]
fn a_database_that_is_read_only_for_a_while_is_named_and_then_used_again() {
    let site = Site::postgres(EMPLOYEE);
    site.send(&campus(&["u0", "u1"]));
    let instance = site.start();
    alter_database(&site, "SET default_transaction_read_only = on");
    site.sql(DISCONNECT_ALL);
    site.send(&[remove("ref:employee", "u1")]);
    site.wait_for_obstacle("it is read-only");
    assert_has(&site.run(&["validate"]).failure(), "read-only");
    alter_database(&site, "RESET default_transaction_read_only");
    site.expect(&["app:wiki u1 published"]);
    until("the instance to be ready", || instance.is_ready());
}

#[test]
fn a_full_disk_is_named_everywhere() {
    let site = Site::postgres(EMPLOYEE);
    site.send(&campus(&["u0", "u1"]));
    let instance = site.start();
    // Filling a real disk would take the other tests' servers down too.
    site.sql(
        "CREATE FUNCTION fail() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN \
            RAISE disk_full USING MESSAGE = 'could not extend file'; END $$; \
         CREATE TRIGGER fail BEFORE UPDATE ON site EXECUTE FUNCTION fail(); \
         CREATE TRIGGER fail BEFORE INSERT ON jobs EXECUTE FUNCTION fail()",
    );
    site.wait_for_obstacle("its disk is full");
    assert_has(&instance.get("/v1/status")["blocked"].to_string(), "its disk is full");
    assert_has(&instance.call(Method::GET, "/readyz", &Value::Null).1.to_string(), "disk is full");
    assert_has(&instance.request(Method::GET, "/").send().unwrap().text().unwrap(), "disk is full");
    assert_eq!(instance.metric("eligd_blocked{work=\"deciding\""), 1.0);
    site.sql("DROP FUNCTION fail CASCADE");
    site.send(&[remove("ref:employee", "u1")]);
    site.expect(&["app:wiki u1 published"]);
}

#[test]
fn the_list_of_blockages_can_be_read_while_the_database_does_not_answer() {
    let site = Site::postgres(EMPLOYEE);
    site.send(&campus(&["u0"]));
    let instance = site.start();
    let lock = "BEGIN; LOCK TABLE site, partitions; SELECT pg_sleep(80)";
    let _locker =
        Helper(Command::new("psql").args([&site.database_url, "-c", lock]).spawn().unwrap());
    until("the instance to notice", || {
        instance.call(Method::GET, "/readyz", &Value::Null).1["blocked"][0]["work"] == "deciding"
    });
    let (status, answer) = instance.call(Method::GET, "/v1/status", &Value::Null);
    assert_eq!((status, text(&answer["blocked"][0]["why"])), (503, "the database does not answer"));
}

/// Starts PgBouncer in front of the site's database, and has the site use it.
fn pooler(site: &Site, settings: &str) -> Helper {
    let mut url = url::Url::parse(&site.database_url).unwrap();
    let port = free_port();
    let file = site.write(
        "pgbouncer.ini",
        format!(
            "[databases]\n* = host={} port={} user={} password={}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n\
             listen_port = {port}\nunix_socket_dir =\nauth_type = any\n{settings}\n",
            url.host_str().unwrap(),
            url.port().unwrap_or(5432),
            url.username(),
            url.password().unwrap_or("none"),
        ),
    );
    let mut command = Command::new("/usr/sbin/pgbouncer");
    // It refuses to run as root.
    if file.metadata().unwrap().uid() == 0 {
        command.args(["--user", "nobody"]);
    }
    let pooler = Helper(command.arg("--quiet").arg(file).spawn().unwrap());
    until("PgBouncer", || std::net::TcpStream::connect(("127.0.0.1", port)).is_ok());
    url.set_host(Some("127.0.0.1")).unwrap();
    url.set_port(Some(port)).unwrap();
    use_url(site, url.as_str());
    pooler
}

#[test]
fn pgbouncer_works_or_is_refused_with_the_remedy() {
    const IGNORING: &str = "ignore_startup_parameters = extra_float_digits";
    let site = Site::postgres(EMPLOYEE);
    let version = Output::of(Command::new("/usr/sbin/pgbouncer").arg("--version")).ok();
    let mut mixing = format!("pool_mode = transaction\n{IGNORING}");
    if !version.contains("PgBouncer 1.1") {
        mixing += "\nmax_prepared_statements = 0";
    }
    for settings in ["pool_mode = transaction", &mixing] {
        let _pooler = pooler(&site, settings);
        assert_refused(&site, "pool_mode = session");
    }
    let _pooler =
        pooler(&site, &format!("pool_mode = session\ndefault_pool_size = 40\n{IGNORING}"));
    assert_removes_a_leaver(&site);
}

#[test]
fn a_statement_cache_of_zero_is_ignored_with_a_warning() {
    let site = Site::postgres(EMPLOYEE);
    use_url(&site, &format!("{}?statement-cache-capacity=0", site.database_url));
    assert_has(&site.run(&["validate"]).ok(), "statement-cache-capacity is ignored");
    assert_removes_a_leaver(&site);
}

#[test]
fn any_certificate_of_a_bundle_can_be_the_root() {
    let server = Server::start("postgres");
    let folder = Path::new(server.folder());
    let data = folder.join("postgres");
    for name in ["other", "server"] {
        secure::make_certificate(folder, name);
    }
    for (from, to) in [("server.pem", "server.crt"), ("server.key", "server.key")] {
        std::fs::copy(folder.join(from), data.join(to)).unwrap();
        std::os::unix::fs::chown(data.join(to), Some(data.metadata().unwrap().uid()), None)
            .unwrap();
    }
    sql(&server.address, "ALTER SYSTEM SET ssl = on");
    sql(&server.address, "SELECT COUNT(pg_reload_conf())");
    until("TLS", || sql(&server.address, "SHOW ssl") == ["on"]);

    let site =
        Site::new(Kafka::shared(), Some(Database::on(&server.address)), EMPLOYEE).with_topics();
    let trust = |names: &[&str]| {
        let read = |name| std::fs::read_to_string(folder.join(format!("{name}.pem"))).unwrap();
        let bundle = site.write("roots.pem", names.iter().map(read).collect::<String>());
        let tls = format!("sslmode=verify-full&sslrootcert={}", bundle.display());
        use_url(&site, &format!("{}?{tls}", site.database_url));
    };
    trust(&["other", "other"]);
    assert_has(&site.run(&["validate"]).failure(), "certificate verify failed");
    trust(&["other", "server"]);
    assert_removes_a_leaver(&site);
}

#[test]
fn reading_the_record_needs_no_right_to_create_or_write() {
    let site = Site::postgres(EMPLOYEE);
    assert_removes_a_leaver(&site);
    let reader = format!("reader_{}", name_of(&site.database_url));
    site.sql(&format!(
        "CREATE ROLE {reader} LOGIN PASSWORD 'reading'; REVOKE CREATE ON SCHEMA public FROM PUBLIC; \
         GRANT SELECT ON ALL TABLES IN SCHEMA public TO {reader}"
    ));
    let mut url = url::Url::parse(&site.database_url).unwrap();
    url.set_username(&reader).unwrap();
    url.set_password(Some("reading")).unwrap();
    use_url(&site, url.as_str());
    assert_eq!(site.summary(), ["app:wiki u1 published"]);
    assert_has(&site.run(&["validate"]).failure(), "may not write");
    site.sql(&format!("DROP OWNED BY {reader}; DROP ROLE {reader}"));
}

#[test]
fn the_sqlite_file_has_no_syntax_that_older_readers_lack() {
    let site = Site::sqlite(EMPLOYEE);
    assert_removes_a_leaver(&site);
    assert_eq!(site.sql("SELECT COUNT(*) FROM sqlite_master WHERE sql LIKE '%->%'"), ["0"]);
    assert_eq!(
        site.sql("SELECT eligibility_group, config_id FROM eligd_removals"),
        ["ref:employee|employee"]
    );
}

#[test]
fn a_database_with_other_migrations_is_refused() {
    let site = Site::postgres(EMPLOYEE);
    site.run(&["removals"]).ok();
    site.sql("UPDATE _sqlx_migrations SET checksum = 'other' WHERE version = 2");
    assert_refused(&site, "migration 2 differs");
    site.sql("UPDATE _sqlx_migrations SET version = 9999 WHERE version = 2");
    assert_refused(&site, "a newer eligd");
}

#[test]
fn a_database_that_never_answers_hangs_nothing() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let site = Site::sqlite(EMPLOYEE);
    use_url(&site, &format!("postgres://eligd@{}/eligd", silent.local_addr().unwrap()));
    assert_has(&site.run(&["validate"]).failure(), "no answer in 10 seconds");
}
