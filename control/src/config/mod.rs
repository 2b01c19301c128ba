//! The configuration file: read, checked and compiled, with errors that say where and why.

mod control;
pub mod dpdk;
mod explain;
pub mod export;
pub(crate) mod secrets;
#[cfg(test)]
mod tests;
mod text;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use ioam_pipelines::config::{self as packets, Settings};
use ioam_pipelines::{Invalid, Plan};
use serde::Deserialize;

pub use self::control::Control;
pub use self::explain::ConfigError;
use self::explain::Source;

/// The file as it is written.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    node: packets::Node,
    #[serde(default)]
    codes: packets::CodePoints,
    shedding: Option<packets::Shedding>,
    #[serde(default)]
    dpdk: dpdk::Dpdk,
    #[serde(default)]
    control: Control,
    #[serde(default)]
    port: Vec<packets::Port>,
    #[serde(default)]
    namespace: Vec<packets::Namespace>,
    #[serde(default)]
    encap: Vec<packets::Encap>,
    #[serde(default)]
    route: Vec<packets::Route>,
    #[serde(default)]
    neighbour: Vec<packets::Neighbour>,
    #[serde(default)]
    label: Vec<packets::Label>,
    #[serde(default)]
    policy: Vec<packets::Policy>,
    #[serde(default)]
    export: Vec<export::Export>,
}

/// A configuration that has passed every check that needs no DPDK.
#[derive(Clone, Debug)]
pub struct Config {
    /// The file that it came from.
    pub path: PathBuf,
    /// What happens to packets.
    pub plan: Arc<Plan>,
    /// The ports, in the order that the plan numbers them.
    pub ports: Vec<packets::Port>,
    /// The `[dpdk]` table.
    pub dpdk: dpdk::Dpdk,
    /// The `[control]` table.
    pub control: Control,
    /// The `[[export]]` tables.
    pub exports: Vec<export::Export>,
}

/// Reads and checks the configuration at `path`.
pub fn load(path: &Path) -> Result<Config, ConfigError> {
    let text = text::read(path)?;
    let source = Source { path, text: &text };
    let file = toml::from_str(&text).map_err(|error| source.explain_toml(&error))?;
    compile(path, file).map_err(|invalid| source.explain(invalid))
}

fn compile(path: &Path, file: File) -> Result<Config, Invalid> {
    let File { dpdk, control, export, mut namespace, .. } = file;
    secrets::load_all(&mut namespace, path)?;
    let settings = Settings {
        node: file.node,
        codes: file.codes,
        shedding: file.shedding,
        port: file.port,
        namespace,
        encap: file.encap,
        route: file.route,
        neighbour: file.neighbour,
        label: file.label,
        policy: file.policy,
        export: export::Export::needs(&export),
    };
    let plan = Arc::new(Plan::compile(&settings)?);
    check_devices(&settings.port)?;
    export::Export::check(&export)?;
    dpdk.check()?;
    control.check()?;
    Ok(Config { path: path.to_owned(), plan, ports: settings.port, dpdk, control, exports: export })
}

fn check_devices(ports: &[packets::Port]) -> Result<(), Invalid> {
    fn name(port: &packets::Port) -> &str {
        port.device.split(',').next().unwrap_or_default().trim()
    }
    for (index, port) in ports.iter().enumerate() {
        let key = format!("port[{index}].device");
        if name(port).is_empty() {
            let cure = "give a PCI address or a virtual device, such as \"net_null0\"";
            return Err(Invalid::new(key, "no device is named", cure));
        }
        if let Some(other) = ports[..index].iter().find(|other| name(other) == name(port)) {
            let problem = format!("port {:?} already uses {}", other.name, name(port));
            let cure = "give each port a device of its own; number virtual ones from 0 up";
            return Err(Invalid::new(key, problem, cure));
        }
    }
    Ok(())
}
