//! What the benchmarks of the campus and of growth share.

use std::time::{Duration, Instant};

/// Whether the arguments name this part.
pub fn is_named(part: &str) -> bool {
    named_parts().any(|named| named == part)
}

/// The same, or they name none.
pub fn is_chosen(part: &str) -> bool {
    named_parts().next().is_none() || is_named(part)
}

fn named_parts() -> impl Iterator<Item = String> {
    std::env::args().skip(1).filter(|argument| !argument.starts_with('-'))
}

/// Waits for far longer than a test does, so that a slow job is measured. It looks often enough not to
/// blur the measurement.
pub fn wait(what: &str, mut is_done: impl FnMut() -> bool) {
    let began = Instant::now();
    while !is_done() {
        assert!(began.elapsed() < Duration::from_secs(900), "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}
