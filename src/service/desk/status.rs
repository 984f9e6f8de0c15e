//! Whether the site is enforcing, and if not, why and what to do. It needs only the ledger.

use std::collections::BTreeMap;

use serde::Serialize;
use utoipa::ToSchema;

use super::{Desk, Problem};
use crate::engine::{Phase, State};
use crate::ledger::{PartitionRecord, Run};
use crate::text::time;

const DOUBT_REMEDY: &str =
    "see `eligd doubts`, mend the cause, then run a snapshot or clear the doubt";

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Obstacle {
    pub why: String,
    pub remedy: String,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct PartitionState {
    pub partition: i32,
    pub owner: Option<String>,
    pub enforcing: bool,
    pub obstacle: Option<Obstacle>,
    pub lag: i64,
    pub subjects: u64,
    pub memberships: u64,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct RequirementState {
    pub requirement: String,
    pub enforcing: bool,
    pub obstacle: Option<Obstacle>,
    pub population: Option<i64>,
}

#[derive(Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Status {
    /// Every partition is enforcing. A requirement may still be broken or read-only.
    pub enforcing: bool,
    pub partitions: Vec<PartitionState>,
    pub requirements: Vec<RequirementState>,
    /// Open cases, by state.
    pub cases: BTreeMap<State, i64>,
    pub open_holds: i64,
    pub doubted_subjects: usize,
    /// Why removals are held for everyone.
    pub doubt: Option<String>,
    pub last_full_sync: Option<Run>,
}

fn obstacle(why: impl ToString, remedy: &str) -> Option<Obstacle> {
    Some(Obstacle { why: why.to_string(), remedy: remedy.into() })
}

fn partition_obstacle(
    record: &PartitionRecord,
    doubt: Option<&str>,
    rules_differ: bool,
) -> Option<Obstacle> {
    let status = &record.status;
    if record.owner.is_none() {
        obstacle("no running instance owns it", "start `eligd run`, or read its log")
    } else if let Some(gap) = status.gap {
        obstacle(format!("incomplete: {gap}"), "run `eligd snapshot`, with the whole structure")
    } else if status.phase != Phase::Complete {
        obstacle("catching up", "wait")
    } else if status.out_of_touch {
        obstacle(
            "it is far behind, or cannot reach Kafka",
            "check the brokers and the instance's log",
        )
    } else if let Some(doubt) = doubt {
        obstacle(format!("in doubt: {doubt}"), DOUBT_REMEDY)
    } else if status.gated > 0 && rules_differ {
        obstacle(
            "the instances have different requirements",
            "give all the same file, and reload them",
        )
    } else if status.gated > 0 {
        obstacle(
            "some removals wait for the other partitions to report",
            "see that all are enforcing",
        )
    } else {
        None
    }
}

impl Desk {
    pub async fn status(&self) -> Result<Status, Problem> {
        let (ledger, config) = (&self.ledger, self.config());
        let (doubted_subjects, doubt) = ledger.doubt_summary().await?;
        let mut records = ledger.partitions(time::now()).await?;
        records.retain(|record| record.number >= 0);
        let rules_differ = records.iter().any(|it| it.fingerprint != records[0].fingerprint);
        let partitions = records.iter().map(|record| {
            let obstacle = partition_obstacle(record, doubt.as_deref(), rules_differ);
            PartitionState {
                partition: record.number,
                owner: record.owner.clone(),
                enforcing: obstacle.is_none(),
                obstacle,
                lag: record.status.lag,
                subjects: record.status.subjects,
                memberships: record.status.memberships,
            }
        });
        let partitions: Vec<_> = partitions.collect();
        let stopped = match partitions.is_empty() {
            true => {
                obstacle("no instance has reached Kafka yet", "start `eligd run`, or read its log")
            }
            false => partitions.iter().find_map(|it| it.obstacle.clone()),
        };
        let (broken, sizes, figures) =
            (ledger.broken().await?, ledger.populations().await?, ledger.figures().await?);
        let requirements = config.requirement.iter().map(|(id, requirement)| {
            let obstacle = if let Some((_, why)) = broken.iter().find(|it| it.0 == *id) {
                obstacle(
                    format!("broken: {why}"),
                    "mend the group in the registry, or the name in the configuration",
                )
            } else if config.is_read_only(requirement) {
                obstacle("read-only", "set mode = \"enforce\" and reload")
            } else if !config.change_log_enable && stopped.is_none() {
                obstacle(
                    "only a full sync removes",
                    "run `eligd snapshot`, or set change_log_enable = true",
                )
            } else {
                stopped.clone()
            };
            RequirementState {
                requirement: id.clone(),
                enforcing: obstacle.is_none(),
                obstacle,
                population: sizes.get(id).copied(),
            }
        });
        Ok(Status {
            enforcing: stopped.is_none(),
            requirements: requirements.collect(),
            partitions,
            cases: figures.open.iter().map(|(&state, &(count, _))| (state, count)).collect(),
            open_holds: figures.open_holds,
            doubted_subjects,
            doubt,
            last_full_sync: ledger.last_full_sync().await?,
        })
    }
}
