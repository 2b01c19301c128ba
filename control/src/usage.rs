//! Tells the user's mistakes from the machine's failures.

use crate::config::ConfigError;

/// A failure that lies in the command line or the configuration rather than in the machine.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Usage(pub String);

/// Whether `error` lies in the command line or the configuration.
pub(crate) fn is_usage(error: &anyhow::Error) -> bool {
    error.is::<Usage>() || error.is::<ConfigError>()
}
