//! Fetches end offsets for the quiet rule: when a wait ends, when a check asks, and when idle.

use std::collections::BTreeMap;
use std::time::Duration;

use super::session::Session;
use crate::engine::{Millis, STRUCTURE};
use crate::kafka::KafkaError;
use crate::text::time;

const IDLE: Millis = 250;
/// Waits that end this close together share one fetch, and so one commit.
const SPACING: Millis = 8;
const LAYOUT_EVERY: Millis = 2_000;

pub fn run(session: &Session) {
    let (mut asked_at, mut layout_at) = (0, time::now());
    while sleep(session, asked_at) {
        asked_at = time::now();
        let mut asked = ask(session, asked_at);
        if asked.is_ok() && asked_at > layout_at + LAYOUT_EVERY {
            layout_at = asked_at;
            asked = session.offsets.membership_partitions().map(|count| {
                if count != session.partitions {
                    session.end("the partition count changed");
                }
            });
        }
        match asked {
            Ok(()) => {}
            Err(error @ KafkaError::TopicGone) => session.end(error),
            Err(error) => {
                super::failed("offsets", error);
                std::thread::sleep(Duration::from_millis(200));
            }
        }
    }
}

/// False once the session is over.
fn sleep(session: &Session, asked_at: Millis) -> bool {
    let (node, (wanted, signal)) = (&session.node, &session.node.wanted);
    while !session.over.is_cancelled() {
        let engine = node.engine.read();
        let (deadline, settle) = (engine.next_deadline(), engine.settings().settle);
        drop(engine);
        let due = deadline
            .map_or(Millis::MAX, |it| it.saturating_add(1))
            .clamp(asked_at + SPACING, asked_at + IDLE);
        let mut wanted = wanted.lock();
        if std::mem::take(&mut *wanted) || time::now() >= due {
            return true;
        }
        // A wait that begins during this sleep ends `settle` later at the earliest.
        signal.wait_for(&mut wanted, time::duration((due - time::now()).min(settle.max(SPACING))));
    }
    false
}

fn ask(session: &Session, asked_at: Millis) -> Result<(), KafkaError> {
    let node = &session.node;
    let engine = node.engine.read();
    let own = engine.leases().map(|(partition, _)| partition).chain([STRUCTURE]);
    let read: BTreeMap<_, _> =
        own.filter_map(|it| Some((it, engine.cursor(it)?.position))).collect();
    drop(engine);
    let mut ends = session.offsets.ends(&read.keys().copied().collect::<Vec<_>>())?;
    if ends.iter().any(|(partition, end)| read.get(partition) > Some(end)) {
        session.end("a topic now ends before what was read of it");
    }
    // The reader takes the engine only after this lock, so the two are never held together.
    let unproven: Vec<_> = session.witnesses.lock().keys().copied().collect();
    ends.retain(|partition, _| !unproven.contains(partition));
    let mut engine = node.engine.write();
    if !session.over.is_cancelled() {
        engine.fetched(asked_at, &ends);
        node.refresh(engine);
    }
    Ok(())
}
