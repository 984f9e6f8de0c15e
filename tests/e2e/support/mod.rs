//! Runs the built program as its users do, against the servers that `scripts/test` provides.

pub mod events;
pub mod instance;
pub mod kafka;
pub mod load;
pub mod secure;
pub mod servers;
pub mod site;
pub mod topics;

use std::time::{Duration, Instant};

pub use serde_json::{Value, json};

pub use self::events::*;
pub use self::instance::Instance;
pub use self::kafka::Kafka;
pub use self::servers::{Helper, Server, free_port, python, variable};
pub use self::site::{Database, EMPLOYEE, Output, Site, eligd, smtp};

/// The tests' own copy of the generated types, as any client would have.
#[allow(clippy::all, dead_code, reason = "generated")]
pub mod pb {
    include!(concat!(env!("OUT_DIR"), "/eligd.v1.rs"));
    include!(concat!(env!("OUT_DIR"), "/eligd.v1.serde.rs"));
}

/// Only ends a test that hangs. No test is about speed.
const PATIENCE: Duration = Duration::from_secs(90);

#[track_caller]
pub fn wait_for<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(began.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(50));
    }
}

#[track_caller]
pub fn until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}

pub fn pause(millis: u64) {
    std::thread::sleep(Duration::from_millis(millis));
}

pub fn block_on<T>(future: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(future)
}

pub fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_else(|| panic!("{value} is not text"))
}

#[track_caller]
pub fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in:\n{text}");
}
