//! How someone lost their eligibility, and the losses that operators have said are coming.

use serde::{Deserialize, Serialize};

use super::shared_text::SharedText;
use super::time::WallTime;

/// How a member left a population. It is stored as JSON with their case.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Leaving {
    /// The feeding group through which they were eligible.
    pub group_id: SharedText,
    pub group_name: SharedText,
    pub at: WallTime,
    /// The snapshot that showed it, if the stream had not.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub snapshot: Option<SharedText>,
    /// The id of the announcement that foretold it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub announcement: Option<SharedText>,
}

/// An operator's word that up to this many people will leave a group between two times.
#[derive(Clone, Debug, PartialEq)]
pub struct Announcement {
    pub id: String,
    /// The name of a population, or of a group or folder that feeds one.
    pub group: String,
    pub people: u64,
    pub from: WallTime,
    pub until: WallTime,
}
