//! End-to-end tests of the built program. Run them with `scripts/test`.

mod access;
mod brokers;
mod bursts;
mod clients;
mod commands;
mod compatibility;
mod console;
mod database;
mod doubts;
mod failsafe;
mod faults;
mod features;
mod flags;
mod full_sync;
mod grouper;
mod manual;
mod notifications;
mod prometheus;
mod restarts;
mod restores;
mod security;
mod stalls;
mod stream;
mod support;
mod veto;
