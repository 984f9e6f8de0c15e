//! `eligd holds`, `doubts`, `exemptions` and `assignments`.

use anyhow::Result;

use super::options::*;
use super::records::{PREVIEWED, list_removals};
use super::{Context, author, output};
use crate::engine::{Assignment, State};
use crate::ledger::RemovalFilter;
use crate::service::{ExemptionRequest, PlanRequest};
use crate::text::time;

pub async fn holds(
    context: &Context,
    HoldOptions { action, state, list }: HoldOptions,
) -> Result<()> {
    let desk = context.desk().await?;
    let ledger = &desk.ledger;
    let cases_of =
        |id: &str, state| RemovalFilter { hold: Some(id.into()), state, ..Default::default() };
    let decided = match action {
        None => {
            return output::list_pages(list, async |paging| ledger.holds(state, &paging).await)
                .await;
        }
        Some(HoldAction::Show { id }) => {
            return list_removals(&desk, &cases_of(&ledger.hold(&id).await?.id, None), list).await;
        }
        Some(HoldAction::Reject { id }) => ledger.reject(&id, &author(), time::now()).await?,
        Some(HoldAction::Approve { id, revision, yes }) => {
            let hold = ledger.hold(&id).await?;
            if !yes {
                let list = ListOptions { limit: list.limit.or(Some(PREVIEWED as usize)), ..list };
                list_removals(&desk, &cases_of(&id, Some(State::Held)), list).await?;
            }
            output::confirm(
                &format!("Held because {}. Remove {} members?", hold.reason, hold.cases),
                yes,
            )?;
            ledger.approve(&id, revision.unwrap_or(hold.revision), &author(), time::now()).await?
        }
    };
    output::list(list.format, [decided])
}

pub async fn doubts(context: &Context, DoubtOptions { action, list }: DoubtOptions) -> Result<()> {
    let desk = context.desk().await?;
    match action {
        None => output::list_pages(list, async |paging| desk.ledger.doubts(&paging).await).await,
        Some(DoubtAction::Clear { id, .. }) => output::say(format!(
            "Cleared {} doubts.",
            desk.clear_doubts(id.as_deref(), &author()).await?
        )),
        Some(DoubtAction::Reset { publisher }) => {
            desk.reset_sequence(&publisher).await?;
            output::say("The publisher can count from the start now.")
        }
    }
}

pub async fn exemptions(
    context: &Context,
    ExemptionOptions { action, all, list }: ExemptionOptions,
) -> Result<()> {
    let (desk, active_at) = (context.desk().await?, (!all).then(time::now));
    let changed = match action {
        None => {
            return output::list_pages(list, async |paging| {
                desk.ledger.exemptions(active_at, &paging).await
            })
            .await;
        }
        Some(ExemptionAction::Revoke { id }) => desk.revoke_exemption(&id, &author()).await?,
        Some(ExemptionAction::Add { subject, group, requirement, reason, expires }) => {
            desk.exempt(
                ExemptionRequest { subject, group, requirement, reason, expires },
                &author(),
            )
            .await?
        }
    };
    output::list(list.format, [changed])
}

pub async fn assignments(
    context: &Context,
    AssignmentOptions { action, list }: AssignmentOptions,
) -> Result<()> {
    let desk = context.desk().await?;
    let changed = match action {
        None => {
            return output::list_pages(list, async |paging| {
                desk.ledger.assignments(None, &paging).await
            })
            .await;
        }
        Some(AssignmentAction::Remove { id }) => desk.unassign(&id, &author()).await?,
        Some(AssignmentAction::Add { requirement, owner, yes }) => {
            let owner = owner.owner().ok_or_else(|| anyhow::anyhow!("give --group or --folder"))?;
            let new = Assignment { requirement, owner };
            if !yes {
                let plan = desk
                    .plan(&PlanRequest {
                        config: None,
                        assignments: vec![new.clone()],
                        only_new: true,
                    })
                    .await?;
                let count = plan.violations.len();
                output::list(Format::Table, plan.violations.into_iter().take(PREVIEWED as usize))?;
                output::confirm(
                    &format!(
                        "{count} memberships would be in violation. Assign {}?",
                        new.requirement
                    ),
                    yes,
                )?;
            }
            desk.assign(&new, &author()).await?
        }
    };
    output::list(list.format, [changed])
}
