//! Members whose grace is running.

use maud::html;

use super::exemptions;
use super::parts::{case_cells, deadline, empty, table};
use super::visit::{Answer, Visit};
use crate::engine::State;
use crate::http::access::Reader;
use crate::service::RemovalFilter;

pub async fn show(_: Reader, visit: Visit) -> Answer {
    let filter = RemovalFilter { state: Some(State::Grace), ..Default::default() };
    let page = visit.requests.removals(&filter, &visit.paging()?).await?;
    let rows = html! {
        @for case in &page.items {
            tr.case {
                (case_cells(case))
                td { @if let Some(at) = case.deadline { (deadline(at)) } }
                @if visit.is_admin() { td { (exemptions::offer(&case.subject, &case.group)) } }
            }
        }
    };
    let columns = ["Subject", "Group", "Reason", "Grace ends", "Action"];
    let content = html! {
        section.card {
            @if page.items.is_empty() {
                (empty("Nobody is in grace", "Members wait here when a requirement that they fail has a grace."))
            } @else {
                (table("Graces", &columns[..4 + usize::from(visit.is_admin())], rows))
            }
            (visit.pager(page.next.as_deref()))
        }
    };
    let lead = html! { "These members are removed when their grace ends, unless they are eligible again by then." };
    Ok(visit.page("Graces", lead, content))
}
