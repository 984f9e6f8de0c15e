//! The four tables of an export, whether they come as CSV files or as SQL queries.

use std::collections::HashSet;

use super::checked;
use crate::engine::{Operation, Owner, Subject};
use crate::text::Column;
use crate::wire::pb::{self, event::Change};

type Rows = Result<Vec<Change>, String>;

/// Turns cells into rows of a snapshot.
pub struct Shape<const N: usize> {
    pub name: &'static str,
    pub columns: [Column; N],
    rows: fn([&str; N]) -> Rows,
}

pub const MEMBERSHIPS: Shape<6> = Shape {
    name: "memberships",
    columns: [
        Column::id(&["group", "group_id"]),
        Column::id(&["source", "subject_source", "source_id"]),
        Column::id(&["id", "subject_id", "subject"]),
        Column::text(&["derived"]),
        Column::text(&["description"]),
        Column::text(&["email", "mail"]),
    ],
    rows: |[group, source, id, derived, description, email]| {
        let subject = pb::Subject {
            description: description.into(),
            email: email.into(),
            ..pb::Subject::new(source, id)
        };
        Ok(vec![Change::member(true, group, subject, flag("derived", derived)?)])
    },
};

pub const GROUPS: Shape<8> = Shape {
    name: "groups",
    columns: [
        Column::id(&["name", "group_name", "group"]),
        Column::id(&["id", "group_id"]).optional(),
        Column::text(&["types", "type"]),
        Column::text(&["disabled"]),
        Column::text(&["managers"]),
        Column::text(&["composite"]),
        Column::id(&["left"]).optional(),
        Column::id(&["right"]).optional(),
    ],
    rows: |[name, id, types, disabled, managers, composite, left, right]| {
        let manager = |text: &str| {
            text.parse().map(|subject: Subject| pb::Subject::new(&subject.source, &subject.id))
        };
        let mut rows = vec![Change::GroupSaved(pb::GroupSaved {
            id: id.into(),
            name: name.into(),
            types: list(types).map(Into::into).collect(),
            disabled: flag("disabled", disabled)?,
            managers: list(managers).map(manager).collect::<Result<_, _>>()?,
        })];
        let operation = match composite.to_lowercase().as_str() {
            "" if left.is_empty() && right.is_empty() => return Ok(rows),
            "union" => Operation::Union,
            "intersection" => Operation::Intersection,
            "complement" => Operation::Complement,
            _ => {
                return Err(format!(
                    "composite is {composite:?}; write union, intersection or complement"
                ));
            }
        };
        rows.push(Change::composite(if id.is_empty() { name } else { id }, operation, left, right));
        Ok(rows)
    },
};

pub const NESTING: Shape<2> = Shape {
    name: "nesting",
    columns: [Column::id(&["parent", "parent_id"]), Column::id(&["child", "child_id"])],
    rows: |[parent, child]| Ok(vec![Change::nesting(true, parent, child)]),
};

pub const ASSIGNMENTS: Shape<3> = Shape {
    name: "assignments",
    columns: [
        Column::id(&["attribute"]),
        Column::id(&["group", "group_id"]).optional(),
        Column::id(&["folder"]).optional(),
    ],
    rows: |[attribute, group, folder]| match (group, folder) {
        ("", "") => Err("the row names no group and no folder; fill one in".into()),
        (_, "") => Ok(vec![Change::assignment(true, attribute, Owner::Group(group.into()))]),
        ("", _) => Ok(vec![Change::assignment(true, attribute, Owner::Folder(folder.into()))]),
        _ => Err("the row names a group and a folder; give each its own row".into()),
    },
};

fn flag(column: &str, cell: &str) -> Result<bool, String> {
    match cell.to_lowercase().as_str() {
        "true" | "t" | "yes" | "y" | "1" => Ok(true),
        "false" | "f" | "no" | "n" | "0" | "" => Ok(false),
        _ => Err(format!("{column} is {cell:?}; write true or false")),
    }
}

/// The braces and quotes are those of a PostgreSQL array.
fn list(cell: &str) -> impl Iterator<Item = &str> {
    cell.split(|letter: char| letter.is_whitespace() || ",;|{}\"".contains(letter))
        .filter(|item| !item.is_empty())
}

/// The groups that an export has mentioned. Where it has no table of them, each id is taken for
/// a group of that name.
pub struct Implied {
    has_groups: bool,
    ids: HashSet<String>,
    names: HashSet<String>,
}

impl Implied {
    pub fn new(has_groups: bool) -> Self {
        Self { has_groups, ids: HashSet::new(), names: HashSet::new() }
    }

    pub fn rows<const N: usize>(&mut self, shape: &Shape<N>, cells: [&str; N]) -> Rows {
        let mut rows = (shape.rows)(cells)?;
        let mentioned = match rows.first() {
            Some(Change::GroupSaved(group)) => {
                self.ids.insert(group.id_or_name().into());
                self.names.insert(group.name.clone());
                vec![]
            }
            Some(Change::MemberAdded(membership)) => vec![&membership.group],
            Some(Change::GroupNested(nesting)) => vec![&nesting.parent, &nesting.child],
            Some(Change::AttributeAssigned(pb::Assignment {
                owner: Some(pb::assignment::Owner::Group(id)),
                ..
            })) => vec![id],
            _ => vec![],
        };
        let unknown: Vec<_> =
            mentioned.into_iter().filter(|&id| !self.ids.contains(id)).cloned().collect();
        for id in unknown {
            if self.names.contains(&id) {
                return Err(format!(
                    "{id} is a group's name, and that group has an id; write the id"
                ));
            } else if !self.has_groups && self.ids.insert(id.clone()) {
                rows.push(Change::group(&id));
            }
        }
        rows.into_iter().map(checked).collect()
    }
}
