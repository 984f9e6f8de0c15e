//! `eligd snapshot`: sends a full sync, and waits to say what came of it.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::{Result, bail};

use super::context::Context;
use super::options::{Format, SnapshotOptions};
use super::output;
use crate::clock;
use crate::service::{LEASE, Requests, Run, RunKind, RunStatus};
use crate::snapshot::{FileSource, Source};
use crate::text::time;

const POLL: Duration = Duration::from_millis(100);

pub async fn run(context: &Context, options: SnapshotOptions) -> Result<()> {
    let source = file_source(context, &options)?;
    let requests = context.open_requests(true).await?;
    let (begun, mut sending) = requests.begin_sync(source, options.force).await?;
    let bar = output::progress("Sending rows", None);
    loop {
        match tokio::time::timeout(POLL, &mut sending).await {
            Ok(sent) => break sent?,
            Err(_) => bar.set_position(begun.progress.load(Relaxed)),
        }
    }
    bar.set_message("Applying rows");
    let (run, waiting) = wait(&requests, &begun.id, options.no_wait).await?;
    drop(bar);
    if run.status == RunStatus::Failed {
        bail!("run {} was not applied: {}", run.id, run.message);
    }
    match (options.format, waiting) {
        (Format::Table, Some(why)) => {
            output::say(format!("Run {} is sent, but not finished: {why}.", run.id))
        }
        (Format::Table, None) => output::say(summary(&run)),
        (format, _) => output::list(format, [run]),
    }
}

fn file_source(context: &Context, options: &SnapshotOptions) -> Result<Option<Box<dyn Source>>> {
    let (path, as_of) = match (options.file.as_ref(), options.as_of.as_deref()) {
        (None, None) => return Ok(None),
        (Some(_), None) => bail!(
            "a file needs --as-of TIME, when its export began, since a copy changes a file's own time"
        ),
        (path, Some(as_of)) => (path.or(context.config.snapshot.file.as_ref()), as_of),
    };
    let Some(path) = path.cloned() else {
        bail!("--as-of is the export time of a file; name the file")
    };
    let exported = if as_of == "now" {
        None
    } else {
        Some(time::parse_past(as_of).map_err(anyhow::Error::msg)?)
    };
    Ok(Some(Box::new(FileSource { path, exported })))
}

/// Returns the run, and why it cannot finish now, if so.
async fn wait(requests: &Requests, id: &str, no_wait: bool) -> Result<(Run, Option<String>)> {
    let mut unhindered_at = clock::monotonic();
    loop {
        let run = requests.run(id).await?;
        let status = requests.status().await?;
        if matches!(run.status, RunStatus::Succeeded | RunStatus::Failed) {
            return Ok((run, None));
        }
        if no_wait || status.partitions.is_empty() {
            return Ok((
                run,
                Some("`eligd run` applies it, and `eligd runs` then shows the result".into()),
            ));
        }
        // A doubt that this snapshot clears, or an instance that is starting, passes by itself.
        let obstacle = status
            .partitions
            .into_iter()
            .filter(|partition| partition.owner.is_none() || partition.lag == 0)
            .find_map(|partition| partition.obstacle);
        match obstacle {
            Some(obstacle) if clock::monotonic() > unhindered_at + LEASE => {
                return Ok((run, Some(format!("{}; {}", obstacle.why, obstacle.remedy))));
            }
            Some(_) => {}
            None => unhindered_at = clock::monotonic(),
        }
        tokio::time::sleep(POLL).await;
    }
}

fn summary(run: &Run) -> String {
    let Run { id, total, added, updated, deleted, unresolvable, removed, waiting, .. } = run;
    let mut text = match run.kind {
        RunKind::Snapshot => format!(
            "Run {id} applied {total} memberships and groups.\n\
             Repaired: {added} added, {updated} updated, {deleted} deleted, {unresolvable} unresolvable.\n"
        ),
        _ => format!("Run {id} judged the whole index afresh.\n"),
    };
    text += &format!("Removed: {removed}. Held, in grace or read-only: {waiting}.");
    if removed + waiting > 0 {
        text += &format!(" See `eligd removals --run {id}`.");
    }
    text
}
