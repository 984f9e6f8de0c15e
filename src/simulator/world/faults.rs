//! The instances at work, with the crashes, lost connections and rebalances that can befall them.

use std::collections::BTreeMap;

use super::breaks::Trouble;
use super::people;
use super::state::{ALL, World};
use crate::config::StartFrom;
use crate::engine::{InputPartition, Millis, PartitionId, Step};
use crate::ledger::LedgerError;
use crate::simulator::auditor::Circumstances;

/// What goes wrong in one round of deciding.
#[derive(Clone, Copy, PartialEq)]
enum Mishap {
    Nothing,
    CrashBeforeCommit,
    CommitNeverArrives,
    OperatorActsBeforeCommit,
    CrashAfterCommit,
    AnswerNeverArrives,
}

/// Lets every part take its turn.
pub async fn turn(world: &mut World, time: Millis) {
    world.pass(time);
    for number in 0..2 {
        // Three calls give an answer to a question of this turn, whether or not one was open.
        for _ in 0..3 {
            world.instances[number].ask_or_take_ends(&world.topics);
        }
        world.instances[number].read_all(&world.topics);
        decide(world, number).await;
        world.check_invariants();
    }
    world.relay().await;
}

/// One commit, which a crash or a lost connection can end before or after the ledger has it.
pub async fn decide(world: &mut World, number: usize) {
    let roll = if world.has_faults { world.random.u8(..60) } else { u8::MAX };
    let must_report = roll % 3 == 0;
    let reads_during_commit = roll % 4 == 0;
    let mishap = match roll {
        0 => Mishap::CrashBeforeCommit,
        1 => Mishap::CommitNeverArrives,
        2 | 3 => Mishap::OperatorActsBeforeCommit,
        4 => Mishap::CrashAfterCommit,
        5 => Mishap::AnswerNeverArrives,
        _ => Mishap::Nothing,
    };

    match world.instances[number].committer.propose(must_report).await {
        Ok(true) => {}
        Ok(false) => return,
        Err(LedgerError::WentBack) => return load_again(world, number).await,
        Err(error) => panic!("{error}"),
    }
    world.check_invariants();
    match mishap {
        Mishap::CrashBeforeCommit => return crash(world, number).await,
        Mishap::CommitNeverArrives => return,
        Mishap::OperatorActsBeforeCommit => people::operate(world).await,
        Mishap::Nothing | Mishap::CrashAfterCommit | Mishap::AnswerNeverArrives => {}
    }
    let known = circumstances(world, number).await;
    if reads_during_commit {
        world.instances[number].read_all(&world.topics);
    }
    let all_reported_at = match world.instances[number].committer.commit().await {
        Ok(offset) => offset,
        Err(LedgerError::Stale) => return,
        Err(LedgerError::Fenced(_)) => {
            world.auditor.see("a fenced commit");
            return load_again(world, number).await;
        }
        Err(LedgerError::WentBack) => return load_again(world, number).await,
        Err(error) => panic!("{error}"),
    };

    let steps = world.instances[number].committer.uncommitted_steps();
    for Step { case, action, .. } in steps {
        world.trace(format_args!(
            "instance {number}: {action:?} {} {} {:?} {}",
            case.group_id,
            case.member.subject,
            case.requirements(),
            case.note
        ));
        assert_eq!(world.owners[&case.partition], number, "a former owner wrote {case:?}");
    }
    world.auditor.audit(&world.model, steps, &known);
    if mishap == Mishap::CrashAfterCommit {
        crash(world, number).await;
    } else if mishap != Mishap::AnswerNeverArrives {
        world.instances[number].committer.finish(all_reported_at);
    }
}

/// What an instance can know at this moment.
async fn circumstances(world: &World, number: usize) -> Circumstances {
    let mut last_step_read = BTreeMap::new();
    for (&partition, log) in &world.topics.logs {
        if partition == InputPartition::Structure {
            continue;
        }
        let position = world.instances[number].position(partition).unwrap_or(0);
        for record in &log[..position] {
            if let Some(step) = record.step {
                last_step_read.insert(record.key.clone(), step);
            }
        }
    }
    let doubts = if world.trouble == Trouble::SpoiltRecords {
        world.ledger.doubts(&ALL).await.unwrap().items
    } else {
        Vec::new()
    };
    Circumstances {
        now: world.wall(),
        true_time: world.true_time(),
        last_step_read,
        doubted: doubts.into_iter().map(|doubt| doubt.subject).collect(),
        may_be_complete: world.config.start == StartFrom::Log || world.has_committed_snapshot,
    }
}

async fn crash(world: &mut World, number: usize) {
    world.trace(format_args!("instance {number} starts again"));
    world.auditor.see("a crash");
    restart(world, number).await;
}

pub async fn restart(world: &mut World, number: usize) {
    world.instances[number] = world.start(number, &world.ledger.for_new_process()).await;
}

/// The process stays, and with it what it has seen of the ledger.
async fn load_again(world: &mut World, number: usize) {
    world.trace(format_args!("instance {number} loads again"));
    world.instances[number] = world.start(number, &world.instances[number].ledger).await;
}

/// The old owner hands over, or else is frozen and goes on as if nothing had happened.
pub async fn rebalance(world: &mut World, partition: PartitionId) {
    let old = world.owners[&partition];
    let new = 1 - old;
    let is_clean = world.random.bool();
    world.trace(format_args!("partition {partition} leaves instance {old}, cleanly: {is_clean}"));
    if is_clean {
        let handed = world.instances[old].committer.hand_over(partition).await;
        assert!(
            matches!(handed, Ok(()) | Err(LedgerError::Fenced(_) | LedgerError::WentBack)),
            "{handed:?}"
        );
    }
    world.owners.insert(partition, new);
    world.instances[new].assign(partition, &world.topics).await;
}
