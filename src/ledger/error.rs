//! What can go wrong in the ledger.

use crate::engine::PartitionId;

/// Why the ledger did not do what it was asked.
#[derive(Debug, thiserror::Error)]
pub enum LedgerError {
    #[error("the database failed: {0}; {remedy}", remedy = self.remedy())]
    Database(#[from] sqlx::Error),
    #[error("the database holds something unreadable: {0}; restore it from a backup")]
    Unreadable(String),
    #[error("{0}")]
    Unusable(String),
    #[error("partition {0} has a newer owner")]
    Fenced(PartitionId),
    #[error("the database lacks something that it had a moment ago")]
    WentBack,
    #[error("the controls changed during the decision")]
    Stale,
    #[error("{0}")]
    NotFound(String),
    #[error("{0}")]
    Invalid(String),
    /// The request cannot be met as it stands.
    #[error("{0}")]
    Refused(String),
}

impl From<serde_json::Error> for LedgerError {
    fn from(error: serde_json::Error) -> Self {
        Self::Unreadable(error.to_string())
    }
}

impl From<strum::ParseError> for LedgerError {
    fn from(error: strum::ParseError) -> Self {
        Self::Unreadable(error.to_string())
    }
}

/// Codes of errors, as PostgreSQL and SQLite give them.
const DISK_FULL: [&str; 3] = ["53100", "13", "4874"];
const READ_ONLY: [&str; 2] = ["25006", "8"];
const NO_RIGHT: &str = "42501";
/// SQLite's for a write that the system refused, as it does past a quota.
const WRITE_FAILED: &str = "778";

impl LedgerError {
    fn code(&self) -> String {
        match self {
            Self::Database(sqlx::Error::Database(error)) => error.code().unwrap_or_default().into(),
            _ => String::new(),
        }
    }

    /// Whether the server is merely away, as against refusing us.
    pub fn is_passing(&self) -> bool {
        if let Self::Database(sqlx::Error::Io(_) | sqlx::Error::PoolTimedOut) = self {
            return true;
        }
        let code = self.code();
        let is_sqlite_busy = code == "5";
        // PostgreSQL's classes for lost connections, shortages and restarts.
        let is_postgres_away = code.len() == 5 && ["08", "53", "57"].contains(&&code[..2]);
        is_sqlite_busy || is_postgres_away || code == READ_ONLY[0]
    }

    /// Whether the same connection would fail again, even once the cause is mended.
    pub(super) fn spoils_connection(&self) -> bool {
        match self {
            Self::Database(sqlx::Error::Io(error)) => error.kind() == std::io::ErrorKind::TimedOut,
            _ => READ_ONLY.contains(&&*self.code()),
        }
    }

    /// What to do about a failure of the database.
    pub fn remedy(&self) -> &'static str {
        match &*self.code() {
            code if DISK_FULL.contains(&code) => "its disk is full, so free some space there",
            code if READ_ONLY.contains(&code) => {
                "it is read-only, so make it writable, or point database.url at the primary"
            }
            WRITE_FAILED => "check that its disk works and is not full",
            NO_RIGHT => "grant that right, or run `eligd run` once as the tables' owner",
            _ => "check database.url and the server",
        }
    }
}

pub(super) type Result<T, E = LedgerError> = std::result::Result<T, E>;
