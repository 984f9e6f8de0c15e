//! `eligd snapshot`: sends a full sync, and waits to say what came of it.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::{Result, bail};

use super::options::{Format, SnapshotOptions};
use super::{Context, output};
use crate::ledger::{LEASE, Run, RunKind, RunStatus};
use crate::service::Desk;
use crate::snapshot::{FileSource, Source};
use crate::text::time;

const POLL: Duration = Duration::from_millis(100);

pub async fn run(context: &Context, options: SnapshotOptions) -> Result<()> {
    let source = file_source(context, &options)?;
    let desk = context.open_desk(true).await?;
    let (begun, mut sending) = desk.begin_sync(source, options.force).await?;
    let bar = output::progress("Sending rows", None);
    loop {
        match tokio::time::timeout(POLL, &mut sending).await {
            Ok(sent) => break sent?,
            Err(_) => bar.set_position(begun.progress.load(Relaxed)),
        }
    }
    bar.set_message("Applying rows");
    let (run, waiting) = wait(&desk, &begun.id, options.no_wait).await?;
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
    let exported = (as_of != "now")
        .then(|| time::parse_past(as_of))
        .transpose()
        .map_err(anyhow::Error::msg)?;
    Ok(Some(Box::new(FileSource { path, exported })))
}

/// Returns the run, and why it cannot finish now, if so.
async fn wait(desk: &Desk, id: &str, no_wait: bool) -> Result<(Run, Option<String>)> {
    let mut unhindered_at = time::now();
    loop {
        let (run, status) = (desk.ledger.run(id).await?, desk.status().await?);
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
            .filter(|it| it.owner.is_none() || it.lag == 0)
            .find_map(|it| it.obstacle);
        match obstacle {
            Some(it) if time::now() > unhindered_at + LEASE => {
                return Ok((run, Some(format!("{}; {}", it.why, it.remedy))));
            }
            Some(_) => {}
            None => unhindered_at = time::now(),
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
