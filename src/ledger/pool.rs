//! The pool of connections, which lets go of those that have gone bad.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use sqlx::any::{AnyConnectOptions, AnyPoolOptions};
use sqlx::{AnyPool, Connection, Executor};

use super::error::{LedgerError, Result};
use crate::postgres::{self, Address};

/// A connection that was cut without a word would otherwise hang its loop for ever.
const STATEMENT_TIMEOUT: Duration = Duration::from_secs(120);

const SQLITE_PRAGMAS: &str =
    "PRAGMA busy_timeout = 30000; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL";

/// Gives a call to the database its time limit.
pub async fn timed<T>(call: impl Future<Output = sqlx::Result<T>>) -> Result<T> {
    let answer = tokio::time::timeout(STATEMENT_TIMEOUT, call).await;
    Ok(answer.map_err(|_| postgres::silence(STATEMENT_TIMEOUT))??)
}

/// Copies share the connections.
#[derive(Clone)]
pub struct Pool {
    pub connections: AnyPool,
    /// Connections that were made before this time are not used again.
    stale_before: Arc<Mutex<Option<Instant>>>,
    /// Unset for SQLite.
    address: Option<Arc<Address>>,
}

impl Pool {
    pub async fn new(
        options: AnyConnectOptions,
        size: u32,
        address: Option<Address>,
    ) -> Result<Self> {
        let is_sqlite = address.is_none();
        let stale_before = Arc::new(Mutex::new(None::<Instant>));
        let watched = stale_before.clone();
        let is_fresh = move |age| watched.lock().is_none_or(|time| age < time.elapsed());
        let is_still_fresh = is_fresh.clone();
        let pool = AnyPoolOptions::new()
            .max_connections(size)
            .acquire_timeout(Duration::from_secs(5))
            // A connection that was in use a moment ago needs no ping.
            .test_before_acquire(false)
            .before_acquire(move |connection, usage| {
                let is_fresh = is_fresh(usage.age);
                let was_just_used = usage.idle_for.as_millis() < 500;
                Box::pin(async move {
                    Ok(is_fresh && (was_just_used || connection.ping().await.is_ok()))
                })
            })
            .after_release(move |connection, usage| {
                // Each would otherwise keep room for the largest checkpoint that it has carried.
                connection.shrink_buffers();
                Box::pin(std::future::ready(Ok(is_still_fresh(usage.age))))
            })
            .after_connect(move |connection, _| {
                Box::pin(async move {
                    if is_sqlite {
                        connection.execute(SQLITE_PRAGMAS).await?;
                    }
                    Ok(())
                })
            });
        let connections = pool.connect_with(options).await?;
        Ok(Self { connections, stale_before, address: address.map(Arc::new) })
    }

    /// Passes a call's result on. A connection that is read-only or silent stays so, while a new one
    /// may reach another server. So after such a failure, all are replaced.
    pub fn watch<T>(&self, result: Result<T>) -> Result<T> {
        if self.address.is_some() && result.as_ref().is_err_and(LedgerError::spoils_connection) {
            *self.stale_before.lock() = Some(Instant::now());
        }
        result
    }
}
