//! The first page: whether eligd is enforcing, and what needs a person.

use axum::response::{IntoResponse, Redirect, Response};
use maud::{Markup, html};

use super::parts::{
    Tone, badge, card, counted, empty, folder_link, group_link, name, number, remedy, span, table,
    when,
};
use super::visit::{Visit, address};
use super::{Answer, chart};
use crate::engine::{Millis, State};
use crate::ledger::{HoldState, Paging, RunStatus};
use crate::service::{Obstacle, Status};
use crate::text::time;

/// A registry that has not confirmed a removal in this time is probably not reading commands.
const OVERDUE: Millis = 15 * 60_000;
const HOLDS_SHOWN: u32 = 5;

pub async fn show(visit: Visit) -> Answer<Response> {
    if visit.caller.visible(&visit.desk).await?.is_some() {
        return Ok(Redirect::to("/search").into_response());
    }
    let status = visit.desk.status().await?;
    let tasks = tasks(&visit, &status).await?;
    let content = html! {
        (headline(&status))
        (tiles(&status))
        div.columns {
            (chart::card(&visit).await?)
            (card("Needs a person", html! {
                @if tasks.is_empty() {
                    (empty("Nothing is waiting", "Holds, doubts, broken requirements and failed syncs appear here."))
                } @else {
                    ul.tasks { @for task in tasks { (task) } }
                }
            }))
        }
        (card("Requirements", requirements(&visit, &status)))
        (partitions(&status))
    };
    let lead = match &status.last_full_sync {
        Some(run) => html! { "Last full sync: " (when(run.started_at)) ", " (run.status) "." },
        None => html! { "No full sync has run yet." },
    };
    Ok(visit.page("Overview", lead, content).into_response())
}

fn explained(obstacle: &Obstacle) -> Markup {
    html! { (name(&obstacle.why)) ": " (remedy(&obstacle.remedy)) }
}

fn headline(status: &Status) -> Markup {
    let all = status.requirements.len();
    let enforced = status.requirements.iter().filter(|it| it.enforcing).count();
    let working = status.partitions.iter().filter(|it| it.enforcing).count();
    let (tone, title) = match (status.enforcing, enforced) {
        (false, _) if working == 0 => (Tone::Bad, "Not enforcing"),
        (true, 0) => (Tone::Warn, "Not enforcing"),
        (true, _) if enforced == all => (Tone::Good, "Enforcing"),
        _ => (Tone::Warn, "Partly enforcing"),
    };
    let memberships: u64 = status.partitions.iter().map(|it| it.memberships).sum();
    html! {
        p.notice.headline.(tone.class()) {
            strong { (title) }
            span {
                @if let Some(obstacle) = status.partitions.iter().find_map(|it| it.obstacle.as_ref()) {
                    (explained(obstacle))
                } @else {
                    (enforced) " of " (counted(all, "requirement")) " in force. "
                    "Watching " (counted(memberships, "membership")) "."
                }
            }
        }
    }
}

fn tiles(status: &Status) -> Markup {
    let cases = |state| status.cases.get(&state).copied().unwrap_or(0);
    let lag: i64 = status.partitions.iter().map(|it| it.lag).sum();
    let unconfirmed = cases(State::Decided) + cases(State::Published);
    let tiles = [
        ("Lag", lag, "records not read yet", "#partitions"),
        ("Held", cases(State::Held), "kept back by the failsafe", "/holds"),
        ("In grace", cases(State::Grace), "have time to qualify", "/graces"),
        ("Unconfirmed", unconfirmed, "awaiting the registry", "/removals?state=published"),
        ("Observed", cases(State::Observed), "in read-only mode", "/removals?state=observed"),
    ];
    html! {
        div.tiles {
            @for (label, count, meaning, target) in tiles {
                a.card href=(target) { span { (label) } strong { (number(count)) } small { (meaning) } }
            }
        }
    }
}

fn task(tone: Tone, title: &str, cause: &str, target: &str) -> Markup {
    html! { li.(tone.class()) { a href=(target) { (title) } small { (name(cause)) } } }
}

async fn tasks(visit: &Visit, status: &Status) -> Answer<Vec<Markup>> {
    let (ledger, mut tasks) = (&visit.desk.ledger, Vec::new());
    if let Some(obstacle) = status.partitions.iter().find_map(|it| it.obstacle.as_ref()) {
        tasks.push(task(Tone::Bad, "Some removals have stopped", &obstacle.why, "#partitions"));
    }
    for (id, why) in ledger.broken().await? {
        tasks.push(task(Tone::Bad, &format!("{id} is broken"), &why, "#requirements"));
    }
    if let Some(cause) = &status.doubt {
        tasks.push(task(Tone::Bad, "Everyone is in doubt", cause, "/doubts"));
    } else if status.doubted_subjects > 0 {
        let title = format!("{} in doubt", counted(status.doubted_subjects, "subject"));
        tasks.push(task(Tone::Warn, &title, "a record about them could not be used", "/doubts"));
    }
    if let Some(run) = status.last_full_sync.as_ref().filter(|it| it.status == RunStatus::Failed) {
        tasks.push(task(Tone::Bad, "The last full sync failed", &run.message, "/runs"));
    }
    let first = Paging { limit: Some(HOLDS_SHOWN), after: None };
    let holds = ledger.holds(Some(HoldState::Open), &first).await?;
    for hold in &holds.items {
        let title = format!("Review {}", counted(hold.cases, "held removal"));
        tasks.push(task(Tone::Warn, &title, &hold.reason, &address("/hold", [("id", &*hold.id)])));
    }
    if holds.next.is_some() {
        let all = format!("{} are open", counted(status.open_holds, "hold"));
        tasks.push(task(Tone::Warn, "Review the other holds", &all, "/holds?state=open"));
    }
    for (state, &(_, oldest)) in ledger.figures().await?.open.range(State::Decided..) {
        let waited = time::now() - oldest;
        if waited > OVERDUE {
            let cause = format!("the oldest has waited {}; check its receiver", span(waited));
            let target = address("/removals", [("state", state.into())]);
            tasks.push(task(
                Tone::Warn,
                "The registry has not confirmed removals",
                &cause,
                &target,
            ));
        }
    }
    Ok(tasks)
}

fn standing(obstacle: Option<&Obstacle>) -> Markup {
    match obstacle {
        None => badge(Tone::Good, "enforcing"),
        Some(it) => html! { (badge(Tone::Warn, "not enforcing")) small { (explained(it)) } },
    }
}

fn requirements(visit: &Visit, status: &Status) -> Markup {
    if status.requirements.is_empty() {
        return empty("No requirements", "Add a [requirement.NAME] table to the configuration.");
    }
    let rows = html! {
        @for view in visit.desk.requirements() {
            @if let Some(state) = status.requirements.iter().find(|it| it.requirement == view.id) {
                tr {
                    td.name { (name(&view.label)) @if view.label != view.id { small { (view.id) } } }
                    td.name {
                        @if let Some(group) = &view.require_group { (group_link(group)) }
                        @if let Some(folder) = &view.require_folder { "a group under " (folder_link(folder)) }
                    }
                    td { (state.population.map_or("unknown".into(), number)) }
                    td { @if view.grace_seconds > 0 { (span(view.grace_seconds * 1_000)) } @else { "none" } }
                    td.name { (standing(state.obstacle.as_ref())) }
                }
            }
        }
    };
    let columns = ["Requirement", "Members must be in", "Population", "Grace", "Status"];
    html! { div #requirements { (table("Requirements", &columns, rows)) } }
}

fn partitions(status: &Status) -> Markup {
    let rows = html! {
        @for it in &status.partitions {
            tr {
                td { (it.partition) }
                td.name { (it.owner.as_deref().unwrap_or("none")) }
                td { (number(it.lag)) }
                td { (number(it.subjects)) }
                td { (number(it.memberships)) }
                td.name { (standing(it.obstacle.as_ref())) }
            }
        }
    };
    let columns = ["Partition", "Owner", "Lag", "Subjects", "Memberships", "Status"];
    html! {
        details.card open[!status.enforcing] {
            summary { (counted(status.partitions.len(), "partition")) }
            div #partitions { (table("Partitions", &columns, rows)) }
        }
    }
}
