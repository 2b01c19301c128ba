//! The `[dpdk]` table.

use serde::Deserialize;

/// How DPDK is started.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Dpdk {
    /// The cores of the workers.
    pub lcores: Vec<u32>,
    /// Further EAL arguments.
    pub args: Vec<String>,
}
