//! Connections, and the little that differs between SQLite and PostgreSQL.
//!
//! Many rows travel as one JSON parameter. `EACH($1)` in a query stands for the table of that
//! array's items, whose `value ->> 0` and so on both databases understand. `id AMONG($1)` tests
//! against an array of texts, in a transaction that goes by key.

use std::sync::Arc;

use serde::Serialize;
use sqlx::any::{AnyArguments, AnyRow};
use sqlx::pool::PoolConnection;
use sqlx::{Any, AnyConnection, Arguments, AssertSqlSafe, FromRow, Transaction};
use uuid::Uuid;

use super::error::{LedgerError, Result};
use super::last_seen::LastSeen;
use super::pool::{Pool, timed};
use super::row::{Row, select_list, storable};
use crate::engine::{Epoch, InputPartition, PartitionId, WallTime, trim_typed};

/// A process that is frozen inside a transaction must not keep the site row from the others.
/// Compiling a query would take longer than running it.
/// The isolation level and the commit are set here, so that no default of the server's can make
/// a transaction fail at random, or lose a record whose command has gone out.
const BEGIN_POSTGRES: &str = "BEGIN ISOLATION LEVEL READ COMMITTED; \
    SET LOCAL idle_in_transaction_session_timeout = '10s'; SET LOCAL jit = off; \
    SELECT set_config('synchronous_commit', 'on', TRUE) \
    WHERE current_setting('synchronous_commit') = 'off'";

/// A plan that was made while a table was small would go on scanning it.
const BY_KEY: &str = "; SET LOCAL enable_seqscan = off";
/// Far below the second after which PostgreSQL would end either side of a deadlock.
const YIELDING: &str = "; SET LOCAL lock_timeout = '20ms'";
const LOCK_TIMED_OUT: &str = "55P03";

/// Each word that stands for a dialect's own form, with PostgreSQL's and SQLite's.
const DIALECTS: [(&str, &str, &str); 2] = [
    ("EACH(", "jsonb_array_elements(CAST(? AS jsonb)) AS item", "json_each(?) AS item"),
    (
        "AMONG(",
        "= ANY(ARRAY(SELECT json_array_elements_text(CAST(? AS json))))",
        "IN (SELECT value FROM json_each(?))",
    ),
];

/// The database: the record of every case, and all that instances share. Copies share one pool.
#[derive(Clone)]
pub struct Ledger {
    pub(super) pool: Pool,
    pub(super) postgres: bool,
    pub(super) secret: String,
    pub(super) last_seen: Arc<LastSeen>,
}

/// The value for one parameter of a query.
#[derive(Clone)]
pub enum Arg {
    Number(Option<i64>),
    Text(Option<String>),
    Bytes(Vec<u8>),
}

macro_rules! arg_from {
    ($($type:ty => |$value:ident| $arg:expr;)*) => {
        $(impl From<$type> for Arg {
            fn from($value: $type) -> Self {
                $arg
            }
        })*
    };
}

arg_from! {
    i64 => |number| Arg::Number(Some(number));
    i32 => |number| Arg::Number(Some(number.into()));
    u64 => |number| Arg::Number(Some(number.try_into().unwrap_or(i64::MAX)));
    Option<i64> => |number| Arg::Number(number);
    WallTime => |time| time.millis().into();
    Option<WallTime> => |time| time.map(WallTime::millis).into();
    PartitionId => |partition| partition.number().into();
    InputPartition => |partition| partition.stored().into();
    Epoch => |epoch| epoch.0.into();
    &str => |text| Some(text).into();
    &String => |text| text.as_str().into();
    String => |text| Arg::Text(Some(storable(text.into()).into_owned()));
    Option<&str> => |text| Arg::Text(text.map(|text| storable(text.into()).into_owned()));
    Vec<u8> => |bytes| Arg::Bytes(bytes);
}

macro_rules! args {
    ($($arg:expr),* $(,)?) => { vec![$($crate::ledger::db::Arg::from($arg)),*] };
}
pub(super) use args;

pub fn json(value: &impl Serialize) -> Result<String> {
    Ok(serde_json::to_string(value)?)
}

/// The parameter for `EACH`, with one array for each row, or for `AMONG`.
pub fn rows<R: Serialize>(rows: impl IntoIterator<Item = R>) -> Result<Arg> {
    Ok(Arg::Text(Some(json(&rows.into_iter().collect::<Vec<_>>())?)))
}

/// The parameter for `EACH`, for rows that have one column.
pub fn column<V: Serialize>(values: impl IntoIterator<Item = V>) -> Result<Arg> {
    rows(values.into_iter().map(|value| [value]))
}

/// A short id that is the same wherever it is made from the same parts.
pub fn short_id(parts: &[&str]) -> String {
    Uuid::new_v5(&Uuid::nil(), parts.join("\0").as_bytes()).simple().to_string()[..16].into()
}

enum Link {
    Pooled(PoolConnection<Any>),
    Transaction(Transaction<'static, Any>),
}

/// One connection, inside a transaction or not.
pub struct Db {
    link: Link,
    pool: Pool,
    postgres: bool,
    serial: i64,
    controls_version: i64,
    items: i64,
    marks: i64,
    last_seen: Arc<LastSeen>,
    /// The last token that this transaction has stored.
    token: Option<String>,
}

impl Ledger {
    /// Instances prove themselves to each other with this.
    pub fn secret(&self) -> &str {
        &self.secret
    }

    fn db(&self, link: Link) -> Db {
        Db {
            link,
            pool: self.pool.clone(),
            postgres: self.postgres,
            serial: 0,
            controls_version: 0,
            items: 0,
            marks: 0,
            last_seen: self.last_seen.clone(),
            token: None,
        }
    }

    pub(super) async fn read(&self) -> Result<Db> {
        Ok(self.db(Link::Pooled(self.pool.connections.acquire().await?)))
    }

    /// `settings` are for PostgreSQL alone.
    pub(super) async fn begin(&self, settings: &[&str]) -> Result<Db> {
        let begin = AssertSqlSafe(if self.postgres {
            [BEGIN_POSTGRES, &settings.concat()].concat()
        } else {
            "BEGIN IMMEDIATE".into()
        });
        // In its own task: a cancelled begin can return its connection mid-transaction.
        let pool = self.pool.clone();
        let begun =
            tokio::spawn(
                async move { pool.watch(timed(pool.connections.begin_with(begin)).await) },
            )
            .await;
        Ok(self.db(Link::Transaction(begun.map_err(|_| sqlx::Error::WorkerCrashed)??)))
    }

    /// A transaction that takes the site row, and so runs alone among all that do.
    pub(super) async fn write(&self) -> Result<Db> {
        self.write_with(&[]).await
    }

    /// The same, for a frequent one that finds all its rows by their keys.
    pub(super) async fn write_by_key(&self) -> Result<Db> {
        self.write_with(&[BY_KEY]).await
    }

    async fn write_with(&self, settings: &[&str]) -> Result<Db> {
        let mut db = self.begin(settings).await?;
        let sql = "UPDATE site SET serial = serial + 1 RETURNING serial, version";
        let (serial, version) = db.one(sql, vec![]).await?;
        db.serial = serial;
        db.controls_version = version;
        Ok(db)
    }

    /// Runs statements in one transaction that needs no place in the order of the others, and so
    /// runs beside them. Where it meets their rows, it gives way and takes its turn.
    pub(super) async fn write_aside(&self, statements: &[(&str, Vec<Arg>)]) -> Result<()> {
        let run_in = async |mut db: Db| {
            for (sql, args) in statements {
                db.run(sql, args.clone()).await?;
            }
            db.commit().await
        };
        if self.postgres {
            let db = self.begin(&[BY_KEY, YIELDING]).await?;
            match run_in(db).await {
                Err(LedgerError::Database(sqlx::Error::Database(error)))
                    if error.code().as_deref() == Some(LOCK_TIMED_OUT) => {}
                done => return done,
            }
        }
        run_in(self.write_by_key().await?).await
    }
}

impl Db {
    /// This transaction's place among all that take the site row. Zero in any other.
    pub fn serial(&self) -> i64 {
        self.serial
    }

    /// A text to make ids from, which no other call gives. A restore repeats the serials.
    pub fn mark(&mut self, now: WallTime) -> String {
        self.marks += 1;
        format!("{}/{}/{}", self.serial, self.marks, now.millis())
    }

    /// The controls' version when this transaction took the site row.
    pub fn controls_version(&self) -> i64 {
        self.controls_version
    }

    /// Numbers the rows that this transaction adds to the outbox and the trail.
    pub fn next_item(&mut self) -> i64 {
        self.items += 1;
        self.items
    }

    pub fn connection(&mut self) -> &mut AnyConnection {
        match &mut self.link {
            Link::Pooled(connection) => connection,
            Link::Transaction(transaction) => transaction,
        }
    }

    /// Queries are made of this module's constants alone. Values go in as arguments.
    fn prepare(&self, sql: &str, args: Vec<Arg>) -> Result<(AssertSqlSafe<String>, AnyArguments)> {
        let mut sql = sql.to_owned();
        for (word, postgres, sqlite) in DIALECTS {
            while let Some((before, after)) = sql.split_once(word)
                && let Some((parameter, rest)) = after.split_once(')')
            {
                let form = if self.postgres { postgres } else { sqlite };
                sql = format!("{before}{}{rest}", form.replace('?', parameter));
            }
        }
        let mut arguments = AnyArguments::default();
        for arg in args {
            match arg {
                Arg::Number(number) => arguments.add(number),
                Arg::Text(text) => arguments.add(text),
                Arg::Bytes(bytes) => arguments.add(bytes),
            }
            .map_err(sqlx::Error::Encode)?;
        }
        Ok((AssertSqlSafe(sql), arguments))
    }

    /// Returns how many rows it changed.
    pub async fn run(&mut self, sql: &str, args: Vec<Arg>) -> Result<u64> {
        let (sql, arguments) = self.prepare(sql, args)?;
        let done = timed(sqlx::query_with(sql, arguments).execute(self.connection())).await;
        Ok(self.pool.watch(done)?.rows_affected())
    }

    /// Inserts any number of rows, which all have the same columns, with one statement. `ending`
    /// is empty or an `ON CONFLICT` clause. Returns how many rows it changed.
    pub async fn insert<const N: usize>(
        &mut self,
        table: &str,
        new: &[Row<'_, N>],
        ending: &str,
    ) -> Result<u64> {
        let Some(first) = new.first() else { return Ok(0) };
        let names = first.names();
        let values = select_list(first);
        // Without a WHERE, SQLite would take the ending for part of a join.
        let sql = format!(
            "INSERT INTO {table} ({names}) SELECT {values} FROM EACH($1) WHERE TRUE {ending}"
        );
        self.run(&sql, vec![rows(new)?]).await
    }

    pub async fn all<T>(&mut self, sql: &str, args: Vec<Arg>) -> Result<Vec<T>>
    where
        T: for<'r> FromRow<'r, AnyRow> + Send + Unpin,
    {
        let (sql, arguments) = self.prepare(sql, args)?;
        let found = timed(sqlx::query_as_with(sql, arguments).fetch_all(self.connection())).await;
        self.pool.watch(found)
    }

    pub async fn one<T>(&mut self, sql: &str, args: Vec<Arg>) -> Result<T>
    where
        T: for<'r> FromRow<'r, AnyRow> + Send + Unpin,
    {
        self.all(sql, args).await?.pop().ok_or(LedgerError::Database(sqlx::Error::RowNotFound))
    }

    /// Once this transaction is committed, the process expects to find that token.
    pub fn note_token(&mut self, token: String) {
        self.token = Some(token);
    }

    pub async fn commit(self) -> Result<()> {
        if let Link::Transaction(transaction) = self.link {
            self.pool.watch(timed(transaction.commit()).await)?;
        }
        if let Some(token) = self.token {
            self.last_seen.take_in(self.serial, token);
        }
        Ok(())
    }
}

/// How the names in a folder start. None for the root, which has them all.
fn start_of_names_in(folder: Option<&str>) -> Option<String> {
    let name = trim_typed(folder?).trim_end_matches(':');
    if name.is_empty() { None } else { Some(format!("{name}:")) }
}

/// Collects the conditions of a listing.
#[derive(Default)]
pub struct Conditions {
    sql: String,
    pub args: Vec<Arg>,
}

impl Conditions {
    /// Adds a condition if there is a value for its `?`.
    pub fn and(&mut self, condition: &str, value: Option<impl Into<Arg>>) -> &mut Self {
        if let Some(value) = value {
            let parameter = self.bind(value);
            self.sql += &format!(" AND ({})", condition.replace('?', &parameter));
        }
        self
    }

    /// If a folder is given: the name in this column is that folder's, or lies below it.
    pub fn in_folder(&mut self, column: &str, folder: Option<&str>) -> &mut Self {
        self.and(&format!("substr({column} || ':', 1, length(?)) = ?"), start_of_names_in(folder))
    }

    /// The same, or it is the name of a folder above, or empty, which stands for anywhere.
    pub fn touching_folder(&mut self, column: &str, folder: Option<&str>) -> &mut Self {
        let condition = format!(
            "{column} IN ('', ':') OR substr({column} || ':', 1, length(?)) = ? \
             OR substr(?, 1, length({column}) + 1) = {column} || ':'"
        );
        self.and(&condition, start_of_names_in(folder))
    }

    /// Adds a condition that has no parameter.
    pub fn require(&mut self, condition: &str) -> &mut Self {
        self.sql += &format!(" AND ({condition})");
        self
    }

    pub fn bind(&mut self, value: impl Into<Arg>) -> String {
        self.args.push(value.into());
        format!("${}", self.args.len())
    }

    pub fn sql(&self) -> String {
        format!("WHERE TRUE{}", self.sql)
    }
}
