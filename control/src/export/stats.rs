//! A target's counters.

use serde::Serialize;

/// What became of the reports for one target. Their number is `sent + lost + pending + skipped`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct TargetStats {
    /// The target, as in the configuration.
    pub to: String,
    /// Reports that were written, or sent and not refused at once.
    pub sent: u64,
    /// Reports that were not.
    pub lost: u64,
    /// The same, by cause.
    pub lost_by: Losses,
    /// Reports that wait to be sent.
    pub pending: u64,
    /// Reports without an option of the chosen types.
    pub skipped: u64,
    /// Reports whose packet headers were cut short to fit a message or the layout.
    pub shortened: u64,
    /// Messages sent.
    pub messages: u64,
    /// Octets in those messages.
    pub octets: u64,
}

/// Lost reports by cause.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Losses {
    /// The collector is down or the file cannot be written.
    pub send_failed: u64,
    /// The target was slow or away for so long that its buffer filled.
    pub buffer_full: u64,
    /// The options alone do not fit a message.
    pub too_large: u64,
    /// The record needs a new template, and the target has as many as it may.
    pub template_limit: u64,
}
