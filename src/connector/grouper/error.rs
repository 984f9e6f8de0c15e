//! What can go wrong with Grouper.

use crate::connector::error::ConnectorError;
use crate::ledger::LedgerError;
use crate::text::FileError;

#[derive(Debug, thiserror::Error)]
pub enum GrouperError {
    #[error("Grouper's database failed: {0}; check grouper.database_url and that role's rights")]
    Database(#[from] sqlx::Error),
    #[error("Grouper's web services failed: {0}; check [grouper.web_services]")]
    Web(String),
    #[error(transparent)]
    Connector(#[from] ConnectorError),
    #[error(transparent)]
    File(#[from] FileError),
    #[error("{0}")]
    Unusable(String),
}

impl GrouperError {
    /// For a failure that trying again may mend.
    pub fn not_now(why: &'static str) -> Self {
        ConnectorError::NotNow(why).into()
    }
}

impl From<LedgerError> for GrouperError {
    fn from(error: LedgerError) -> Self {
        ConnectorError::from(error).into()
    }
}

pub type Result<T, E = GrouperError> = std::result::Result<T, E>;
