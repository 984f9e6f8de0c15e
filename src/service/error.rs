//! What can go wrong in a loop.

use tokio::task::JoinError;

use crate::kafka::KafkaError;
use crate::ledger::LedgerError;

/// A failure of one of the service's loops.
#[derive(Debug, thiserror::Error)]
pub enum ServiceError {
    #[error(transparent)]
    Kafka(#[from] KafkaError),
    #[error(transparent)]
    Ledger(#[from] LedgerError),
    #[error("cannot send mail: {0}; check [notifications.smtp]")]
    Mail(String),
    #[error("the webhook failed: {0}; check [notifications.webhook]")]
    Webhook(String),
    #[error("a part of the service stopped, which is a bug: {0}")]
    Panicked(#[from] JoinError),
}

impl ServiceError {
    /// Whether it can end without a restart.
    pub fn is_passing(&self) -> bool {
        match self {
            Self::Kafka(error) => error.is_passing(),
            Self::Ledger(error) => {
                matches!(error, LedgerError::Database(_) | LedgerError::WentBack)
            }
            Self::Mail(_) | Self::Webhook(_) | Self::Panicked(_) => false,
        }
    }
}

/// Why some work fails, and what to do about it.
#[derive(Clone, Debug)]
pub struct Cause {
    pub why: String,
    pub remedy: String,
}

impl Cause {
    pub fn new(why: impl ToString, remedy: &str) -> Self {
        Self { why: why.to_string(), remedy: remedy.into() }
    }

    /// For an error whose text ends with its remedy, after a semicolon.
    pub fn of_text(error: &impl ToString) -> Self {
        let text = error.to_string();
        match text.rsplit_once("; ") {
            Some((why, remedy)) => Self::new(why, remedy),
            None => Self::new(text, "read the instance's log"),
        }
    }
}

impl std::fmt::Display for Cause {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{}; {}", self.why, self.remedy)
    }
}

/// An error that can go on the list of blockages.
pub trait Explained {
    fn explain(&self) -> Cause;
}

impl Explained for Cause {
    fn explain(&self) -> Cause {
        self.clone()
    }
}

impl Explained for KafkaError {
    fn explain(&self) -> Cause {
        Cause::new(self.cause(), self.remedy())
    }
}

impl Explained for LedgerError {
    fn explain(&self) -> Cause {
        Cause::of_text(self)
    }
}

impl Explained for ServiceError {
    fn explain(&self) -> Cause {
        match self {
            Self::Kafka(error) => error.explain(),
            other => Cause::of_text(other),
        }
    }
}
