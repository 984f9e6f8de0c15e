//! What the engine asks the ledger to commit, all or nothing.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::case::{Action, Case};
use super::cursor::Gap;
use super::ids::{Lease, PartitionId, SubjectNumber};
use super::leaving::Announcement;
use super::limit::{Scope, Share};
use super::note::Note;
use super::time::WallTime;

/// These keep each commit short, and also the time for which the engine is locked.
const MAX_STEPS: usize = 2_000;
const MAX_SUBJECTS: usize = 8_000;

/// One round of decisions, with the numbers that the failsafe needs to judge them.
#[derive(Default)]
pub struct Proposal {
    /// The version of the controls that the steps obey.
    pub controls_version: i64,
    pub steps: Vec<Step>,
    /// Those of the same controls.
    pub announcements: Vec<Announcement>,
    pub notes: Vec<Note>,
    /// One for each of this instance's partitions.
    pub reports: Vec<Report>,
    /// Publishers whose sequence seems reset on the structure topic.
    pub stuck_publishers: Vec<String>,
    /// It leaves stuck publishers and broken requirements to the next one that must report.
    pub is_brief: bool,
    /// Broken requirements with the reason. Unset while no partition here can tell.
    pub broken: Option<Vec<(String, String)>>,
    /// How many subjects were looked at to make it.
    pub subjects_seen: usize,
}

impl Proposal {
    pub fn has_room(&self) -> bool {
        self.steps.len() < MAX_STEPS && self.subjects_seen < MAX_SUBJECTS
    }
}

/// A case as it is to be stored, and what else follows from that.
pub struct Step {
    pub case: Case,
    pub action: Action,
    /// When the last event that bore on it was read, if it follows straight from that.
    pub event_read_at: Option<WallTime>,
    /// A loader or a script fills the group, and may put the member back.
    pub is_in_automatic_group: bool,
    /// The violation has not been acted on before.
    pub begins_enforcing: bool,
    /// It is a held case's first send, which the failsafe does not judge again.
    pub is_release: bool,
    /// Lets the engine find the case again after the commit.
    pub subject: SubjectNumber,
}

impl Step {
    /// Whether the failsafe has yet to judge it.
    pub fn is_to_be_judged(&self) -> bool {
        matches!(self.action, Action::Due | Action::BeginGrace)
    }

    /// Whether its commit may have changed the case, which the engine must then take back in.
    pub fn has_verdict(&self) -> bool {
        let was_judged = self.begins_enforcing
            || matches!(self.action, Action::Hold(_) | Action::Remove | Action::BeginGrace);
        was_judged && !self.is_release
    }
}

/// What one partition tells the ledger, and through it the other instances.
pub struct Report {
    pub lease: Lease,
    pub status: PartitionStatus,
    /// The structure offset that the shares are true for. Unset while catching up.
    pub structure_offset: Option<i64>,
    /// Of the rules that the shares were counted under.
    pub fingerprint: u32,
    pub shares: Vec<(Scope, Share)>,
    /// The shares replace all earlier ones. Otherwise they are only those that changed.
    pub has_all_shares: bool,
    pub stuck_publishers: Vec<String>,
}

/// Whether a partition can be judged, as people are told it.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    ToSchema,
    strum::IntoStaticStr,
    strum::VariantArray,
)]
#[serde(rename_all = "camelCase")]
#[strum(serialize_all = "camelCase")]
pub enum Phase {
    #[default]
    CatchingUp,
    Incomplete,
    Complete,
}

/// How a partition stands. It is stored as JSON, and read by other instances.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct PartitionStatus {
    pub partition: PartitionId,
    pub phase: Phase,
    pub gap: Option<Gap>,
    pub position: i64,
    pub lag: i64,
    /// It has not been level with Kafka for some time. Set in reports only.
    pub out_of_touch: bool,
    pub subjects: u64,
    pub memberships: u64,
    /// Subjects that are quiet, but wait for other partitions to report.
    #[serde(rename = "gated")]
    pub awaiting_reports: u64,
    /// A snapshot exported before this time cannot be merged.
    pub horizon: Option<WallTime>,
    /// The highest sequence applied from each publisher, here or in the structure. This field and
    /// those below are set in reports only.
    #[serde(skip_serializing_if = "is_default")]
    pub sequences: BTreeMap<String, u64>,
    /// When the last change in the stream happened, here or in the structure.
    #[serde(skip_serializing_if = "is_default")]
    pub last_event_at: Option<WallTime>,
    /// Subjects in violation whose wait has yet to end, and when the first of those began.
    #[serde(skip_serializing_if = "is_default")]
    pub waiting: u64,
    #[serde(skip_serializing_if = "is_default")]
    pub waiting_since: Option<WallTime>,
    /// The requirements that apply to no group.
    #[serde(skip_serializing_if = "is_default")]
    pub unused_requirements: Vec<String>,
    /// The `allowed_sources` that no subject here has.
    #[serde(skip_serializing_if = "is_default")]
    pub missing_sources: Vec<String>,
    /// The sources that its subjects have, or the first hundred.
    #[serde(skip_serializing_if = "is_default")]
    pub sources: Vec<String>,
    /// Its owner can read checkpoints in pieces, stored lists of managers, and shared letters.
    #[serde(skip_serializing_if = "is_default")]
    pub reads_split_values: bool,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
