//! `eligd status`, `removals`, `rollback` and `runs`.

use anyhow::Result;
use serde::Serialize;

use super::context::{Context, author};
use super::options::{FilterOptions, Format, ListOptions, RunOptions};
use super::output;
use crate::clock;
use crate::service::{
    Blockage, Columns, Obstacle, Paging, RemovalFilter, Requests, RunFilter, columns, or_blank,
};
use crate::text::time::{self, Time};
use crate::text::{counted, did_you_mean, printable};

/// How many of a long list are shown before a question.
pub const PREVIEWED: u32 = 20;

#[derive(Serialize)]
struct Line {
    part: String,
    enforcing: bool,
    detail: String,
    obstacle: Option<Obstacle>,
}

columns!(Line, 5, |line| {
    "part": line.part,
    "enforcing": if line.enforcing { "yes" } else { "no" },
    "detail": line.detail,
    "why": or_blank(&line.obstacle.as_ref().map(|obstacle| &obstacle.why)),
    "remedy": or_blank(&line.obstacle.as_ref().map(|obstacle| &obstacle.remedy)),
});

pub async fn status(context: &Context, format: Format) -> Result<()> {
    let status = context.requests().await?.status().await?;
    if format == Format::Json {
        return output::say(serde_json::to_string(&status)?);
    }
    let partitions = status.partitions.iter().map(|state| Line {
        part: format!("partition {}", state.partition),
        enforcing: state.enforcing,
        detail: format!(
            "{} memberships, lag {} {}",
            state.memberships,
            state.lag,
            or_blank(&state.owner)
        ),
        obstacle: state.obstacle.clone(),
    });
    let requirements = status.requirements.iter().map(|state| Line {
        part: state.requirement.clone(),
        enforcing: state.enforcing,
        detail: or_blank(&state.population.map(|size| format!("population {size}"))),
        obstacle: state.obstacle.clone(),
    });
    output::list(format, partitions.chain(requirements))?;
    let cases = status
        .cases
        .iter()
        .map(|(state, count)| format!("{count} {state}; see `eligd removals --state {state}`"));
    let others = [
        (status.open_holds as usize, "holds", "open"),
        (status.doubted_subjects, "doubts", "about subjects"),
    ];
    let others = others
        .into_iter()
        .filter(|&(count, ..)| count > 0)
        .map(|(count, what, how)| format!("{count} {what} {how}; see `eligd {what}`"));
    if format == Format::Table {
        for line in cases.chain(others) {
            output::say(format!("Waiting: {line}"))?;
        }
        if status.kept_by_rejections > 0 {
            let kept = counted(status.kept_by_rejections, "membership");
            output::say(format!(
                "Kept: {kept} in rejected holds; see `eligd holds --state rejected`"
            ))?;
        }
        for near_miss in &status.near_misses {
            output::say(format!("Near miss: {}", printable(near_miss)))?;
        }
        if let Some(since) = status.oldest_waiting_since {
            let since = time::format_local(since.wall());
            let count = status.waiting_subjects;
            output::say(format!(
                "Waiting: {count} subjects to be judged, the first since {since}"
            ))?;
        }
        if status.flagged_removals > 0 {
            let count = status.flagged_removals;
            output::say(format!("Flagged: {count} removals seem to be wrong; see `eligd flags`"))?;
        }
        for (channel, count) in &status.undelivered {
            output::say(format!("Undelivered: {count} on {channel}; see `eligd undelivered`"))?;
        }
        if let Some(at) = status.last_event_at {
            output::say(format!("Last event: {}", time::format_local(at.wall())))?;
        }
        for blockage in &status.blocked {
            let Blockage { instance, work, since, why, remedy, .. } = blockage;
            output::say(format!("Blocked since {since}: {work} on {instance}: {why}; {remedy}"))?;
        }
    }
    Ok(())
}

/// Says so when a filter names something that is not there, which otherwise looks like calm.
async fn suggest(requests: &Requests, filter: &RemovalFilter) -> Result<()> {
    if !requests.removals(filter, &Paging { limit: Some(1), after: None }).await?.items.is_empty() {
        return Ok(());
    }
    let requirements = &requests.config().requirement;
    if let Some(id) = filter.requirement.as_ref().filter(|&id| !requirements.contains_key(id)) {
        output::tell(format!(
            "warning: no requirement has the id {id}{}",
            did_you_mean(id, requirements.keys().map(String::as_str))
        ));
    }
    if let Some(name) = &filter.group
        && let Err(missing @ crate::service::Problem::NotFound(_)) = requests.group(name).await
    {
        output::warn(missing);
    }
    if let Some(Ok(subject)) = filter.subject.as_deref().map(str::parse)
        && let Some(warning) = requests.warning_about(&subject).await
    {
        output::warn(warning);
    }
    Ok(())
}

/// Repeats how the times of a filter were understood.
fn tell_period(since: Option<Time>, until: Option<Time>) {
    let [since, until] = [since, until].map(|time| time.map(|time| time::describe(time.wall())));
    match (since, until) {
        (Some(since), Some(until)) => output::tell(format!("From {since} until {until}.")),
        (Some(since), None) => output::tell(format!("From {since}.")),
        (None, Some(until)) => output::tell(format!("Until {until}.")),
        (None, None) => {}
    }
}

pub async fn list_removals(
    requests: &Requests,
    filter: &RemovalFilter,
    list: ListOptions,
) -> Result<()> {
    output::list_pages(list, async |paging| requests.removals(filter, &paging).await).await
}

pub async fn removals(context: &Context, filter: FilterOptions, list: ListOptions) -> Result<()> {
    let requests = context.requests().await?;
    let filter: RemovalFilter = filter.into();
    tell_period(filter.since, filter.until);
    suggest(&requests, &filter).await?;
    list_removals(&requests, &filter, list).await
}

pub async fn rollback(context: &Context, filter: FilterOptions, yes: bool) -> Result<()> {
    let requests = context.requests().await?;
    let filter: RemovalFilter = filter.into();
    tell_period(filter.since, filter.until);
    let preview =
        requests.preview_rollback(&filter, &Paging { limit: Some(PREVIEWED), after: None }).await?;
    if let Some(warning) = preview.warning() {
        output::warn(warning);
    }
    if preview.count == 0 {
        suggest(&requests, &filter).await?;
        send_restores(&requests).await;
        return output::say(
            "Nothing to undo: no removal matches that has not been restored already.",
        );
    }
    output::list(Format::Table, preview.items)?;
    output::confirm(&format!("Restore {} memberships?", preview.count), yes)?;
    let restored = requests.roll_back(&preview.filter, &author()).await?;
    let until = time::format_local(clock::wall() + context.config.rollback.exempt_for.0);
    output::say(format!("Restored {restored} memberships, exempt until {until}."))?;
    send_restores(&requests).await;
    Ok(())
}

/// The restores are stored by now, so a broker that is down does not fail the command.
async fn send_restores(requests: &Requests) {
    if let Err(error) = requests.relay_for_absent_owners().await {
        output::tell(format!(
            "warning: any restores are stored, and go out when eligd runs and Kafka takes them: {error}"
        ));
    }
}

pub async fn runs(context: &Context, options: RunOptions) -> Result<()> {
    let RunOptions { id, kind, status, since, until, list } = options;
    let requests = context.requests().await?;
    tell_period(since, until);
    let filter = RunFilter { id, kind, status, since, until };
    output::list_pages(list, async |paging| requests.runs(&filter, &paging).await).await
}
