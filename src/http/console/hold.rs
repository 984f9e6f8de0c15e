//! One hold: its members, and the decision.

use axum::response::Redirect;
use maud::{Markup, html};

use super::layout::Done;
use super::parts::{counted, empty, name, when};
use super::visit::{Answer, Posted, Visit, address};
use super::{holds, removals};
use crate::engine::State;
use crate::http::access::{Admin, Reader};
use crate::service::{Hold, HoldState, RemovalFilter};

pub async fn show(_: Reader, visit: Visit) -> Answer {
    // The revision is read first, so that it covers no case that joins after the listing.
    let hold = visit.requests.hold(visit.query.need("id")?).await?;
    let waits = matches!(hold.state, HoldState::Open | HoldState::Rejected) && hold.cases > 0;
    let state = if waits { Some(State::Held) } else { None };
    let filter = RemovalFilter { hold: Some(hold.id.clone()), state, ..Default::default() };
    let page = visit.requests.removals(&filter, &visit.paging()?).await?;
    let content = html! {
        p.notice.warn[waits].plain[!waits] { "Held because " (name(&hold.reason)) "." }
        section.card {
            header {
                h2 { @if waits { (counted(hold.cases, "held removal")) } @else { "Its cases" } }
                @if waits && visit.is_admin() { (decision(&visit, &hold)) }
            }
            @if page.items.is_empty() {
                (empty("No cases", "None is left in this hold."))
            } @else {
                (removals::cases(&page.items, None))
            }
            (visit.pager(page.next.as_deref()))
        }
    };
    let lead = html! { "Opened " (when(hold.opened_at)) " · " (holds::state(&hold)) };
    Ok(visit.page(&format!("Hold {}", hold.id), lead, content))
}

fn decision(visit: &Visit, hold: &Hold) -> Markup {
    let action = |path| address(path, [("id", &*hold.id)]);
    html! {
        div.actions {
            @if hold.state == HoldState::Open {
                (visit.form(&action("/hold/reject"), html! { button { "Reject and keep them" } }))
            }
            (visit.form(&action("/hold/approve"), html! {
                input type="hidden" name="revision" value=(hold.revision);
                button.danger { "Approve " (counted(hold.cases, "removal")) }
            }))
        }
    }
}

#[derive(serde::Deserialize)]
pub struct Reviewed {
    revision: i64,
}

pub async fn approve(_: Admin, Posted(visit, form): Posted<Reviewed>) -> Answer<Redirect> {
    let id = visit.query.need("id")?;
    visit.requests.approve(id, form.revision, &visit.caller.name).await?;
    Ok(Done::Approved.show_at("/hold", &[("id", id)]))
}

pub async fn reject(_: Admin, Posted(visit, _): Posted) -> Answer<Redirect> {
    let id = visit.query.need("id")?;
    visit.requests.reject(id, &visit.caller.name).await?;
    Ok(Done::Rejected.show_at("/hold", &[("id", id)]))
}
