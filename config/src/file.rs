//! The whole file, from its path to its tables.

use std::path::Path;

use serde::Deserialize;

use crate::control::Control;
use crate::dpdk::Dpdk;
use crate::encap::Encap;
use crate::explain::{ConfigError, Source};
use crate::export::Export;
use crate::invalid::Invalid;
use crate::namespace::Namespace;
use crate::routing::{Label, Neighbour, Policy, Route};
use crate::settings::{CodePoints, Node, Port, Settings, Shedding};
use crate::text;

/// The file as it is written.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    node: Node,
    #[serde(default)]
    codes: CodePoints,
    shedding: Option<Shedding>,
    #[serde(default)]
    dpdk: Dpdk,
    #[serde(default)]
    control: Control,
    #[serde(default)]
    port: Vec<Port>,
    #[serde(default)]
    namespace: Vec<Namespace>,
    #[serde(default)]
    encap: Vec<Encap>,
    #[serde(default)]
    route: Vec<Route>,
    #[serde(default)]
    neighbour: Vec<Neighbour>,
    #[serde(default)]
    label: Vec<Label>,
    #[serde(default)]
    policy: Vec<Policy>,
    #[serde(default)]
    export: Vec<Export>,
}

/// The file's tables, grouped by what uses them.
#[derive(Debug)]
pub struct Tables {
    pub settings: Settings,
    pub dpdk: Dpdk,
    pub control: Control,
    pub exports: Vec<Export>,
}

impl Tables {
    fn new(file: File) -> Self {
        let settings = Settings {
            node: file.node,
            codes: file.codes,
            shedding: file.shedding,
            port: file.port,
            namespace: file.namespace,
            encap: file.encap,
            route: file.route,
            neighbour: file.neighbour,
            label: file.label,
            policy: file.policy,
            export: Export::needs(&file.export),
        };
        Self { settings, dpdk: file.dpdk, control: file.control, exports: file.export }
    }

    /// Checks what compiling a plan from the settings does not.
    pub fn check(&self) -> Result<(), Invalid> {
        check_devices(&self.settings.port)?;
        Export::check(&self.exports)?;
        self.dpdk.check()?;
        self.control.check()
    }
}

/// Reads the file at `path` and gives its tables to `compile`. An error of either names its line.
pub fn load<T>(
    path: &Path,
    compile: impl FnOnce(Tables) -> Result<T, Invalid>,
) -> Result<T, ConfigError> {
    let text = text::read(path)?;
    let source = Source { path, text: &text };
    let file = toml::from_str(&text).map_err(|error| source.explain_toml(&error))?;
    compile(Tables::new(file)).map_err(|invalid| source.explain(invalid))
}

fn check_devices(ports: &[Port]) -> Result<(), Invalid> {
    fn name(port: &Port) -> &str {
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
