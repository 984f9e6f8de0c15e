//! `eligd status`, `removals`, `rollback` and `runs`.

use anyhow::Result;
use serde::Serialize;

use super::options::{FilterOptions, Format, ListOptions, RunOptions};
use super::{Context, author, output};
use crate::ledger::{Paging, RemovalFilter, RunFilter};
use crate::service::{Columns, Desk, Obstacle, columns, or_blank};
use crate::text::{did_you_mean, time};

/// How many of a long list are shown before a question.
pub const PREVIEWED: u32 = 20;

#[derive(Serialize)]
struct Line {
    part: String,
    enforcing: bool,
    detail: String,
    obstacle: Option<Obstacle>,
}

columns!(Line, 5, |it| {
    "part": it.part,
    "enforcing": if it.enforcing { "yes" } else { "no" },
    "detail": it.detail,
    "why": or_blank(&it.obstacle.as_ref().map(|it| &it.why)),
    "remedy": or_blank(&it.obstacle.as_ref().map(|it| &it.remedy)),
});

pub async fn status(context: &Context, format: Format) -> Result<()> {
    let status = context.desk().await?.status().await?;
    if format == Format::Json {
        return output::say(serde_json::to_string(&status)?);
    }
    let partitions = status.partitions.iter().map(|it| Line {
        part: format!("partition {}", it.partition),
        enforcing: it.enforcing,
        detail: format!("{} memberships, lag {} {}", it.memberships, it.lag, or_blank(&it.owner)),
        obstacle: it.obstacle.clone(),
    });
    let requirements = status.requirements.iter().map(|it| Line {
        part: it.requirement.clone(),
        enforcing: it.enforcing,
        detail: or_blank(&it.population.map(|size| format!("population {size}"))),
        obstacle: it.obstacle.clone(),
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
        .filter(|it| it.0 > 0)
        .map(|(count, what, how)| format!("{count} {what} {how}; see `eligd {what}`"));
    if format == Format::Table {
        cases.chain(others).try_for_each(|line| output::say(format!("Waiting: {line}")))?;
    }
    Ok(())
}

/// Says so when a filter names something that is not there, which otherwise looks like calm.
async fn suggest(desk: &Desk, filter: &RemovalFilter) -> Result<()> {
    if !desk
        .ledger
        .removals(filter, &Paging { limit: Some(1), after: None })
        .await?
        .items
        .is_empty()
    {
        return Ok(());
    }
    let requirements = &desk.config().requirement;
    if let Some(id) = filter.requirement.as_ref().filter(|&id| !requirements.contains_key(id)) {
        output::tell(format!(
            "warning: no requirement has the id {id}{}",
            did_you_mean(id, requirements.keys().map(String::as_str))
        ));
    }
    if let Some(name) = &filter.group
        && let Err(missing @ crate::service::Problem::NotFound(_)) = desk.group(name).await
    {
        output::tell(format!("warning: {missing}"));
    }
    Ok(())
}

pub async fn list_removals(desk: &Desk, filter: &RemovalFilter, list: ListOptions) -> Result<()> {
    output::list_pages(list, async |paging| desk.ledger.removals(filter, &paging).await).await
}

pub async fn removals(context: &Context, filter: FilterOptions, list: ListOptions) -> Result<()> {
    let (desk, filter) = (context.desk().await?, filter.into());
    suggest(&desk, &filter).await?;
    list_removals(&desk, &filter, list).await
}

pub async fn rollback(context: &Context, filter: FilterOptions, yes: bool) -> Result<()> {
    let (desk, filter) = (context.desk().await?, filter.into());
    let preview = desk
        .ledger
        .preview_rollback(&filter, &Paging { limit: Some(PREVIEWED), after: None }, time::now())
        .await?;
    if preview.count == 0 {
        suggest(&desk, &filter).await?;
        desk.relay_for_absent_owners().await?;
        return output::say(
            "Nothing to undo: no removal matches that has not been restored already.",
        );
    }
    output::list(Format::Table, preview.items)?;
    output::confirm(&format!("Restore {} memberships?", preview.count), yes)?;
    let restored = desk.roll_back(&preview.filter, &author()).await?;
    desk.relay_for_absent_owners().await?;
    let until = time::format(time::now() + context.config.rollback.exempt_for.0);
    output::say(format!("Restored {restored} memberships, exempt until {until}."))
}

pub async fn runs(context: &Context, options: RunOptions) -> Result<()> {
    let RunOptions { id, kind, status, since, until, list } = options;
    let (desk, filter) = (context.desk().await?, RunFilter { id, kind, status, since, until });
    output::list_pages(list, async |paging| desk.ledger.runs(&filter, &paging).await).await
}
