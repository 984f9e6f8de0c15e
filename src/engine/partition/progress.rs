//! How far a partition has been read, and whether its index can be judged yet.

use std::collections::VecDeque;

use crate::engine::model::{Cursor, Gap, MonotonicTime, Now, PartitionId, Position};
use crate::engine::structure::Site;

const MAX_AWAITED: usize = 64;

/// Whether what the index says can be believed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum IndexPhase {
    /// It has never been complete, or has lost events since. Events only fill it.
    Filling,
    /// It was ready before, and must be judged afresh: after a restart, a reload or a snapshot.
    Paused,
    /// It is complete, and once the pass that made it so has ended, every subject's violations are
    /// known. Only now is anything decided.
    Ready,
}

/// Where one membership partition and the structure topic ended, when Kafka was asked.
#[derive(Clone, Copy)]
pub struct EndOffsets {
    pub asked_at: MonotonicTime,
    pub memberships: i64,
    pub structure: i64,
}

/// Turns end offsets into the time up to which both topics have been read.
#[derive(Default)]
pub struct CatchUp {
    /// Those that reading has yet to reach, oldest first.
    awaited: VecDeque<EndOffsets>,
    read_until: Option<MonotonicTime>,
}

impl CatchUp {
    fn add(&mut self, ends: EndOffsets) {
        // Under lasting lag the oldest must stay, or none would ever be reached.
        self.awaited.truncate(MAX_AWAITED - 1);
        self.awaited.push_back(ends);
    }

    fn advance(&mut self, memberships: i64, structure: i64) {
        let is_reached =
            |ends: &mut EndOffsets| ends.memberships <= memberships && ends.structure <= structure;
        while let Some(ends) = self.awaited.pop_front_if(is_reached) {
            if !self.is_past(ends.asked_at) {
                self.read_until = Some(ends.asked_at);
            }
        }
    }

    /// Everything that Kafka had at this time has been read.
    pub fn read_until(&self) -> Option<MonotonicTime> {
        self.read_until
    }

    /// Whether end offsets that were asked for after `time` have been reached.
    pub fn is_past(&self, time: MonotonicTime) -> bool {
        self.read_until.is_some_and(|read_until| read_until > time)
    }

    /// When the latest end offsets were asked for, reached or not.
    pub fn last_asked_at(&self) -> MonotonicTime {
        let awaited = self.awaited.back().map(|ends| ends.asked_at);
        awaited.into_iter().chain(self.read_until).max().unwrap_or(MonotonicTime::LONG_AGO)
    }
}

/// A partition's place in its topic, and the phase of its index.
pub struct Progress {
    partition: PartitionId,
    cursor: Cursor,
    phase: IndexPhase,
    /// The last end offset heard of.
    end: i64,
    claimed: CatchUp,
    vouched: CatchUp,
    /// Unset if the index came whole from a checkpoint.
    fill_settles_at: Option<MonotonicTime>,
    has_been_judged_here: bool,
}

impl Progress {
    pub fn new(partition: PartitionId, cursor: Cursor, was_judged: bool) -> Self {
        Self {
            partition,
            cursor,
            phase: if was_judged { IndexPhase::Paused } else { IndexPhase::Filling },
            end: 0,
            claimed: CatchUp::default(),
            vouched: CatchUp::default(),
            fill_settles_at: None,
            has_been_judged_here: false,
        }
    }

    pub fn partition(&self) -> PartitionId {
        self.partition
    }

    pub fn cursor(&self) -> &Cursor {
        &self.cursor
    }

    pub fn cursor_mut(&mut self) -> &mut Cursor {
        &mut self.cursor
    }

    /// The place of the last record that was read.
    pub fn last_position(&self) -> Position {
        Position { partition: self.partition.into(), offset: (self.cursor.position() - 1).max(0) }
    }

    pub fn lag(&self) -> i64 {
        (self.end - self.cursor.position()).max(0)
    }

    /// How far it has caught up on the leaders' word. A former leader may have given that.
    pub fn claimed(&self) -> &CatchUp {
        &self.claimed
    }

    /// How far it has caught up for certain. Every decision rests on this.
    pub fn vouched(&self) -> &CatchUp {
        &self.vouched
    }

    pub fn take_claimed_ends(&mut self, ends: EndOffsets) {
        self.end = ends.memberships;
        self.claimed.add(ends);
    }

    pub fn take_vouched_ends(&mut self, ends: EndOffsets) {
        self.take_claimed_ends(ends);
        self.vouched.add(ends);
    }

    /// Notes which of the end offsets reading has reached by now.
    pub fn advance(&mut self, site: &Site) {
        self.claimed.advance(self.cursor.position(), site.cursor().position());
        self.vouched.advance(self.cursor.position(), site.cursor().position());
    }

    /// Why the index is incomplete. The two topics must also have applied the same snapshot.
    pub fn gap(&self, site: &Site) -> Option<Gap> {
        if let Some(gap) = site.cursor().gap().or(self.cursor.gap()) {
            Some(gap)
        } else if self.cursor.applied_snapshot() != site.cursor().applied_snapshot() {
            Some(Gap::BadSnapshot)
        } else {
            None
        }
    }

    #[inline]
    pub fn is_ready(&self) -> bool {
        self.phase == IndexPhase::Ready
    }

    /// Whether the index has been complete, so that leaving a group is a real event, and no
    /// artefact of loading.
    #[inline]
    pub fn was_ever_ready(&self) -> bool {
        self.phase != IndexPhase::Filling
    }

    /// Whether it has been ready since this instance took it on.
    pub fn has_been_judged_here(&self) -> bool {
        self.has_been_judged_here
    }

    /// Whether its memberships are true: it has been ready here, and has lost no events since.
    pub fn is_ready_or_paused_here(&self) -> bool {
        self.has_been_judged_here && self.was_ever_ready()
    }

    /// Whether the index is complete, and has been read to its end once.
    pub fn can_become_ready(&self, site: &Site) -> bool {
        self.claimed.read_until().is_some() && self.gap(site).is_none()
    }

    /// Whether what a subject holds now can be taken for what they held before their next change.
    /// Just after the index was filled, one of its last events may have overtaken that change.
    pub fn knows_former_state(&self) -> bool {
        self.is_ready() && self.fill_settles_at.is_none_or(|time| self.claimed.is_past(time))
    }

    /// `settles_at` is when a wait that began now would end.
    pub fn set_ready(&mut self, settles_at: MonotonicTime) {
        if self.phase == IndexPhase::Filling {
            self.fill_settles_at = Some(settles_at);
        }
        self.phase = IndexPhase::Ready;
        self.has_been_judged_here = true;
    }

    pub fn pause(&mut self) {
        if self.phase == IndexPhase::Ready {
            self.phase = IndexPhase::Paused;
        }
    }

    /// Notes that the index has lost events.
    pub fn set_incomplete(&mut self, gap: Gap) {
        self.cursor.set_gap(gap);
        self.phase = IndexPhase::Filling;
    }
}

/// What the parts of a partition need to know of their surroundings, and may not change.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub site: &'a Site,
    pub progress: &'a Progress,
    pub now: Now,
}
