//! Names that several parts of this connector share.

/// The name under which the change log's sequence numbers count.
pub const PUBLISHER: &str = "grouper";
/// The name of the feed's lease, whose state is its cursor.
pub const FEED_JOB: &str = "grouper feed";
pub const NON_FLATTENED: &str = "changeLog.includeNonFlattenedMemberships";
pub const AUTO_REGISTER: &str = "grouperHook.MembershipRequireMembershipHook.autoRegister";
/// How the settings for Grouper's group of administrators start.
pub const WHEEL: &str = "groups.wheel.";

/// What to say when that setting is off.
pub fn only_flattened() -> String {
    format!(
        "Grouper's change log has only flattened memberships, which do not say who is a direct \
         member; set {NON_FLATTENED} = true in grouper-loader.properties"
    )
}
