//! Near twins of subjects and of feeding groups. A member who has one may only seem ineligible.

use foldhash::HashMap;

use super::base::{Query, Unknown, memberships_of};
use super::slices::Slice;
use crate::engine::model::{
    GroupNumber, Step, Subject, Twin, Why, current_groups, plain_id, plain_name, plain_source,
};

/// Ids that are shorter than this are all within a slip of each other.
const SHORTEST_WITH_TYPOS: usize = 4;

impl Query<'_> {
    /// The near twins of these subjects, among those on this instance who are in any group. A twin
    /// is spelled otherwise, so it may be on any partition.
    pub fn twins(self, subjects: &[Subject]) -> Vec<Twin> {
        let rules = self.site.rules();
        let mut twins = Vec::new();
        for asked in subjects {
            let spelling = Subject::new(&plain_source(&asked.source), &plain_id(&asked.id));
            for partition in self.partitions.values() {
                let index = partition.subjects().index();
                for number in partition.spellings().spelled_as(index, &spelling) {
                    let found = index.subject(number);
                    let entries = index.entries(number);
                    if found == *asked || current_groups(entries).next().is_none() {
                        continue;
                    }
                    let mut meets = Vec::new();
                    for number in rules.populations().containing(entries) {
                        let requirement = rules.requirement(number);
                        if requirement.allows(&found.source) {
                            meets.push(requirement.id.clone());
                        }
                    }
                    twins.push(Twin { asked: asked.clone(), found, meets });
                }
            }
        }
        twins
    }

    /// The subjects in a slice whose id is this one's, in any source, or one slip from it. Each comes
    /// with whether it is by a slip.
    pub fn similar_subjects(
        self,
        slice: &Slice,
        asked: &Subject,
    ) -> Result<Vec<(bool, Subject)>, Unknown> {
        let index = self.partition_of(slice)?.subjects().index();
        let wanted = plain_id(&asked.id);
        let mut similar = Vec::new();
        for number in slice.subjects() {
            let id = plain_id(index.source_and_id(number).1);
            let is_slip = wanted.len() >= SHORTEST_WITH_TYPOS
                && id.len().abs_diff(wanted.len()) <= 1
                && strsim::osa_distance(&id, &wanted) == 1;
            if (id == wanted || is_slip) && index.row(number).is_in_any_group() {
                similar.push((is_slip, index.subject(number)));
            }
        }
        Ok(similar)
    }

    /// Notes on each step's case the near misses that could explain its failures. `twins` are those
    /// of its member, from all instances.
    pub fn note_near_misses(self, steps: &mut [Step], twins: &[Twin]) {
        let mut twins_of = HashMap::<&Subject, Vec<&Twin>>::default();
        for twin in twins {
            twins_of.entry(&twin.asked).or_default().push(twin);
        }
        let has_same_member =
            |left: &Step, right: &Step| left.case.member.subject == right.case.member.subject;
        for own_steps in steps.chunk_by_mut(has_same_member) {
            let twins = twins_of.get(&own_steps[0].case.member.subject);
            self.note_near_misses_of_one(own_steps, twins.map_or(&[], Vec::as_slice));
        }
    }

    /// The same for some steps that are all about one member.
    fn note_near_misses_of_one(self, steps: &mut [Step], twins: &[&Twin]) {
        let Some(first) = steps.iter().find(|step| step.is_to_be_judged()) else { return };
        let subject = first.case.member.subject.clone();
        let groups = match self.partitions.get(&first.case.partition) {
            Some(partition) => current_groups(memberships_of(partition, &subject).0).collect(),
            None => Vec::new(),
        };
        // By population. Finding one takes a look at all the member's groups.
        let mut near_groups = HashMap::<String, Option<String>>::default();
        for step in steps.iter_mut().filter(|step| step.is_to_be_judged()) {
            step.case.note_near_misses(|failure| {
                // A job change has nothing to do with how anyone is spelled.
                if failure.why == Why::Marked {
                    return None;
                }
                if let Some(twin) =
                    twins.iter().find(|twin| twin.meets.iter().any(|id| failure.requirement == id))
                {
                    return Some(format!("{subject} is not eligible, but {} is", twin.found));
                }
                let near_group = near_groups.entry(failure.required.to_string());
                near_group
                    .or_insert_with(|| self.near_feeding_group(&groups, &failure.required))
                    .clone()
            });
        }
    }

    /// In words: a group that a member of `own` is in, whose near twin feeds the population.
    fn near_feeding_group(self, own: &[GroupNumber], population: &str) -> Option<String> {
        let feeders = self.site.feeders();
        let feeds = |group| feeders.fed_by(group).iter().any(|name| **name == *population);
        for group in self.site.structure().with_all_above(own.iter().copied()) {
            if feeds(group) || self.site.structure().group(group).is_dead() {
                continue;
            }
            let label = self.site.label(group);
            for &twin in feeders.spelled_as(&plain_name(label)) {
                let twin_label = self.site.label(twin);
                if feeds(twin) && twin_label != label {
                    return Some(format!(
                        "{label} does not feed {population}, but {twin_label} does"
                    ));
                }
            }
        }
        None
    }
}
