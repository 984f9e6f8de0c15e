//! A feed's lease and its cursor. One instance at a time follows a registry's changes, and the
//! cursor is stored only once Kafka has the events before it.

use std::time::Duration;

use super::error::ConnectorError;
use super::outlet::Outlet;
use crate::backoff::BackOff;
use crate::clock;
use crate::ledger::Job;
use crate::service::{Cause, Instance, Work};

/// Ends a turn whose connection has gone silent, while leaving room to send a large population.
const TURN_LIMIT: Duration = Duration::from_secs(600);

/// What one connector's feed is called.
#[derive(Clone, Copy)]
pub struct FeedNames {
    /// Its lease's name in the ledger.
    pub job: &'static str,
    pub work: Work,
    /// The error for a turn that takes too long.
    pub when_silent: &'static str,
    /// What is logged when it stores its first cursor.
    pub when_started: &'static str,
}

/// Where a feed's changes come from.
pub trait ChangeSource: Send {
    type Error: From<ConnectorError> + std::fmt::Display + Send;

    /// Puts some of the changes after `cursor` in the outlet, and returns the cursor after those.
    /// There is no cursor at the very first start.
    fn read(
        &mut self,
        cursor: Option<&str>,
        outlet: &mut Outlet,
    ) -> impl Future<Output = Result<String, Self::Error>> + Send;
}

/// The right to run a feed, for as long as it is renewed.
pub struct FeedLease {
    names: FeedNames,
    job: Job,
}

impl FeedLease {
    /// None while another instance runs the feed.
    pub async fn take(
        instance: &Instance,
        names: FeedNames,
    ) -> Result<Option<Self>, ConnectorError> {
        let job = instance.ledger().take_job(names.job, clock::wall()).await?;
        Ok(job.map(|job| Self { names, job }))
    }

    /// Publishes one batch, and only then stores the cursor. Says whether the cursor moved.
    pub async fn turn<S: ChangeSource>(
        &mut self,
        source: &mut S,
        outlet: &mut Outlet,
    ) -> Result<bool, S::Error> {
        let stored = self.job.state();
        let publishing = async {
            outlet.clear();
            let cursor = source.read(stored, outlet).await?;
            outlet.flush().await?;
            Ok::<_, S::Error>(cursor)
        };
        let cursor = tokio::select! {
            published = tokio::time::timeout(TURN_LIMIT, publishing) => {
                published.map_err(|_| ConnectorError::NotNow(self.names.when_silent))??
            }
            lost = self.job.keep() => return Err(ConnectorError::from(lost).into()),
        };
        if stored == Some(&cursor) {
            return Ok(false);
        }
        let is_first = stored.is_none();
        self.job.store(cursor.clone(), clock::wall()).await.map_err(ConnectorError::from)?;
        if is_first {
            tracing::info!(cursor, "{}", self.names.when_started);
        }
        Ok(true)
    }

    pub async fn release(self) -> Result<(), ConnectorError> {
        Ok(self.job.release(None).await?)
    }
}

/// Runs a feed that has to ask for its changes, whenever no other instance does.
pub async fn poll(
    instance: &Instance,
    names: FeedNames,
    mut source: impl ChangeSource,
    mut outlet: Outlet,
    every: Duration,
) {
    instance.wait_for_kafka().await;
    let mut back_off = BackOff::default();
    loop {
        match FeedLease::take(instance, names).await {
            Ok(None) => {
                instance.blockages().clear(names.work);
                tokio::time::sleep(every).await;
                continue;
            }
            Ok(Some(mut lease)) => {
                let Err(error) =
                    follow(instance, &mut lease, &mut source, &mut outlet, every, &mut back_off)
                        .await;
                // Another instance may have better luck. If this fails too, the lease lapses.
                lease.release().await.ok();
                instance.blockages().fail(names.work, &Cause::of_text(&error));
            }
            Err(error) => instance.blockages().fail(names.work, &Cause::of_text(&error)),
        }
        back_off.pause().await;
    }
}

async fn follow<S: ChangeSource>(
    instance: &Instance,
    lease: &mut FeedLease,
    source: &mut S,
    outlet: &mut Outlet,
    every: Duration,
    back_off: &mut BackOff,
) -> Result<std::convert::Infallible, S::Error> {
    loop {
        let has_moved = lease.turn(source, outlet).await?;
        back_off.reset();
        instance.blockages().clear(lease.names.work);
        if !has_moved {
            lease.job.renew(clock::wall()).await.map_err(ConnectorError::from)?;
            tokio::time::sleep(every).await;
        }
    }
}
