//! `eligd plan`: violations at the end of a file, or in the running service.

use std::path::Path;

use anyhow::{Result, bail};
use serde::Serialize;

use super::context::Context;
use super::options::{Format, PlanOptions};
use super::output;
use crate::config::Config;
use crate::engine::{
    Assignment, Engine, Event, InputPartition, Now, PartitionId, Position, Prefetched,
};
use crate::service::{Columns, Plan, PlanRequest, columns};
use crate::snapshot::{FileSource, Rows, Source};
use crate::text::Lines;
use crate::wire::{self, EventsFile, Route};

/// A file is judged at its end, so time plays no part.
const NOW: Now = Now::virtual_at(0);

#[derive(Serialize)]
struct Total {
    group: String,
    violations: usize,
}

columns!(Total, 2, |total| { "group": total.group, "violations": total.violations });

pub async fn run(context: &Context, options: PlanOptions) -> Result<()> {
    let assignment = match (options.assign, options.owner.owner()) {
        (None, Some(_)) => {
            bail!("--group and --folder say where to assign; add --assign REQUIREMENT")
        }
        (requirement, owner) => {
            requirement.zip(owner).map(|(requirement, owner)| Assignment { requirement, owner })
        }
    };
    let config = options.proposed.as_deref().map(Config::rules_of).transpose()?;
    let request =
        PlanRequest { config, assignments: Vec::from_iter(assignment), only_new: options.new };
    let plan = match &options.file {
        Some(path) => {
            Plan::of([request.answer(&mut load(context, path).await?, PartitionId::FIRST)?])
        }
        None => context.requests().await?.plan(&request).await?,
    };
    if context.config.requirement.is_empty() && request.config.is_none() && options.file.is_some() {
        output::tell("warning: no requirement is configured; see `eligd init`");
    }
    for (requirement, why) in &plan.broken {
        output::tell(format!("warning: {requirement} is broken, and removes nobody: {why}"));
    }
    let totals = plan.totals().into_iter().map(|(group, violations)| Total { group, violations });
    if options.totals {
        return output::list(options.format, totals);
    }
    output::list(options.format, plan.violations)?;
    if options.format == Format::Table && totals.len() > 0 {
        output::say("")?;
        output::list(options.format, totals)?;
    }
    Ok(())
}

/// Streams a file into an engine of its own.
async fn load(context: &Context, path: &Path) -> Result<Engine> {
    let mut engine = Engine::standalone(context.config.settings());
    let reading = output::progress("Reading", None);
    let mut offset = 0;
    let mut apply = |event: Event<'_>| {
        let partition = match wire::route(&event, 1) {
            Route::One(partition) => partition,
            Route::Everywhere => InputPartition::Structure,
        };
        engine.apply(Position { partition, offset }, &event, Prefetched::default(), NOW);
        offset += 1;
        if offset % 4_096 == 0 {
            reading.set_position(offset as u64);
        }
    };
    if FileSource::is_csv(path) {
        let (rows, mut batches) = Rows::channel();
        let source = Box::new(FileSource { path: path.into(), exported: None }).read(rows);
        while let Some(batch) = batches.recv().await {
            for row in batch {
                apply(wire::view(&row.into())?);
            }
        }
        source.await?;
    } else {
        let mut file = EventsFile::new(Lines::open(path)?);
        while let Some(event) = file.read()? {
            apply(wire::view(&event)?);
        }
    }
    engine.reach_end(NOW);
    Ok(engine)
}
