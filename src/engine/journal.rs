//! Recent live changes, kept so that they can win over a snapshot exported before them.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::event::{Event, Millis, Sequenced};

/// A snapshot that stays open through this many live changes on one partition is given up.
const MAX_OVERTAKEN: usize = 4_000_000;

#[derive(Clone, Serialize, Deserialize)]
pub struct Journal<F> {
    pub recent: VecDeque<(F, Millis)>,
    /// Changes up to this time may be missing, so nothing older can be merged.
    pub horizon: Option<Millis>,
    pub open: Option<Staging<F>>,
}

/// A snapshot between its begin marker and its commit.
#[derive(Clone, Serialize, Deserialize)]
pub struct Staging<F> {
    pub id: String,
    /// Unset when the begin marker itself is the as-of point.
    pub exported: Option<Millis>,
    pub as_of: Millis,
    pub begun_offset: i64,
    pub rows: u64,
    /// The rows that the end marker announced.
    pub announced: Option<u64>,
    pub too_old: bool,
    /// The live changes after the as-of point, in order.
    pub newer: Vec<(F, Option<Box<Sequenced>>)>,
}

impl<F> Default for Journal<F> {
    fn default() -> Self {
        Self { recent: VecDeque::new(), horizon: None, open: None }
    }
}

impl<F: Clone> Journal<F> {
    pub fn record(&mut self, fact: F, event: &Event<'_>, at: Millis, capacity: usize) {
        if let Some(open) = &mut self.open
            && !open.too_old
            && open.exported.is_none_or(|exported| at >= exported)
        {
            open.newer.push((fact.clone(), event.sequenced().map(Box::new)));
            if open.newer.len() > MAX_OVERTAKEN {
                (open.too_old, open.newer) = (true, Vec::new());
            }
        }
        while self.recent.len() >= capacity {
            self.horizon = self.horizon.max(self.recent.pop_front().map(|(_, at)| at));
        }
        self.recent.push_back((fact, at));
    }

    /// Opens a snapshot, and returns the one that it displaces.
    pub fn begin(
        &mut self,
        id: String,
        exported: Option<Millis>,
        offset: i64,
        at: Millis,
    ) -> Option<Staging<F>> {
        let newer = self.recent.iter().filter(|(_, at)| exported.is_some_and(|it| *at >= it));
        self.open.replace(Staging {
            id,
            exported,
            as_of: exported.unwrap_or(at),
            begun_offset: offset,
            rows: 0,
            announced: None,
            too_old: exported.is_some() && exported < self.horizon,
            newer: newer.map(|(fact, _)| (fact.clone(), None)).collect(),
        })
    }

    pub fn staging(&mut self, id: &str) -> Option<&mut Staging<F>> {
        self.open.as_mut().filter(|open| open.id == id)
    }

    /// Counts a row, unless it belongs to no open snapshot.
    pub fn count_row(&mut self, id: &str) -> bool {
        self.staging(id).map(|open| open.rows += 1).is_some()
    }

    pub fn end(&mut self, id: &str, rows: u64) {
        if let Some(open) = self.staging(id) {
            open.announced = Some(rows);
        }
    }
}

impl<F> Staging<F> {
    /// The live changes that win over the snapshot.
    pub fn winners<'a>(&'a self, position: Option<&'a Sequenced>) -> impl Iterator<Item = &'a F> {
        let newer = self.newer.iter();
        newer
            .filter(move |(_, it)| !position.is_some_and(|at| at.covers(it.as_deref())))
            .map(|it| &it.0)
    }
}
