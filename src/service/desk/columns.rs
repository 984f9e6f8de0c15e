//! Records as rows of text, for tables and for CSV.

use super::RequirementView;
use crate::engine::Planned;
use crate::ledger::{AssignmentRecord, DoubtRecord, ExemptionRecord, Hold, Removal, Run};
use crate::text::csv_cell;

pub trait Columns {
    const HEADER: &[&str];
    /// How many of the columns fit a terminal. CSV has them all.
    const NARROW: usize = usize::MAX;

    fn cells(&self) -> Vec<String>;

    fn write_csv<W: std::io::Write>(&self, writer: &mut csv::Writer<W>) -> csv::Result<()> {
        writer.write_record(self.cells().iter().map(|cell| csv_cell(cell).into_owned()))
    }
}

/// Names each column beside its value, so that the two cannot drift apart.
macro_rules! columns {
    ($type:ty, $narrow:expr, |$it:ident| { $($name:literal: $cell:expr),* $(,)? }) => {
        impl Columns for $type {
            const HEADER: &[&str] = &[$($name),*];
            const NARROW: usize = $narrow;

            fn cells(&self) -> Vec<String> {
                let $it = self;
                vec![$($cell.to_string()),*]
            }
        }
    };
}
pub(crate) use columns;

pub fn or_blank(value: &Option<impl ToString>) -> String {
    value.as_ref().map(ToString::to_string).unwrap_or_default()
}

columns!(Removal, 7, |it| {
    "id": it.id,
    "at": it.at,
    "state": it.state,
    "group": it.group,
    "subject": it.subject,
    "requirements": it.requirements.join(" "),
    "deadline": or_blank(&it.deadline),
    "description": it.description,
    "required_groups": it.required_groups.join(" "),
    "attributes": it.attributes.join(" "),
    "reason": it.reason,
    "engine": it.engine,
    "run": it.run,
    "position": it.position,
    "hold": or_blank(&it.hold),
    "note": it.note,
    "outcome": or_blank(&it.outcome),
    "restored_by": or_blank(&it.restored_by),
});

columns!(Planned, 3, |it| {
    "group": it.group,
    "subject": it.subject,
    "requirements": it.requirements.join(" "),
});

columns!(Run, 11, |it| {
    "id": it.id,
    "kind": it.kind,
    "status": it.status,
    "started_at": it.started_at,
    "total": it.total,
    "added": it.added,
    "updated": it.updated,
    "deleted": it.deleted,
    "unresolvable": it.unresolvable,
    "removed": it.removed,
    "message": it.message,
    "ended_at": or_blank(&it.ended_at),
    "get_ms": it.get_ms,
    "load_ms": it.load_ms,
    "waiting": it.waiting,
});

columns!(Hold, 6, |it| {
    "id": it.id,
    "state": it.state,
    "cases": it.cases,
    "revision": it.revision,
    "opened_at": it.opened_at,
    "reason": it.reason,
    "limit": it.limit,
    "decided_at": or_blank(&it.decided_at),
    "decided_by": or_blank(&it.decided_by),
});

columns!(ExemptionRecord, 7, |it| {
    "id": it.id,
    "subject": it.subject,
    "group": or_blank(&it.group),
    "requirement": or_blank(&it.requirement),
    "expires_at": it.expires_at,
    "author": it.author,
    "reason": it.reason,
    "created_at": it.created_at,
    "revoked_by": or_blank(&it.revoked_by),
});

columns!(AssignmentRecord, 6, |it| {
    "id": it.id,
    "requirement": it.requirement,
    "on": it.owner.kind(),
    "name": it.name,
    "author": it.author,
    "created_at": it.created_at,
});

columns!(DoubtRecord, 5, |it| {
    "id": it.id,
    "at": it.at,
    "subject": it.subject.as_deref().unwrap_or("everyone"),
    "records": it.records,
    "cause": it.cause,
    "position": it.position,
});

columns!(RequirementView, 5, |it| {
    "id": it.id,
    "label": it.label,
    "attribute": it.attribute,
    "requires": or_blank(&it.require_group.as_ref().or(it.require_folder.as_ref())),
    "mode": if it.read_only { "read_only" } else { "enforce" },
    "description": it.description,
});
