//! Pins what a rename would break in silence: everything that is stored, or passed between
//! instances of different releases. The expected values are those of release 0.1.0. Never change one.
//!
//! The routes, the OpenAPI schemas and the metrics are pinned in `tests/e2e/compatibility.rs`.

mod checkpoints;
mod fingerprint;
mod json;
