//! Finds where to read a partition from: its newest sound checkpoint, or else the log alone.

use crate::engine::{CheckpointError, Cursor, EmptyStart, Gap, InputPartition, Now, Start};
use crate::ledger::{Ledger, LedgerError, Lost};
use crate::service::error::ServiceError;

/// The offsets that a partition's log spans.
#[derive(Clone, Copy)]
pub struct LogRange {
    pub beginning: i64,
    pub end: i64,
}

impl LogRange {
    /// Why reading cannot go on from a position.
    fn gap_at(self, position: i64) -> Option<Gap> {
        if position > self.end {
            Some(Gap::Recreated)
        } else if position < self.beginning {
            Some(Gap::Retention)
        } else {
            None
        }
    }
}

/// Asks Kafka for a partition's range as it is now.
pub trait AskRange: AsyncFn() -> Result<LogRange, ServiceError> {}

impl<F: AsyncFn() -> Result<LogRange, ServiceError>> AskRange for F {}

/// Where to read on from.
#[derive(Clone, Copy, Debug)]
pub struct Resume {
    pub position: i64,
    /// The offset of a record before that position, and the checksum that it must still have.
    pub expected_record: Option<(i64, u32)>,
}

/// The loading of one partition of either topic.
pub struct Load<'a> {
    pub ledger: &'a Ledger,
    pub partition: InputPartition,
    /// The topics were said to hold all history, so no first snapshot is needed.
    pub has_all_history: bool,
    pub clock: &'a (dyn Fn() -> Now + Send + Sync),
}

impl Load<'_> {
    /// Tries the newest checkpoint, then the one before, then the log alone. `decode` reads a
    /// checkpoint, and `install` gives the engine its start.
    pub async fn run<S>(
        self,
        ask_range: impl AskRange,
        decode: impl Fn(&[u8]) -> Result<(Cursor, S), CheckpointError>,
        install: impl Fn(Start<S>) -> Result<(), CheckpointError>,
    ) -> Result<Resume, ServiceError> {
        let Self { ledger, partition, clock, .. } = self;
        let records = ledger.partitions(clock().wall).await?;
        let record = records.into_iter().find(|record| record.partition == partition);
        let earlier_loss = record.as_ref().and_then(|record| record.lost);
        // The furthest that any owner has said that it read.
        let reached = record.map_or(0, |record| record.status.position);

        let mut passed_over = 0;
        let (range, gap) = loop {
            let bytes = ledger.checkpoint(partition, passed_over).await?;
            // Asked for last: another instance may have read on, and saved, since an earlier answer.
            let range = ask_range().await?;
            let Some(bytes) = bytes else {
                let furthest = reached.max(earlier_loss.map_or(0, |lost| lost.position));
                break (range, range.gap_at(furthest).filter(|&gap| gap == Gap::Recreated));
            };
            let error = match decode(&bytes) {
                Ok((cursor, saved)) => {
                    let position = cursor.position();
                    if let Some(gap) =
                        range.gap_at(position.max(reached)).or(range.gap_at(position))
                    {
                        break (range, Some(gap));
                    }
                    let expected_record =
                        cursor.last_record().filter(|&(offset, _)| offset >= range.beginning);
                    match install(Start::Saved(saved)) {
                        Ok(()) => return Ok(Resume { position, expected_record }),
                        Err(error) => error,
                    }
                }
                Err(error) => error,
            };
            tracing::warn!(partition = partition.stored(), "passing over a checkpoint: {error}");
            passed_over += 1;
        };

        let new_loss = gap.map(|gap| {
            // What expired was followed by all later events, so a snapshot among those is good. One in a
            // log that has lost its tail may be older than the lost events.
            let position = if gap == Gap::Recreated { range.end } else { range.beginning };
            Lost { gap, position, at: clock().wall }
        });
        if let Some(lost) = new_loss {
            tracing::error!(
                partition = partition.stored(),
                "removing nobody until a snapshot: {}",
                lost.gap
            );
            ledger.lose_history(partition, lost).await?;
        }
        let start = self.empty_start(range, new_loss.or(earlier_loss));
        install(Start::Empty(start)).map_err(|error| LedgerError::Unreadable(error.to_string()))?;
        Ok(Resume { position: start.position, expected_record: None })
    }

    fn empty_start(&self, range: LogRange, lost: Option<Lost>) -> EmptyStart {
        if let Some(Lost { gap, position, at }) = lost {
            let position = position.min(range.end).max(range.beginning);
            return EmptyStart { position, gap: Some(gap), horizon: Some(at) };
        }
        // A snapshot may leave parts of the structure out, and must not hide their loss.
        let needs_whole_log = self.has_all_history || self.partition == InputPartition::Structure;
        let gap = if range.beginning > 0 && needs_whole_log {
            Some(Gap::Retention)
        } else if self.has_all_history {
            None
        } else {
            Some(Gap::NoSnapshot)
        };
        EmptyStart { position: range.beginning, gap, horizon: None }
    }
}
