//! Works out how a batch of structure changes bears on each subject, and counts the members of the
//! groups that it concerns on the way.

use foldhash::HashMap;

use super::index::memberships_in;
use super::progress::Progress;
use super::subjects::Subjects;
use crate::engine::model::{Entry, GroupNumber, GroupSet, SubjectNumber};
use crate::engine::structure::{Mask, Site, StructureBatch};

/// One partition's review of one batch, while it is under way.
pub struct StructureReview<'a> {
    batch: &'a StructureBatch,
    /// Those that the batch concerns.
    groups: GroupSet,
    /// Of each group whose protection changed.
    member_counts: HashMap<GroupNumber, i64>,
    /// Of each group that may have begun to feed a population.
    feeder_sizes: HashMap<GroupNumber, i64>,
}

/// How a batch bears on one subject.
pub struct EffectOnSubject {
    /// The populations that they may have entered or left, if only for a moment.
    pub populations: Mask,
    /// The protection of one of their groups has changed.
    pub has_other_protection: bool,
}

impl<'a> StructureReview<'a> {
    /// `members` are the subjects in the groups that the batch affects. Also returns those who are to
    /// be reviewed. An index that is not ready has none, since it will be judged afresh.
    pub fn begin(
        (progress, subjects): (&Progress, &Subjects),
        batch: &'a StructureBatch,
        members: Vec<SubjectNumber>,
    ) -> (Self, Vec<SubjectNumber>) {
        let mut review = Self {
            batch,
            groups: GroupSet::default(),
            member_counts: HashMap::default(),
            feeder_sizes: HashMap::default(),
        };
        if !progress.is_ready() {
            return (review, Vec::new());
        }
        let impact = &batch.impact;
        let affected: Vec<_> =
            if impact.on_everyone() == 0 { members } else { subjects.index().subjects().collect() };
        if !affected.is_empty() {
            review.groups = impact.groups().collect();
        }
        review.member_counts.extend(impact.protection_changed().iter().map(|&group| (group, 0)));
        review.feeder_sizes.extend(impact.groups().map(|group| (group, 0)));
        (review, affected)
    }

    pub fn batch(&self) -> &'a StructureBatch {
        self.batch
    }

    /// Call once for each subject who is reviewed, with their entries.
    pub fn take_subject(&mut self, site: &Site, entries: &[Entry]) -> EffectOnSubject {
        let impact = &self.batch.impact;
        let mut effect =
            EffectOnSubject { populations: impact.on_everyone(), has_other_protection: false };
        for entry in entries {
            if !entry.is_current() || !self.groups.contains(entry.group()) {
                continue;
            }
            effect.populations |= impact.on_members_of(entry.group());
            *self.feeder_sizes.entry(entry.group()).or_default() +=
                memberships_in(entry.current_flags()) as i64;
            if entry.is_direct()
                && let Some(count) = self.member_counts.get_mut(&entry.group())
            {
                *count += i64::from(site.rules().is_protected(entry.group()));
                effect.has_other_protection = true;
            }
        }
        effect
    }

    /// Hands over what has been counted.
    pub fn finish(self, subjects: &mut Subjects) {
        for (group, count) in self.member_counts {
            subjects.counts_mut().set_members(group, count);
        }
        for (group, size) in self.feeder_sizes {
            if self.batch.impact.on_members_of(group) != 0 {
                subjects.leavers_mut().set_members(group, size);
            }
        }
    }
}
