//! What a running process remembers of the ledger. `witnesses.rs` says what that is for.

use parking_lot::Mutex;

/// The newest token that this process has seen in the ledger, with its transaction's serial.
#[derive(Default)]
pub struct LastSeen(Mutex<Option<(i64, String)>>);

impl LastSeen {
    pub fn token(&self) -> Option<String> {
        self.0.lock().clone().map(|(_, token)| token)
    }

    pub fn take_in(&self, serial: i64, token: String) {
        let mut last = self.0.lock();
        if last.as_ref().is_none_or(|(known, _)| *known < serial) {
            *last = Some((serial, token));
        }
    }

    pub fn forget(&self) {
        self.0.lock().take();
    }
}
