//! What people do to a running grace, and the word that a paused one will not be taken up again.

use std::collections::BTreeMap;

use super::actor::Actor;
use super::cases::CaseRow;
use super::db::{Db, Ledger, args, rows};
use super::error::{LedgerError, Result};
use super::messages::{Notice, NoticeKind};
use super::trail::{Act, Deed};
use super::witnesses::Changed;
use crate::engine::{
    Case, ChangedGrace, LONGEST_PAUSE_OF_A_GRACE, Millis, PAUSE_NOTES, PartitionId, State, WallTime,
};
use crate::text::named;
use crate::text::time::format_local;

const PER_COMMIT: usize = 2_000;

/// What the settings say about extending a grace.
pub struct ExtensionRules {
    /// By requirement.
    pub max_extension: BTreeMap<String, Millis>,
    pub remind_before: Millis,
}

impl ExtensionRules {
    /// The latest time that a case's grace can be extended to. None if it cannot be at all.
    pub fn latest_deadline(&self, case: &Case) -> Option<WallTime> {
        let latest = case.latest_deadline(|id| self.max_extension.get(id).copied().unwrap_or(0))?;
        if case.state == State::Grace && Some(latest) > case.deadline() {
            Some(latest)
        } else {
            None
        }
    }

    fn check(&self, case: &Case, until: WallTime, now: WallTime) -> Result<()> {
        let deadline = case.deadline().unwrap_or(now);
        let Some(latest) = self.latest_deadline(case).filter(|&latest| latest > now) else {
            return Err(LedgerError::Refused(format!(
                "max_extension lets this grace run no later than {}; ask an administrator for an exemption",
                format_local(deadline)
            )));
        };
        if until <= deadline.max(now) {
            return Err(LedgerError::Invalid(format!(
                "that is no extension, since the grace ends at {}; give a later time",
                format_local(deadline)
            )));
        }
        if until > latest {
            return Err(LedgerError::Invalid(format!(
                "this grace can be extended to {} at the latest; give an earlier time, or ask an administrator for an exemption",
                format_local(latest)
            )));
        }
        Ok(())
    }
}

impl Db {
    pub(super) async fn grace_controls(&mut self) -> Result<BTreeMap<String, ChangedGrace>> {
        let sql = "SELECT * FROM cases WHERE grace_changes > 0 AND state = 'grace'";
        let mut changed = BTreeMap::new();
        for row in self.all::<CaseRow>(sql, vec![]).await? {
            let case = row.into_case()?;
            let grace = ChangedGrace {
                member: case.member.subject.clone(),
                count: case.grace_changes,
                failures: case.failures.clone(),
                reminded: case.reminded,
            };
            changed.insert(case.id.clone(), grace);
        }
        Ok(changed)
    }

    async fn case_in_grace(&mut self, id: &str) -> Result<Case> {
        let case = self.case(id).await?;
        if case.state != State::Grace {
            return Err(LedgerError::Refused(format!(
                "this case is {}, so it has no grace to change; ask an administrator if the member should stay",
                case.state
            )));
        }
        Ok(case)
    }

    async fn store_changed_grace(
        &mut self,
        case: &Case,
        deed: Deed,
        actor: &Actor,
        now: WallTime,
    ) -> Result<()> {
        self.put_cases(vec![case], now).await?;
        let deed = deed.on(&case.id).within(&case.group_name).about(&case.member.subject);
        self.add_to_trail(actor, [deed], now).await?;
        self.controls_changed(Changed::Graces).await
    }
}

impl Ledger {
    /// The member and the group's managers are told.
    pub async fn extend_grace(
        &self,
        id: &str,
        until: WallTime,
        rules: &ExtensionRules,
        actor: &Actor,
        now: WallTime,
    ) -> Result<()> {
        let mut db = self.write().await?;
        let mut case = db.case_in_grace(id).await?;
        rules.check(&case, until, now)?;
        let what = format!(
            "extended the grace of {} in {} from {} to {}",
            named(&case.member.description, &case.member.subject),
            case.group_name,
            format_local(case.deadline().unwrap_or(now)),
            format_local(until)
        );
        case.extend_grace(until, rules.remind_before, now);
        db.store_changed_grace(&case, Deed::new(Act::ExtendGrace, what), actor, now).await?;
        let notice = Notice::about(&case, NoticeKind::GraceExtended, now);
        db.post_notices(vec![(case.partition, notice)], now).await?;
        db.commit().await
    }

    /// The engine then judges the member once more, and the failsafe has its say as ever.
    pub async fn end_grace(&self, id: &str, actor: &Actor, now: WallTime) -> Result<()> {
        let mut db = self.write().await?;
        let mut case = db.case_in_grace(id).await?;
        let what = format!(
            "ended the grace of {} in {}, which ran until {}",
            named(&case.member.description, &case.member.subject),
            case.group_name,
            format_local(case.deadline().unwrap_or(now))
        );
        case.end_grace(now);
        db.store_changed_grace(&case, Deed::new(Act::EndGrace, what), actor, now).await?;
        db.commit().await
    }

    /// A paused grace can be taken up again with its old deadline, so its member is told that it is
    /// lifted only once that can no longer happen.
    pub async fn lift_paused_graces(&self, now: WallTime) -> Result<()> {
        let sql = format!(
            "SELECT * FROM cases WHERE closed_at < $1 AND closed_at > $2 AND note IN ($3, $4) \
             AND grace_at IS NOT NULL AND sends = 0 AND lifted_at IS NULL \
             AND NOT EXISTS (SELECT 1 FROM cases AS later WHERE later.subject_id = cases.subject_id \
             AND later.subject_source = cases.subject_source AND later.group_id = cases.group_id \
             AND later.opened_at >= cases.closed_at AND later.id <> cases.id AND later.state <> 'observed') \
             LIMIT {PER_COMMIT}"
        );
        let paused_before = now - LONGEST_PAUSE_OF_A_GRACE;
        let args = args![
            paused_before,
            paused_before - LONGEST_PAUSE_OF_A_GRACE,
            PAUSE_NOTES[0],
            PAUSE_NOTES[1]
        ];
        loop {
            let found: Vec<CaseRow> = self.read().await?.all(&sql, args.clone()).await?;
            if found.is_empty() {
                return Ok(());
            }
            // Another instance may be doing the same.
            let mark = "UPDATE cases SET lifted_at = $2 WHERE id AMONG($1) AND lifted_at IS NULL RETURNING *";
            let mut db = self.write().await?;
            let ids = rows(found.iter().map(|row| &row.id))?;
            let mut notices = Vec::new();
            for row in db.all::<CaseRow>(mark, args![ids, now]).await? {
                notices.push((
                    PartitionId::FIRST,
                    Notice::about(&row.into_case()?, NoticeKind::GraceLifted, now),
                ));
            }
            db.post_notices(notices, now).await?;
            db.commit().await?;
        }
    }
}
