//! Judges a partition afresh, by looking at every membership. A start, a reload and a full sync all
//! end here.

use std::ops::Range;

use super::Partition;
use super::turns::{REVIEWED_AT_ONCE, SCANNED_AT_ONCE, Turns};
use crate::engine::model::{Now, SubjectNumber, Trigger};
use crate::engine::partition::progress::Context;
use crate::engine::partition::recount::{self, Counting, Recount};
use crate::engine::structure::Site;

/// Does nothing unless that is due.
pub fn judge_afresh(turns: &mut impl Turns, now: Now) {
    let (partition, site) = turns.look();
    if !partition.is_to_be_judged(site) {
        return;
    }
    let trigger = partition.cause_of_judging(site);
    let possible_leavers = partition.possible_leavers(site);
    let mut counting = Counting::new(site);
    for places in turns.slices(SCANNED_AT_ONCE) {
        turns.change(|partition, site| partition.count(site, &mut counting, places));
    }
    let (_, site) = turns.look();
    let (recount, suspects) = counting.finish(site);

    turns.change(|partition, site| partition.become_ready(site, recount, now));
    for subjects in possible_leavers.chunks(REVIEWED_AT_ONCE) {
        turns.change(|partition, site| partition.review_leavers(site, subjects, now));
    }
    for subjects in suspects.chunks(REVIEWED_AT_ONCE) {
        turns.change(|partition, site| partition.review_afresh(site, subjects, trigger, now));
    }
    turns.change(|partition, site| partition.end_judging(site, trigger, now));
}

/// The steps of that.
impl Partition {
    fn cause_of_judging(&self, site: &Site) -> Trigger {
        if self.full_sync.is_behind(site) {
            Trigger::FullSync
        } else if self.progress.has_been_judged_here() {
            Trigger::Settings
        } else {
            Trigger::Start
        }
    }

    /// Those who may have lost or regained their eligibility while the index was not ready.
    fn possible_leavers(&self, site: &Site) -> Vec<SubjectNumber> {
        let cut_off = site.cut_off().keys().copied().collect();
        let mut subjects = recount::find_members(self.subjects.index(), &cut_off);
        subjects.extend(self.subjects.leavers().subjects());
        subjects
    }

    fn count(&mut self, site: &Site, counting: &mut Counting, places: Range<usize>) {
        counting.take(site, self.subjects.index_mut(), places);
    }

    fn become_ready(&mut self, site: &Site, recount: Recount, now: Now) {
        self.progress.set_ready(now.monotonic + site.settings().settle);
        self.shares.report_all_again();
        self.subjects.replace_counts(recount.counts);
        self.subjects.leavers_mut().replace_sizes(recount.feeder_sizes);
        self.recount_leavers(site, now);
    }

    fn review_leavers(&mut self, site: &Site, subjects: &[SubjectNumber], now: Now) {
        let context = Context { site, progress: &self.progress, now };
        for &subject in subjects {
            let entries = self.subjects.index().entries(subject);
            let populations = site.rules().populations().containing(entries);
            self.subjects.count_in(context, subject, &populations);
        }
    }

    fn review_afresh(
        &mut self,
        site: &Site,
        suspects: &[SubjectNumber],
        trigger: Trigger,
        now: Now,
    ) {
        let context = Context { site, progress: &self.progress, now };
        self.quiet.review_afresh(context, &mut self.subjects, suspects, trigger);
    }

    fn end_judging(&mut self, site: &Site, trigger: Trigger, now: Now) {
        self.quiet.end_review_afresh();
        if trigger == Trigger::FullSync {
            self.full_sync.begin(now.monotonic + site.settings().settle);
        }
    }
}
