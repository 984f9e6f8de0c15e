//! What can go wrong in any connector.

use crate::kafka::KafkaError;
use crate::ledger::LedgerError;

/// A failure of the parts that all connectors share.
#[derive(Debug, thiserror::Error)]
pub enum ConnectorError {
    #[error(transparent)]
    Kafka(#[from] KafkaError),
    #[error(transparent)]
    Ledger(#[from] LedgerError),
    /// Trying again may help.
    #[error("{0}")]
    NotNow(&'static str),
}
