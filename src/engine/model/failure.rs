//! The ways in which a member can fail a requirement.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use utoipa::ToSchema;

use super::by_group::{ByGroup, InGroup};
use super::ids::{GroupNumber, RequirementNumber};
use super::leaving::Leaving;
use super::shared_text::SharedText;
use super::time::WallTime;

/// How a member fails a requirement.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub enum Why {
    /// Not in the population.
    Outside,
    /// Not from one of `allowed_sources`.
    Source,
    /// A job change has marked the membership.
    Marked,
}

/// A direct membership of a protected group, with the requirements that it fails right now.
#[derive(Clone, Debug, PartialEq)]
pub struct Violation {
    pub group: GroupNumber,
    pub failed: SmallVec<[(RequirementNumber, Why); 2]>,
}

impl Violation {
    pub fn requirements(&self) -> impl Iterator<Item = RequirementNumber> + Clone {
        self.failed.iter().map(|&(requirement, _)| requirement)
    }
}

/// What a job change leaves on a protected membership. It then violates the requirement until it
/// is removed or added again.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Mark {
    pub group: GroupNumber,
    pub requirement: String,
    /// Only an event from this offset on lifts the mark, so a replay cannot.
    pub offset: i64,
}

impl InGroup for Mark {
    fn group(&self) -> GroupNumber {
        self.group
    }

    fn group_mut(&mut self) -> &mut GroupNumber {
        &mut self.group
    }
}

/// One subject's marks.
pub type Marks = ByGroup<Mark>;

pub static NO_MARKS: Marks = Marks::new();

/// One failed requirement of a case, as it was configured at the time. Stored as JSON.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Failure {
    pub requirement: SharedText,
    pub attribute: SharedText,
    /// The required group or folder.
    pub required: SharedText,
    pub why: Why,
    pub reason: SharedText,
    /// When this requirement's grace ends. Unset if there is none.
    pub deadline: Option<WallTime>,
    /// The deadline that the grace had before a person first extended it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub extended_from: Option<WallTime>,
    /// Unset if the member was never in the population, or left it long ago.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub left: Option<Box<Leaving>>,
    /// In words, a near twin of the member or of one of their groups that would meet it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub near_miss: Option<Box<str>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub review: Option<Review>,
}

/// Where a failure stands with the people who decide holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Review {
    /// It was held when its grace was about to begin. The grace begins with the approval.
    HeldBeforeGrace,
    /// A person has approved or announced it, so the failsafe neither counts nor holds it.
    Accepted,
}

/// What found a violation, in Grouper's words.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    ToSchema,
    strum::EnumString,
    strum::IntoStaticStr,
    strum::Display,
)]
#[serde(rename_all = "camelCase")]
#[strum(serialize_all = "camelCase")]
pub enum FoundBy {
    /// The stream.
    ChangeLog,
    /// A full sync.
    FullDaemon,
}

impl Failure {
    /// Takes over the grace of an earlier failure of the same matter, with any extension.
    pub fn take_grace_of(&mut self, earlier: &Self) {
        self.deadline = earlier.deadline;
        self.extended_from = earlier.extended_from;
    }

    pub fn has_grace_at(&self, time: WallTime) -> bool {
        self.deadline.is_some_and(|deadline| deadline > time)
    }

    /// Whether what was decided about the one holds for the other. A source that is not allowed is
    /// a matter apart, since one slip in the settings makes that true of everyone.
    pub fn is_same_matter(&self, other: &Self) -> bool {
        self.requirement == other.requirement
            && (self.why == Why::Source) == (other.why == Why::Source)
    }
}
