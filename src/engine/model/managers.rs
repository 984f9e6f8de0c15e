//! The managers of a case's group, which can be a thousand people for each of a thousand cases.

use std::sync::Arc;

use super::shared_text::SharedText;
use super::subject::Person;

/// Those whom the group named when the case opened.
#[derive(Clone, Debug, PartialEq)]
pub enum Managers {
    Listed(Arc<[Person]>),
    /// The id of a long list, which the ledger stores once for all cases and notices.
    Stored(SharedText),
}

impl Default for Managers {
    fn default() -> Self {
        Self::Listed(Arc::default())
    }
}

impl Managers {
    /// Nobody, if the list is stored.
    pub fn listed(&self) -> Arc<[Person]> {
        match self {
            Self::Listed(people) => people.clone(),
            Self::Stored(_) => Arc::default(),
        }
    }

    pub fn stored_id(&self) -> Option<&str> {
        match self {
            Self::Listed(_) => None,
            Self::Stored(id) => Some(id),
        }
    }
}
