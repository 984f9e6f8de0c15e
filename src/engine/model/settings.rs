//! Requirements, and the other settings that decisions depend on.

use regex::Regex;

use super::failure::Why;
use super::limit::Limits;
use super::spelling::plain_name;
use super::time::Millis;

/// Groups as members of other groups. No requirement judges them.
pub const GROUP_SOURCE: &str = "g:gsa";

/// The part of the configuration that the engine obeys.
#[derive(Clone, Debug)]
pub struct Settings {
    /// Sorted by id.
    pub requirements: Vec<Requirement>,
    /// How long the quiet rule waits.
    pub settle: Millis,
    /// Whether checks may veto.
    pub hook_enable: bool,
    /// Whether the stream may open cases. A full sync always may.
    pub change_log_enable: bool,
    /// The wait before an unconfirmed command is first sent again.
    pub resend_after: Millis,
    /// How long after it was queued a removal may be carried out.
    pub command_lifetime: Millis,
    /// How long before a grace ends the member is reminded.
    pub remind_before: Millis,
    pub max_snapshot_shrink_percent: u32,
    pub limits: Limits,
}

/// Says that the members of groups with an attribute must be in a population. The fields are the
/// keys of a `[requirement.ID]` table. A new one must also go into the fingerprint.
#[derive(Clone, Debug)]
pub struct Requirement {
    pub id: String,
    pub attribute: String,
    pub population: Population,
    pub veto_text: Option<String>,
    pub hook_enable: bool,
    pub read_only: bool,
    pub grace: Millis,
    pub exclude_types: Vec<String>,
    pub only_types: Option<Vec<String>>,
    pub exclude_groups: Vec<Regex>,
    pub ignore_sources: Vec<String>,
    pub only_sources: Option<Vec<String>>,
    pub allowed_sources: Option<Vec<String>>,
    pub remove_on_leaving_folder: Option<String>,
}

/// Who meets a requirement: the effective members of one group, or of any under a folder.
#[derive(Clone, Debug, PartialEq)]
pub enum Population {
    Group(String),
    Folder(String),
}

impl Population {
    pub fn name(&self) -> &str {
        let (Self::Group(name) | Self::Folder(name)) = self;
        name
    }

    pub fn includes(&self, group_name: &str) -> bool {
        match self {
            Self::Group(name) => name == group_name,
            Self::Folder(folder) => is_under(group_name, folder),
        }
    }
}

impl std::fmt::Display for Population {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Group(name) => f.write_str(name),
            Self::Folder(name) => write!(f, "a group under {name}"),
        }
    }
}

/// The name of the folder that holds everything.
pub const ROOT_FOLDER: &str = ":";

pub fn is_under(name: &str, folder: &str) -> bool {
    folder == ROOT_FOLDER || name.strip_prefix(folder).is_some_and(|rest| rest.starts_with(':'))
}

/// The folders above a name, outermost first.
pub fn folders_of(name: &str) -> impl DoubleEndedIterator<Item = &str> {
    std::iter::once(ROOT_FOLDER).chain(name.match_indices(':').map(|(at, _)| &name[..at]))
}

/// Whether a group of this type is filled by a loader or a script.
pub fn is_automatic(group_type: &str) -> bool {
    group_type.eq_ignore_ascii_case("loader") || group_type.eq_ignore_ascii_case("scripted")
}

fn has(list: &[String], wanted: &str) -> bool {
    list.iter().any(|item| item == wanted)
}

/// Types are words that people type, so their letter case does not count.
fn has_type(list: &[String], wanted: &str) -> bool {
    list.iter().any(|item| plain_name(item) == plain_name(wanted))
}

impl Requirement {
    /// Why this requirement leaves a group alone although its attribute covers it.
    pub fn spares(&self, name: &str, types: &[impl AsRef<str>]) -> Option<&'static str> {
        let has_one_of = |list: &[String]| types.iter().any(|kind| has_type(list, kind.as_ref()));
        if has_one_of(&self.exclude_types) {
            Some("the group has one of exclude_types")
        } else if self.only_types.as_deref().is_some_and(|only| !has_one_of(only)) {
            Some("the group has none of only_types")
        } else if self.exclude_groups.iter().any(|pattern| pattern.is_match(name)) {
            Some("the group's name matches exclude_groups")
        } else {
            None
        }
    }

    pub fn judges(&self, source: &str) -> bool {
        source != GROUP_SOURCE
            && !has(&self.ignore_sources, source)
            && self.only_sources.as_deref().is_none_or(|only| has(only, source))
    }

    pub fn allows(&self, source: &str) -> bool {
        self.allowed_sources.as_deref().is_none_or(|allowed| has(allowed, source))
    }

    /// Whether leaving this group is a job change.
    pub fn watches(&self, group_name: &str) -> bool {
        self.remove_on_leaving_folder.as_deref().is_some_and(|folder| is_under(group_name, folder))
    }

    /// A failure in words.
    pub fn reason(&self, why: Why, source: &str) -> String {
        match why {
            Why::Outside => format!("not a member of {}", self.population),
            Why::Source => format!("subjects from {source} are not allowed"),
            Why::Marked => {
                let folder = self.remove_on_leaving_folder.as_deref().unwrap_or_default();
                format!("left a group under {folder}")
            }
        }
    }

    pub fn veto_text(&self) -> String {
        match (&self.veto_text, &self.allowed_sources) {
            (Some(text), _) => text.clone(),
            (None, None) => format!("Only members of {} may be in this group", self.population),
            (None, Some(sources)) => format!(
                "Only members of {} from {} may be in this group",
                self.population,
                sources.join(" or ")
            ),
        }
    }
}
