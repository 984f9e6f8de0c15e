//! The loop that commits the engine's decisions, and tells the log and the metrics about them.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::session::Session;
use super::{Node, telemetry};
use crate::engine::{Action, Millis, Note, Phase, Proposal, Step};
use crate::ledger::LedgerError;
use crate::text::time;

const HEARTBEAT: Millis = 1_000;
/// With this much unread, the numbers change too fast to be worth more than the heartbeat.
const BEHIND: i64 = 100_000;
const RETRY: Duration = Duration::from_millis(500);

pub async fn run(session: Arc<Session>) {
    let node = &session.node;
    // Time for a compacted topic to be refused, which happens beside the load.
    tokio::time::sleep(crate::kafka::GLANCE).await;
    let (mut committed_at, mut known) = (0, Known::default());
    loop {
        // Other instances must hear of a violation before its wait ends.
        let tick = (node.config().settle.0 / 4).clamp(20, 100);
        pause(node, tick).await;
        let now = time::now();
        node.turned_at.store(now, Relaxed);
        let is_due = now >= committed_at + HEARTBEAT
            || node.engine.read().has_work()
            || now >= committed_at + tick && has_news(node);
        let mut worker = node.worker.lock().await;
        let stepped = if is_due {
            committed_at = now;
            worker.step().await.map(|proposal| {
                let (steps, took_ms) = (proposal.steps.len(), time::now() - now);
                tracing::debug!(steps, took_ms, "committed");
                report(node, &proposal);
                known.follow(node, &proposal);
            })
        } else {
            worker.load_controls().await
        };
        drop(worker);
        match stepped {
            Ok(()) | Err(LedgerError::Stale) => {}
            Err(fenced @ LedgerError::Fenced(_)) => return session.end(fenced),
            Err(error) => {
                super::failed("deciding", error);
                tokio::time::sleep(RETRY).await;
            }
        }
    }
}

async fn pause(node: &Node, tick: Millis) {
    if !node.engine.read().has_work() {
        tokio::time::timeout(time::duration(tick), node.work.notified()).await.ok();
    }
    // A proposal would follow structure changes at once, and with checks shut out.
    if node.engine.read().is_stale() {
        let wait = node.absorb_in(&node.engine.read());
        tokio::time::sleep(time::duration(wait)).await;
        node.refresh(node.engine.write());
    }
}

/// Whether other instances should hear from this one before the next heartbeat.
fn has_news(node: &Node) -> bool {
    let statuses = node.engine.read().statuses();
    let is_behind = statuses.iter().map(|it| it.lag).sum::<i64>() > BEHIND;
    !statuses.iter().map(|it| (it.partition, it.phase)).eq(node.reported.lock().iter().copied())
        || statuses.iter().any(|it| it.gated > 0)
        || !is_behind && node.news.swap(false, Relaxed)
}

/// What has been logged already.
#[derive(Default)]
struct Known {
    broken: Vec<(String, String)>,
    stuck: Vec<String>,
}

impl Known {
    fn follow(&mut self, node: &Node, proposal: &Proposal) {
        let mut phases = node.reported.lock();
        let statuses = proposal.reports.iter().map(|report| &report.status);
        for status in statuses.clone().filter(|it| !phases.contains(&(it.partition, it.phase))) {
            let partition = status.partition;
            match status.gap {
                Some(gap) => tracing::warn!(
                    partition,
                    "incomplete, so removing nobody: {gap}; run `eligd snapshot`"
                ),
                None if status.phase == Phase::Complete => {
                    tracing::info!(partition, "caught up and complete")
                }
                None => {}
            }
        }
        *phases = statuses.map(|status| (status.partition, status.phase)).collect();
        if let Some(broken) = &proposal.broken {
            for (requirement, why) in broken.iter().filter(|it| !self.broken.contains(it)) {
                tracing::error!(
                    requirement,
                    why,
                    "a requirement is broken, and removes and vetoes nobody"
                );
            }
            self.broken.clone_from(broken);
        }
        let stuck: Vec<_> = proposal
            .reports
            .iter()
            .flat_map(|it| &it.stuck)
            .chain(&proposal.stuck)
            .cloned()
            .collect();
        for publisher in stuck.iter().filter(|it| !self.stuck.contains(it)) {
            tracing::error!(
                publisher,
                "removing nobody: a publisher's sequence seems reset; see `eligd doubts`"
            );
        }
        self.stuck = stuck;
    }
}

pub fn report(node: &Node, proposal: &Proposal) {
    if !proposal.steps.is_empty() || !proposal.notes.is_empty() {
        node.posted.send_replace(());
    }
    telemetry::count_steps(&proposal.steps);
    let mut holds = std::collections::BTreeMap::new();
    for Step { case, action, .. } in &proposal.steps {
        let what = match action {
            Action::Remove => "removing a member",
            Action::Observe => "would remove a member",
            Action::BeginGrace => "a grace has begun",
            Action::Hold(limit) => {
                holds.entry(&case.hold).or_insert((0, &limit.reason)).0 += 1;
                continue;
            }
            _ => continue,
        };
        let subject = case.member.subject.to_string();
        tracing::info!(
            id = case.id,
            group = case.group_name,
            subject,
            reason = case.reason(),
            "{what}"
        );
    }
    for (hold, (cases, reason)) in holds {
        tracing::warn!(hold, cases, reason, "holding removals; see `eligd holds`");
    }
    for note in &proposal.notes {
        match note {
            Note::Doubt(it) => {
                let (partition, offset) = (it.position.partition, it.position.offset);
                let subject = it.subject.as_deref().unwrap_or("everyone");
                tracing::warn!(
                    partition,
                    offset,
                    subject,
                    cause = it.cause,
                    "holding removals in doubt; see `eligd doubts`"
                );
            }
            Note::Concluded(it) => match &it.result {
                Ok(_) => tracing::info!(run = it.id, "applying a snapshot"),
                Err(refusal) => tracing::warn!(
                    run = it.id,
                    cause = refusal.to_string(),
                    "a snapshot was not applied"
                ),
            },
            Note::Merged(_) | Note::Judged { .. } => {}
        }
    }
}
