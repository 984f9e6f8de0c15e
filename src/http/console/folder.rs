//! One folder: its requirements and its groups.

use maud::html;

use super::assign::{self, Protected};
use super::parts::{card, counted, empty, folders_above, group_list};
use super::visit::{Answer, Visit};

pub async fn show(visit: Visit) -> Answer {
    let visible = assign::visible(&visit).await?;
    let folder = visit.requests.folder(visit.query.need("name")?).await?;
    let groups = match folder.group_count {
        0 => {
            empty("No live group is under this folder", "Check its name, which must match exactly.")
        }
        count => group_list(count, &folder.groups),
    };
    let content = html! {
        (assign::checkboxes(&visit, &visible, &Protected::folder(&folder)).await?)
        (card(&counted(folder.group_count, "group"), groups))
    };
    let lead = html! {
        "Folder" (folders_above(&folder.name)) ". Its requirements cover the groups at any depth below."
    };
    Ok(visit.page(&folder.name, lead, content))
}
