//! Reads an export's rows into an engine of its own, to check them or to judge them.

use std::sync::Arc;

use super::check::check;
use super::findings::located;
use super::places::{Place, Places};
use super::scene::{Checked, OwnRecord};
use crate::config::Config;
use crate::engine::{
    Change, Engine, Event, InputPartition, Now, PartitionId, Position, Prefetched, Settings,
};
use crate::ledger::NearMiss;
use crate::wire::{self, Route};

/// An export is judged at its end, so time plays no part.
const NOW: Now = Now::virtual_at(0);

pub struct ExportCheck {
    engine: Engine,
    places: Places,
    keeps_all_members: bool,
    offset: i64,
}

impl ExportCheck {
    /// Keeps the structure, and no more memberships than it takes to know every name.
    pub fn of_names() -> Self {
        Self::new(Config::default().settings(), false)
    }

    /// Keeps everything, so that the engine can say who is in violation.
    pub fn of_everything(settings: Arc<Settings>) -> Self {
        Self::new(settings, true)
    }

    fn new(settings: Arc<Settings>, keeps_all_members: bool) -> Self {
        let engine = Engine::standalone(settings);
        Self { engine, places: Places::of_export(), keeps_all_members, offset: 0 }
    }

    pub fn take(&mut self, row: &Event<'_>, place: &Place) {
        let has_new_name = self.places.note(row, place);
        if !has_new_name && !self.keeps_all_members {
            return;
        }
        let partition = match wire::route(row, 1) {
            Route::One(partition) => partition,
            // It is this copy of a changed id that ends the former id's memberships.
            Route::Everywhere if matches!(row.change, Change::Subject(_)) => {
                PartitionId::FIRST.into()
            }
            Route::Everywhere => InputPartition::Structure,
        };
        self.engine.apply(
            Position { partition, offset: self.offset },
            row,
            Prefetched::default(),
            NOW,
        );
        self.offset += 1;
    }

    /// Call once every row has been taken.
    pub fn engine(&mut self) -> &mut Engine {
        self.engine.reach_end(NOW);
        &mut self.engine
    }

    /// Call once every row has been taken.
    pub fn near_misses(&mut self, config: &Config, own: &[OwnRecord]) -> Vec<NearMiss> {
        self.engine.reach_end(NOW);
        let names = self.engine.query().names();
        located(check(Checked { names: &names, config, places: &self.places, own }), config)
    }
}
