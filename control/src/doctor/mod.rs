//! `ioamd doctor`: says whether the machine is fit for a node, and how to cure what is not.
//!
//! It only reads `/sys` and `/proc`, so it needs no privileges and can run beside a node.

mod cores;
mod nics;

use std::path::PathBuf;

use anyhow::{Result, ensure};

use crate::{
    cli,
    config::{self, Config, dpdk::Dpdk},
    startup::{
        self, Devargs,
        host::{Host, MIB, PCI_DEVICES},
    },
};

/// The PCI class of network controllers.
const NETWORK_CLASS: &str = "0x02";
/// The hugepages to look for when there is no configuration to size them by.
const USUAL_MEMORY: u64 = 256 * MIB;

/// The options of `ioamd doctor`.
#[derive(Clone, Debug, clap::Args)]
pub struct Args {
    /// Check for this node's NICs and CPUs, rather than for all of the machine's NICs
    #[arg(value_name = "NODE.toml")]
    config: Option<PathBuf>,
    /// Read sys and proc from this folder, such as the host's in a container
    #[arg(long, value_name = "FOLDER", default_value = "/")]
    root: PathBuf,
}

/// What one check found. Each problem reads "what is wrong; its cure".
enum Finding {
    Fine(String),
    /// The node would run, but slower or less safely than it could.
    Warning(String),
    /// It would not start.
    Fault(String),
}

/// A machine, and what a node would ask of it.
struct Case {
    host: Host,
    dpdk: Dpdk,
    /// PCI addresses.
    nics: Vec<String>,
    /// Whether a configuration names the NICs.
    is_configured: bool,
    /// The bytes that DPDK needs.
    memory: u64,
}

impl Case {
    fn new(host: Host, config: Option<Config>) -> Result<Self> {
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

    fn wants_hugepages(&self) -> bool {
        let is_virtual = self.is_configured && self.nics.is_empty();
        !is_virtual && !self.dpdk.has_arg("--no-huge")
    }

    fn hugepages(&self) -> Vec<Finding> {
        let (free, needed) = (self.host.free_hugepages() / MIB, self.memory.div_ceil(MIB));
        vec![match self.host.check_hugepages(self.memory) {
            _ if !self.wants_hugepages() => Finding::Fine("this node runs without them".into()),
            Ok(()) => Finding::Fine(format!("{free} MiB are free, and {needed} MiB needed")),
            Err(error) if self.is_configured => Finding::Fault(error.to_string()),
            Err(_) => Finding::Warning(format!(
                "{free} MiB are free, and a node with NICs needs about {needed}; reserve them with \
                 `dpdk-hugepages.py --setup 1G`"
            )),
        }]
    }
}

/// Prints each finding, and fails if any would keep the node from starting.
pub fn run(args: Args) -> Result<()> {
    let config = args.config.as_deref().map(config::load).transpose()?;
    if !args.root.join("sys").is_dir() {
        let root = args.root.display();
        return Err(cli::Usage(format!(
            "{root} has no sys folder; mount sysfs, or correct --root"
        ))
        .into());
    }
    let case = Case::new(Host::under(args.root), config)?;
    let checks = [
        ("hugepages", case.hugepages()),
        ("binding", nics::binding(&case)),
        ("IOMMU", nics::iommu(&case)),
        ("NUMA", nics::numa(&case)),
        ("cores", cores::check(&case)),
    ];
    let (mut text, mut faults) = (String::new(), 0);
    for (subject, findings) in checks {
        for finding in findings {
            faults += usize::from(matches!(finding, Finding::Fault(_)));
            let (grade, sentence) = match finding {
                Finding::Fine(sentence) => ("ok", sentence),
                Finding::Warning(sentence) => ("warn", sentence),
                Finding::Fault(sentence) => ("FAIL", sentence),
            };
            let sentence = sentence.replacen("; ", &format!("\n{:17}cure: ", ""), 1);
            text += &format!("{grade:<6}{subject:<11}{sentence}\n");
        }
    }
    cli::print(&text)?;
    ensure!(faults == 0, "the node would not start; apply the cure under each FAIL");
    Ok(())
}
