//! Reads what the failsafe needs to judge a batch.

use std::collections::{BTreeMap, BTreeSet};

use super::db::{Db, args, rows};
use super::error::Result;
use super::shares::{feeding_kind, graces_kind, key};
use crate::engine::{
    Action, Announcement, FeedingLoss, Gauge, Gauges, Limits, Millis, PartitionStatus, Scope,
    Settings, State, Step, WallTime, Way, Why, join_losses, may_be_part_of_a_loss, scopes_to_judge,
    smallest_judged,
};

const DAY: Millis = 86_400_000;

/// A population's largest size within the long window.
const PEAK: &str = "(SELECT COALESCE(MAX(peak), 0) FROM tallies WHERE value ->> 0 = 'requirement' \
    AND scope IN ('peak', 'requirement', 'shrink') AND name = value ->> 1 AND until > $2)";

/// The sum of a column over the rows of one scope, whose kind is at `place` in the item.
fn sum(column: &str, table: &str, place: usize) -> String {
    let in_window = if table == "tallies" { "AND until > $2" } else { "" };
    format!(
        "(SELECT CAST(COALESCE(SUM({column}), 0) AS BIGINT) FROM {table} \
         WHERE scope = value ->> {place} AND name = value ->> 1 {in_window})"
    )
}

impl Db {
    pub(super) async fn gauges(
        &mut self,
        steps: &[Step],
        (settings, announcements): (&Settings, &[Announcement]),
        now: WallTime,
    ) -> Result<Gauges> {
        let scopes = scopes_to_judge(steps, announcements);
        if scopes.is_empty() {
            return Ok(Gauges::default());
        }
        let mut gauges = Gauges {
            scopes: self.sums(scopes, &settings.limits, now).await?,
            joint_losses: BTreeMap::new(),
            announcements: announcements.to_vec(),
            returns: self.loader_returns(steps, now).await?,
            unknown_sources: self.unknown_sources(steps, settings).await?,
            near_misses: self.unaccepted_near_misses(steps).await?,
        };
        // A population may have thousands of feeding groups, and most batches need none but their own.
        for scope in gauges.scopes.keys() {
            if let Scope::Leavers(population, Way::FeedingGroup(group)) = scope
                && !gauges.joint_losses.contains_key(population)
                && may_be_part_of_a_loss(&settings.limits, gauges.feeding_loss(population, group))
            {
                let losses = self.feeding_losses(population, &settings.limits).await?;
                gauges
                    .joint_losses
                    .insert(population.clone(), join_losses(&settings.limits, &losses));
            }
        }
        Ok(gauges)
    }

    async fn sums(
        &mut self,
        scopes: BTreeSet<Scope>,
        limits: &Limits,
        now: WallTime,
    ) -> Result<BTreeMap<Scope, Gauge>> {
        let mut by_key: BTreeMap<_, _> =
            scopes.into_iter().map(|scope| (key(&scope), scope)).collect();
        let items = rows(by_key.keys().map(|(kind, name)| (kind, name, graces_kind(kind))))?;
        let sql = format!(
            "SELECT value ->> 0, value ->> 1, {}, {}, {}, {}, {PEAK} FROM EACH($1)",
            sum("size", "shares", 0),
            sum("pending", "shares", 0),
            sum("removed", "tallies", 0),
            sum("removed", "tallies", 2),
        );
        let found: Vec<(String, String, i64, i64, i64, i64, i64)> =
            self.all(&sql, args![items, now - limits.window]).await?;
        let mut sums = BTreeMap::new();
        for (kind, name, size, pending, removed, graces, peak) in found {
            let [size, pending, removed, graces, peak] =
                [size, pending, removed, graces, peak].map(|number| number.max(0) as u64);
            if let Some(scope) = by_key.remove(&(kind, name)) {
                sums.insert(scope, Gauge { size, pending, removed, graces, peak });
            }
        }
        Ok(sums)
    }

    /// Of the feeding groups that have lost anyone, or are small.
    async fn feeding_losses(
        &mut self,
        population: &str,
        limits: &Limits,
    ) -> Result<Vec<FeedingLoss>> {
        let sql = "SELECT CAST(SUM(pending) AS BIGINT), CAST(SUM(size) AS BIGINT) FROM shares \
                   WHERE scope = $1 GROUP BY name HAVING SUM(pending) > 0 OR SUM(size) < $2";
        let args = args![feeding_kind(population), smallest_judged(limits) as i64];
        let mut losses = Vec::new();
        for (lost, size) in self.all::<(i64, i64)>(sql, args).await? {
            losses.push(FeedingLoss { lost: lost as u64, had: (lost + size.max(0)) as u64 });
        }
        Ok(losses)
    }

    /// By case id: how often a loader's member has been removed from its group in the last day.
    async fn loader_returns(
        &mut self,
        steps: &[Step],
        now: WallTime,
    ) -> Result<BTreeMap<String, u64>> {
        let is_automatic = |step: &&Step| step.is_in_automatic_group && step.action == Action::Due;
        let cases: Vec<_> = steps.iter().filter(is_automatic).map(|step| &step.case).collect();
        if cases.is_empty() {
            return Ok(BTreeMap::new());
        }
        // By subject and not by case, or each of a subject's cases would look through all the others.
        let sql = "SELECT subject_source, subject_id, group_id, COUNT(*) FROM cases \
                   WHERE subject_id AMONG($1) AND state = $3 AND at > $2 \
                   GROUP BY subject_source, subject_id, group_id";
        let ids: BTreeSet<_> = cases.iter().map(|case| &case.member.subject.id).collect();
        let args = args![rows(ids)?, now - DAY, <&str>::from(State::Confirmed)];
        let found: Vec<(String, String, String, i64)> = self.all(sql, args).await?;
        let mut counts = BTreeMap::new();
        for (source, id, group_id, count) in &found {
            counts.insert((source, id, group_id.as_str()), *count as u64);
        }
        let mut returns = BTreeMap::new();
        for case in cases {
            let subject = &case.member.subject;
            let count = counts.get(&(&subject.source, &subject.id, case.group_id.as_str()));
            returns.insert(case.id.clone(), count.copied().unwrap_or(0));
        }
        Ok(returns)
    }

    /// By requirement: one of its allowed sources that every partition lacks.
    async fn unknown_sources(
        &mut self,
        steps: &[Step],
        settings: &Settings,
    ) -> Result<BTreeMap<String, String>> {
        let mut unknown = BTreeMap::new();
        let judged = steps.iter().filter(|step| step.is_to_be_judged());
        if !judged.flat_map(|step| &step.case.failures).any(|failure| failure.why == Why::Source) {
            return Ok(unknown);
        }
        let sql = "SELECT status FROM partitions WHERE number >= 0 AND status IS NOT NULL";
        let mut statuses = Vec::new();
        for (status,) in self.all::<(String,)>(sql, vec![]).await? {
            statuses.push(serde_json::from_str::<PartitionStatus>(&status)?);
        }
        for requirement in &settings.requirements {
            for source in requirement.allowed_sources.iter().flatten() {
                if statuses.iter().all(|status| status.missing_sources.contains(source)) {
                    unknown.insert(requirement.id.clone(), source.clone());
                }
            }
        }
        Ok(unknown)
    }
}
