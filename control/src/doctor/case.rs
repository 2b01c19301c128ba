//! What the checks examine.

use anyhow::Result;

use crate::{
    config::{Config, dpdk::Dpdk},
    startup::{
        self, Devargs,
        host::{Host, MIB, PCI_DEVICES},
    },
};

/// The PCI class of network controllers.
const NETWORK_CLASS: &str = "0x02";
/// The hugepages to look for when there is no configuration to size them by.
const USUAL_MEMORY: u64 = 256 * MIB;

/// A machine, and what a node would ask of it.
pub(super) struct Case {
    pub host: Host,
    pub dpdk: Dpdk,
    /// PCI addresses.
    pub nics: Vec<String>,
    /// Whether a configuration names the NICs.
    pub is_configured: bool,
    /// The bytes that DPDK needs.
    pub memory: u64,
}

impl Case {
    pub fn new(host: Host, config: Option<Config>) -> Result<Self> {
        let Some(config) = config else {
            let mut nics = host.list(PCI_DEVICES);
            nics.retain(|it| {
                host.read(&format!("{PCI_DEVICES}/{it}/class")).starts_with(NETWORK_CLASS)
            });
            let dpdk = Dpdk::default();
            return Ok(Self { host, dpdk, nics, is_configured: false, memory: USUAL_MEMORY });
        };
        let devices = config.ports.iter().map(|port| Devargs::new(&port.device, port.mtu));
        let nics = devices.filter(Devargs::is_pci).map(|it| it.name().to_owned()).collect();
        let memory = startup::memory_for(&config)?;
        Ok(Self { host, dpdk: config.dpdk, nics, is_configured: true, memory })
    }

    pub fn wants_hugepages(&self) -> bool {
        let is_virtual = self.is_configured && self.nics.is_empty();
        !is_virtual && !self.dpdk.has_arg("--no-huge")
    }
}
