//! Exports on disk: an events file, a CSV file of memberships, or a folder of CSV files.

use std::path::{Path, PathBuf};

use futures_util::future::BoxFuture;

use super::tables::{ASSIGNMENTS, GROUPS, Implied, MEMBERSHIPS, NESTING, Shape};
use super::{Rows, Source, SourceError, Summary};
use crate::background;
use crate::engine::{Kept, WallTime};
use crate::text::{Lines, Table};
use crate::wire::EventsFile;
use crate::wire::pb::event::Change;

/// The snapshot source that reads an export.
pub struct FileSource {
    pub path: PathBuf,
    pub exported: Option<WallTime>,
}

impl Source for FileSource {
    fn exported(&self) -> Option<WallTime> {
        self.exported
    }

    fn read(self: Box<Self>, mut rows: Rows) -> BoxFuture<'static, Result<Summary, SourceError>> {
        // Reading files blocks, so it gets a thread of its own.
        let runtime = tokio::runtime::Handle::current();
        let reading = background::spawn(move || {
            runtime.block_on(async {
                let summary = read_path(&self.path, &mut rows).await?;
                rows.finish().await.map(|()| summary)
            })
        });
        Box::pin(async { reading.await.map_err(|_| SourceError::Stopped)? })
    }
}

impl FileSource {
    /// Whether a path is one or more CSV files, as against an events file.
    pub fn is_csv(path: &Path) -> bool {
        let extension = path.extension().unwrap_or_default();
        path.is_dir() || ["csv", "tsv"].iter().any(|known| extension.eq_ignore_ascii_case(known))
    }
}

async fn read_path(path: &Path, rows: &mut Rows) -> Result<Summary, SourceError> {
    if !FileSource::is_csv(path) {
        return read_events(path, rows).await.map(|()| Summary::default());
    }
    let [memberships, groups, nesting, assignments] =
        if path.is_dir() { find_tables(path)? } else { [Some(path.into()), None, None, None] };
    let kept = Kept {
        groups: groups.is_none(),
        nesting: nesting.is_none(),
        assignments: assignments.is_none(),
    };
    let implied = &mut Implied::new(groups.is_some());
    read_csv(groups, &GROUPS, implied, rows).await?;
    read_csv(nesting, &NESTING, implied, rows).await?;
    read_csv(assignments, &ASSIGNMENTS, implied, rows).await?;
    read_csv(memberships, &MEMBERSHIPS, implied, rows).await?;
    Ok(Summary { kept, position: None })
}

/// The file stands for the state at its end, so its events go out in order, repeats aside.
async fn read_events(path: &Path, rows: &mut Rows) -> Result<(), SourceError> {
    let mut file = EventsFile::new(Lines::open(path)?);
    let mut highest = std::collections::HashMap::new();
    while let Some(event) = file.read()? {
        let Some(change) = event.change else { continue };
        if let Change::DoubtRaised(doubt) = &change {
            return Err(SourceError::Invalid(format!(
                "{} is not whole: {}",
                path.display(),
                doubt.cause
            )));
        }
        if let Some(sequence) = event.sequence {
            let is_member = matches!(change, Change::MemberAdded(_) | Change::MemberRemoved(_));
            let mark = highest.entry((event.publisher, is_member)).or_insert(sequence);
            if sequence < *mark {
                continue;
            }
            *mark = sequence;
        }
        rows.push(change).await?;
    }
    Ok(())
}

fn find_tables(folder: &Path) -> Result<[Option<PathBuf>; 4], SourceError> {
    let invalid =
        |problem: String| SourceError::Invalid(format!("{}: {problem}", folder.display()));
    let names = [MEMBERSHIPS.name, GROUPS.name, NESTING.name, ASSIGNMENTS.name];
    let mut found = [const { None }; 4];
    for entry in folder.read_dir().map_err(|error| invalid(error.to_string()))? {
        let path = entry.map_err(|error| invalid(error.to_string()))?.path();
        let stem = path.file_stem().unwrap_or_default().to_string_lossy().to_lowercase();
        if path.is_dir() || !FileSource::is_csv(&path) || stem.starts_with(['.', '~']) {
            continue;
        }
        // A misspelt nesting file, passed over, would go unnoticed.
        let slot = names.iter().position(|name| *name == stem).filter(|&at| found[at].is_none());
        let stray = || {
            invalid(format!(
                "cannot place {}; keep one file each of {}",
                path.display(),
                names.join(", ")
            ))
        };
        found[slot.ok_or_else(stray)?] = Some(path.clone());
    }
    match found {
        [None, ..] => Err(invalid("there is no memberships.csv; add one".into())),
        _ => Ok(found),
    }
}

async fn read_csv<const N: usize>(
    path: Option<PathBuf>,
    shape: &Shape<N>,
    implied: &mut Implied,
    rows: &mut Rows,
) -> Result<(), SourceError> {
    let Some(path) = path else { return Ok(()) };
    let mut table = Table::open(Lines::open(&path)?, shape.columns)?;
    while let Some(cells) = table.read()? {
        for row in implied.rows(shape, cells).map_err(|problem| table.error(problem))? {
            rows.push(row).await?;
        }
    }
    Ok(())
}
