//! Refuses a PostgreSQL database that would fail later, in a way that is hard to read.

use sqlx::{Connection, PgConnection};

use super::error::{LedgerError, Result};
use super::pool::timed;
use crate::postgres::{self, Address};

const POOLER_REMEDY: &str = "connect to PostgreSQL itself, or set PgBouncer's \
    ignore_startup_parameters = extra_float_digits, with either pool_mode = session or, from \
    version 1.21, max_prepared_statements = 200";
const STATEMENT_EXISTS: &str = "42P05";

/// Returns an address at which the database has been found fit for the ledger.
pub async fn check_postgres(url: &str) -> Result<Address> {
    let (mut connection, address) = match postgres::connect(url).await {
        Err(sqlx::Error::Database(error)) if error.message().contains("startup parameter") => {
            let cause = error.message();
            return Err(unusable(format!("the database's pooler says: {cause}; {POOLER_REMEDY}")));
        }
        connected => connected?,
    };
    if timed(mixes_statements(&mut connection, &address)).await? {
        return Err(unusable(format!(
            "the database's pooler mixes up the prepared statements of its clients; {POOLER_REMEDY}"
        )));
    }
    let encoding = timed(ask(&mut connection, "SHOW server_encoding")).await?;
    // SQL_ASCII stores any bytes as they come.
    if encoding != "UTF8" && encoding != "SQL_ASCII" {
        return Err(unusable(format!(
            "the database's encoding is {encoding}, which cannot hold every name; \
             create one with ENCODING 'UTF8', and move any data with pg_dump"
        )));
    }
    timed(connection.close()).await?;
    Ok(address)
}

fn unusable(text: String) -> LedgerError {
    LedgerError::Unusable(text)
}

/// Runs statements without preparing them, and returns the one value that they give.
async fn ask(connection: &mut PgConnection, statements: &'static str) -> sqlx::Result<String> {
    use sqlx::{Executor, Row};
    let rows = connection.fetch_all(statements).await?;
    rows.first().ok_or(sqlx::Error::RowNotFound)?.try_get(0)
}

/// Whether a pooler gives clients each other's sessions, and leaves their statements' names as they are.
async fn mixes_statements(first: &mut PgConnection, address: &Address) -> sqlx::Result<bool> {
    // This statement is prepared, and so finds itself unless the pooler has renamed it.
    let own_names = "SELECT COUNT(*) FROM pg_prepared_statements WHERE name LIKE 'sqlx%'";
    match sqlx::query_scalar::<_, i64>(own_names).fetch_one(&mut *first).await {
        Ok(0) => return Ok(false),
        Ok(_) => {}
        Err(sqlx::Error::Database(error)) if error.code().as_deref() == Some(STATEMENT_EXISTS) => {
            return Ok(true);
        }
        Err(error) => return Err(error),
    }
    const SESSION: &str = "SELECT CAST(pg_backend_pid() AS TEXT)";
    let own_session = ask(first, SESSION).await?;
    let mut second = address.connect().await?;
    let other_session = ask(&mut second, SESSION).await?;
    let is_shared = other_session == own_session || ask(first, SESSION).await? != own_session;
    second.close().await?;
    Ok(is_shared)
}
