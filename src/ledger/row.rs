//! Rows to insert, with each column's name beside its value, and lists of states for SQL.

use std::borrow::Cow;

use serde::{Serialize, Serializer};
use strum::VariantArray;

use crate::engine::{InputPartition, PartitionId, SharedText, State, WallTime};

/// One value of a row. None is NULL.
#[derive(Serialize)]
#[serde(untagged)]
pub enum Cell<'a> {
    Text(Option<Cow<'a, str>>),
    Number(Option<i64>),
}

impl<'a> Cell<'a> {
    fn text(text: Option<impl Into<Cow<'a, str>>>) -> Self {
        Self::Text(text.map(|text| storable(text.into())))
    }
}

/// PostgreSQL cannot store or compare a NUL, and a filter or a bad record may bring one.
pub fn storable(text: Cow<'_, str>) -> Cow<'_, str> {
    if text.contains('\0') { text.replace('\0', "\u{fffd}").into() } else { text }
}

macro_rules! cell_from {
    ($($type:ty => |$value:ident| $cell:expr;)*) => {
        $(impl<'a> From<$type> for Cell<'a> {
            fn from($value: $type) -> Self {
                $cell
            }
        })*
    };
}

cell_from! {
    &'a str => |text| Cell::text(Some(text));
    &'a String => |text| Cell::text(Some(text));
    &'a SharedText => |text| text.as_str().into();
    String => |text| Cell::text(Some(text));
    Option<&'a str> => |text| Cell::text(text);
    Option<String> => |text| Cell::text(text);
    i64 => |number| Cell::Number(Some(number));
    i32 => |number| Cell::Number(Some(number.into()));
    u32 => |number| Cell::Number(Some(number.into()));
    bool => |flag| Cell::Number(Some(flag.into()));
    Option<i64> => |number| Cell::Number(number);
    WallTime => |time| time.millis().into();
    Option<WallTime> => |time| time.map(WallTime::millis).into();
    PartitionId => |partition| partition.number().into();
    InputPartition => |partition| partition.stored().into();
}

/// A row for `Db::insert`. Make one with [`row!`].
pub struct Row<'a, const N: usize>(pub [(&'static str, Cell<'a>); N]);

/// Writes a row as `row! { column: value, … }`.
macro_rules! row {
    ($($column:ident: $value:expr),* $(,)?) => {
        $crate::ledger::row::Row([$((stringify!($column), $crate::ledger::row::Cell::from($value))),*])
    };
}
pub(super) use row;

impl<const N: usize> Row<'_, N> {
    pub fn names(&self) -> String {
        self.0.each_ref().map(|(name, _)| *name).join(", ")
    }
}

/// A row travels as the JSON array of its values.
impl<const N: usize> Serialize for Row<'_, N> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.iter().map(|(_, cell)| cell))
    }
}

/// The SQL that takes such an array apart again, for rows like this one.
pub fn select_list<const N: usize>(row: &Row<'_, N>) -> String {
    let mut columns = Vec::new();
    for (place, (_, cell)) in row.0.iter().enumerate() {
        columns.push(match cell {
            Cell::Text(_) => format!("value ->> {place}"),
            Cell::Number(_) => format!("CAST(value ->> {place} AS BIGINT)"),
        });
    }
    columns.join(", ")
}

/// The states of a case that have some property, as a list like `('decided', 'published')`. So the
/// meaning of a state is written down only in the engine.
pub fn states_where(has_property: impl Fn(State) -> bool) -> String {
    let chosen = State::VARIANTS.iter().filter(|&&state| has_property(state));
    let quoted: Vec<_> = chosen.map(|state| format!("'{state}'")).collect();
    format!("({})", quoted.join(", "))
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_row_holds_no_nul() {
        let row = row! { borrowed: "a\0", owned: Some(String::from("\0b")) };
        assert_eq!(serde_json::to_string(&row).unwrap(), "[\"a\u{fffd}\",\"\u{fffd}b\"]");
    }
}
