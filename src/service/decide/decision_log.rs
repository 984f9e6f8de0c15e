//! Tells the log and the metrics about what has been committed.

use std::collections::BTreeMap;

use crate::engine::{Action, Note, Phase, Proposal, Step};
use crate::service::instance::Instance;
use crate::service::telemetry;

/// Logs each lasting fault once, when it begins.
#[derive(Default)]
pub struct FaultLog {
    broken_requirements: Vec<(String, String)>,
    stuck_publishers: Vec<String>,
    doubt: Option<String>,
}

impl FaultLog {
    pub fn follow(&mut self, instance: &Instance, proposal: &Proposal) {
        follow_phases(instance, proposal);
        let doubt = instance.engine().read().query().stored_doubt().map(str::to_owned);
        if let Some(cause) = &doubt
            && doubt != self.doubt
        {
            tracing::error!("removing nobody: {cause}; see `eligd doubts`");
        }
        self.doubt = doubt;
        if let Some(broken) = &proposal.broken {
            for fault @ (requirement, why) in broken {
                if !self.broken_requirements.contains(fault) {
                    tracing::error!(
                        requirement,
                        why,
                        "a requirement is broken, and removes and vetoes nobody"
                    );
                }
            }
            self.broken_requirements.clone_from(broken);
        }
        let on_partitions = proposal.reports.iter().flat_map(|report| &report.stuck_publishers);
        let stuck: Vec<_> = on_partitions.chain(&proposal.stuck_publishers).cloned().collect();
        for publisher in &stuck {
            if !self.stuck_publishers.contains(publisher) {
                tracing::error!(
                    publisher,
                    "removing nobody: a publisher's sequence seems reset; see `eligd doubts`"
                );
            }
        }
        self.stuck_publishers = stuck;
    }
}

fn follow_phases(instance: &Instance, proposal: &Proposal) {
    let mut phases = BTreeMap::new();
    for status in proposal.reports.iter().map(|report| &report.status) {
        phases.insert(status.partition, status.phase);
        if instance.health().reported_phase(status.partition) == Some(status.phase) {
            continue;
        }
        let partition = status.partition.number();
        if let Some(gap) = status.gap {
            tracing::warn!(
                partition,
                "incomplete, so removing nobody: {gap}; run `eligd snapshot`"
            );
        } else if status.phase == Phase::Complete {
            tracing::info!(partition, "caught up and complete");
        }
    }
    instance.health().set_reported_phases(phases);
}

/// Logs and counts a proposal's steps and notes.
pub fn log_decisions(proposal: &Proposal) {
    telemetry::count_steps(&proposal.steps);
    // By hold: how many cases have joined it, and why.
    let mut holds = BTreeMap::new();
    for Step { case, action, .. } in &proposal.steps {
        let what = match action {
            Action::Remove => "removing a member",
            Action::Observe => "would remove a member",
            Action::BeginGrace => "a grace has begun",
            Action::Hold(limit) => {
                let (cases, _) = holds.entry(case.hold.as_deref()).or_insert((0, &limit.reason));
                *cases += 1;
                continue;
            }
            Action::Reconsider => "a member who is kept by a rejection fails another requirement",
            Action::Record | Action::Remind | Action::Due | Action::Resend | Action::Close => {
                continue;
            }
        };
        let subject = case.member.subject.to_string();
        tracing::info!(
            id = case.id,
            group = case.group_name.as_str(),
            subject,
            reason = case.reason(),
            "{what}"
        );
    }
    for (hold, (cases, reason)) in holds {
        tracing::warn!(hold, cases, reason, "holding removals; see `eligd holds`");
    }
    for note in &proposal.notes {
        log_note(note);
    }
}

fn log_note(note: &Note) {
    match note {
        Note::Doubt(doubt) => tracing::warn!(
            partition = doubt.position.partition.stored(),
            offset = doubt.position.offset,
            subject = doubt.subject.as_deref().unwrap_or("everyone"),
            cause = doubt.cause,
            "holding removals in doubt; see `eligd doubts`"
        ),
        Note::Concluded(outcome) => match &outcome.result {
            Ok(_) => tracing::info!(run = outcome.id, "applying a snapshot"),
            Err(refusal) => {
                tracing::warn!(
                    run = outcome.id,
                    cause = refusal.to_string(),
                    "a snapshot was not applied"
                );
            }
        },
        Note::SubjectChanged { change, .. } => tracing::info!(
            former = change.former.to_string(),
            present = change.present.to_string(),
            "following a changed subject id"
        ),
        Note::Token(_) | Note::Merged(_) | Note::Judged { .. } => {}
    }
}
