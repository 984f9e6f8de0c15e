//! Exports on disk: an events file, or tables.

use std::path::PathBuf;

use futures_util::future::BoxFuture;

use super::export_parts::{Input, Part, Parts, is_named_as_table};
use super::table_reader::{Layout, read_tables};
use super::{Rows, Source, SourceError, Summary};
use crate::background;
use crate::config::SnapshotConfig;
use crate::engine::WallTime;
use crate::text::{ColumnNames, FileError, HEADER_WITHIN, Lines, counted, is_workbook};
use crate::wire::EventsFile;
use crate::wire::pb::event::Change;

/// The snapshot source that reads an export.
#[derive(Clone)]
pub struct FileSource {
    pub inputs: Vec<Input>,
    pub layout: Layout,
    pub exported: Option<WallTime>,
}

/// What an export turns out to be.
pub enum Export {
    Events(Lines),
    Tables(Parts),
}

impl Source for FileSource {
    fn exported(&self) -> Option<WallTime> {
        self.exported
    }

    fn read(self: Box<Self>, rows: Rows) -> BoxFuture<'static, Result<Summary, SourceError>> {
        let layout = self.layout.clone();
        read_aside(move || self.open(), layout, rows)
    }
}

/// Reading files blocks, so it gets a thread of its own.
pub fn read_aside(
    open: impl FnOnce() -> Result<Export, SourceError> + Send + 'static,
    layout: Layout,
    mut rows: Rows,
) -> BoxFuture<'static, Result<Summary, SourceError>> {
    let runtime = tokio::runtime::Handle::current();
    let reading = background::spawn(move || {
        runtime.block_on(async {
            let summary = match open()? {
                Export::Events(lines) => read_events(lines, &mut rows).await?,
                Export::Tables(parts) => read_tables(parts, &layout, &mut rows).await?,
            };
            rows.finish().await.map(|()| summary)
        })
    });
    Box::pin(async { reading.await.map_err(|_| SourceError::Stopped)? })
}

impl FileSource {
    /// The file at `path`, laid out as `[snapshot]` says, and current now.
    pub fn configured(path: PathBuf, config: &SnapshotConfig) -> Self {
        let layout = Layout {
            source: config.source.clone(),
            columns: ColumnNames::with_settings(
                config.columns.clone().into_iter().collect(),
                &Default::default(),
            ),
            is_source_optional: false,
        };
        Self { inputs: vec![Input { path, group: None }], layout, exported: None }
    }

    /// A single file that is not named as a table or as JSON is told by how it starts.
    pub fn open(&self) -> Result<Export, SourceError> {
        let [Input { path, group: None }] = &self.inputs[..] else {
            return Parts::find(&self.inputs).map(Export::Tables);
        };
        if path.is_dir() || is_named_as_table(path) || is_workbook(path) {
            return Parts::find(&self.inputs).map(Export::Tables);
        }
        let mut lines = Lines::open(path)?;
        let is_named_as_json = path.extension().is_some_and(|extension| {
            ["json", "jsonl", "ndjson"].iter().any(|known| extension.eq_ignore_ascii_case(known))
        });
        let first = lines.peek(HEADER_WITHIN)?.iter().find(|line| !line.trim().is_empty());
        if is_named_as_json || first.is_none_or(|line| line.trim_start().starts_with(['{', '['])) {
            return Ok(Export::Events(lines));
        }
        let mut parts = Parts::default();
        parts.parts.push(Part::memberships(lines));
        Ok(Export::Tables(parts))
    }
}

/// The file stands for the state at its end, so its events go out in order, repeats aside.
async fn read_events(lines: Lines, rows: &mut Rows) -> Result<Summary, SourceError> {
    let name = lines.name().to_owned();
    rows.place.file = Some(name.as_str().into());
    let mut file = EventsFile::new(lines);
    let mut highest = std::collections::HashMap::new();
    let mut count = 0_u64;
    while let Some(event) = file.read()? {
        count += 1;
        let Some(change) = event.change else { continue };
        if let Change::DoubtRaised(doubt) = &change {
            return Err(SourceError::Invalid(format!("{name} is not whole: {}", doubt.cause)));
        }
        if let Change::SubjectChanged(_) = &change {
            let problem = "an export cannot hold subjectChanged; write a memberRemoved for each \
                           membership of the former id, or send the file with `eligd publish`";
            return Err(
                FileError { file: name, line: Some(file.line()), problem: problem.into() }.into()
            );
        }
        if let Some(sequence) = event.sequence {
            let is_member = matches!(change, Change::MemberAdded(_) | Change::MemberRemoved(_));
            let mark = highest.entry((event.publisher, is_member)).or_insert(sequence);
            if sequence < *mark {
                continue;
            }
            *mark = sequence;
        }
        rows.place.line = file.line();
        rows.push(change).await?;
    }
    let read = vec![format!("{name}: {}", counted(count, "event"))];
    Ok(Summary { read, ..Summary::default() })
}
