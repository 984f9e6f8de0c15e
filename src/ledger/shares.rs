//! The failsafe's numbers: each partition's shares, and the removals of the sliding window.

use std::collections::{BTreeMap, BTreeSet};

use super::db::{Db, Ledger, args, rows};
use super::error::Result;
use super::row::{Row, row};
use crate::engine::{
    Action, Gauge, Gauges, Limits, Millis, PartitionId, PartitionStatus, Report, Scope, Settings,
    Share, State, Step, WallTime, Why, has_shrunk,
};

/// The window slides in this many slices, and a slice counts until all of it has left.
const SLICES: Millis = 60;
const DAY: Millis = 86_400_000;
/// The removals that a shrink causes can wait, for a full sync, a doubt or a change of mode. So
/// the size before it counts for this long, unless a person approves them sooner.
const SHRINK_MEMORY: Millis = 7 * DAY;

/// The largest size within the window, or before a shrink that is still remembered.
const PEAK: &str = "(SELECT COALESCE(MAX(peak), 0) FROM tallies WHERE value ->> 0 = 'requirement' \
    AND scope IN ('requirement', 'shrink') AND name = value ->> 1 AND until > $2)";

fn key(scope: &Scope) -> (&'static str, &str) {
    match scope {
        Scope::Group(id) => ("group", id),
        Scope::Requirement(id) => ("requirement", id),
    }
}

fn scope(kind: &str, name: String) -> Scope {
    if kind == "group" { Scope::Group(name) } else { Scope::Requirement(name) }
}

type Stored = BTreeMap<Scope, Share>;

fn share_row(scope: &Scope, partition: PartitionId, share: Share) -> Row<'_, 5> {
    let (kind, name) = key(scope);
    row! { scope: kind, name: name, partition_number: partition, size: share.size, pending: share.pending }
}

fn slice_end(limits: &Limits, now: WallTime) -> WallTime {
    let slice = (limits.window / SLICES).max(1);
    WallTime::from_millis((now.millis() / slice + 1) * slice)
}

fn sum(column: &str, table: &str, more: &str) -> String {
    format!(
        "(SELECT CAST(COALESCE({column}, 0) AS BIGINT) FROM {table} \
         WHERE scope = value ->> 0 AND name = value ->> 1 {more})"
    )
}

/// A requirement's population, with its largest sizes in the window and in the present slice.
#[derive(sqlx::FromRow)]
struct Size {
    name: String,
    size: i64,
    peak: i64,
    slice_peak: i64,
}

impl Size {
    /// Whether it is too far below its peak, or would be after a further fall.
    fn has_shrunk(&self, limits: &Limits, fall: i64) -> bool {
        has_shrunk(limits, self.peak.max(self.size) as u64, (self.size - fall).max(0) as u64)
    }
}

impl Db {
    pub(super) async fn put_shares(
        &mut self,
        reports: &[Report],
        limits: &Limits,
        now: WallTime,
    ) -> Result<()> {
        if reports.iter().all(|report| report.shares.is_empty()) {
            return Ok(());
        }
        let before = self.sizes(limits, now).await?;
        // The size that held until now is what a later shrink is measured from.
        if before.iter().any(|population| population.size > population.slice_peak) {
            let sql = "INSERT INTO tallies (scope, name, until, removed, peak) \
                       SELECT scope, name, $1, 0, SUM(size) FROM shares \
                       WHERE scope = 'requirement' GROUP BY scope, name \
                       ON CONFLICT (scope, name, until) DO UPDATE SET peak = excluded.peak \
                       WHERE excluded.peak > tallies.peak";
            self.run(sql, args![slice_end(limits, now)]).await?;
        }
        let mut changed = Vec::new();
        for report in reports {
            let partition = report.lease.partition;
            let mut stored = if report.has_all_shares {
                self.shares_of(partition).await?
            } else {
                Stored::new()
            };
            for (scope, share) in &report.shares {
                if stored.remove(scope) != Some(*share) {
                    changed.push(share_row(scope, partition, *share));
                }
            }
            if !stored.is_empty() {
                let sql = "DELETE FROM shares WHERE partition_number = $1 \
                           AND (scope, name) IN (SELECT value ->> 0, value ->> 1 FROM EACH($2))";
                self.run(sql, args![partition, rows(stored.keys().map(key))?]).await?;
            }
        }
        let replace = "ON CONFLICT (scope, name, partition_number) \
                       DO UPDATE SET size = excluded.size, pending = excluded.pending";
        self.insert("shares", &changed, replace).await?;
        self.remember_shrinks(&before, reports, limits, now).await
    }

    /// Stores the former peak of each population that these reports have taken over the limit.
    async fn remember_shrinks(
        &mut self,
        before: &[Size],
        reports: &[Report],
        limits: &Limits,
        now: WallTime,
    ) -> Result<()> {
        let (shrunk, sound): (Vec<_>, Vec<_>) =
            before.iter().partition(|population| population.has_shrunk(limits, 0));
        // Most reports cannot have done that, which spares them a query.
        let largest_fall = reports.iter().map(|report| report.largest_fall).sum();
        let may_have_shrunk = reports.iter().any(|report| report.has_all_shares)
            || sound.iter().any(|population| population.has_shrunk(limits, largest_fall));
        if !may_have_shrunk {
            return Ok(());
        }
        for after in self.sizes(limits, now).await? {
            let had_shrunk = shrunk.iter().any(|population| population.name == after.name);
            if after.has_shrunk(limits, 0) && !had_shrunk {
                let row = row! { scope: "shrink", name: &after.name, until: now + SHRINK_MEMORY, removed: 0, peak: after.peak };
                self.insert("tallies", &[row], "ON CONFLICT DO NOTHING").await?;
            }
        }
        Ok(())
    }

    /// A whole report mostly repeats these, and reading them costs far less than writing them.
    async fn shares_of(&mut self, partition: PartitionId) -> Result<Stored> {
        let sql = "SELECT scope, name, size, pending FROM shares WHERE partition_number = $1";
        let found: Vec<(String, String, i64, i64)> = self.all(sql, args![partition]).await?;
        let shares = found
            .into_iter()
            .map(|(kind, name, size, pending)| (scope(&kind, name), Share { size, pending }));
        Ok(shares.collect())
    }

    async fn sizes(&mut self, limits: &Limits, now: WallTime) -> Result<Vec<Size>> {
        let peak = "SELECT COALESCE(MAX(peak), 0) FROM tallies WHERE scope = 'requirement' AND name = shares.name";
        let sql = format!(
            "SELECT name, CAST(SUM(size) AS BIGINT) AS size, ({peak} AND until > $1) AS peak, \
             ({peak} AND until = $2) AS slice_peak FROM shares WHERE scope = 'requirement' GROUP BY name"
        );
        self.all(&sql, args![now - limits.window, slice_end(limits, now)]).await
    }

    /// A person has accepted what a hold is about, so its requirement's new size is the normal one.
    pub(super) async fn forget_shrink(&mut self, hold: &str) -> Result<()> {
        let sql = "DELETE FROM tallies WHERE scope = 'shrink' AND name IN (SELECT name FROM holds \
                   WHERE id = $1 AND kind IN ('emptyPopulation', 'populationShrank'))";
        self.run(sql, args![hold]).await.map(drop)
    }

    pub(super) async fn gauges(
        &mut self,
        steps: &[Step],
        limits: &Limits,
        now: WallTime,
    ) -> Result<Gauges> {
        let judged =
            steps.iter().filter(|step| matches!(step.action, Action::Due | Action::BeginGrace));
        let scopes: BTreeSet<_> = judged.flat_map(|step| step.case.scopes()).collect();
        let mut gauges = Gauges::default();
        if scopes.is_empty() {
            return Ok(gauges);
        }
        let sql = format!(
            "SELECT value ->> 0, value ->> 1, {}, {}, {}, {} FROM EACH($1)",
            sum("SUM(size)", "shares", ""),
            sum("SUM(pending)", "shares", ""),
            sum("SUM(removed)", "tallies", "AND until > $2"),
            PEAK,
        );
        let found: Vec<(String, String, i64, i64, i64, i64)> =
            self.all(&sql, args![rows(scopes.iter().map(key))?, now - limits.window]).await?;
        for (kind, name, size, pending, removed, peak) in found {
            let [size, pending, removed, peak] =
                [size, pending, removed, peak].map(|number| number.max(0) as u64);
            gauges.scopes.insert(scope(&kind, name), Gauge { size, pending, removed, peak });
        }
        let mut automatic = Vec::new();
        for Step { case, action, is_in_automatic_group, .. } in steps {
            if *is_in_automatic_group && *action == Action::Due {
                let subject = &case.member.subject;
                automatic.push((&case.id, &case.group_id, &subject.source, &subject.id));
            }
        }
        if !automatic.is_empty() {
            let sql = "SELECT value ->> 0, (SELECT COUNT(*) FROM cases WHERE subject_id = value ->> 3 \
                       AND subject_source = value ->> 2 AND group_id = value ->> 1 \
                       AND state = $3 AND at > $2) FROM EACH($1)";
            let args = args![rows(automatic)?, now - DAY, <&str>::from(State::Confirmed)];
            let found: Vec<(String, i64)> = self.all(sql, args).await?;
            gauges.returns.extend(found.into_iter().map(|(case, count)| (case, count as u64)));
        }
        Ok(gauges)
    }

    /// By requirement: one of its allowed sources that every partition lacks.
    pub(super) async fn unknown_sources(
        &mut self,
        steps: &[Step],
        settings: &Settings,
    ) -> Result<BTreeMap<String, String>> {
        let mut unknown = BTreeMap::new();
        let due = steps.iter().filter(|step| step.action == Action::Due);
        if !due.flat_map(|step| &step.case.failures).any(|failure| failure.why == Why::Source) {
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

    /// Counts removals into the window. The reports left out every step that was due, so those
    /// that were held go back into the shares before another instance can read them.
    pub(super) async fn count_steps(
        &mut self,
        steps: &[Step],
        limits: &Limits,
        now: WallTime,
    ) -> Result<()> {
        let mut removed = BTreeMap::<Scope, i64>::new();
        let mut held = BTreeMap::<(Scope, PartitionId), i64>::new();
        for Step { case, action, .. } in steps {
            for scope in case.scopes() {
                if *action == Action::Remove {
                    *removed.entry(scope).or_default() += 1;
                } else if let Action::Hold(_) = action {
                    *held.entry((scope, case.partition)).or_default() += 1;
                }
            }
        }

        let mut tallies = Vec::new();
        for (scope, &count) in &removed {
            let (kind, name) = key(scope);
            tallies.push(row! { scope: kind, name: name, until: slice_end(limits, now), removed: count, peak: 0 });
        }
        let add = "ON CONFLICT (scope, name, until) DO UPDATE SET removed = tallies.removed + excluded.removed";
        self.insert("tallies", &tallies, add).await?;

        let mut shares = Vec::new();
        for ((scope, partition), &count) in &held {
            let size = if matches!(scope, Scope::Group(_)) { count } else { 0 };
            shares.push(share_row(scope, *partition, Share { size, pending: count }));
        }
        let add = "ON CONFLICT (scope, name, partition_number) \
                   DO UPDATE SET size = shares.size + excluded.size, pending = shares.pending + excluded.pending";
        self.insert("shares", &shares, add).await?;
        Ok(())
    }
}

impl Ledger {
    /// Each requirement's population, over all partitions.
    pub async fn populations(&self) -> Result<BTreeMap<String, i64>> {
        let sql = "SELECT name, CAST(SUM(size) AS BIGINT) FROM shares WHERE scope = 'requirement' GROUP BY name";
        Ok(self.read().await?.all(sql, vec![]).await?.into_iter().collect())
    }
}
