//! The outcome of a check.

/// What one check found. Each problem reads "what is wrong; its cure".
pub(super) enum Finding {
    Fine(String),
    /// The node would run, but slower or less safely than it could.
    Warning(String),
    /// It would not start.
    Fault(String),
}
