//! The thread that owns a consumer and hands its records to the intake.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::{Duration, Instant};

use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer, ConsumerContext};
use rdkafka::error::KafkaError as ClientError;
use rdkafka::message::BorrowedMessage;
use rdkafka::types::RDKafkaErrorCode as Code;
use rdkafka::{Offset, TopicPartitionList};

use super::group::Member;
use super::intake::Intake;
use super::session::Session;
use crate::kafka::{KafkaError, LeaderRefresh, Logs, Right, Topic};
use crate::service::instance::Work;
use crate::service::telemetry::failed;

/// Enough records to be worth waking another thread for.
const BATCH: usize = 2_048;
const POLL: Duration = Duration::from_millis(50);
const COMMIT_EVERY: Duration = Duration::from_secs(2);

/// Reads one input topic.
pub struct Reader<C: ConsumerContext> {
    session: Arc<Session>,
    consumer: BaseConsumer<C>,
    topic: Topic,
    intake: Intake,
    leaders: RefCell<LeaderRefresh>,
}

type Batch<'a> = Vec<BorrowedMessage<'a>>;

pub fn structure(session: &Arc<Session>, offset: i64) -> Result<Reader<Logs>, KafkaError> {
    let reader = Reader::new(session, Topic::Structure, Logs)?;
    let cluster = session.instance().cluster();
    let mut start = TopicPartitionList::new();
    start
        .add_partition_offset(&cluster.topic(Topic::Structure), 0, Offset::Offset(offset))
        .and_then(|()| reader.consumer.assign(&start))
        .map_err(|error| cluster.unreachable(error))?;
    Ok(reader)
}

pub fn memberships(session: &Arc<Session>) -> Result<Reader<Member>, KafkaError> {
    let reader = Reader::new(session, Topic::Memberships, Member(session.clone()))?;
    reader.subscribe()?;
    Ok(reader)
}

impl<C: ConsumerContext> Reader<C> {
    fn new(session: &Arc<Session>, topic: Topic, context: C) -> Result<Self, KafkaError> {
        let cluster = session.instance().cluster();
        Ok(Self {
            session: session.clone(),
            leaders: LeaderRefresh::new(cluster, topic).into(),
            consumer: cluster.consumer(topic, context)?,
            topic,
            intake: Intake::new(session, topic),
        })
    }

    fn subscribe(&self) -> Result<(), KafkaError> {
        let cluster = self.session.instance().cluster();
        let subscribed = self.consumer.subscribe(&[&cluster.topic(self.topic)]);
        subscribed.map_err(|error| cluster.unreachable(error))
    }

    /// Reads until the session is over. Returns the consumer, still in its group.
    pub fn run(self) -> BaseConsumer<C> {
        std::thread::scope(|scope| {
            let (to_helper, given) = sync_channel::<Batch>(1);
            let (back, from_helper) = sync_channel(1);
            let intake = &self.intake;
            scope.spawn(move || {
                for batch in given {
                    intake.take(&batch);
                    if back.send(batch).is_err() {
                        return;
                    }
                }
            });
            self.read(&to_helper, &from_helper)
        });
        self.consumer
    }

    /// A full batch means a backlog, so a helper applies it while the next is polled. Any other
    /// is applied here, after that one: what follows a rebalance or an error finds all applied.
    /// None if the helper has panicked.
    fn read<'a>(
        &'a self,
        to_helper: &SyncSender<Batch<'a>>,
        from_helper: &Receiver<Batch<'a>>,
    ) -> Option<()> {
        let mut committed = Instant::now();
        let mut is_helper_busy = false;
        while !self.session.is_over() {
            let (mut batch, error) = self.poll();
            let is_full = batch.len() == BATCH;
            if is_full {
                to_helper.send(std::mem::take(&mut batch)).ok()?;
            }
            if is_helper_busy {
                // Freeing its records is work too, and this thread has less.
                drop(from_helper.recv().ok()?);
            }
            is_helper_busy = is_full;
            self.intake.take(&batch);
            // A batch that was cut off has records left, which the consumer's position has passed.
            if let Some(error) = error
                && !self.session.is_over()
            {
                self.handle(error);
            }
            self.leaders.borrow_mut().run_if_needed(&self.consumer);
            if self.topic == Topic::Memberships {
                if committed.elapsed() > COMMIT_EVERY {
                    committed = Instant::now();
                    self.commit_offsets();
                }
                if self.session.take_request_to_rejoin() {
                    self.rejoin();
                }
            }
        }
        Some(())
    }

    /// Leaves the group and joins it again, which makes it share out the partitions anew.
    fn rejoin(&self) {
        tracing::info!("rejoining the group, since its assignment does not fit the topic");
        self.consumer.unsubscribe();
        if let Err(error) = self.subscribe() {
            self.session.end(error);
        }
    }

    /// A rebalance or an error ends a batch early, so none spans either.
    fn poll(&self) -> (Batch<'_>, Option<ClientError>) {
        let mut next = self.consumer.poll(POLL);
        let began = Instant::now();
        let mut batch = Vec::new();
        let mut error = None;
        while let Some(polled) = next.take() {
            match polled {
                Ok(record) => batch.push(record),
                Err(failure) => error = Some(failure),
            }
            if error.is_none() && batch.len() < BATCH {
                next = self.consumer.poll(Duration::ZERO);
            }
        }
        self.session.instance().reading_time().add_fetching(began.elapsed());
        (batch, error)
    }

    fn handle(&self, error: ClientError) {
        let gone = [
            Code::AutoOffsetReset,
            Code::OffsetOutOfRange,
            Code::UnknownPartition,
            Code::UnknownTopicOrPartition,
        ];
        match (&error, error.rdkafka_error_code()) {
            (ClientError::PartitionEOF(partition), _) => self.reach_end(*partition),
            (ClientError::MessageConsumptionFatal(_), _) => self.session.end(error),
            (_, Some(Code::TopicAuthorizationFailed)) => {
                self.deny(Right::Read(self.session.instance().cluster().topic(self.topic)))
            }
            (_, Some(Code::GroupAuthorizationFailed)) => {
                self.deny(Right::ReadGroup(self.session.instance().cluster().group().into()))
            }
            (_, Some(Code::BrokerTransportFailure | Code::AllBrokersDown)) => {
                tracing::debug!("{error}")
            }
            (_, Some(code)) if gone.contains(&code) => self.session.end(error),
            // Records that the client could not unpack are skipped by it, and so are lost.
            (_, Some(Code::BadCompression | Code::BadMessage | Code::NotImplemented)) => {
                self.session.end(error)
            }
            _ => failed(Work::Reading.name(), error),
        }
    }

    /// A consumer does not say when a right is back. The next session asks before it reads.
    fn deny(&self, right: Right) {
        let denied = KafkaError::Denied(vec![right]);
        self.session.instance().blockages().fail(Work::Reading, &denied);
        self.session.end(denied);
    }

    /// The last offsets may be transaction markers, which only the consumer's position passes.
    fn reach_end(&self, partition: i32) {
        let instance = self.session.instance();
        let input = self.topic.partition(partition);
        // The load's probe lies past the awaited record, so this end is a former leader's.
        if self.session.awaits_record(input) {
            return;
        }
        let positions = self.consumer.position().unwrap_or_default();
        let found = positions.find_partition(&instance.cluster().topic(self.topic), partition);
        let mut engine = instance.engine().write();
        if let Some(Offset::Offset(position)) = found.map(|listed| listed.offset()) {
            engine.skip_to(input, position);
        }
        instance.engine().end_batch(engine);
    }

    /// For lag tools only. eligd itself resumes from its checkpoints.
    fn commit_offsets(&self) {
        if let Ok(positions) = self.consumer.position()
            && positions
                .elements()
                .iter()
                .any(|listed| matches!(listed.offset(), Offset::Offset(_)))
            && let Err(error) = self.consumer.commit(&positions, CommitMode::Async)
        {
            tracing::debug!("cannot commit offsets: {error}");
        }
    }
}
