//! What all routes share.

use crate::service::Requests;

pub const MAX_BODY: usize = 1 << 20;
/// Room for a million subjects with long ids.
pub const MAX_LIST_BODY: usize = 256 << 20;

/// The state that every handler is given.
#[derive(Clone)]
pub struct App {
    pub requests: Requests,
}
