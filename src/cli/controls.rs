//! `eligd holds`, `doubts`, `exemptions` and `assignments`.

use anyhow::Result;

use super::context::{Context, author};
use super::options::*;
use super::output;
use super::records::{PREVIEWED, list_removals};
use crate::engine::{Assignment, State};
use crate::service::{ExemptionRequest, PlanRequest, RemovalFilter};

pub async fn holds(
    context: &Context,
    HoldOptions { action, state, list }: HoldOptions,
) -> Result<()> {
    let requests = context.requests().await?;
    let cases_of =
        |id: &str, state| RemovalFilter { hold: Some(id.into()), state, ..Default::default() };
    let decided = match action {
        None => {
            return output::list_pages(list, async |paging| requests.holds(state, &paging).await)
                .await;
        }
        Some(HoldAction::Show { id }) => {
            return list_removals(&requests, &cases_of(&requests.hold(&id).await?.id, None), list)
                .await;
        }
        Some(HoldAction::Reject { id }) => requests.reject(&id, &author()).await?,
        Some(HoldAction::Approve { id, revision, yes }) => {
            let hold = requests.hold(&id).await?;
            if !yes {
                let list = ListOptions { limit: list.limit.or(Some(PREVIEWED as usize)), ..list };
                list_removals(&requests, &cases_of(&id, Some(State::Held)), list).await?;
            }
            output::confirm(
                &format!("Held because {}. Remove {} members?", hold.reason, hold.cases),
                yes,
            )?;
            requests.approve(&id, revision.unwrap_or(hold.revision), &author()).await?
        }
    };
    output::list(list.format, [decided])
}

pub async fn doubts(context: &Context, DoubtOptions { action, list }: DoubtOptions) -> Result<()> {
    let requests = context.requests().await?;
    match action {
        None => output::list_pages(list, async |paging| requests.doubts(&paging).await).await,
        Some(DoubtAction::Clear(choice)) => output::say(format!(
            "Cleared {} doubts.",
            requests.clear_doubts(choice.id.as_deref(), &author()).await?
        )),
        Some(DoubtAction::Reset { publisher }) => {
            requests.reset_sequence(&publisher).await?;
            output::say("The publisher can count from the start now.")
        }
    }
}

pub async fn exemptions(
    context: &Context,
    ExemptionOptions { action, all, list }: ExemptionOptions,
) -> Result<()> {
    let requests = context.requests().await?;
    let changed = match action {
        None => {
            return output::list_pages(list, async |paging| {
                requests.exemptions(all, &paging).await
            })
            .await;
        }
        Some(ExemptionAction::Revoke { id }) => requests.revoke_exemption(&id, &author()).await?,
        Some(ExemptionAction::Add { subject, group, requirement, reason, expires }) => {
            requests
                .exempt(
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
    let requests = context.requests().await?;
    let changed = match action {
        None => {
            return output::list_pages(list, async |paging| {
                requests.assignments(None, &paging).await
            })
            .await;
        }
        Some(AssignmentAction::Remove { id }) => requests.unassign(&id, &author()).await?,
        Some(AssignmentAction::Add { requirement, owner, yes }) => {
            let owner = owner.owner().ok_or_else(|| anyhow::anyhow!("give --group or --folder"))?;
            let new = Assignment { requirement, owner };
            if !yes {
                let plan = requests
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
            requests.assign(&new, &author()).await?
        }
    };
    output::list(list.format, [changed])
}
