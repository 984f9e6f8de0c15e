//! Puts held cases into holds, so that one cause is one hold, and ends the holds that have emptied.
//!
//! A case joins the open hold that has its limit and key. One event can trip several limits on
//! numbers, in many groups and under several requirements. So such a case also joins a hold that is
//! about the same failed feeding group, or one about the same population that has taken a case
//! within the window.

use std::collections::{BTreeMap, BTreeSet};

use super::db::{Db, args, rows, short_id};
use super::error::Result;
use super::holds::{HAS_CASES, HoldState};
use super::messages::NoticeKind;
use super::row::row;
use crate::engine::{
    Action, Case, FeedingLoss, Gauges, ID_CHANGED, Limit, LimitKind, Millis, Settings, Step,
    WallTime, feeding_group_limit,
};

/// Two kinds of row in `hold_causes`, besides the kinds of limit.
pub(super) const POPULATION: &str = "population";
pub(super) const REQUIREMENT: &str = "requirement";

/// How long past `settle` a hold waits for a member to come back under a new id.
const TIME_TO_REJOIN: Millis = 60_000;

/// A kind and a name.
type Cause = (&'static str, String);

/// What an open hold must be about, for a case that has tripped `limit` to join it.
fn causes_of(case: &Case, limit: &Limit, settings: &Settings, gauges: &Gauges) -> BTreeSet<Cause> {
    let mut causes = BTreeSet::from([(limit.kind.into(), limit.key.clone())]);
    if !limit.kind.is_about_numbers() {
        return causes;
    }
    for failure in &case.failures {
        causes.insert((POPULATION, failure.required.to_string()));
        if let Some(tripped) = feeding_group_limit(&settings.limits, failure, gauges) {
            causes.insert((LimitKind::FeedingGroupShrank.into(), tripped.key));
        }
    }
    causes
}

impl Db {
    /// Puts each case that the failsafe has just held in a hold.
    pub(super) async fn join_holds(
        &mut self,
        steps: &mut [Step],
        (settings, gauges): (&Settings, &Gauges),
        now: WallTime,
    ) -> Result<()> {
        // Cases with the same causes, and the first one's limit. The kinds that say most about
        // what happened come first, so that they word the hold.
        let mut batches = BTreeMap::<_, (&Limit, Vec<&mut Case>)>::new();
        for Step { case, action, .. } in steps {
            if let Action::Hold(limit) = action {
                let is_only_a_count =
                    matches!(limit.kind, LimitKind::TooManyRemovals | LimitKind::GroupShare);
                let key = (is_only_a_count, causes_of(case, limit, settings, gauges));
                batches.entry(key).or_insert((limit, Vec::new())).1.push(case);
            }
        }
        for ((_, causes), (limit, cases)) in batches {
            let id = match self.open_hold_about(&causes, now - settings.limits.window).await? {
                Some(id) => id,
                None => self.open_hold(limit, now).await?,
            };
            let sql = "UPDATE holds SET joined = joined + $2, joined_at = $3, \
                       reason = CASE WHEN kind = $4 AND name = $5 THEN $6 ELSE reason END WHERE id = $1";
            let kind: &str = limit.kind.into();
            self.run(sql, args![&id, cases.len() as i64, now, kind, &limit.key, &limit.reason])
                .await?;
            self.put_causes(&id, causes, settings).await?;
            self.put_losses(&id, &cases, gauges).await?;
            for case in cases {
                case.join_hold(&id);
            }
        }
        Ok(())
    }

    async fn open_hold_about(
        &mut self,
        causes: &BTreeSet<Cause>,
        joined_since: WallTime,
    ) -> Result<Option<String>> {
        let sql = "SELECT holds.id FROM holds, hold_causes, EACH($1) WHERE holds.state = 'open' \
                   AND hold = holds.id AND hold_causes.kind = item.value ->> 0 \
                   AND hold_causes.name = item.value ->> 1 AND (hold_causes.kind <> $2 OR joined_at > $3) \
                   ORDER BY hold_causes.kind = $2, opened_at, holds.id LIMIT 1";
        let found: Vec<(String,)> =
            self.all(sql, args![rows(causes)?, POPULATION, joined_since]).await?;
        Ok(found.into_iter().next().map(|(id,)| id))
    }

    async fn open_hold(&mut self, limit: &Limit, now: WallTime) -> Result<String> {
        let kind: &str = limit.kind.into();
        let id = short_id(&[kind, &limit.key, &self.mark(now)]);
        let row = row! {
            id: &id,
            kind: kind,
            name: &limit.key,
            reason: &limit.reason,
            state: <&str>::from(HoldState::Open),
            joined: 0,
            opened_at: now,
        };
        self.insert("holds", &[row], "").await?;
        self.tell_of_hold(&id, &limit.reason, now).await?;
        Ok(id)
    }

    /// Also notes every requirement of the hold's populations, whose counts an approval resets.
    async fn put_causes(
        &mut self,
        hold: &str,
        mut causes: BTreeSet<Cause>,
        settings: &Settings,
    ) -> Result<()> {
        for requirement in &settings.requirements {
            if causes.contains(&(POPULATION, requirement.population.name().into())) {
                causes.insert((REQUIREMENT, requirement.id.clone()));
            }
        }
        let new: Vec<_> = causes
            .iter()
            .map(|(kind, name)| row! { hold: hold, kind: *kind, name: name })
            .collect();
        self.insert("hold_causes", &new, "ON CONFLICT DO NOTHING").await.map(drop)
    }

    /// Notes what the feeding groups of these cases have lost, to tell people what happened.
    async fn put_losses(&mut self, hold: &str, cases: &[&mut Case], gauges: &Gauges) -> Result<()> {
        let mut by_group = BTreeMap::new();
        for failure in cases.iter().flat_map(|case| &case.failures) {
            let Some(left) = &failure.left else { continue };
            let loss = gauges.feeding_loss(&failure.required, &left.group_id);
            let (.., first_at, last_at) = by_group.entry(&left.group_id).or_insert((
                &left.group_name,
                loss,
                left.at,
                left.at,
            ));
            *first_at = left.at.min(*first_at);
            *last_at = left.at.max(*last_at);
        }
        let mut new = Vec::new();
        for (id, (name, FeedingLoss { lost, had }, first_at, last_at)) in by_group {
            // Announced leavers are not counted by group.
            if lost > 0 {
                new.push(row! {
                    hold: hold, group_id: id, group_name: name, lost: lost as i64, had: had as i64,
                    first_at: first_at, last_at: last_at,
                });
            }
        }
        let update = "ON CONFLICT (hold, group_id) DO UPDATE SET lost = excluded.lost, had = excluded.had, \
            first_at = CASE WHEN excluded.first_at < hold_losses.first_at THEN excluded.first_at ELSE hold_losses.first_at END, \
            last_at = CASE WHEN excluded.last_at > hold_losses.last_at THEN excluded.last_at ELSE hold_losses.last_at END";
        self.insert("hold_losses", &new, update).await.map(drop)
    }

    /// For holds that a member has come back to under a new id.
    pub(super) async fn reopen_if_dissolved(
        &mut self,
        holds: &BTreeSet<&str>,
        now: WallTime,
    ) -> Result<()> {
        let sql = "UPDATE holds SET state = 'open', decided_at = NULL \
                   WHERE id AMONG($1) AND state = 'dissolved' RETURNING id, reason";
        for (id, reason) in self.all::<(String, String)>(sql, vec![rows(holds)?]).await? {
            self.tell_of_hold(&id, &reason, now).await?;
        }
        Ok(())
    }

    async fn tell_of_hold(&mut self, id: &str, reason: &str, now: WallTime) -> Result<()> {
        let text = format!(
            "Removals are on hold: {reason}. Review hold {id} with `eligd holds show {id}`."
        );
        self.tell_operators_about(Some(id), NoticeKind::Hold, text, now).await
    }

    /// Ends the open holds that have no case left, and says so to the operators.
    pub(super) async fn dissolve_holds(
        &mut self,
        settings: &Settings,
        now: WallTime,
    ) -> Result<()> {
        // One that had been rejected before is so again, in case its cases were only paused.
        let sql = format!(
            "UPDATE holds SET state = CASE WHEN decided_by IS NULL THEN 'dissolved' ELSE 'rejected' END, \
             decided_at = COALESCE(decided_at, $1), review_at = $1, reopened_because = NULL \
             WHERE state = 'open' AND NOT {HAS_CASES} AND NOT EXISTS \
                (SELECT 1 FROM cases WHERE hold = holds.id AND note = $2 AND closed_at > $3) \
             RETURNING id, reason"
        );
        let args = args![now, ID_CHANGED, now - settings.settle - TIME_TO_REJOIN];
        for (id, reason) in self.all::<(String, String)>(&sql, args).await? {
            let text = format!(
                "Hold {id} needs no decision any more: all its cases have ended, and it has removed nobody. \
                 It was opened because {reason}."
            );
            self.tell_operators_about(Some(&id), NoticeKind::HoldDissolved, text, now).await?;
        }
        Ok(())
    }
}
