//! Names that several parts of this connector share.

/// The name under which the change log's sequence numbers count.
pub const PUBLISHER: &str = "grouper";
/// The subject source of groups.
pub const GROUPS: &str = "g:gsa";
pub const NON_FLATTENED: &str = "changeLog.includeNonFlattenedMemberships";

/// What to say when that setting is off.
pub fn only_flattened() -> String {
    format!(
        "Grouper's change log has only flattened memberships, which do not say who is a direct \
         member; set {NON_FLATTENED} = true in grouper-loader.properties"
    )
}
