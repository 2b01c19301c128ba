//! The configuration file: read, checked and compiled, with errors that say where and why.

pub(crate) mod secrets;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use ioam_config::file::{self, Tables};
use ioam_config::{Invalid, Port};
#[doc(inline)]
pub use ioam_config::{control::Control, explain::ConfigError};
use ioam_pipelines::Plan;

/// The `[dpdk]` table.
pub mod dpdk {
    #[doc(inline)]
    pub use ioam_config::dpdk::{Dpdk, MAX_MBUF_SIZE};
}

/// The `[[export]]` tables. docs/export.md describes each key.
pub mod export {
    #[doc(inline)]
    pub use ioam_config::export::{Destination, Export, Layout};
}

/// A configuration that has passed every check that needs no DPDK.
#[derive(Clone, Debug)]
pub struct Config {
    /// The file that it came from.
    pub path: PathBuf,
    /// What happens to packets.
    pub plan: Arc<Plan>,
    /// The ports, in the order that the plan numbers them.
    pub ports: Vec<Port>,
    /// The `[dpdk]` table.
    pub dpdk: dpdk::Dpdk,
    /// The `[control]` table.
    pub control: Control,
    /// The `[[export]]` tables.
    pub exports: Vec<export::Export>,
}

/// Reads and checks the configuration at `path`.
pub fn load(path: &Path) -> Result<Config, ConfigError> {
    file::load(path, |tables| compile(path, tables))
}

fn compile(path: &Path, mut tables: Tables) -> Result<Config, Invalid> {
    secrets::load_all(&mut tables.settings.namespace, path)?;
    let plan = Arc::new(Plan::compile(&tables.settings)?);
    tables.check()?;
    let Tables { settings, dpdk, control, exports } = tables;
    Ok(Config { path: path.to_owned(), plan, ports: settings.port, dpdk, control, exports })
}
