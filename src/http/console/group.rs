//! One group: its requirements and its latest cases.

use maud::html;

use super::assign::{self, Protected};
use super::parts::{Tone, badge, folders_above, name};
use super::removals;
use super::visit::{Answer, Visit};
use crate::service::RemovalFilter;

pub async fn show(visit: Visit) -> Answer {
    let visible = assign::visible(&visit).await?;
    let key = visit.query.need("name")?;
    let group = visit.requests.group(key).await?;
    let own = RemovalFilter { group: Some(group.id.clone()), ..Default::default() };
    let content = html! {
        (assign::checkboxes(&visit, &visible, &Protected::group(key, &group)).await?)
        @if visit.is_reader() { (removals::latest(&visit, &own).await?) }
    };
    let lead = html! {
        "Group" (folders_above(&group.name))
        @if group.id != group.name { " · id " (name(&group.id)) }
        @for kind in &group.types { " " (badge(Tone::Plain, kind)) }
    };
    Ok(visit.page(&group.name, lead, content))
}
