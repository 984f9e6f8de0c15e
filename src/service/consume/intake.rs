//! Decodes one topic's records, and applies them to the engine.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::RwLockWriteGuard;
use rdkafka::Message;
use rdkafka::message::BorrowedMessage;

use super::session::Session;
use crate::clock;
use crate::engine::{Change, Engine, Event, Now, Position, Prefetched, WallTime};
use crate::kafka::{Topic, checksum};
use crate::wire::{self, pb};

/// The engine's lock is taken once for this many records. A check waits for at most that many.
const RECORDS_PER_LOCK: usize = 256;

type Locked<'a> = RwLockWriteGuard<'a, Engine>;

/// The way from one topic into the engine.
pub struct Intake {
    session: Arc<Session>,
    topic: Topic,
}

/// The session ended before a batch was applied.
struct CutOff;

fn written_at(record: &BorrowedMessage<'_>) -> Option<WallTime> {
    record.timestamp().to_millis().filter(|&millis| millis > 0).map(WallTime::from_millis)
}

/// An event that does not say when it happened gets its record's time.
fn dated<'a>(mut event: Event<'a>, record: &BorrowedMessage<'_>) -> Event<'a> {
    event.at = event.at.or_else(|| written_at(record));
    event
}

impl Intake {
    pub fn new(session: &Arc<Session>, topic: Topic) -> Self {
        Self { session: session.clone(), topic }
    }

    pub fn take(&self, records: &[BorrowedMessage<'_>]) {
        let began = Instant::now();
        for batch in records.chunks(RECORDS_PER_LOCK) {
            // Nothing may be applied past a batch that was cut off.
            if self.session.is_over() || self.apply(batch).is_err() {
                break;
            }
        }
        self.session.instance().reading_time().add_applying(began.elapsed());
    }

    fn position(&self, record: &BorrowedMessage<'_>) -> Position {
        Position { partition: self.topic.partition(record.partition()), offset: record.offset() }
    }

    fn apply(&self, batch: &[BorrowedMessage<'_>]) -> Result<(), CutOff> {
        let identities = batch
            .iter()
            .map(|record| (self.position(record).partition, (record.offset(), checksum(record))));
        if !self.session.match_expected(identities) {
            return Err(CutOff);
        }
        // Ordinary membership events are decoded the quick way, and before the lock is taken.
        let partition_count = self.session.partition_count();
        let mut memberships = Vec::with_capacity(batch.len());
        for record in batch {
            let partition = self.position(record).partition;
            let event = wire::decode_membership(record.payload(), partition, partition_count);
            memberships.push(event.map(|event| dated(event, record)));
        }

        let shared = self.session.instance().engine();
        let mut engine = shared.write_after_passes();
        let prefetched = engine.prefetch(batch.iter().zip(&memberships).map(|(record, event)| {
            (self.position(record).partition, event.as_ref().and_then(Event::member))
        }));
        let mut now = clock::now();
        for (place, record) in batch.iter().enumerate() {
            let position = self.position(record);
            // Its partition may have been handed over, or its checkpoint may hold it already.
            let cursor = engine.cursor(position.partition);
            if cursor.is_none_or(|cursor| position.offset < cursor.position()) {
                continue;
            }
            if engine.is_backed_up() {
                now = self.wait_for_ledger(&mut engine)?;
            }
            match &memberships[place] {
                Some(event) => engine.apply(position, event, prefetched[place], now),
                None => (engine, now) = self.apply_other(engine, record, now)?,
            }
            if batch.get(place + 1).is_none_or(|next| next.partition() != record.partition()) {
                engine.remember_record(position, checksum(record));
            }
        }
        shared.note_new_numbers();
        // After a full batch more is about to follow, which could undo the work on the structure.
        let is_structure_changing =
            self.topic == Topic::Structure || engine.has_open_structure_batch();
        if batch.len() < RECORDS_PER_LOCK || !is_structure_changing {
            shared.end_batch(engine);
        }
        Ok(())
    }

    /// Applies or rejects a record that is no ordinary membership event. That may take a wait, so it
    /// returns the time with the engine.
    fn apply_other<'a>(
        &'a self,
        mut engine: Locked<'a>,
        record: &BorrowedMessage<'_>,
        mut now: Now,
    ) -> Result<(Locked<'a>, Now), CutOff> {
        let position = self.position(record);
        let mut scratch = pb::Event::default();
        match wire::decode(
            record.payload(),
            position.partition,
            self.session.partition_count(),
            &mut scratch,
        ) {
            Ok(event) => {
                if engine.needs_structure_first(position.partition, &event) {
                    RwLockWriteGuard::unlocked(&mut engine, || self.session.catch_up_structure());
                    now = self.wait_for_ledger(&mut engine)?;
                }
                let event = dated(event, record);
                if let Change::Marker(marker) = &event.change {
                    let mut writer = self.session.instance().engine().share(engine);
                    Engine::apply_marker(&mut writer, position, (&event, marker), now);
                    return Ok((writer.into_lock(), clock::now()));
                }
                engine.apply(position, &event, Prefetched::default(), now);
            }
            Err(cause) => {
                let key = record.key().unwrap_or_default();
                let payload = record.payload().unwrap_or_default();
                let at = written_at(record).map_or(now.wall, |at| at.min(now.wall));
                engine.reject(wire::reject(position, key, payload, &cause, at));
            }
        }
        Ok((engine, now))
    }

    /// Lets go of the engine until the ledger has taken enough of its notes. Returns the time.
    fn wait_for_ledger(&self, engine: &mut Locked<'_>) -> Result<Now, CutOff> {
        while !self.session.is_over() {
            if !engine.is_backed_up() {
                return Ok(clock::now());
            }
            self.session.instance().engine().announce_work();
            RwLockWriteGuard::unlocked(engine, || std::thread::sleep(Duration::from_millis(5)));
        }
        Err(CutOff)
    }
}
