//! `eligd check`, `explain` and `filter`.

use anyhow::{Result, bail};
use serde::Serialize;

use super::context::Context;
use super::options::{Format, LoaderOptions, MembershipOptions};
use super::output;
use crate::engine::{Reason, RequirementFinding, Subject};
use crate::service::{Check, Columns, Explained, MAX_CANDIDATES, columns, or_blank};
use crate::text::{Lines, printable, read_subjects};

fn texts(reasons: &[Reason]) -> String {
    reasons
        .iter()
        .map(|reason| format!("{}: {}", reason.requirement, reason.text))
        .collect::<Vec<_>>()
        .join("; ")
}

columns!(Check, 2, |check| { "verdict": <&str>::from(check.verdict), "reasons": texts(&check.reasons), "cause": or_blank(&check.cause) });

pub async fn check(context: &Context, options: MembershipOptions) -> Result<()> {
    let check = context.requests().await?.check(&options.group, &options.subject).await?;
    let cause = check.cause.clone();
    match options.format {
        Format::Table => output::say(printable(check.cells()[..2].join(" ").trim()))?,
        format => output::list(format, [check])?,
    }
    cause.map_or(Ok(()), |cause| bail!(cause))
}

fn through(finding: &RequirementFinding) -> String {
    let mut owners = Vec::new();
    if finding.coverage.direct {
        owners.push("the group itself".to_owned());
    }
    for folder in &finding.coverage.folders {
        owners.push(format!("the folder {folder}"));
    }
    owners.join(" and ")
}

columns!(RequirementFinding, 5, |found| {
    "requirement": found.coverage.requirement,
    "finding": found.finding,
    "assigned_to": through(found),
    "text": found.text,
    "path": found.path.join(" > "),
});

pub async fn explain(context: &Context, options: MembershipOptions) -> Result<()> {
    let explained = context.requests().await?.explain(&options.group, &options.subject).await?;
    match options.format {
        Format::Json => output::say(serde_json::to_string(&explained)?),
        Format::Csv => output::list(Format::Csv, explained.explanation.requirements),
        Format::Table => {
            for line in describe(&explained) {
                output::say(printable(&line))?;
            }
            Ok(())
        }
    }
}

fn describe(Explained { explanation, case }: &Explained) -> Vec<String> {
    let is = if explanation.direct_member { "is" } else { "is not" };
    let mut lines =
        vec![format!("{} {is} a direct member of {}.", explanation.subject, explanation.group)];
    if explanation.requirements.is_empty() {
        lines.push("No requirement is assigned to the group or to a folder above it.".into());
    }
    for finding in &explanation.requirements {
        let mode = if finding.read_only { " (read-only)" } else { "" };
        lines.push(format!(
            "{}{mode}, assigned to {}:",
            finding.coverage.requirement,
            through(finding)
        ));
        lines.push(format!("  {}: {}", finding.finding, finding.text));
        if !finding.path.is_empty() {
            lines.push(format!("  path: {}", finding.path.join(" > ")));
        }
    }
    lines.extend(case.iter().map(|case| {
        let until = case.deadline.map(|deadline| format!(", grace until {deadline}"));
        let hold = case.hold.as_ref().map(|hold| format!(", hold {hold}"));
        format!("Open case {}: {}{}{}.", case.id, case.state, or_blank(&until), or_blank(&hold))
    }));
    lines
}

#[derive(Serialize)]
struct Candidate {
    subject: Subject,
    eligible: bool,
    reasons: Vec<Reason>,
}

columns!(Candidate, 4, |candidate| {
    "source": candidate.subject.source,
    "id": candidate.subject.id,
    "eligible": candidate.eligible,
    "reasons": texts(&candidate.reasons),
});

pub async fn filter(context: &Context, options: LoaderOptions) -> Result<()> {
    let listed =
        read_subjects(Lines::open(&options.file)?, options.source.as_deref(), MAX_CANDIDATES)?;
    let candidates = listed.into_iter().map(|(source, id)| Subject { source, id }).collect();
    let filtered =
        context.requests().await?.filter(options.group, options.requirement, candidates).await?;
    let eligible = filtered.eligible.len();
    let refused = filtered.ineligible.len();
    let kept = filtered.eligible.into_iter().map(|subject| Candidate {
        subject,
        eligible: true,
        reasons: Vec::new(),
    });
    let others = filtered.ineligible.into_iter().map(|refused| Candidate {
        subject: refused.subject,
        eligible: false,
        reasons: refused.reasons,
    });
    if options.all {
        output::list(options.format, kept.chain(others))?;
    } else {
        output::list(options.format, kept)?;
    }
    let hint = if options.all || refused == 0 { "" } else { " Add --all for the reasons." };
    output::tell(format!("{eligible} eligible, {refused} not.{hint}"));
    Ok(())
}
