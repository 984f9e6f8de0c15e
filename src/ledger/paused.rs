//! Lets a deadline, and a place in a hold, outlive a pause in the requirement or a change of id.
//!
//! A case is cancelled when its requirement breaks, turns read-only or ceases to apply, as after a
//! slip in the settings. It is also cancelled when its member gets a new id. If the violation is
//! still there afterwards, it gets a new case, which takes up where the old one stopped.

use std::collections::{BTreeMap, BTreeSet};

use super::cases::CaseRow;
use super::db::{Db, args, rows};
use super::error::Result;
use super::witnesses::Changed;
use crate::engine::{Action, Case, ID_CHANGED, PAUSE_NOTES, SharedText, Step, Subject, WallTime};

/// A group's id, and a member.
type Membership = (SharedText, Subject);

/// For each membership, the last case that was broken off while it had a deadline or a hold. `cases`
/// are in the order in which they ended.
fn resumable(cases: Vec<(Membership, Case)>) -> BTreeMap<Membership, Case> {
    let mut resumable = BTreeMap::new();
    for (membership, case) in cases {
        // One that is still open is a former id's, and about to be cancelled.
        if !case.was_paused() && case.note != ID_CHANGED && !case.state.is_open() {
            // A case that ended in any other way stands between a new one and those before it.
            resumable.remove(&membership);
        } else if case.hold.is_some() || case.deadline().is_some() {
            resumable.insert(membership, case);
        }
    }
    resumable
}

impl Db {
    /// Call before the failsafe judges the steps.
    pub(super) async fn resume_paused_cases(
        &mut self,
        steps: &mut [Step],
        now: WallTime,
    ) -> Result<()> {
        let mut beginning: Vec<_> = steps.iter_mut().filter(|step| step.begins_enforcing).collect();
        if beginning.is_empty() {
            return Ok(());
        }
        let subjects: Vec<_> = beginning.iter().map(|step| &step.case.member.subject).collect();
        let paused = self.paused_cases(&subjects).await?;
        // Someone who was seen to leave under their present id is a new leaver.
        let is_new_leaver =
            |case: &Case| case.failures.iter().any(|failure| failure.left.is_some());
        let others = beginning.iter().filter(|step| !is_new_leaver(&step.case));
        let subjects: Vec<_> = others.map(|step| &step.case.member.subject).collect();
        let under_former_ids = resumable(self.cases_under_former_ids(&subjects).await?);
        if paused.is_empty() && under_former_ids.is_empty() {
            return Ok(());
        }

        let sql = "SELECT id, decided_by FROM holds WHERE state <> 'approved'";
        let mut unapproved = BTreeSet::new();
        // Also those that are open again after a rejection.
        let mut rejected = BTreeSet::new();
        for (id, decided_by) in self.all::<(String, Option<String>)>(sql, vec![]).await? {
            if decided_by.is_some() {
                rejected.insert(id.clone());
            }
            unapproved.insert(id);
        }
        let mut rejoined = BTreeSet::new();
        for step in &mut beginning {
            let membership = (step.case.group_id.clone(), step.case.member.subject.clone());
            if let Some(former) = under_former_ids.get(&membership)
                && step.case.regain_grace(former)
            {
                step.action = Action::BeginGrace;
            }
            let (earlier, holds_to_rejoin) =
                match (paused.get(&membership), under_former_ids.get(&membership)) {
                    (Some(earlier), _) => (earlier, &rejected),
                    (None, Some(earlier)) => (earlier, &unapproved),
                    (None, None) => continue,
                };
            if let Some(hold) = earlier.hold.as_deref().filter(|&id| holds_to_rejoin.contains(id)) {
                step.action = step.case.rejoin_hold(hold, earlier);
                rejoined.insert(hold);
            } else if step.action == Action::BeginGrace {
                step.action = step.case.resume_grace(earlier, now);
            }
            if step.action == Action::Record {
                step.case.take_onset_of(earlier);
            }
        }
        if !rejoined.is_empty() {
            self.reopen_if_dissolved(&rejoined, now).await?;
            self.controls_changed(Changed::Cases).await?;
        }
        Ok(())
    }

    /// For each membership of these subjects, the last paused case that had a deadline or a hold.
    async fn paused_cases(&mut self, subjects: &[&Subject]) -> Result<BTreeMap<Membership, Case>> {
        let sql = "SELECT * FROM cases WHERE closed_at IS NOT NULL AND subject_id IN \
                   (SELECT subject_id FROM cases WHERE subject_id AMONG($1) AND note IN ($2, $3)) \
                   ORDER BY closed_at, opened_at";
        let ids = rows(subjects.iter().map(|subject| &subject.id))?;
        let mut closed = Vec::new();
        for row in self.all::<CaseRow>(sql, args![ids, PAUSE_NOTES[0], PAUSE_NOTES[1]]).await? {
            let case = row.into_case()?;
            closed.push(((case.group_id.clone(), case.member.subject.clone()), case));
        }
        Ok(resumable(closed))
    }
}
