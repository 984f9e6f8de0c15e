//! Whether the failsafe's sums leave anyone out.

/// How far every partition, on every instance, had read the structure topic when it last reported.
///
/// One structure change can put people in violation on all partitions at once. If the quickest
/// acted alone, it would be judged on a fraction of the real number.
#[derive(Clone, Default)]
pub struct ReportsHeard {
    /// The lowest offset of all. Unset while some partition is silent, or has other rules.
    lowest_offset: Option<i64>,
    /// They have all reported at some time.
    were_ever_complete: bool,
}

impl ReportsHeard {
    /// Takes what a commit found. True if more may be covered now than before.
    pub fn take(&mut self, lowest_offset: Option<i64>) -> bool {
        let is_news = lowest_offset.is_some() && lowest_offset != self.lowest_offset;
        self.lowest_offset = lowest_offset;
        if is_news {
            self.were_ever_complete = true;
        }
        is_news
    }

    /// Call when the reports so far no longer describe what this instance would remove.
    pub fn forget(&mut self) {
        self.lowest_offset = None;
    }

    /// Whether the sums can be trusted for a decision that needs reports from this structure offset.
    pub fn cover(&self, needed_offset: Option<i64>) -> bool {
        if !self.were_ever_complete {
            return false;
        }
        match (needed_offset, self.lowest_offset) {
            (None, _) => true,
            (Some(_), None) => false,
            (Some(needed), Some(lowest)) => needed <= lowest,
        }
    }
}
