//! How other threads ask for end offsets ahead of their time.

use std::collections::BTreeSet;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

use crate::engine::PartitionId;

/// A request to the thread that finds end offsets.
#[derive(Default)]
pub struct WantedEnds {
    /// Set when ends are wanted. It holds the partitions whose ends must be vouched for.
    request: Mutex<Option<BTreeSet<PartitionId>>>,
    signal: Condvar,
}

impl WantedEnds {
    /// Asks for the leaders' word on where the topics end.
    pub fn claimed(&self) {
        self.request.lock().get_or_insert_default();
        self.signal.notify_one();
    }

    /// Asks for proof of where this partition and the structure topic end.
    pub fn vouched(&self, partition: PartitionId) {
        self.request.lock().get_or_insert_default().insert(partition);
        self.signal.notify_one();
    }

    /// Takes the request, waiting up to `longest` for one.
    pub fn wait(&self, longest: Duration) -> Option<BTreeSet<PartitionId>> {
        let mut request = self.request.lock();
        if request.is_none() && !longest.is_zero() {
            self.signal.wait_for(&mut request, longest);
        }
        request.take()
    }
}
