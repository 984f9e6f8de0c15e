//! The commands and their flags. Doc comments here are the help text.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::str::FromStr;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{ArgGroup, Args, Parser, Subcommand, ValueEnum};

use crate::engine::{Owner, State, Subject};
use crate::service::{HoldState, RemovalFilter, RunKind, RunStatus};
use crate::text::ColumnNames;
use crate::text::time::Time;

/// Takes access away from people who are no longer entitled to it.
#[derive(Parser)]
#[command(
    name = "eligd",
    version,
    after_help = "\
Examples:
  eligd demo                       See it work, with nothing installed
  eligd init                       Write a commented eligd.toml
  eligd plan --eligible staff.csv wiki.csv
                                   List who is in one list and not the other
  eligd run                        Run the service
  eligd removals --since 2h        See what it has done"
)]
pub struct Cli {
    /// The configuration [default: eligd.toml, if it is there]
    #[arg(long, short, global = true, env = "ELIGD_CONFIG", value_name = "FILE")]
    pub config: Option<PathBuf>,
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run the whole system in one process, on a small campus
    Demo(DemoOptions),
    /// Write a commented configuration file
    Init,
    /// Check the configuration, and try its connections
    Validate {
        /// Connect to nothing
        #[arg(long)]
        offline: bool,
    },
    /// Run the service; SIGHUP reloads the requirements, and SIGTERM stops it
    Run,
    /// Send an events file to the topics
    #[command(after_help = "Example:\n  eligd publish changes.jsonl")]
    Publish {
        /// JSON Lines, or - for standard input
        file: PathBuf,
    },
    /// List violations, and change nothing
    #[command(after_help = "\
Examples:
  eligd plan --eligible staff.xlsx wiki.csv vpn.txt
  eligd plan export/
  eligd plan ref:employee=staff.csv app:wiki=wiki.csv --assign requireEmployee --folder app
  eligd plan --assign requireEmployee --folder app:wiki --totals
  eligd plan --proposed next.toml --new")]
    Plan(PlanOptions),
    /// Run a full sync now
    #[command(
        after_help = "Examples:\n  eligd snapshot\n  eligd snapshot export/ --as-of 2026-01-05T02:00:00Z"
    )]
    Snapshot(SnapshotOptions),
    /// Say whether each partition and requirement is enforcing, and if not, why
    Status {
        #[arg(long, value_enum, default_value_t)]
        format: Format,
    },
    /// List the removal record, newest first
    #[command(
        after_help = "Examples:\n  eligd removals --since 2h --group app:wiki:editors\n  eligd removals --state grace"
    )]
    Removals {
        #[command(flatten)]
        filter: FilterOptions,
        #[command(flatten)]
        list: ListOptions,
    },
    /// Undo removals, and exempt the members for a while
    #[command(
        after_help = "Examples:\n  eligd rollback --subject ldap/u1\n  eligd rollback --since 30m --requirement requireEmployee"
    )]
    Rollback {
        #[command(flatten)]
        filter: FilterOptions,
        /// Do not ask
        #[arg(long, short)]
        yes: bool,
    },
    /// List full syncs, and the stream's active minutes
    #[command(after_help = "Example:\n  eligd runs --kind snapshot --since 7d")]
    Runs(RunOptions),
    /// Say whether a subject may be added to a group
    #[command(after_help = "Example:\n  eligd check app:wiki:editors ldap/u1")]
    Check(MembershipOptions),
    /// Say which requirements apply to a membership, and why each is met or not
    #[command(after_help = "Example:\n  eligd explain app:wiki:editors ldap/u1")]
    Explain(MembershipOptions),
    /// Print the eligible subjects of a loader's list
    #[command(
        after_help = "Example:\n  eligd filter --group app:vpn:users --source ldap candidates.txt"
    )]
    Filter(LoaderOptions),
    /// List the failsafe's holds, or decide one
    #[command(
        after_help = "Examples:\n  eligd holds --state open\n  eligd holds approve 3f2a9c1e5b7d8e04"
    )]
    Holds(HoldOptions),
    /// List the losses that are announced, announce one so that it needs no hold, or end one
    #[command(
        after_help = "Example:\n  eligd announcements add ref:student --people 400 --from 2027-05-28 --until 2027-06-04 --reason 'Graduation'"
    )]
    Announcements(AnnouncementOptions),
    /// List the doubts that hold removals, or clear them
    #[command(after_help = "Examples:\n  eligd doubts\n  eligd doubts clear --all")]
    Doubts(DoubtOptions),
    /// List the removals that seem to have been wrong, or let them stand
    #[command(
        after_help = "Examples:\n  eligd flags\n  eligd rollback --flagged\n  eligd flags dismiss --all"
    )]
    Flags(FlagOptions),
    /// List the messages that could not be delivered, try them again, or drop them
    #[command(after_help = "Examples:\n  eligd undelivered\n  eligd undelivered retry --all")]
    Undelivered(UndeliveredOptions),
    /// List, add or revoke exemptions
    #[command(
        after_help = "Example:\n  eligd exemptions add ldap/u1 --group app:wiki:editors --expires 30d --reason 'Visiting scholar'"
    )]
    Exemptions(ExemptionOptions),
    /// List, add or remove the assignments made in eligd
    #[command(after_help = "Example:\n  eligd assignments add requireEmployee --folder app:wiki")]
    Assignments(AssignmentOptions),
    /// List the requirements
    Requirements {
        #[arg(long, value_enum, default_value_t)]
        format: Format,
    },
    /// Convert Grouper's settings or messages, or check a Grouper site
    #[command(
        subcommand,
        after_help = "Examples:\n  eligd grouper convert grouper.properties > eligd.toml\n  eligd grouper doctor"
    )]
    Grouper(GrouperCommand),
    /// Print a shell's completion script
    #[command(after_help = "Example:\n  source <(eligd completions bash)")]
    Completions { shell: clap_complete::Shell },
}

#[derive(Clone, Copy, Default, PartialEq, ValueEnum)]
pub enum Format {
    #[default]
    Table,
    /// One object a line
    Json,
    Csv,
}

fn one_of<T>() -> impl TypedValueParser<Value = T>
where
    T: strum::VariantNames + FromStr<Err = strum::ParseError> + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(T::VARIANTS).try_map(|name| name.parse::<T>())
}

#[derive(Args, Clone, Copy)]
pub struct ListOptions {
    #[arg(long, value_enum, default_value_t, global = true)]
    pub format: Format,
    /// At most this many [default: 100 in a table, otherwise all]
    #[arg(long, global = true)]
    pub limit: Option<usize>,
}

#[derive(Args)]
pub struct DemoOptions {
    /// Stay up afterwards, to be explored
    #[arg(long)]
    pub stay: bool,
    /// Where the console and the API listen
    #[arg(long, default_value = "127.0.0.1:0")]
    pub listen: SocketAddr,
}

#[derive(Args)]
#[command(group = ArgGroup::new("owner").args(["group", "folder"]))]
pub struct OwnerOptions {
    /// A group's name
    #[arg(long)]
    group: Option<String>,
    /// A folder's name
    #[arg(long)]
    folder: Option<String>,
}

impl OwnerOptions {
    pub fn owner(self) -> Option<Owner> {
        self.group.map(Owner::Group).or(self.folder.map(Owner::Folder))
    }
}

#[derive(Args, Clone)]
pub struct LayoutOptions {
    /// The subject source of the rows that name none
    #[arg(long)]
    pub source: Option<String>,
    /// The header of one of eligd's columns, like id=SamAccountName; may be repeated
    #[arg(long = "column", value_name = "COLUMN=HEADER", value_parser = ColumnNames::parse_one)]
    pub columns: Vec<(String, String)>,
}

#[derive(Args)]
pub struct PlanOptions {
    /// An events file, or an export as files, folders or GROUP=FILE [default: the running service]
    #[arg(value_name = "FILE")]
    pub files: Vec<PathBuf>,
    /// Needs no configuration: the members of this list or group may be in the others; may be repeated
    #[arg(long, value_name = "FILE|GROUP", requires = "files", conflicts_with_all = ["assign", "proposed", "new"])]
    pub eligible: Vec<PathBuf>,
    #[command(flatten)]
    pub layout: LayoutOptions,
    /// As if this requirement were assigned to --group or --folder
    #[arg(long, value_name = "REQUIREMENT", requires = "owner")]
    pub assign: Option<String>,
    #[command(flatten)]
    pub owner: OwnerOptions,
    /// As if this configuration's requirements were in force
    #[arg(long, value_name = "FILE")]
    pub proposed: Option<PathBuf>,
    /// List only what --assign or --proposed causes; alone, what is not enforced yet
    #[arg(long)]
    pub new: bool,
    /// List a count for each group instead
    #[arg(long)]
    pub totals: bool,
    #[arg(long, value_enum, default_value_t)]
    pub format: Format,
}

#[derive(Args)]
pub struct SnapshotOptions {
    /// An events file, or an export as files, folders or GROUP=FILE [default: the configured source]
    #[arg(value_name = "FILE")]
    pub files: Vec<PathBuf>,
    #[command(flatten)]
    pub layout: LayoutOptions,
    /// When the export began: a time, a span such as 2h, or now
    #[arg(long, value_name = "TIME")]
    pub as_of: Option<String>,
    /// Accept a snapshot that is much smaller than the last
    #[arg(long)]
    pub force: bool,
    /// Return as soon as Kafka has it
    #[arg(long)]
    pub no_wait: bool,
    #[arg(long, value_enum, default_value_t)]
    pub format: Format,
}

#[derive(Args)]
pub struct FilterOptions {
    #[arg(long)]
    id: Option<String>,
    /// A date, a time, or a span such as 2h
    #[arg(long, value_name = "TIME")]
    since: Option<Time>,
    /// The same; a date includes its day
    #[arg(long, value_name = "TIME", value_parser = Time::parse_end)]
    until: Option<Time>,
    /// A group's name or id
    #[arg(long)]
    group: Option<String>,
    /// SOURCE/ID, or an id alone
    #[arg(long)]
    subject: Option<String>,
    #[arg(long)]
    requirement: Option<String>,
    #[arg(long, value_parser = one_of::<State>())]
    state: Option<State>,
    /// An id from `eligd runs`
    #[arg(long)]
    run: Option<String>,
    /// An id from `eligd holds`
    #[arg(long)]
    hold: Option<String>,
    /// Only those that seem to have been wrong
    #[arg(long)]
    flagged: bool,
}

impl From<FilterOptions> for RemovalFilter {
    fn from(options: FilterOptions) -> Self {
        let FilterOptions {
            id,
            since,
            until,
            group,
            subject,
            requirement,
            state,
            run,
            hold,
            flagged,
        } = options;
        let flagged = if flagged { Some(true) } else { None };
        Self { id, since, until, group, subject, requirement, state, run, hold, flagged }
    }
}

#[derive(Args)]
pub struct RunOptions {
    #[arg(long)]
    pub id: Option<String>,
    #[arg(long, value_parser = one_of::<RunKind>())]
    pub kind: Option<RunKind>,
    #[arg(long, value_parser = one_of::<RunStatus>())]
    pub status: Option<RunStatus>,
    /// A date, a time, or a span such as 2h
    #[arg(long, value_name = "TIME")]
    pub since: Option<Time>,
    /// The same; a date includes its day
    #[arg(long, value_name = "TIME", value_parser = Time::parse_end)]
    pub until: Option<Time>,
    #[command(flatten)]
    pub list: ListOptions,
}

#[derive(Args)]
pub struct MembershipOptions {
    /// A group's name or id
    pub group: String,
    /// SOURCE/ID
    pub subject: Subject,
    #[arg(long, value_enum, default_value_t)]
    pub format: Format,
}

#[derive(Args)]
#[command(group = ArgGroup::new("against").args(["group", "requirement"]).required(true).multiple(true))]
pub struct LoaderOptions {
    /// SOURCE/ID on each line, or a table or workbook with a column of ids; - is standard input
    pub file: PathBuf,
    /// The loader's group, whose requirements count
    #[arg(long)]
    pub group: Option<String>,
    /// A requirement to apply instead; may be repeated
    #[arg(long)]
    pub requirement: Vec<String>,
    #[command(flatten)]
    pub layout: LayoutOptions,
    /// List the others too, with the reasons
    #[arg(long)]
    pub all: bool,
    #[arg(long, value_enum, default_value_t)]
    pub format: Format,
}

#[derive(Args)]
pub struct HoldOptions {
    #[command(subcommand)]
    pub action: Option<HoldAction>,
    #[arg(long, value_parser = one_of::<HoldState>())]
    pub state: Option<HoldState>,
    #[command(flatten)]
    pub list: ListOptions,
}

#[derive(Subcommand)]
pub enum HoldAction {
    /// Say what happened and whom it touches, and list its cases; --format csv exports them
    Show { id: String },
    /// Remove a hold's members, each judged again
    Approve {
        id: String,
        /// Refuse if the hold is no longer at this revision
        #[arg(long)]
        revision: Option<i64>,
        /// Why the loss is real [default: asked for at a terminal]
        #[arg(long)]
        reason: Option<String>,
        /// Do not ask
        #[arg(long, short)]
        yes: bool,
    },
    /// Keep a hold's members
    Reject {
        id: String,
        /// Why they are kept
        #[arg(long)]
        reason: Option<String>,
    },
}

#[derive(Args)]
pub struct AnnouncementOptions {
    #[command(subcommand)]
    pub action: Option<AnnouncementAction>,
    /// Include those that have ended
    #[arg(long)]
    pub all: bool,
    #[command(flatten)]
    pub list: ListOptions,
}

#[derive(Subcommand)]
pub enum AnnouncementAction {
    /// Let a known loss pass the failsafe
    Add {
        /// The population, or the group or folder feeding it, that the people will leave
        group: String,
        /// How many will lose their eligibility, at most
        #[arg(long)]
        people: u32,
        /// A date, a time, or a span such as 7d [default: now]
        #[arg(long, value_name = "TIME")]
        from: Option<String>,
        /// The same; a date includes its day
        #[arg(long, value_name = "TIME")]
        until: String,
        /// Why they leave
        #[arg(long)]
        reason: String,
    },
    /// End an announcement now
    End { id: String },
}

#[derive(Args)]
pub struct DoubtOptions {
    #[command(subcommand)]
    pub action: Option<DoubtAction>,
    #[command(flatten)]
    pub list: ListOptions,
}

#[derive(Subcommand)]
pub enum DoubtAction {
    /// Let removals go on without a snapshot
    Clear(OneOrAll),
    /// Forget a publisher's highest sequence, so that it can count from the start
    Reset { publisher: String },
}

#[derive(Args)]
pub struct OneOrAll {
    #[arg(required_unless_present = "all", conflicts_with = "all")]
    pub id: Option<String>,
    #[arg(long)]
    all: bool,
}

#[derive(Args)]
pub struct FlagOptions {
    #[command(subcommand)]
    pub action: Option<FlagAction>,
    #[command(flatten)]
    pub list: ListOptions,
}

#[derive(Subcommand)]
pub enum FlagAction {
    /// Let a flagged removal stand
    Dismiss(OneOrAll),
}

#[derive(Args)]
pub struct UndeliveredOptions {
    #[command(subcommand)]
    pub action: Option<UndeliveredAction>,
    #[command(flatten)]
    pub list: ListOptions,
}

#[derive(Subcommand)]
pub enum UndeliveredAction {
    /// Queue them again now
    Retry(OneOrAll),
    /// Give them up
    Drop(OneOrAll),
}

#[derive(Args)]
pub struct ExemptionOptions {
    #[command(subcommand)]
    pub action: Option<ExemptionAction>,
    /// Include those that have ended
    #[arg(long)]
    pub all: bool,
    #[command(flatten)]
    pub list: ListOptions,
}

#[derive(Subcommand)]
pub enum ExemptionAction {
    /// Spare a subject in a group, under a requirement, or where both match
    Add {
        /// SOURCE/ID
        subject: Subject,
        #[arg(long)]
        group: Option<String>,
        #[arg(long)]
        requirement: Option<String>,
        #[arg(long)]
        reason: String,
        /// A date, which includes its day, a time, or a span such as 30d or 6mo
        #[arg(long, value_name = "TIME")]
        expires: String,
        /// Take the subject as written, although only a near twin of it is known
        #[arg(long)]
        exact: bool,
    },
    /// End an exemption now
    Revoke { id: String },
}

#[derive(Args)]
pub struct AssignmentOptions {
    #[command(subcommand)]
    pub action: Option<AssignmentAction>,
    #[command(flatten)]
    pub list: ListOptions,
}

#[derive(Subcommand)]
pub enum AssignmentAction {
    /// Protect a group or folder, after showing who would be removed
    Add {
        #[arg(requires = "owner")]
        requirement: String,
        #[command(flatten)]
        owner: OwnerOptions,
        /// Do not ask
        #[arg(long, short)]
        yes: bool,
    },
    /// End an assignment
    Remove { id: String },
}

#[derive(Subcommand)]
pub enum GrouperCommand {
    /// Print Grouper's settings as a configuration or its ESB messages as events, or bring its removals over
    Convert {
        /// Later files override earlier ones; - is standard input
        #[arg(required_unless_present_any = ["database_url", "removals"], value_name = "FILE")]
        files: Vec<PathBuf>,
        /// Also read the settings in Grouper's database; the password may be in PGPASSWORD
        #[arg(long, value_name = "URL")]
        database_url: Option<String>,
        /// Copy Grouper's record of removals from grouper.database_url into eligd's
        #[arg(long, conflicts_with_all = ["files", "database_url"], requires = "time_zone")]
        removals: bool,
        /// The zone of Grouper's servers, such as America/Chicago, which its record does not give
        #[arg(long, value_name = "ZONE", conflicts_with_all = ["files", "database_url"])]
        time_zone: Option<String>,
    },
    /// Check Grouper's database, groups, attributes, jobs, privileges and web services
    Doctor {
        /// Grouper's .properties files, for the settings that are not in its database
        #[arg(value_name = "FILE")]
        files: Vec<PathBuf>,
    },
}
