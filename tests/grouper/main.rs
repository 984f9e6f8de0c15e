//! eligd beside a real Grouper. Run these with `scripts/test --test grouper`.

mod applier;
mod bridge;
mod changed_ids;
mod differential;
mod doctor;
mod feed;
mod hook;
mod loaders;
mod manual;
mod receiver;
mod restores;
mod server;
mod settings;
#[allow(dead_code, unused_imports, reason = "shared with the end-to-end tests")]
#[path = "../e2e/support/mod.rs"]
mod support;
