//! The same job in PostgreSQL. It is spared Kafka, the ids as text, the record and the nesting,
//! which it gets ready flattened.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::time::Instant;

use sqlx::{Connection, Executor, PgConnection};

use crate::support::{Database, block_on};
use crate::workload::{Campus, Event, Stream, closure, protected_groups, requirement_of};

const BATCH: usize = 10_000;
const BATCHES: usize = 40;

/// Protected memberships whose subject is in no group that lets in, or in one that shuts out.
const VIOLATIONS: &str = "SELECT m.grp, m.subject FROM members m JOIN protected p USING (grp) WHERE \
    (NOT EXISTS (SELECT 1 FROM members o JOIN closure c USING (grp) \
        WHERE o.subject = m.subject AND c.requirement = p.requirement AND c.lets_in) \
    OR EXISTS (SELECT 1 FROM members o JOIN closure c USING (grp) \
        WHERE o.subject = m.subject AND c.requirement = p.requirement AND NOT c.lets_in))";

/// The same, in the form that the planner does best over the whole table.
const ALL_VIOLATIONS: &str = "SELECT m.grp, m.subject FROM members m JOIN protected p USING (grp) WHERE \
    NOT EXISTS (SELECT 1 FROM members o JOIN closure c USING (grp) \
        WHERE o.subject = m.subject AND c.requirement = p.requirement AND c.lets_in) \
    UNION SELECT m.grp, m.subject FROM members m JOIN protected p USING (grp) \
        JOIN closure c ON c.requirement = p.requirement AND NOT c.lets_in \
        JOIN members o ON o.grp = c.grp AND o.subject = m.subject";

pub struct Baselines {
    pub events_per_second: f64,
    pub full_check_ms: f64,
    pub table_mb: f64,
    pub departures_per_second: f64,
}

async fn copy(db: &mut PgConnection, table: &str, rows: impl Iterator<Item = String>) {
    let (mut copying, mut text) =
        (db.copy_in_raw(&format!("COPY {table} FROM STDIN")).await.unwrap(), String::new());
    for row in rows {
        writeln!(text, "{row}").unwrap();
        if text.len() > 1 << 20 {
            copying.send(std::mem::take(&mut text).into_bytes()).await.unwrap();
        }
    }
    copying.send(text.into_bytes()).await.unwrap();
    copying.finish().await.unwrap();
}

async fn fill(db: &mut PgConnection, campus: Campus) {
    let tables = "SET work_mem = '256MB'; SET maintenance_work_mem = '1GB'; SET random_page_cost = 1.1; SET jit = off; \
        CREATE TABLE members (grp int, subject int); \
        CREATE TABLE protected (grp int PRIMARY KEY, requirement int); \
        CREATE TABLE closure (requirement int, grp int PRIMARY KEY, lets_in bool)";
    db.execute(tables).await.unwrap();
    let rows = (0..campus.subjects)
        .flat_map(|subject| campus.groups_of(subject).map(|group| format!("{group}\t{subject}")));
    copy(db, "members", rows).await;
    copy(db, "protected", protected_groups().map(|it| format!("{it}\t{}", requirement_of(it))))
        .await;
    copy(
        db,
        "closure",
        closure().map(|(requirement, group, lets_in)| format!("{requirement}\t{group}\t{lets_in}")),
    )
    .await;
    db.execute("ALTER TABLE members ADD PRIMARY KEY (subject, grp); CREATE INDEX ON members (grp, subject)").await.unwrap();
    db.execute("VACUUM ANALYZE").await.unwrap();
    db.execute("CHECKPOINT").await.unwrap();
}

/// One transaction: the batch's writes, and a check of those who lost a membership.
async fn apply(db: &mut PgConnection, events: Vec<Event>) -> Vec<(i32, i32)> {
    let [mut removed, mut added] = [const { (Vec::new(), Vec::new()) }; 2];
    let mut departed = Vec::new();
    for event in events {
        let Event::Member { added: is_add, group, subject } = event else { continue };
        if is_add { &mut added } else { &mut removed }.extend([(group as i32, subject as i32)]);
        departed.extend((!is_add && group < protected_groups().start).then_some(subject as i32));
    }
    let mut transaction = db.begin().await.unwrap();
    for (sql, (groups, subjects)) in [
        (
            "INSERT INTO members SELECT * FROM unnest($1::int[], $2::int[]) ON CONFLICT DO NOTHING",
            added,
        ),
        (
            "DELETE FROM members USING unnest($1::int[], $2::int[]) AS gone (g, s) WHERE grp = g AND subject = s",
            removed,
        ),
    ] {
        sqlx::query(sql).bind(groups).bind(subjects).execute(&mut *transaction).await.unwrap();
    }
    let check =
        sqlx::query_as(sqlx::AssertSqlSafe(format!("{VIOLATIONS} AND m.subject = ANY($1)")))
            .bind(departed);
    let found = check.fetch_all(&mut *transaction).await.unwrap();
    transaction.commit().await.unwrap();
    found
}

/// Our rendering of Grouper's method: for each departure, one query for each protected group.
async fn departures_per_second(db: &mut PgConnection, departed: &BTreeSet<u32>) -> f64 {
    let (began, sql) = (Instant::now(), format!("{VIOLATIONS} AND m.subject = $1 AND m.grp = $2"));
    for &subject in departed.iter().take(20) {
        for group in protected_groups() {
            let query =
                sqlx::query(sqlx::AssertSqlSafe(&*sql)).bind(subject as i32).bind(group as i32);
            query.fetch_optional(&mut *db).await.unwrap();
        }
    }
    20.0 / began.elapsed().as_secs_f64()
}

pub fn measure(campus: Campus) -> Baselines {
    let database = Database::new();
    block_on(async {
        let db = &mut PgConnection::connect(&database.url).await.unwrap();
        fill(db, campus).await;
        let bytes: i64 = sqlx::query_scalar("SELECT pg_total_relation_size('members')")
            .fetch_one(&mut *db)
            .await
            .unwrap();
        let mut full_check_ms = f64::MAX;
        for _ in 0..5 {
            let began = Instant::now();
            assert!(db.fetch_all(ALL_VIOLATIONS).await.unwrap().is_empty());
            full_check_ms = full_check_ms.min(began.elapsed().as_secs_f64() * 1e3);
        }

        let (mut stream, mut found, began) = (Stream::new(campus), BTreeSet::new(), Instant::now());
        for _ in 0..BATCHES {
            let violations = apply(db, (0..BATCH).map(|_| stream.event()).collect()).await;
            found.extend(
                violations.into_iter().map(|(group, subject)| (group as u32, subject as u32)),
            );
        }
        let events_per_second = (BATCH * BATCHES) as f64 / began.elapsed().as_secs_f64();
        assert!(found == stream.expected, "SQL and the workload disagree");
        let departures_per_second = departures_per_second(db, &stream.departed).await;
        Baselines {
            events_per_second,
            full_check_ms,
            table_mb: bytes as f64 / 1e6,
            departures_per_second,
        }
    })
}
