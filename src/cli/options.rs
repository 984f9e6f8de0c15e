//! The commands and their flags. Doc comments here are the help text.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::str::FromStr;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{ArgGroup, Args, Parser, Subcommand, ValueEnum};

use crate::engine::{Owner, State, Subject};
use crate::service::{HoldState, RemovalFilter, RunKind, RunStatus};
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
  eligd plan export/               List who would be removed, from CSV files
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
  eligd plan events.jsonl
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

#[derive(Args)]
pub struct PlanOptions {
    /// An events file, or a CSV export [default: the running service]
    pub file: Option<PathBuf>,
    /// As if this requirement were assigned to --group or --folder
    #[arg(long, value_name = "REQUIREMENT", requires = "owner")]
    pub assign: Option<String>,
    #[command(flatten)]
    pub owner: OwnerOptions,
    /// As if this configuration's requirements were in force
    #[arg(long, value_name = "FILE")]
    pub proposed: Option<PathBuf>,
    /// Leave out those against whom the same requirements are enforced already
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
    /// An events file, or a CSV export [default: the configured source]
    pub file: Option<PathBuf>,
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
    #[arg(long, value_name = "TIME")]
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
    #[arg(long, value_name = "TIME")]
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
    /// SOURCE/ID on each line, or CSV with the columns source and id; - is standard input
    pub file: PathBuf,
    /// The loader's group, whose requirements count
    #[arg(long)]
    pub group: Option<String>,
    /// A requirement to apply instead; may be repeated
    #[arg(long)]
    pub requirement: Vec<String>,
    /// The source of a list that holds ids alone
    #[arg(long)]
    pub source: Option<String>,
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
    /// List a hold's cases
    Show { id: String },
    /// Remove a hold's members, each judged again
    Approve {
        id: String,
        /// Refuse if the hold is no longer at this revision
        #[arg(long)]
        revision: Option<i64>,
        /// Do not ask
        #[arg(long, short)]
        yes: bool,
    },
    /// Keep a hold's members
    Reject { id: String },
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
        /// A date, a time, or a span such as 30d
        #[arg(long, value_name = "TIME")]
        expires: String,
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
    /// Print Grouper's .properties as a configuration, or its ESB messages as events
    Convert {
        /// Later files override earlier ones; - is standard input
        #[arg(required = true, value_name = "FILE")]
        files: Vec<PathBuf>,
    },
    /// Check Grouper's database, groups, attributes, change log and web services
    Doctor {
        /// Grouper's .properties files, for the settings that are not in its database
        #[arg(value_name = "FILE")]
        files: Vec<PathBuf>,
    },
}
