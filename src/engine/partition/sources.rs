//! Finds the allowed sources that no subject has. Such a source is probably misspelt.

use std::collections::BTreeSet;

use super::index::Index;
use crate::engine::model::Settings;

/// The sources of one partition's subjects.
#[derive(Default)]
pub struct Sources {
    seen: BTreeSet<String>,
    /// The index only grows, so each subject needs one look.
    subjects_seen: usize,
}

impl Sources {
    /// The `allowed_sources` of any requirement that no subject in the index has.
    pub fn missing(&mut self, settings: &Settings, index: &Index) -> Vec<String> {
        let mut missing = BTreeSet::new();
        for requirement in &settings.requirements {
            missing.extend(requirement.allowed_sources.iter().flatten());
        }
        if missing.is_empty() {
            return Vec::new();
        }
        for subject in index.subjects().skip(self.subjects_seen) {
            let source = index.source(subject);
            if !self.seen.contains(source) {
                self.seen.insert(source.to_owned());
            }
        }
        self.subjects_seen = index.subject_count();
        missing.into_iter().filter(|&source| !self.seen.contains(source)).cloned().collect()
    }
}
