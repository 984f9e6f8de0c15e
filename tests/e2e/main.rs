//! End-to-end tests of the built program. Run them with `scripts/test`.

mod stream;
mod support;
