//! The snapshot job, a step at a time, so that live changes can race it.

use std::collections::BTreeMap;

use super::state::{SnapshotJob, World};
use crate::engine::{InputPartition, WallTime};
use crate::simulator::scenario;
use crate::testing::{PARTITIONS, partition_of};
use crate::wire;
use crate::wire::pb::{self, event::Change};

const ROWS_IN_A_STEP: usize = 50;

/// Drops any snapshot that is under way, and sends a whole one.
pub fn run_anew(world: &mut World) {
    world.snapshot_job = SnapshotJob::Idle;
    world.snapshots_begun += 1;
    run_to_its_end(world);
}

pub fn run_to_its_end(world: &mut World) {
    advance(world);
    while !matches!(world.snapshot_job, SnapshotJob::Idle) {
        advance(world);
    }
}

pub fn advance(world: &mut World) {
    let job = std::mem::replace(&mut world.snapshot_job, SnapshotJob::Idle);
    if world.goes_wrong_once_in(25) {
        // The job dies, and leaves its snapshot open.
        world.snapshots_begun += 1;
    } else {
        world.snapshot_job = take_step(world, job);
    }
    world.trace(format_args!("the snapshot job is {}", <&str>::from(&world.snapshot_job)));
}

fn take_step(world: &mut World, job: SnapshotJob) -> SnapshotJob {
    let id = format!("snapshot{}", world.snapshots_begun);
    match job {
        SnapshotJob::Idle => {
            let reads_a_file = world.has_faults && world.random.u8(..3) == 0;
            if reads_a_file {
                return SnapshotJob::Exported(world.model.export(), world.true_time());
            }
            begin(world, &id, None);
            SnapshotJob::Begun(None)
        }
        SnapshotJob::Exported(rows, exported_at) => {
            begin(world, &id, Some(exported_at));
            SnapshotJob::Begun(Some(rows))
        }
        SnapshotJob::Begun(file) => {
            if file.is_none()
                && let Some((unsent, step)) = world.standby.take()
            {
                world.auditor.see("a stale snapshot");
                let sequence = Some(step as u64);
                return SnapshotJob::Sending { unsent, sent: BTreeMap::new(), sequence };
            }
            let knows_sequence = file.is_none() && world.random.bool();
            SnapshotJob::Sending {
                unsent: file.unwrap_or_else(|| world.model.export()),
                sent: BTreeMap::new(),
                sequence: if knows_sequence { Some(world.auditor.steps as u64) } else { None },
            }
        }
        SnapshotJob::Sending { unsent, sent, sequence } if unsent.is_empty() => {
            for partition in InputPartition::all(PARTITIONS) {
                let rows = sent.get(&partition).copied().unwrap_or(0);
                let ended = pb::SnapshotEnded { id: id.clone(), rows };
                append_marker(world, partition, Change::SnapshotEnded(ended));
            }
            SnapshotJob::Ended(sequence)
        }
        SnapshotJob::Sending { mut unsent, mut sent, sequence } => {
            for op in unsent.drain(..unsent.len().min(ROWS_IN_A_STEP)) {
                let row = pb::Event { snapshot_id: id.clone(), ..scenario::event(op) };
                let partition = partition_of(&row);
                world.topics.append(partition, &row, world.millis());
                *sent.entry(partition).or_default() += 1;
            }
            SnapshotJob::Sending { unsent, sent, sequence }
        }
        SnapshotJob::Ended(sequence) => {
            commit(world, id, sequence);
            SnapshotJob::Idle
        }
    }
}

fn begin(world: &mut World, id: &str, as_of: Option<WallTime>) {
    for partition in InputPartition::all(PARTITIONS) {
        let begun = pb::SnapshotBegun { id: id.into(), as_of: as_of.map(wire::timestamp) };
        append_marker(world, partition, Change::SnapshotBegun(begun));
    }
}

fn commit(world: &mut World, id: String, sequence: Option<u64>) {
    let mut commit = pb::SnapshotCommitted { id, memberships: 1, groups: 1, ..Default::default() };
    if let Some(sequence) = sequence {
        commit.publisher = "registry".into();
        commit.sequence = sequence;
    }
    append_marker(world, InputPartition::Structure, Change::SnapshotCommitted(commit));
    let number = world.snapshots_begun;
    world.auditor.needs_snapshot.retain(|_, first_good| number < *first_good);
    world.snapshots_begun += 1;
    world.has_committed_snapshot = true;
    world.auditor.see("a snapshot");
}

fn append_marker(world: &mut World, partition: InputPartition, marker: Change) {
    world.topics.append(partition, &pb::Event::at(world.wall(), marker), world.millis());
}
