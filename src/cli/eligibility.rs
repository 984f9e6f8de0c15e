//! `eligd check`, `explain` and `filter`.

use anyhow::{Result, bail};
use serde::Serialize;

use super::options::{Format, LoaderOptions, MembershipOptions};
use super::{Context, output};
use crate::engine::{Reason, RequirementFinding, Subject};
use crate::service::{Check, Columns, Explained, MAX_CANDIDATES, columns, or_blank};
use crate::text::{Lines, printable, read_subjects};

fn texts(reasons: &[Reason]) -> String {
    reasons
        .iter()
        .map(|it| format!("{}: {}", it.requirement, it.text))
        .collect::<Vec<_>>()
        .join("; ")
}

columns!(Check, 2, |it| { "verdict": <&str>::from(it.verdict), "reasons": texts(&it.reasons), "cause": or_blank(&it.cause) });

pub async fn check(context: &Context, options: MembershipOptions) -> Result<()> {
    let check = context.desk().await?.check(&options.group, &options.subject).await?;
    let cause = check.cause.clone();
    match options.format {
        Format::Table => output::say(printable(check.cells()[..2].join(" ").trim()))?,
        format => output::list(format, [check])?,
    }
    cause.map_or(Ok(()), |cause| bail!(cause))
}

fn through(finding: &RequirementFinding) -> String {
    let direct = finding.coverage.direct.then(|| "the group itself".to_owned());
    let folders = finding.coverage.folders.iter().map(|folder| format!("the folder {folder}"));
    direct.into_iter().chain(folders).collect::<Vec<_>>().join(" and ")
}

columns!(RequirementFinding, 5, |it| {
    "requirement": it.coverage.requirement,
    "finding": it.finding,
    "assigned_to": through(it),
    "text": it.text,
    "path": it.path.join(" > "),
});

pub async fn explain(context: &Context, options: MembershipOptions) -> Result<()> {
    let explained = context.desk().await?.explain(&options.group, &options.subject).await?;
    match options.format {
        Format::Json => output::say(serde_json::to_string(&explained)?),
        Format::Csv => output::list(Format::Csv, explained.explanation.requirements),
        Format::Table => {
            describe(&explained).iter().try_for_each(|line| output::say(printable(line)))
        }
    }
}

fn describe(Explained { explanation: it, case }: &Explained) -> Vec<String> {
    let is = if it.direct_member { "is" } else { "is not" };
    let mut lines = vec![format!("{} {is} a direct member of {}.", it.subject, it.group)];
    if it.requirements.is_empty() {
        lines.push("No requirement is assigned to the group or to a folder above it.".into());
    }
    for finding in &it.requirements {
        let mode = if finding.read_only { " (read-only)" } else { "" };
        lines.push(format!(
            "{}{mode}, assigned to {}:",
            finding.coverage.requirement,
            through(finding)
        ));
        lines.push(format!("  {}: {}", finding.finding, finding.text));
        lines.extend(
            (!finding.path.is_empty()).then(|| format!("  path: {}", finding.path.join(" > "))),
        );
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

columns!(Candidate, 4, |it| {
    "source": it.subject.source,
    "id": it.subject.id,
    "eligible": it.eligible,
    "reasons": texts(&it.reasons),
});

pub async fn filter(context: &Context, options: LoaderOptions) -> Result<()> {
    let listed =
        read_subjects(Lines::open(&options.file)?, options.source.as_deref(), MAX_CANDIDATES)?;
    let candidates = listed.into_iter().map(|(source, id)| Subject { source, id }).collect();
    let filtered =
        context.desk().await?.filter(options.group, options.requirement, candidates).await?;
    let (eligible, refused) = (filtered.eligible.len(), filtered.ineligible.len());
    let kept = filtered.eligible.into_iter().map(|subject| Candidate {
        subject,
        eligible: true,
        reasons: Vec::new(),
    });
    let others = filtered.ineligible.into_iter().map(|it| Candidate {
        subject: it.subject,
        eligible: false,
        reasons: it.reasons,
    });
    output::list(options.format, kept.chain(others.filter(|_| options.all)))?;
    let hint = if options.all || refused == 0 { "" } else { " Add --all for the reasons." };
    output::tell(format!("{eligible} eligible, {refused} not.{hint}"));
    Ok(())
}
