//! Brings up DPDK and the data plane, and says in one sentence what is missing if it cannot.

mod devargs;
mod eal;
pub(crate) mod host;
mod ports;

use anyhow::{Result, anyhow, bail, ensure};
use ioam_dataplane::{Buffers, Error, Live, LiveSetup, Monitor, PortSpec, QueueCounts, Replay};
use ioam_ffi::{BURST, Eal, PoolSetup};

pub(crate) use self::devargs::Devargs;
use self::{
    eal::{BASE_MEMORY, Cpus, Memory},
    host::Host,
    ports::Port,
};
use crate::config::{
    Config,
    dpdk::{Dpdk, MAX_MBUF_SIZE},
};

/// DPDK, started, with the configured devices found. No packet moves until [`start`](Self::start).
#[derive(Debug)]
pub struct Ready<'a> {
    config: &'a Config,
    eal: &'static Eal,
    setup: LiveSetup,
    ports: Vec<Port<'a>>,
    specs: Vec<PortSpec>,
}

impl<'a> Ready<'a> {
    /// Checks the machine, starts DPDK and opens the devices. It can succeed once per process.
    pub fn new(config: &'a Config, verbose: bool) -> Result<Self> {
        let (dpdk, host) = (&config.dpdk, Host::this());
        let cpus = Cpus::assign(&dpdk.lcores)?;
        let mut ports = Port::all(config);
        let mut faults: Vec<_> = ports
            .iter_mut()
            .filter_map(|port| port.survey(&host).err().map(|error| port.fault(error)))
            .collect();
        check_pool(dpdk, &ports)?;
        let mut setup = setup_for(config, &ports, cpus.workers)?;
        let nics: Vec<String> = ports
            .iter()
            .filter(|port| port.device.is_pci())
            .map(|port| port.device.text())
            .collect();
        let memory =
            match choose_memory(dpdk, &host, memory_needed(&setup, &ports), !nics.is_empty()) {
                Ok(memory) if faults.is_empty() => memory,
                outcome => {
                    faults.extend(outcome.err());
                    bail!(
                        faults
                            .iter()
                            .map(ToString::to_string)
                            .collect::<Vec<_>>()
                            .join("\nioamd: ")
                    );
                }
            };

        let eal = eal::start(dpdk, &cpus.control, memory, &nics, verbose)?;
        setup.dma |= eal.has_hugepages();
        let workers = setup.workers.len() as u16;
        let open = |port: &Port| port.open(eal, workers).map_err(|error| port.fault(error));
        let mut specs = ports.iter().map(open).collect::<Result<Vec<_>>>()?;
        // A virtual device is on no NUMA node, so it shares the first NIC's pool.
        let nic = ports.iter().position(|port| port.device.is_pci());
        let socket = nic.and_then(|nic| specs[nic].device.socket);
        for (_, spec) in ports.iter().zip(&mut specs).filter(|(port, _)| !port.device.is_pci()) {
            spec.device.socket = socket;
        }
        Ok(Self { config, eal, setup, ports, specs })
    }

    /// A line on what is about to run.
    pub fn summary(&self) -> String {
        let pages = if self.eal.has_hugepages() { "hugepages" } else { "no hugepages" };
        let iova = if self.eal.iova_is_physical() { "PA" } else { "VA" };
        let (version, workers) = (self.eal.version(), self.setup.workers.len());
        let plural = if workers == 1 { "" } else { "s" };
        format!("{workers} worker{plural}, {version}, {pages}, IOVA as {iova}")
    }

    /// For each port, the largest MTU that it can be given without a restart.
    pub fn mtu_limits(&self) -> Vec<u16> {
        let limit = |((port, spec), wanted): ((&Port, &PortSpec), u16)| {
            port.device.mtu_limit(spec.mtu).min(self.setup.buffers.max_mtu()).max(wanted)
        };
        let wanted = self.config.ports.iter().map(|port| port.mtu);
        self.ports.iter().zip(&self.specs).zip(wanted).map(limit).collect()
    }

    /// Starts the ports and the workers.
    pub fn start(self, monitor: &mut Monitor) -> Result<Live> {
        let Self { config, eal, setup, ports, specs } = self;
        Live::start(eal, &config.plan, &setup, specs, monitor).map_err(|error| match error {
            Error::Port { port, cause } => ports[port].fault(format!(
                "cannot start {}: {cause}; --verbose shows DPDK's log",
                ports[port].device.name()
            )),
            Error::Pool { count, .. } => anyhow!(
                "there is no room for {count} mbufs ({} MiB); reserve more hugepages on the ports' \
                 NUMA node, raise any -m in dpdk.args, or lower dpdk.mbufs",
                setup.buffers.memory(count).div_ceil(host::MIB)
            ),
            other => other.into(),
        })
    }
}

/// Starts DPDK with no devices, hugepages or privileges, and a data plane for a replay on it.
pub(crate) fn replay(
    config: &Config,
    ingress: u8,
    monitor: &mut Monitor,
    verbose: bool,
) -> Result<Replay> {
    let buffers = buffers_for(config, &[])?;
    let memory = Memory::Ordinary(BASE_MEMORY + buffers.memory(Replay::mbufs(buffers)));
    let eal = eal::start(&Dpdk::default(), &Cpus::assign(&[])?.control, memory, &[], verbose)?;
    Replay::start(eal, &config.plan, buffers, ingress, monitor).map_err(|error| match error {
        Error::Rings(_) if !ioam_ffi::Device::has_driver(eal, "net_ring") => {
            anyhow!("a replay needs DPDK's net_ring driver; install its librte-net-ring package")
        }
        other => other.into(),
    })
}

/// The bytes of memory that DPDK needs for `config`, apart from looped captures.
pub(crate) fn memory_for(config: &Config) -> Result<u64> {
    let (ports, workers) = (Port::all(config), config.dpdk.lcores.len().max(1));
    Ok(memory_needed(&setup_for(config, &ports, vec![Vec::new(); workers])?, &ports))
}

fn setup_for(config: &Config, ports: &[Port], workers: Vec<Vec<usize>>) -> Result<LiveSetup> {
    Ok(LiveSetup {
        workers,
        buffers: buffers_for(config, ports)?,
        mbufs: config.dpdk.mbufs,
        rx_descriptors: config.dpdk.rx_descriptors,
        tx_descriptors: config.dpdk.tx_descriptors,
        dma: ports.iter().any(|port| port.device.may_use_dma()),
        idle_sleep: config.dpdk.idle_sleep(),
    })
}

/// Mbufs that suit the largest MTU and each of `ports`.
fn buffers_for(config: &Config, ports: &[Port]) -> Result<Buffers> {
    let buffers = Buffers::for_mtu(config.ports.iter().map(|port| port.mtu).max().unwrap_or(0));
    let mut size = config.dpdk.mbuf_size.unwrap_or(buffers.size);
    for port in ports {
        let least = port.min_mbuf_size;
        if least > MAX_MBUF_SIZE.into() {
            return Err(port.fault(format!(
                "its frames of {least} bytes must each fit one mbuf, which holds at most \
                 {MAX_MBUF_SIZE}; use shorter frames"
            )));
        }
        if least > size.into() && config.dpdk.mbuf_size.is_some() {
            return Err(port.fault(format!(
                "its frames must each fit one mbuf; raise dpdk.mbuf_size to {least}, or leave it out"
            )));
        }
        size = size.max(least as u16);
    }
    Ok(buffers.with_size(size))
}

fn looped_records(ports: &[Port]) -> u32 {
    ports.iter().fold(0, |sum, port| sum.saturating_add(port.looped_records))
}

/// Fails if a pool of the configured size would be used up by looped captures.
fn check_pool(dpdk: &Dpdk, ports: &[Port]) -> Result<()> {
    let records = looped_records(ports);
    let least = records.saturating_add(PoolSetup::MAX_CACHED + BURST as u32);
    if let Some(mbufs) = dpdk.mbufs.filter(|_| records > 0) {
        ensure!(
            mbufs >= least,
            "a pool of {mbufs} mbufs is too small to loop {records} packets, each of which keeps \
             one; raise dpdk.mbufs to {least}, or leave it out"
        );
    }
    Ok(())
}

/// The most bytes that DPDK can need, whatever queues the devices turn out to have.
fn memory_needed(setup: &LiveSetup, ports: &[Port]) -> u64 {
    let workers = setup.workers.len() as u16;
    let with = |tx| setup.mbufs_needed(ports.iter().map(|_| QueueCounts { rx: workers, tx }));
    let automatic = looped_records(ports).saturating_add(with(1).max(with(workers)));
    BASE_MEMORY + setup.buffers.memory(setup.mbufs.unwrap_or(automatic))
}

/// Hugepages where there are enough. NICs must have them, unless the operator says otherwise.
fn choose_memory(dpdk: &Dpdk, host: &Host, needed: u64, has_nics: bool) -> Result<Memory> {
    /// Covers mbufs that must each start a page, and queues beyond one per worker.
    const ORDINARY_MARGIN: u64 = 3;
    let are_usable = host.free_hugepages() >= needed && ioam_ffi::memory::may_place();
    if !dpdk.has_arg("--no-huge") && (has_nics || are_usable) {
        host.check_hugepages(needed).map(|()| Memory::Hugepages)
    } else {
        host.check_memory(needed).map(|()| Memory::Ordinary(needed * ORDINARY_MARGIN))
    }
}
