//! Protobuf and its JSON form, framing, keys and limits.

mod build;
mod file;
mod quick;
mod record;
mod view;

pub use self::build::{timestamp, wall_time};
pub use self::file::EventsFile;
pub use self::record::{Route, decode, decode_membership, partition_of, reject, route};
pub use self::view::{Invalid, MAX_RECORD, check_subject, view};

/// The generated types of the package `eligd.v1`.
#[allow(clippy::all, reason = "generated")]
pub mod pb {
    include!(concat!(env!("OUT_DIR"), "/eligd.v1.rs"));
    include!(concat!(env!("OUT_DIR"), "/eligd.v1.serde.rs"));
}

#[cfg(test)]
mod tests;
#[cfg(test)]
mod vectors;
