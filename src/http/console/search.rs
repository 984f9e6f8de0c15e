//! Finds groups, folders and subjects.

use std::collections::BTreeSet;

use maud::html;

use super::assign;
use super::parts::{card, counted, empty, folder_link, group_list, name, subject_link};
use super::visit::{Answer, Visit};
use crate::engine::Subject;

pub async fn show(visit: Visit) -> Answer {
    assign::visible(&visit).await?;
    let text = visit.query.get("q").unwrap_or_default().trim();
    let (count, groups) = visit.requests.search(text).await?;
    let subject = if visit.is_reader() { text.parse::<Subject>().ok() } else { None };
    let folders = groups.iter().filter_map(|group| Some(group.rsplit_once(':')?.0));
    let folders: BTreeSet<_> = folders.filter(|folder| !folder.is_empty()).collect();
    let content = html! {
        @if let Some(subject) = &subject {
            (card("Subject", html! { ul.names { li { (subject_link(subject)) } } }))
        }
        @if count > 0 {
            (card(&counted(count, "group"), group_list(count, &groups)))
        } @else if text.is_empty() {
            section.card { (empty("No groups yet", "Publish the registry's events, or run a snapshot.")) }
        } @else if subject.is_none() {
            section.card { (empty("No group matches", "Try a shorter part of the name. Write a subject as source/id.")) }
        }
        @if !folders.is_empty() {
            (card("Their folders", html! { ul.names { @for folder in &folders { li { (folder_link(folder)) } } } }))
        }
    };
    Ok(match text {
        "" => visit.page(
            "Groups",
            html! { "Open a group or folder to see what protects it." },
            content,
        ),
        _ => visit.page("Search", html! { "Results for “" (name(text)) "”." }, content),
    })
}
