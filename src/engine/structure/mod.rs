//! What all partitions share: the groups and their links, and the requirements laid over them.

mod circuit;
mod feeders;
mod fingerprint;
mod folder_assignments;
mod full_syncs;
mod groups;
mod impact;
mod live_groups;
mod passing_cycles;
mod populations;
mod protection_log;
mod rules;
mod site;
#[cfg(test)]
mod tests;

pub use self::circuit::{Circuit, Mask, Target};
pub use self::feeders::{CutOff, Occasion, PopulationName};
#[cfg(test)]
pub use self::full_syncs::CHANGES_KEPT;
pub use self::full_syncs::FullSyncs;
pub use self::groups::{Life, Structure};
pub use self::impact::StructureImpact;
pub use self::populations::{Populations, WATCHED, mask_of};
pub use self::site::{Site, SiteContents, StructureBatch, WorkedOutRules};
