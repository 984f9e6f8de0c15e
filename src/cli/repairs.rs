//! `eligd flags` and `eligd undelivered`.

use anyhow::Result;

use super::context::{Context, author};
use super::options::{FlagAction, FlagOptions, UndeliveredAction, UndeliveredOptions};
use super::output;
use crate::service::{Columns, Page, Paging, Removal, RemovalFilter, columns, or_blank};

#[derive(serde::Serialize)]
struct Flagged(Removal);

columns!(Flagged, 5, |flagged| {
    "id": flagged.0.id,
    "at": flagged.0.at,
    "group": flagged.0.group,
    "subject": flagged.0.subject,
    "flag": or_blank(&flagged.0.flag),
});

pub async fn flags(context: &Context, FlagOptions { action, list }: FlagOptions) -> Result<()> {
    let requests = context.requests().await?;
    if let Some(FlagAction::Dismiss(choice)) = action {
        let count = requests.dismiss_flags(choice.id.as_deref(), &author()).await?;
        return output::say(format!("Dismissed {count} flags. Those removals stand."));
    }
    let filter = RemovalFilter { flagged: Some(true), ..RemovalFilter::default() };
    output::list_pages(list, async |paging: Paging| {
        let Page { items, next } = requests.removals(&filter, &paging).await?;
        Ok(Page { items: items.into_iter().map(Flagged).collect(), next })
    })
    .await
}

pub async fn undelivered(context: &Context, options: UndeliveredOptions) -> Result<()> {
    let requests = context.requests().await?;
    match options.action {
        None => {
            output::list_pages(options.list, async |paging| requests.undelivered(&paging).await)
                .await
        }
        Some(UndeliveredAction::Retry(choice)) => {
            let count = requests.retry_undelivered(choice.id.as_deref()).await?;
            output::say(format!("Queued {count} entries again."))
        }
        Some(UndeliveredAction::Drop(choice)) => {
            let count = requests.drop_undelivered(choice.id.as_deref(), &author()).await?;
            output::say(format!("Dropped {count} entries."))
        }
    }
}
