//! A checkpoint on its way from the engine to the ledger.

use tokio::task::spawn_blocking;

use super::shared_engine::SharedEngine;
use crate::background;
use crate::engine::{Copied, InputPartition, Lease, PartitionCopy, SavedStructure, WallTime};
use crate::ledger::{Haste, Ledger, LedgerError};

pub(super) enum Body {
    Structure(Box<SavedStructure>),
    Partition(Box<PartitionCopy>),
}

impl Body {
    fn encode(self) -> Option<Vec<u8>> {
        match self {
            Self::Structure(saved) => saved.encode(),
            Self::Partition(copy) => copy.encode(),
        }
    }
}

/// A checkpoint whose moment is fixed, and whose index has yet to be copied.
pub struct BegunCheckpoint(Checkpoint);

impl BegunCheckpoint {
    pub(super) fn new(partition: InputPartition, lease: Lease, body: Body) -> Self {
        Self(Checkpoint { partition, lease, body })
    }

    /// Copies the index, and lets go of the engine after each slice. None if the copy was spoiled.
    pub fn finish(self, engine: &SharedEngine) -> Option<Checkpoint> {
        let Self(mut checkpoint) = self;
        let Body::Partition(copy) = &mut checkpoint.body else { return Some(checkpoint) };
        loop {
            match engine.read().copy_slice(copy) {
                Copied::Partly => {}
                Copied::Wholly => return Some(checkpoint),
                Copied::Spoiled => return None,
            }
        }
    }
}

/// A checkpoint that has been taken, and has yet to be stored.
pub struct Checkpoint {
    partition: InputPartition,
    lease: Lease,
    body: Body,
}

impl Checkpoint {
    pub async fn store(
        self,
        ledger: &Ledger,
        haste: Haste,
        now: WallTime,
    ) -> Result<(), LedgerError> {
        let encode = move || self.body.encode();
        let encoding = match haste {
            Haste::AtOnce => spawn_blocking(encode),
            Haste::InPieces => background::spawn(encode),
        };
        let Ok(Some(body)) = encoding.await else {
            return Err(LedgerError::Unusable("a checkpoint could not be encoded".into()));
        };
        ledger.save_checkpoint((self.partition, self.lease), body, haste, now).await
    }
}
