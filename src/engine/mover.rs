//! Job changes: losing a group under `remove_on_leaving_folder` marks protected memberships.
//!
//! A loss is only believed once the subject is quiet, since skew between the topics can fake
//! one. While a subject settles, it carries the losses that it may turn out to have had.

use serde::{Deserialize, Serialize};

use super::index::{DIRECT, Entry, Row};
use super::rules::{Populations, Rules};
use super::structure::{GroupIx, Structure};
use super::touch::Touch;

/// A protected membership that violates a requirement until it is removed or added again.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Mark {
    pub group: GroupIx,
    pub requirement: String,
    /// Only an event from this offset on lifts the mark, so a replay cannot.
    pub offset: i64,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Loss {
    pub watched: GroupIx,
    pub marks: Vec<Mark>,
    /// Seen to happen at one membership event. That order is trusted only if the structure
    /// stood still. Otherwise this is a group held when the subject was last quiet, with the
    /// memberships held ever since, which needs no order at all.
    pub seen: bool,
}

pub struct Movers<'a> {
    pub rules: &'a Rules,
    pub structure: &'a Structure,
}

impl Movers<'_> {
    /// What would be marked if the subject lost `watched` now.
    pub fn loss(
        &self,
        watched: GroupIx,
        entries: &[Entry],
        offset: i64,
        seen: bool,
    ) -> Option<Loss> {
        let name = &self.structure.group(watched).name;
        let marks = self.rules.protected(entries).flat_map(|group| {
            let applying = self.rules.applying(group).iter().map(|&it| self.rules.requirement(it));
            let watching = applying.filter(|it| it.watches(name));
            watching.map(move |it| Mark { group, requirement: it.id.clone(), offset })
        });
        Some(Loss { watched, marks: marks.collect(), seen }).filter(|it| !it.marks.is_empty())
    }

    /// The losses that a quiet subject could go on to have.
    pub fn baseline(&self, before: &Populations, entries: &[Entry], offset: i64) -> Vec<Loss> {
        let held = before.held(entries).into_iter();
        held.filter_map(|watched| self.loss(watched, entries, offset, false)).collect()
    }

    /// The marks of the losses that proved real.
    pub fn settle(&self, losses: Vec<Loss>, row: &Row, calm: bool) -> Vec<Mark> {
        let populations = &self.rules.populations;
        let held = populations.held(&row.entries);
        let real = losses.into_iter().filter(|loss| {
            (calm || !loss.seen)
                && !held.contains(&loss.watched)
                && !populations.is_tangled(loss.watched)
        });
        real.flat_map(|loss| {
            let name = &self.structure.group(loss.watched).name;
            loss.marks.into_iter().filter(move |mark| {
                let requirement = self.rules.find(&mark.requirement);
                row.flags(mark.group) & DIRECT != 0
                    && requirement.is_some_and(|it| self.rules.requirement(it).watches(name))
            })
        })
        .collect()
    }
}

/// Drops what a structure change has made unknowable: whether the loss came before or after it.
pub fn forget(losses: &mut Vec<Loss>, touch: &Touch) {
    losses.retain(|loss| !touch.renamed.contains(&loss.watched));
    for loss in losses {
        loss.marks.retain(|mark| !touch.protection.contains(&mark.group));
    }
}
