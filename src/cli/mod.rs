//! The command line. It alone knows all the other parts.

mod controls;
mod demo;
mod eligibility;
mod grouper;
mod options;
mod output;
mod plan;
mod publish;
mod records;
mod serve;
mod setup;
mod snapshot;

use std::io::IsTerminal;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;
use clap::{CommandFactory, Parser};
use tracing_subscriber::EnvFilter;

use self::options::{Cli, Command};
use crate::config::{Config, LogConfig, LogFormat};
use crate::grouper::GrouperSource;
use crate::ledger::Ledger;
use crate::service::Desk;
use crate::snapshot::{Source, SourceError};

const DEFAULT_FILE: &str = "eligd.toml";

/// Runs the `eligd` program with the process's arguments.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    // More threads than a small machine has cores, since a task may wait on the engine's lock.
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(4).enable_all().build();
    let result = runtime.map_err(Into::into).and_then(|runtime| {
        let result = runtime.block_on(dispatch(cli));
        // A Kafka client may still be waiting for a broker that is down.
        runtime.shutdown_timeout(Duration::from_millis(500));
        result
    });
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if output::is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            output::tell(format!("eligd: {error}"));
            ExitCode::FAILURE
        }
    }
}

/// What a command runs with.
struct Context {
    path: Option<PathBuf>,
    config: Config,
}

impl Context {
    fn load(path: Option<PathBuf>) -> Result<Self> {
        let path = path.or_else(|| Path::new(DEFAULT_FILE).exists().then(|| DEFAULT_FILE.into()));
        Ok(Self { config: Config::load(path.as_deref())?, path })
    }

    async fn desk(&self) -> Result<Desk> {
        self.open_desk(false).await
    }

    async fn open_desk(&self, create: bool) -> Result<Desk> {
        let ledger = Ledger::open(self.config.database.url.expose(), create).await?;
        Ok(Desk::outside(self.config.clone(), ledger, sources)?)
    }
}

fn sources(config: &Config) -> Result<Option<Box<dyn Source>>, SourceError> {
    let grouper = || config.grouper.clone().map(|it| Box::new(GrouperSource(it)) as _);
    Ok(crate::snapshot::configured(&config.snapshot)?.or_else(grouper))
}

/// Who is at the keyboard, for the record.
fn author() -> String {
    let user =
        ["SUDO_USER", "USER", "LOGNAME"].into_iter().find_map(|name| std::env::var(name).ok());
    // A container often sets none of these.
    let uid = || std::fs::metadata("/proc/self").ok().map(|own| format!("uid {}", own.uid()));
    format!("cli:{}", user.or_else(uid).as_deref().unwrap_or("unknown"))
}

/// `own` is the filter for eligd's own messages. `RUST_LOG` overrides it.
fn start_logging(config: &LogConfig, own: &str) {
    let filter = EnvFilter::try_from_default_env()
        .unwrap_or_else(|_| EnvFilter::new(format!("error,rdkafka=off,{own}")));
    let builder = tracing_subscriber::fmt().with_env_filter(filter).with_writer(std::io::stderr);
    match config.format {
        LogFormat::Json => builder.json().flatten_event(true).try_init(),
        LogFormat::Text => {
            builder.with_target(false).with_ansi(std::io::stderr().is_terminal()).try_init()
        }
    }
    .ok();
}

async fn dispatch(Cli { config: path, command }: Cli) -> Result<()> {
    let command = match command {
        Command::Demo(options) => return demo::run(options).await,
        Command::Grouper(command) => return grouper::run(path, command).await,
        Command::Init => return setup::init(path),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "eligd", &mut script);
            return output::say(String::from_utf8_lossy(&script));
        }
        other => other,
    };
    let context = &Context::load(path)?;
    let own = match command {
        Command::Run => format!("eligd={}", context.config.log.level),
        _ => "eligd=warn,eligd::kafka::client=error".into(),
    };
    start_logging(&context.config.log, &own);
    match command {
        Command::Run => serve::run(context).await,
        Command::Validate { offline } => setup::validate(context, offline).await,
        Command::Publish { file } => publish::run(context, &file).await,
        Command::Plan(options) => plan::run(context, options).await,
        Command::Snapshot(options) => snapshot::run(context, options).await,
        Command::Status { format } => records::status(context, format).await,
        Command::Removals { filter, list } => records::removals(context, filter, list).await,
        Command::Rollback { filter, yes } => records::rollback(context, filter, yes).await,
        Command::Runs(options) => records::runs(context, options).await,
        Command::Check(options) => eligibility::check(context, options).await,
        Command::Explain(options) => eligibility::explain(context, options).await,
        Command::Filter(options) => eligibility::filter(context, options).await,
        Command::Holds(options) => controls::holds(context, options).await,
        Command::Doubts(options) => controls::doubts(context, options).await,
        Command::Exemptions(options) => controls::exemptions(context, options).await,
        Command::Assignments(options) => controls::assignments(context, options).await,
        Command::Requirements { format } => {
            output::list(format, context.desk().await?.requirements())
        }
        Command::Demo(_) | Command::Grouper(_) | Command::Init | Command::Completions { .. } => {
            Ok(())
        }
    }
}
