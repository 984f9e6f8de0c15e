//! CSV as spreadsheets and databases export it.

use std::borrow::Cow;
use std::io::{self, Read};
use std::sync::LazyLock;

use regex::Regex;

use super::lines::{FileError, Lines};

/// How far down the header may be, below titles and blank rows.
const HEADER_WITHIN: u64 = 30;
const MAX_ROW: usize = 4 << 20;

static SCIENTIFIC: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"^\d([.,]\d+)?[eE]\+\d+$").expect("a valid pattern"));

/// A column that a table may have, under any of several names.
#[derive(Clone, Copy)]
pub struct Column {
    /// The first is the documented one. Case, spaces, `_` and `-` are ignored.
    pub names: &'static [&'static str],
    /// The header and every row must have it.
    pub required: bool,
    /// Holds ids, which a spreadsheet may have mangled.
    pub id: bool,
}

impl Column {
    pub const fn id(names: &'static [&'static str]) -> Self {
        Self { names, required: true, id: true }
    }

    pub const fn text(names: &'static [&'static str]) -> Self {
        Self { names, required: false, id: false }
    }

    pub const fn optional(self) -> Self {
        Self { required: false, ..self }
    }

    pub fn matches(&self, header: &str) -> bool {
        let plain =
            |name: &str| name.to_lowercase().replace(|letter: char| !letter.is_alphanumeric(), "");
        self.names.iter().any(|name| plain(name) == plain(header))
    }

    /// Trims a cell, and refuses one that cannot be what the registry holds.
    pub fn clean<'a>(&self, cell: &'a str) -> Result<&'a str, String> {
        let cell = cell.trim();
        let name = self.names[0];
        // Exporters write ="007" to make a spreadsheet keep the zeros.
        let cell = cell.strip_prefix("=\"").and_then(|rest| rest.strip_suffix('"')).unwrap_or(cell);
        if cell.is_empty() && self.required {
            Err(format!("the column {name} is empty; fill it in or remove the row"))
        } else if self.id && cell.contains('+') && SCIENTIFIC.is_match(cell) {
            Err(format!(
                "the {name} {cell} was turned into a number by a spreadsheet, and digits are lost; \
                 export it again with that column as text"
            ))
        } else {
            Ok(cell)
        }
    }
}

/// Feeds the CSV parser one line at a time, so that errors know their line.
struct Feed {
    lines: Lines,
    line: io::Cursor<Vec<u8>>,
    /// Bytes since the last whole row.
    row: usize,
    ended: bool,
}

impl Read for Feed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.line.position() == self.line.get_ref().len() as u64 {
            let line = self.lines.read().map_err(|error| io::Error::other(error.problem))?;
            let line = match line {
                Some(line) if self.row <= MAX_ROW => line,
                _ => {
                    self.ended = true;
                    return Ok(0);
                }
            };
            self.line = io::Cursor::new([line.as_bytes(), b"\n"].concat());
            self.row += line.len();
        }
        self.line.read(buffer)
    }
}

/// A CSV file, read by the names of `N` columns.
pub struct Table<const N: usize> {
    reader: csv::Reader<Feed>,
    record: csv::StringRecord,
    header: csv::StringRecord,
    columns: [Column; N],
    places: [Option<usize>; N],
}

fn parser(delimiter: u8) -> csv::ReaderBuilder {
    let mut builder = csv::ReaderBuilder::new();
    builder.delimiter(delimiter).has_headers(false).flexible(true).trim(csv::Trim::All);
    builder
}

impl<const N: usize> Table<N> {
    /// Finds the header, and with it the delimiter.
    pub fn open(mut lines: Lines, columns: [Column; N]) -> Result<Self, FileError> {
        while lines.number() < HEADER_WITHIN
            && let Some(line) = lines.read()?
        {
            let found = [b',', b';', b'\t', b'|'].into_iter().find_map(|delimiter| {
                let header =
                    parser(delimiter).from_reader(line.as_bytes()).records().next()?.ok()?;
                let places =
                    columns.map(|column| header.iter().position(|name| column.matches(name)));
                let whole = columns
                    .iter()
                    .zip(places)
                    .all(|(column, place)| !column.required || place.is_some());
                if whole { Some((delimiter, header, places)) } else { None }
            });
            let Some((delimiter, header, places)) = found else { continue };
            let twice =
                |column: &&Column| header.iter().filter(|name| column.matches(name)).count() > 1;
            if let Some(column) = columns.iter().find(twice) {
                return Err(
                    lines.error(format!("two columns could be {}; remove one", column.names[0]))
                );
            }
            return Ok(Self::new(lines, delimiter, header, columns, places));
        }
        let names: Vec<_> =
            columns.iter().filter(|column| column.required).map(|column| column.names[0]).collect();
        let problem = format!("no header row names the columns {}; add one", names.join(", "));
        Err(FileError { line: None, ..lines.error(problem) })
    }

    /// For a file with no header and one column, the required one.
    pub(super) fn headless(lines: Lines, columns: [Column; N]) -> Self {
        Self::new(
            lines,
            b',',
            vec![""].into(),
            columns,
            columns.map(|column| if column.required { Some(0) } else { None }),
        )
    }

    fn new(
        lines: Lines,
        delimiter: u8,
        header: csv::StringRecord,
        columns: [Column; N],
        places: [Option<usize>; N],
    ) -> Self {
        let reader = parser(delimiter).from_reader(Feed {
            lines,
            line: io::Cursor::default(),
            row: 0,
            ended: false,
        });
        Self { reader, record: csv::StringRecord::new(), header, columns, places }
    }

    pub fn error(&self, problem: impl ToString) -> FileError {
        self.reader.get_ref().lines.error(problem)
    }

    /// The next row's cells, in the order of the columns. A missing one is empty.
    pub fn read(&mut self) -> Result<Option<[&str; N]>, FileError> {
        loop {
            self.reader.get_mut().row = 0;
            let first = self.reader.get_ref().lines.number() + 1;
            if !self.reader.read_record(&mut self.record).map_err(|error| self.error(error))? {
                return Ok(None);
            }
            // Every line is fed with its ending, so only an open quote reads on to the end.
            if self.reader.get_ref().ended {
                let error =
                    self.error("a quote is never closed; close it, or double it to keep it");
                return Err(FileError { line: Some(first), ..error });
            }
            if self.record.iter().any(|cell| !cell.is_empty()) && self.record != self.header {
                break;
            }
        }
        if self.record.iter().skip(self.header.len()).any(|cell| !cell.is_empty()) {
            return Err(self.error("the row has more cells than the header; name every column, and quote cells that hold the delimiter"));
        }
        let mut cells = [""; N];
        for ((cell, column), place) in cells.iter_mut().zip(&self.columns).zip(self.places) {
            let raw = place.and_then(|place| self.record.get(place)).unwrap_or_default();
            *cell = column.clean(raw).map_err(|problem| self.error(problem))?;
        }
        Ok(Some(cells))
    }
}

/// A cell for export. An apostrophe keeps a spreadsheet from running it as a formula.
pub fn csv_cell(text: &str) -> Cow<'_, str> {
    let runs =
        text.starts_with(['\t', '\r', '\n']) || text.trim_start().starts_with(['=', '+', '-', '@']);
    if runs { format!("'{text}").into() } else { text.into() }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rows(text: &'static str) -> Result<Vec<String>, String> {
        let columns =
            [Column::id(&["group"]), Column::id(&["subject_id"]), Column::text(&["note"])];
        let read = || {
            let mut table = Table::open(Lines::new("f", text.as_bytes())?, columns)?;
            let mut rows = Vec::new();
            while let Some(cells) = table.read()? {
                rows.push(cells.join("|"));
            }
            Ok(rows)
        };
        read().map_err(|error: FileError| error.to_string())
    }

    #[test]
    fn exports_of_any_shape_give_the_same_rows() {
        for text in [
            "group,subject_id\na:b,007",
            "Members, 2026\n\nSubject ID;GROUP;other\n;;\n 007 ;\"a:b\";x\r\n\r\n",
            "sep=\t\ngroup\tsubjectId\t\na:b\t=\"007\"\t\ngroup\tsubjectId\t\n",
        ] {
            assert_eq!(rows(text).unwrap(), ["a:b|007|"], "{text:?}");
        }
    }

    #[test]
    fn ambiguous_files_name_the_line_and_the_cause() {
        for (text, expected) in [
            ("group,subject_id\na,1\na,1.2E+07", "f, line 3: the subject_id 1.2E+07 was turned"),
            ("group;subject_id\na;1,2E+07", "f, line 2: the subject_id 1,2E+07 was turned"),
            ("group,subject_id\na,\"1\nb,2\n", "f, line 2: a quote is never closed"),
            ("group,subject_id\na,1,2", "f, line 2: the row has more cells"),
            ("group,subject_id\na", "f, line 2: the column subject_id is empty"),
            ("group,subject_id,Group\n", "f, line 1: two columns could be group"),
            ("a,1\n", "f: no header row names the columns group, subject_id"),
        ] {
            let error = rows(text).unwrap_err();
            assert!(error.starts_with(expected), "{error}");
        }
    }

    #[test]
    fn exported_cells_cannot_run() {
        assert_eq!(["=1+1", " @x", "-2", "a=b"].map(csv_cell), ["'=1+1", "' @x", "'-2", "a=b"]);
    }
}
