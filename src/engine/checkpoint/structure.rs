//! The checkpoint of the structure topic.

use super::format::CheckpointError::{self, Damaged};
use super::format::{Texts, seal, unseal};
use crate::engine::model::{Cursor, GroupIds, InputPartition, Number};
use crate::engine::structure::{CutOff, FullSyncs, Site, SiteContents, Structure};

/// The structure topic's body. Taking one is quick, and it can be encoded without the engine.
pub struct SavedStructure(SiteContents);

impl SavedStructure {
    pub(in crate::engine) fn take(site: &Site) -> Self {
        Self(site.contents().clone())
    }

    pub fn encode(&self) -> Option<Vec<u8>> {
        let SiteContents { cursor, last_relevant_offset, ids, structure, full_syncs, cut_off } =
            &self.0;
        let body = (cursor, last_relevant_offset, Texts::of(ids), structure, full_syncs);
        seal(InputPartition::Structure, &(body, cursor.highest_at_begin(), cut_off))
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, CheckpointError> {
        let (mut body, rest): ((Cursor, i64, Texts, Structure, FullSyncs), _) =
            unseal(InputPartition::Structure, bytes)?;
        let (highest_at_begin, rest) = postcard::take_from_bytes(rest).unwrap_or((None, &[]));
        body.0.restore_highest_at_begin(highest_at_begin);
        let cut_off: CutOff = postcard::from_bytes(rest).unwrap_or_default();
        let (cursor, last_relevant_offset, texts, mut structure, mut full_syncs) = body;
        let mut ids = GroupIds::with_capacity(texts.count());
        for id in texts.iter() {
            ids.intern(id?);
        }
        let has_distinct_ids = ids.len() == texts.count();
        if !has_distinct_ids
            || !structure.has_only_known_groups(ids.len())
            || !full_syncs.staged().has_only_known_groups(ids.len())
        {
            return Err(Damaged);
        }
        if cut_off.keys().any(|group| group.index() >= ids.len()) {
            return Err(Damaged);
        }
        structure.reindex();
        full_syncs.reindex();
        let ids = ids.into();
        Ok(Self(SiteContents { cursor, last_relevant_offset, ids, structure, full_syncs, cut_off }))
    }

    pub fn cursor(&self) -> &Cursor {
        &self.0.cursor
    }

    pub(in crate::engine) fn restore(self) -> SiteContents {
        self.0
    }
}
