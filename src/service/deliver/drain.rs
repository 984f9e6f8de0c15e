//! The loop of a channel that one instance sends for all.

use std::time::Duration;

use crate::backoff::BackOff;
use crate::engine::PartitionId;
use crate::service::error::ServiceError;
use crate::service::instance::{Instance, Work};

const LOOK_EVERY: Duration = Duration::from_millis(500);

/// Keeps calling `send_next`, which says whether it found anything, while this instance owns the
/// first partition.
pub async fn drain<F>(instance: &Instance, work: Work, send_next: impl Fn() -> F)
where
    F: Future<Output = Result<bool, ServiceError>>,
{
    let mut back_off = BackOff::default();
    loop {
        let sent = if instance.owns(PartitionId::FIRST) { send_next().await } else { Ok(false) };
        instance.blockages().follow(work, &sent);
        match sent {
            Ok(found_any) => {
                back_off.reset();
                if !found_any {
                    tokio::time::sleep(LOOK_EVERY).await;
                }
            }
            Err(_) => back_off.pause().await,
        }
    }
}
