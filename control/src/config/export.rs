//! The `[[export]]` tables.

use serde::Deserialize;

/// One target of IPFIX export.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Export {
    /// Where records go.
    pub to: String,
}
