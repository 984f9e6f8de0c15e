//! Who has lately lost their eligibility, and through which feeding group. The failsafe's limits
//! on feeding groups, snapshots and announcements all count these people.
//!
//! A group's size cannot tell a failed feed from a reorganisation, since both empty it. So each
//! leaver is noted singly. An event that could cost someone their eligibility leaves a *clue*. At
//! the subject's next review, the clue makes them a leaver if they are outside the population, and
//! is dropped if they have only moved. A leaver is forgotten on becoming eligible again, when an
//! approval accepts the loss, or after the long window.

use std::collections::BTreeSet;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::engine::failsafe::InPopulations;
use crate::engine::model::{
    Announcement, ByGroup, Entry, GroupNumber, InGroup, Leaving, Scope, Share, SubjectNumber,
    Visit, WallTime, Way, current_groups, is_under, visit_keys, visit_members,
};
use crate::engine::structure::{Occasion, PopulationName, Site};

/// A subject has left a feeding group, or has joined a group that a complement leaves out.
#[derive(Clone, Serialize, Deserialize)]
pub struct Clue {
    pub group: GroupNumber,
    pub has_joined: bool,
    pub occasion: Occasion,
}

impl InGroup for Clue {
    fn group(&self) -> GroupNumber {
        self.group
    }

    fn group_mut(&mut self) -> &mut GroupNumber {
        &mut self.group
    }
}

/// One subject's loss of one population.
#[derive(Clone, Serialize, Deserialize)]
pub struct Leaver {
    pub population: PopulationName,
    pub feeding_group: GroupNumber,
    /// They are still in it, but a complement leaves them out. So they count against its size.
    is_left_out: bool,
    pub occasion: Occasion,
    /// Worked out again whenever the controls change.
    #[serde(skip)]
    announcement: Option<Arc<str>>,
}

/// The part of [`Leavers`] that a checkpoint holds.
#[derive(Default, Serialize, Deserialize)]
pub struct SavedLeavers {
    pub clues: Vec<(SubjectNumber, Clue)>,
    pub leavers: Vec<(SubjectNumber, Leaver)>,
}

impl SavedLeavers {
    pub fn subjects_mut(&mut self) -> impl Iterator<Item = &mut SubjectNumber> {
        let with_clue = self.clues.iter_mut().map(|(subject, _)| subject);
        with_clue.chain(self.leavers.iter_mut().map(|(subject, _)| subject))
    }

    pub fn groups_mut(&mut self) -> impl Iterator<Item = &mut GroupNumber> {
        let of_clues = self.clues.iter_mut().map(|(_, clue)| &mut clue.group);
        of_clues.chain(self.leavers.iter_mut().map(|(_, leaver)| &mut leaver.feeding_group))
    }
}

/// One partition's leavers, and its share of the counts that are made of them.
#[derive(Default)]
pub struct Leavers {
    clues: HashMap<SubjectNumber, ByGroup<Clue>>,
    by_subject: HashMap<SubjectNumber, SmallVec<[Leaver; 1]>>,
    counts: HashMap<(PopulationName, Way), Share>,
    /// The memberships of each feeding group. Up to date only while the index is ready.
    sizes: HashMap<GroupNumber, i64>,
    unreported_counts: BTreeSet<(PopulationName, Way)>,
    unreported_sizes: HashSet<GroupNumber>,
}

/// Taking clues and sizes.
impl Leavers {
    /// None of them counts as announced until the first [`Self::recount`].
    pub fn restore(site: &Site, saved: SavedLeavers) -> Self {
        let mut restored = Self::default();
        for (subject, clue) in saved.clues {
            restored.add_clue(subject, clue);
        }
        for (subject, leaver) in saved.leavers {
            restored.count_in(site, &leaver);
            restored.by_subject.entry(subject).or_default().push(leaver);
        }
        restored
    }

    pub fn save(&self) -> SavedLeavers {
        let mut saved = SavedLeavers::default();
        for (&subject, clues) in &self.clues {
            saved.clues.extend(clues.iter().map(|clue| (subject, clue.clone())));
        }
        for (&subject, leavers) in &self.by_subject {
            saved.leavers.extend(leavers.iter().map(|leaver| (subject, leaver.clone())));
        }
        saved
    }

    /// Whether joining or leaving this group is a clue.
    #[inline]
    pub fn is_clue(site: &Site, group: GroupNumber, has_joined: bool) -> bool {
        if has_joined {
            site.feeders().is_excluding(group)
        } else {
            site.feeders().is_feeding(group) || site.cut_off().contains_key(&group)
        }
    }

    pub fn add_clue(&mut self, subject: SubjectNumber, clue: Clue) {
        let clues = self.clues.entry(subject).or_default();
        clues.retain_in(clue.group, |_| false);
        clues.insert(clue);
    }

    pub fn add_members(&mut self, group: GroupNumber, change: i64) {
        *self.sizes.entry(group).or_default() += change;
        self.unreported_sizes.insert(group);
    }

    pub fn set_members(&mut self, group: GroupNumber, members: i64) {
        self.sizes.insert(group, members);
        self.unreported_sizes.insert(group);
    }

    pub fn replace_sizes(&mut self, sizes: HashMap<GroupNumber, i64>) {
        self.sizes = sizes;
    }
}

/// Showing the numbers that it stores.
impl Leavers {
    pub fn visit_subjects(&mut self, visit: Visit<'_, SubjectNumber>) {
        visit_keys(&mut self.clues, visit);
        visit_keys(&mut self.by_subject, visit);
    }

    pub fn visit_groups(&mut self, visit: Visit<'_, GroupNumber>) {
        let Self { clues, by_subject, counts: _, sizes, unreported_counts: _, unreported_sizes } =
            self;
        for own in clues.values_mut() {
            own.visit_groups(visit);
        }
        for leaver in by_subject.values_mut().flatten() {
            leaver.feeding_group = visit(leaver.feeding_group);
        }
        sizes.retain(|_, size| *size != 0);
        visit_keys(sizes, visit);
        visit_members(unreported_sizes, visit);
    }
}

/// Finding the leavers, and forgetting them.
impl Leavers {
    /// The subjects who have a clue or are leavers, in no order.
    pub fn subjects(&self) -> impl Iterator<Item = SubjectNumber> {
        self.clues.keys().chain(self.by_subject.keys()).copied()
    }

    /// Settles a subject's clues. They now have these entries, and are in these populations.
    pub fn review(
        &mut self,
        site: &Site,
        subject: SubjectNumber,
        (entries, populations): (&[Entry], &InPopulations),
        now: WallTime,
    ) {
        let is_in = |name: &str| {
            let requirements = populations.iter().map(|&number| site.rules().requirement(number));
            requirements.map(|requirement| requirement.population.name()).any(|own| own == name)
        };
        let clues = self.clues.remove(&subject).unwrap_or_default();
        let mut candidates = candidates(site, &clues, entries);
        let mut own = self.by_subject.remove(&subject).unwrap_or_default();
        for returned in own.drain_filter(|leaver| is_in(&leaver.population)) {
            self.count_out(site, &returned);
        }
        // Of several groups that were left together, the smallest says most about the cause.
        candidates.sort_by_cached_key(|leaver| (self.fed_size(site, leaver), leaver.occasion.at));
        for mut leaver in candidates {
            let is_known = own.iter().any(|known| known.population == leaver.population);
            if !is_known && !is_in(&leaver.population) && still_counts(site, &leaver, now) {
                leaver.announcement = announcement_for(site, &leaver);
                self.count_in(site, &leaver);
                own.push(leaver);
            }
        }
        if !own.is_empty() {
            self.by_subject.insert(subject, own);
        }
    }

    /// For a subject who seems to have left their groups, but has only got a new id.
    pub fn forget(&mut self, site: &Site, subject: SubjectNumber) {
        self.clues.remove(&subject);
        for leaver in self.by_subject.remove(&subject).unwrap_or_default() {
            self.count_out(site, &leaver);
        }
    }

    /// Forgets the leavers who no longer count, and counts the others under the present controls.
    pub fn recount(&mut self, site: &Site, now: WallTime) {
        let mut by_subject = std::mem::take(&mut self.by_subject);
        by_subject.retain(|_, own| {
            own.retain(|leaver| self.recount_one(site, leaver, now));
            !own.is_empty()
        });
        self.by_subject = by_subject;
        self.counts.retain(|_, share| *share != Share::default());
    }

    /// False if the leaver counts no longer.
    fn recount_one(&mut self, site: &Site, leaver: &mut Leaver, now: WallTime) -> bool {
        let announcement = announcement_for(site, leaver);
        if announcement != leaver.announcement {
            self.count_out(site, leaver);
            leaver.announcement = announcement;
            self.count_in(site, leaver);
        }
        if !still_counts(site, leaver, now) {
            self.count_out(site, leaver);
            return false;
        }
        true
    }

    fn count_in(&mut self, site: &Site, leaver: &Leaver) {
        self.count(site, leaver, 1);
    }

    fn count_out(&mut self, site: &Site, leaver: &Leaver) {
        self.count(site, leaver, -1);
    }

    fn count(&mut self, site: &Site, leaver: &Leaver, change: i64) {
        let mut ways = Vec::new();
        if let Some(id) = &leaver.announcement {
            ways.push(Way::Announcement(id.to_string()));
        } else {
            let group = site.ids().get(leaver.feeding_group);
            ways.push(Way::FeedingGroup(group.into()));
            if let Some(run) = &leaver.occasion.snapshot {
                ways.push(Way::Snapshot(run.to_string()));
                ways.push(Way::SnapshotOfGroup(run.to_string(), group.into()));
            }
        }
        for way in ways {
            let is_in_size = leaver.is_left_out && matches!(way, Way::FeedingGroup(_));
            let key = (leaver.population.clone(), way);
            let share = self.counts.entry(key.clone()).or_default();
            share.pending += change;
            if is_in_size {
                share.size -= change;
            }
            self.unreported_counts.insert(key);
        }
    }

    fn fed_size(&self, site: &Site, leaver: &Leaver) -> i64 {
        self.size_within(site, leaver.feeding_group, &leaver.population)
    }

    /// How many members a group feeds into a population.
    fn size_within(&self, site: &Site, group: GroupNumber, population: &PopulationName) -> i64 {
        if !site.feeders().fed_by(group).contains(population) {
            return 0;
        }
        self.sizes.get(&group).copied().unwrap_or(0)
    }
}

/// Reading.
impl Leavers {
    fn find(&self, subject: SubjectNumber, population: &str) -> Option<&Leaver> {
        self.by_subject.get(&subject)?.iter().find(|leaver| *leaver.population == *population)
    }

    pub fn is_announced(&self, subject: SubjectNumber, population: &str) -> bool {
        self.find(subject, population).is_some_and(|leaver| leaver.announcement.is_some())
    }

    /// How a subject left a population, for their case.
    pub fn leaving(
        &self,
        site: &Site,
        subject: SubjectNumber,
        population: &str,
    ) -> Option<Leaving> {
        let Leaver { feeding_group, occasion, announcement, .. } =
            self.find(subject, population)?;
        Some(Leaving {
            group_id: site.ids().get(*feeding_group).into(),
            group_name: site.label(*feeding_group).into(),
            at: occasion.at,
            snapshot: occasion.snapshot.as_deref().map(Into::into),
            announcement: announcement.as_deref().map(Into::into),
        })
    }

    /// A verb for it. A member who is cut off or left out has not left the group themselves.
    pub fn way_of_leaving(
        &self,
        site: &Site,
        subject: SubjectNumber,
        leaving: &Leaving,
    ) -> &'static str {
        let group = site.ids().find(&leaving.group_id);
        let mut own = self.by_subject.get(&subject).into_iter().flatten();
        let is_still_in_it = own.any(|leaver| {
            Some(leaver.feeding_group) == group
                && (leaver.is_left_out || site.cut_off().contains_key(&leaver.feeding_group))
        });
        if is_still_in_it { "ceased to be eligible through" } else { "left" }
    }

    /// The shares that have changed since the last call, or `all`.
    pub fn take_shares(&mut self, site: &Site, all: bool) -> Vec<(Scope, Share)> {
        let mut keys = std::mem::take(&mut self.unreported_counts);
        let mut resized = std::mem::take(&mut self.unreported_sizes);
        if all {
            keys.extend(self.counts.keys().cloned());
            resized.extend(self.sizes.keys());
        }
        for group in resized {
            let cut_off = site.cut_off().get(&group).into_iter().flat_map(|cut| cut.keys());
            for population in site.feeders().fed_by(group).iter().chain(cut_off) {
                keys.insert((population.clone(), Way::FeedingGroup(site.ids().get(group).into())));
            }
        }
        let mut shares = Vec::new();
        for key in keys {
            let mut share = self.counts.get(&key).copied().unwrap_or_default();
            let (population, way) = key;
            if let Way::FeedingGroup(id) = &way
                && let Some(group) = site.ids().find(id)
            {
                share.size = (share.size + self.size_within(site, group, &population)).max(0);
            }
            if !all || share != Share::default() {
                shares.push((Scope::Leavers(population.to_string(), way), share));
            }
        }
        shares
    }
}

/// Each way in which a subject with these clues and entries may have left a population.
fn candidates(site: &Site, clues: &[Clue], entries: &[Entry]) -> Vec<Leaver> {
    let mut candidates = Vec::new();
    let mut add = |population: &PopulationName, feeding_group, occasion: &Occasion, is_left_out| {
        let (population, occasion) = (population.clone(), occasion.clone());
        candidates.push(Leaver {
            population,
            feeding_group,
            is_left_out,
            occasion,
            announcement: None,
        });
    };
    for clue in clues.iter().filter(|clue| !clue.has_joined) {
        for population in site.feeders().fed_by(clue.group) {
            add(population, clue.group, &clue.occasion, false);
        }
    }
    // Each group that they have joined may shut them out of all that their groups feed. The first is
    // taken for the cause, unless it counts no longer. Then the last may.
    let joined = clues.iter().filter(|clue| clue.has_joined);
    let first = joined.clone().min_by_key(|clue| clue.occasion.at);
    let last = joined.max_by_key(|clue| clue.occasion.at);
    let mut causes = Vec::from_iter(first.into_iter().chain(last));
    causes.dedup_by_key(|clue| clue.occasion.at);
    for clue in causes {
        for group in current_groups(entries) {
            for population in site.feeders().fed_by(group) {
                add(population, group, &clue.occasion, true);
            }
        }
    }
    if !site.cut_off().is_empty() {
        for group in clues.iter().map(|clue| clue.group).chain(current_groups(entries)) {
            for (population, occasion) in site.cut_off().get(&group).into_iter().flatten() {
                let is_left_out = site.feeders().fed_by(group).contains(population);
                add(population, group, occasion, is_left_out);
            }
        }
    }
    candidates
}

/// An announced leaver counts against the announcement, whatever else has been approved since.
fn still_counts(site: &Site, leaver: &Leaver, now: WallTime) -> bool {
    let at = leaver.occasion.at;
    let accepted_until = site.controls().accepted_until.get(&*leaver.population);
    let held_since = site.controls().held_since.get(site.ids().get(leaver.feeding_group));
    let is_accepted = leaver.announcement.is_none()
        && accepted_until.is_some_and(|&until| at <= until)
        && held_since.is_none_or(|&since| at < since);
    !is_accepted && now - at <= site.settings().limits.long_window
}

fn announcement_for(site: &Site, leaver: &Leaver) -> Option<Arc<str>> {
    let foretells = |announcement: &&Announcement| {
        (announcement.from..announcement.until).contains(&leaver.occasion.at)
            && (*announcement.group == *leaver.population
                || is_within(site, leaver.feeding_group, &announcement.group))
    };
    let announcement = site.controls().announcements.iter().find(foretells)?;
    Some(announcement.id.as_str().into())
}

/// Whether a group, or any that it is nested in, has this name or is in the folder of this name.
fn is_within(site: &Site, group: GroupNumber, name: &str) -> bool {
    site.structure().with_all_above([group]).into_iter().any(|above| {
        let label = site.label(above);
        label == name || is_under(label, name)
    })
}
