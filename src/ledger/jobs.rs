//! Named leases for work that one process does at a time, each with a stored state.

use uuid::Uuid;

use super::db::{Ledger, args};
use super::error::{LedgerError, Result};
use super::leases::LEASE;
use crate::clock;
use crate::engine::WallTime;

/// The lease on one job. It lapses [`LEASE`] after it was last renewed.
#[derive(Clone)]
pub struct Job {
    ledger: Ledger,
    name: &'static str,
    holder: String,
    state: Option<String>,
}

impl Ledger {
    /// None while another process holds it.
    pub async fn take_job(&self, name: &'static str, now: WallTime) -> Result<Option<Job>> {
        let holder = Uuid::new_v4().to_string();
        let sql = "INSERT INTO jobs (name, holder, expires_at) VALUES ($1, $2, $3) \
                   ON CONFLICT (name) DO UPDATE \
                   SET holder = $2, expires_at = $3 WHERE jobs.expires_at <= $4 RETURNING state";
        let mut db = self.write().await?;
        let taken: Option<(Option<String>,)> =
            db.all(sql, args![name, &holder, now + LEASE, now]).await?.pop();
        db.commit().await?;
        Ok(taken.map(|(state,)| Job { ledger: self.clone(), name, holder, state }))
    }

    /// What a job stored last, for one who does not hold it.
    pub async fn job_state(&self, name: &str) -> Result<Option<String>> {
        let sql = "SELECT state FROM jobs WHERE name = $1";
        let found: Option<(Option<String>,)> =
            self.read().await?.all(sql, args![name]).await?.pop();
        Ok(found.and_then(|(state,)| state))
    }
}

impl Job {
    /// What was stored last, by this holder or by the one before.
    pub fn state(&self) -> Option<&str> {
        self.state.as_deref()
    }

    /// Extends the lease, and stores a new state.
    pub async fn store(&mut self, state: String, now: WallTime) -> Result<()> {
        self.update(Some(&state), now + LEASE).await?;
        self.state = Some(state);
        Ok(())
    }

    /// Extends the lease. Fails once another process has taken over.
    pub async fn renew(&self, now: WallTime) -> Result<()> {
        self.update(None, now + LEASE).await
    }

    /// Renews the lease until another process has taken it.
    pub async fn keep(&self) -> LedgerError {
        loop {
            tokio::time::sleep(clock::duration(LEASE / 4)).await;
            if let Err(lost @ LedgerError::Refused(_)) = self.renew(clock::wall()).await {
                return lost;
            }
        }
    }

    /// Frees the lease, and stores `state`, if given.
    pub async fn release(self, state: Option<&str>) -> Result<()> {
        self.update(state, WallTime::default()).await
    }

    async fn update(&self, state: Option<&str>, expires_at: WallTime) -> Result<()> {
        let sql = "UPDATE jobs SET expires_at = $3, state = COALESCE($4, state) WHERE name = $1 AND holder = $2";
        let mut db = self.ledger.write().await?;
        if db.run(sql, args![self.name, &self.holder, expires_at, state]).await? == 0 {
            return Err(LedgerError::Refused(format!(
                "another process has taken over the {} job",
                self.name
            )));
        }
        db.commit().await
    }
}
