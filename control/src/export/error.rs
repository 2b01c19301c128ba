//! The failures of the export.

use std::io;

use ioam_config::Invalid;
use ioam_config::export::Destination;

/// Why the export could not start or did not end well.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The settings are wrong.
    #[error(transparent)]
    Invalid(#[from] Invalid),
    /// Two targets are one file.
    #[error(transparent)]
    SameFile(#[from] ioam_capture::Error),
    /// A target cannot be opened or written.
    #[error("cannot export to {to}: {cause}")]
    Target {
        /// Which one.
        to: Destination,
        /// What went wrong.
        cause: io::Error,
    },
}
