//! The snapshot job, a step at a time, so that live changes can race it.

use super::*;

/// The snapshot job, between two of its steps.
#[derive(strum::IntoStaticStr)]
pub enum Job {
    Idle,
    /// A file, with its export time.
    Exported(Vec<Op>, Millis),
    Begun(Option<Vec<Op>>),
    /// Rows left to send, and the rows sent to each partition.
    Sending(Vec<Op>, BTreeMap<i32, u64>, Option<u64>),
    Ended(Option<u64>),
}

impl World {
    pub(super) fn advance_snapshot(&mut self) {
        let (now, id) = (self.now(), format!("snapshot{}", self.snapshots));
        let marker = |change: Change| pb::Event { at: Some(wire::timestamp(now)), ..change.into() };
        let mut everywhere = |make: &dyn Fn(i32) -> Change| {
            (STRUCTURE..PARTITIONS).for_each(|it| self.topics.append(it, &marker(make(it)), now))
        };
        let begun = |as_of: Option<Millis>| {
            Change::SnapshotBegun(pb::SnapshotBegun {
                id: id.clone(),
                as_of: as_of.map(wire::timestamp),
            })
        };
        self.job = match std::mem::replace(&mut self.job, Job::Idle) {
            // The job dies, and leaves its snapshot open.
            _ if self.faulty && self.random.u8(..25) == 0 => {
                self.snapshots += 1;
                Job::Idle
            }
            Job::Idle if self.faulty && self.random.u8(..3) == 0 => {
                Job::Exported(self.model.export(), now)
            }
            Job::Idle => {
                everywhere(&|_| begun(None));
                Job::Begun(None)
            }
            Job::Exported(rows, at) => {
                everywhere(&|_| begun(Some(at)));
                Job::Begun(Some(rows))
            }
            Job::Begun(file) => {
                let position =
                    (file.is_none() && self.random.bool()).then_some(self.auditor.steps as u64);
                Job::Sending(file.unwrap_or_else(|| self.model.export()), BTreeMap::new(), position)
            }
            Job::Sending(rows, counts, position) if rows.is_empty() => {
                let rows = |partition| counts.get(&partition).copied().unwrap_or(0);
                everywhere(&|it| {
                    Change::SnapshotEnded(pb::SnapshotEnded { id: id.clone(), rows: rows(it) })
                });
                Job::Ended(position)
            }
            Job::Sending(mut rows, mut counts, position) => {
                for op in rows.drain(..rows.len().min(50)) {
                    let row = pb::Event { snapshot_id: id.clone(), ..scenario::event(op) };
                    let Route::One(partition) = route(&row) else { unreachable!() };
                    self.topics.append(partition, &row, now);
                    *counts.entry(partition).or_default() += 1;
                }
                Job::Sending(rows, counts, position)
            }
            Job::Ended(position) => {
                let (publisher, sequence) =
                    position.map(|it| ("registry".into(), it)).unwrap_or_default();
                let commit = pb::SnapshotCommitted {
                    id,
                    memberships: 1,
                    groups: 1,
                    publisher,
                    sequence,
                    ..Default::default()
                };
                self.topics.append(STRUCTURE, &marker(Change::SnapshotCommitted(commit)), now);
                (self.snapshots, self.committed) = (self.snapshots + 1, true);
                self.auditor.see("a snapshot");
                Job::Idle
            }
        };
        trace!(self, "the snapshot job is {}", <&str>::from(&self.job));
    }

    pub(super) fn whole_snapshot(&mut self) {
        self.advance_snapshot();
        while !matches!(self.job, Job::Idle) {
            self.advance_snapshot();
        }
    }
}
