//! Tells the engine where the topics end.
//!
//! Four times a second it takes the leaders' word for that, which is enough to measure lag and to
//! see that Kafka is there. Before a decision or a veto it wants proof instead: that the leaders
//! can still commit, that the partition count is the same, and that the topics are the same.

use std::collections::BTreeSet;
use std::time::Duration;

use super::continuity::Occasion;
use super::session::Session;
use super::transactions::TransactionWatch;
use crate::clock;
use crate::engine::{InputPartition, Millis, MonotonicTime, Offsets};
use crate::kafka::KafkaError;
use crate::service::instance::Work;

const CLAIMS_EVERY: Millis = 250;
/// Waits that end this close together share one proof, and so one commit.
const SPACING: Millis = 8;
const PARTITION_COUNT_EVERY: Millis = 2_000;
const RETRY: Duration = Duration::from_millis(500);

/// The loop's own state.
struct EndFinder<'a> {
    session: &'a Session,
    /// When the last round began.
    asked_at: MonotonicTime,
    claims_asked_at: MonotonicTime,
    partition_count_asked_at: MonotonicTime,
    /// Partitions whose ends need proof. They stay here until that has succeeded.
    unproven: BTreeSet<InputPartition>,
    transactions: TransactionWatch,
}

/// Runs until the session is over. Fails if a topic turns out to be compacted.
pub fn run(session: &Session) -> Result<(), KafkaError> {
    let blockages = session.instance().blockages();
    let mut finder = EndFinder {
        session,
        asked_at: MonotonicTime::LONG_AGO,
        claims_asked_at: MonotonicTime::LONG_AGO,
        partition_count_asked_at: clock::monotonic(),
        unproven: BTreeSet::new(),
        transactions: TransactionWatch::new(session.instance().cluster()),
    };
    while finder.sleep() {
        let Err(error) = finder.ask() else {
            blockages.clear(Work::Offsets);
            continue;
        };
        session.note_lost_contact();
        match error {
            KafkaError::Compacted { .. } => return Err(error),
            KafkaError::TopicGone => session.end(error),
            _ if session.is_over() => {}
            _ => {
                blockages.fail(Work::Offsets, &error);
                std::thread::sleep(RETRY);
            }
        }
    }
    Ok(())
}

impl EndFinder<'_> {
    /// Waits until the next round is due. False once the session is over.
    fn sleep(&mut self) -> bool {
        let instance = self.session.instance();
        while !self.session.is_over() {
            let engine = instance.engine().read();
            let first_wait_ends = engine.proof_deadlines().map(|(_, deadline)| deadline).min();
            let settle = engine.settings().settle;
            drop(engine);
            let mut due = self.claims_asked_at + CLAIMS_EVERY;
            if let Some(end) = first_wait_ends {
                // The question must be put in a later millisecond than the wait ends in.
                due = due.min((end + 1).max(self.asked_at + SPACING));
            }
            // A wait that begins during this sleep ends `settle` later, less the time of any long pass.
            let longest = (due - clock::monotonic()).min(settle.max(SPACING));
            if let Some(partitions) = instance.wanted_ends().wait(clock::duration(longest)) {
                // An empty request is for the leaders' word.
                self.unproven.extend(partitions.into_iter().map(InputPartition::from));
                return !self.session.is_over();
            }
            if clock::monotonic() >= due {
                return true;
            }
        }
        false
    }

    fn ask(&mut self) -> Result<(), KafkaError> {
        self.asked_at = clock::monotonic();
        let engine = self.session.instance().engine().read();
        let positions: Offsets =
            engine.cursors().map(|(partition, cursor)| (partition, cursor.position())).collect();
        for (partition, deadline) in engine.proof_deadlines() {
            if deadline < self.asked_at {
                self.unproven.insert(partition.into());
            }
        }
        drop(engine);
        self.unproven.retain(|partition| positions.contains_key(partition));

        if self.unproven.is_empty() || self.asked_at >= self.claims_asked_at + CLAIMS_EVERY {
            self.ask_for_claims(&positions)?;
        }
        if !self.unproven.is_empty() {
            self.ask_for_proof(&positions)?;
        }
        Ok(())
    }

    /// `positions` says how far each partition had been read before the question.
    fn ask_for_claims(&mut self, positions: &Offsets) -> Result<(), KafkaError> {
        let session = self.session;
        self.claims_asked_at = self.asked_at;
        let partitions: Vec<_> = positions.keys().copied().collect();
        let ends = session.lookup().with(|lookup| lookup.claimed_ends(&partitions))?;
        let short = ending_before(&ends, positions);
        if !short.is_empty() {
            // Either the topic has lost records, or the answer is from a former leader.
            session.lookup().give_up();
            self.unproven.extend(short);
            return Ok(());
        }
        if self.asked_at >= self.partition_count_asked_at + PARTITION_COUNT_EVERY {
            self.check_partition_count()?;
        }
        session.check_continuity(Occasion::Routine)?;
        let blockages = session.instance().blockages();
        match self.transactions.look(positions, &ends)? {
            Some(cause) => blockages.fail(Work::Transactions, &cause),
            None => blockages.clear(Work::Transactions),
        }
        self.handle_end_offsets(ends, false);
        Ok(())
    }

    fn ask_for_proof(&mut self, positions: &Offsets) -> Result<(), KafkaError> {
        let session = self.session;
        self.unproven.insert(InputPartition::Structure);
        let partitions: Vec<_> = self.unproven.iter().copied().collect();
        let ends = session.vouched_ends(&partitions)?;
        let short = ending_before(&ends, positions);
        if !short.is_empty() {
            session.end_with_loss(short, "a topic now ends before what was read of it");
            return Ok(());
        }
        // A subject's newer events may be on a partition that did not exist a moment ago.
        self.check_partition_count()?;
        session.check_continuity(Occasion::Decision)?;
        self.unproven.clear();
        self.handle_end_offsets(ends, true);
        Ok(())
    }

    fn check_partition_count(&mut self) -> Result<(), KafkaError> {
        self.partition_count_asked_at = self.asked_at;
        let count = self.session.lookup().with(|lookup| lookup.membership_partitions())?;
        if count != self.session.partition_count() {
            self.session.end("the partition count changed");
        }
        Ok(())
    }

    fn handle_end_offsets(&self, mut ends: Offsets, is_vouched: bool) {
        let session = self.session;
        ends.retain(|&partition, _| !session.awaits_record(partition));
        let mut engine = session.instance().engine().write();
        // Any check that failed has ended the session.
        if session.is_over() {
            return;
        }
        if is_vouched {
            engine.take_vouched_ends(self.asked_at, &ends);
        } else {
            engine.take_claimed_ends(self.asked_at, &ends);
        }
        session.instance().engine().end_batch(engine);
    }
}

/// The partitions that end before the position that they were read to.
fn ending_before(ends: &Offsets, positions: &Offsets) -> Vec<InputPartition> {
    let mut short = Vec::new();
    for (partition, end) in ends {
        if positions.get(partition).is_some_and(|position| end < position) {
            short.push(*partition);
        }
    }
    short
}
