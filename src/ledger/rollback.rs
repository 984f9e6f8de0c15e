//! Undoes removals. Each case is restored once, however often it is chosen.

use std::collections::BTreeMap;

use super::actor::Actor;
use super::cases::CaseRow;
use super::db::{Conditions, Db, Ledger, args, column};
use super::error::{LedgerError, Result};
use super::exemptions::NewExemption;
use super::messages::{Command, Notice, NoticeKind};
use super::outbox::Channel;
use super::page::{Page, Paging};
use super::removal_filter::RemovalFilter;
use super::removals::Removal;
use super::row::states_where;
use super::trail::{Act, Deed};
use crate::engine::{Case, Millis, PartitionId, State, WallTime};
use crate::text::time::Time;
use crate::text::{counted, named};

const PER_COMMIT: usize = 2_000;

#[derive(Debug, serde::Serialize, utoipa::ToSchema)]
pub struct RollbackPreview {
    /// The filter, closed at the present time. Confirming this one undoes nothing newer.
    pub filter: RemovalFilter,
    /// How many removals it would undo.
    pub count: i64,
    /// How many more match, but were not made by eligd. Only a rollback by id or subject undoes those.
    #[serde(rename = "byOthers")]
    pub by_others: i64,
    pub items: Vec<Removal>,
    pub next: Option<String>,
}

/// A manager may have ended such a membership, and a rollback must not overrule them unasked.
const BY_OTHERS: &str = "state = 'confirmed' AND by_others = 1";

impl RollbackPreview {
    /// What to tell a person about `by_others`.
    pub fn warning(&self) -> Option<String> {
        if self.by_others <= 0 {
            return None;
        }
        let count = counted(self.by_others as u64, "removal");
        Some(format!(
            "left out {count} that eligd did not make; to undo one, roll it back by its id or subject"
        ))
    }
}

fn restorable(filter: &RemovalFilter) -> Result<Conditions> {
    let mut conditions = matching(filter)?;
    if filter.id.is_none() && filter.subject.is_none() {
        conditions.require(&format!("NOT ({BY_OTHERS})"));
    }
    Ok(conditions)
}

fn matching(filter: &RemovalFilter) -> Result<Conditions> {
    if *filter == (RemovalFilter { flagged: Some(false), ..Default::default() })
        || *filter == RemovalFilter::default()
    {
        let problem =
            "a rollback needs an id, a time, a run, a group, a folder, a subject or a requirement";
        return Err(LedgerError::Invalid(problem.into()));
    }
    let mut conditions = filter.conditions();
    conditions
        .require(&format!("state IN {}", states_where(|state| state.can_become(State::Restored))));
    Ok(conditions)
}

/// Keeps a member who was restored from being removed again at once.
pub(super) fn exemption_after_rollback(case: &Case, expires_at: WallTime) -> NewExemption {
    NewExemption {
        subject: case.member.subject.clone(),
        description: case.member.description.clone(),
        group: Some((case.group_id.to_string(), case.group_name.to_string())),
        requirement: None,
        reason: format!("removal {} was rolled back", case.id),
        expires_at,
    }
}

/// One for each group. The cases themselves say who rolled them back, and why.
fn deeds(cases: &[Case]) -> Vec<Deed> {
    let mut by_group = BTreeMap::<_, Vec<_>>::new();
    for case in cases {
        by_group.entry(&case.group_name).or_default().push(case);
    }
    let mut deeds = Vec::new();
    for (group, cases) in by_group {
        let deed = if let [case] = cases[..] {
            let member = named(&case.member.description, &case.member.subject);
            let what = format!("rolled back the removal of {member} from {group}");
            Deed::new(Act::RollBack, what).on(&case.id).about(&case.member.subject)
        } else {
            Deed::new(
                Act::RollBack,
                format!("rolled back {} from {group}", counted(cases.len(), "removal")),
            )
        };
        deeds.push(deed.within(group));
    }
    deeds
}

impl Db {
    pub(super) async fn mark_restored(
        &mut self,
        ids: &[&String],
        actor: &Actor,
        at: WallTime,
    ) -> Result<()> {
        let sql = "UPDATE cases SET state = $4, open_pair = NULL, closed_at = $2, restored_at = $2, \
             confirmed_at = COALESCE(confirmed_at, closed_at), restored_by = $3, restored_because = $5, \
             outcome = NULL WHERE id IN (SELECT value ->> 0 FROM EACH($1))";
        let restored: &str = State::Restored.into();
        self.run(sql, args![column(ids)?, at, &actor.author, restored, actor.reason.as_deref()])
            .await?;
        Ok(())
    }
}

impl Ledger {
    async fn count_cases(&self, conditions: Conditions) -> Result<i64> {
        let sql = format!("SELECT COUNT(*) FROM cases {}", conditions.sql());
        Ok(self.read().await?.one::<(i64,)>(&sql, conditions.args).await?.0)
    }

    pub async fn preview_rollback(
        &self,
        filter: &RemovalFilter,
        paging: &Paging,
        now: WallTime,
    ) -> Result<RollbackPreview> {
        let filter = &self.with_full_ids(filter).await?;
        restorable(filter)?;
        let until = Some(filter.until.map_or(Time(now + 1), |until| until.min(Time(now + 1))));
        let filter = RemovalFilter { until, ..filter.clone() };
        let count = self.count_cases(restorable(&filter)?).await?;
        let by_others = self.count_cases(matching(&filter)?).await? - count;
        if let Some(id) = &filter.id
            && count == 0
        {
            let by_id = RemovalFilter { id: Some(id.clone()), ..RemovalFilter::default() };
            if self.removals(&by_id, paging).await?.items.is_empty() {
                return Err(LedgerError::NotFound(format!(
                    "no removal has the id {id}; see `eligd removals`"
                )));
            }
        }
        let Page { items, next } = self.page::<CaseRow>(restorable(&filter)?, paging).await?;
        Ok(RollbackPreview { filter, count, by_others, items, next })
    }

    /// Queues a `restore` for each, with an exemption that lasts `exempt_for`. Returns how many.
    pub async fn roll_back(
        &self,
        filter: &RemovalFilter,
        actor: &Actor,
        exempt_for: Millis,
        now: WallTime,
    ) -> Result<u64> {
        let filter = &self.with_full_ids(filter).await?;
        let mut restored = 0;
        loop {
            let mut conditions = restorable(filter)?;
            // Without an end, members who are removed again meanwhile would keep this going.
            conditions.and("at <= ?", Some(now));
            // So would those whose restore fails at once.
            conditions.and("restored_at IS NULL OR restored_at < ?", Some(now));
            let sql = format!(
                "SELECT * FROM cases {} ORDER BY at, id LIMIT {PER_COMMIT}",
                conditions.sql()
            );
            let mut db = self.write().await?;
            let found: Vec<CaseRow> = db.all(&sql, conditions.args).await?;
            let cases = db.under_present_ids(found).await?;
            if cases.is_empty() {
                return Ok(restored);
            }
            let ids: Vec<_> = cases.iter().map(|case| &case.id).collect();
            db.mark_restored(&ids, actor, now).await?;
            db.add_to_trail(actor, deeds(&cases), now).await?;
            if exempt_for > 0 {
                let exemptions: Vec<_> = cases
                    .iter()
                    .map(|case| exemption_after_rollback(case, now + exempt_for))
                    .collect();
                db.exempt(&exemptions, &actor.author, now).await?;
            }
            // An old case may name a partition that no longer exists.
            let (partitions,): (i64,) = db.one("SELECT partitions FROM site", vec![]).await?;
            let mut commands = Vec::new();
            let mut notices = Vec::new();
            for case in &cases {
                let lane = PartitionId::new(case.partition.number() % partitions.max(1) as i32);
                commands.push((lane, Command::restore(case, now)));
                notices.push((lane, Notice::about(case, NoticeKind::Restored, now)));
            }
            db.post(Channel::Commands, commands, now).await?;
            db.post_notices(notices, now).await?;
            db.commit().await?;
            restored += cases.len() as u64;
        }
    }
}
