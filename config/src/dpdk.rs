//! The `[dpdk]` table.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::invalid::Invalid;

/// The most workers of one node.
const MAX_WORKERS: usize = 64;
/// The highest CPU number that an affinity mask holds.
const MAX_CPU: usize = 1023;
/// An mbuf's 16-bit length, less its headroom and rounded down.
pub const MAX_MBUF_SIZE: u16 = 63 * 1024;

const KEYS_FOR_CPUS: &str = "list the workers' CPUs in dpdk.lcores";
/// EAL arguments that would fight with the way that ioamd starts it, and what to do instead.
const REFUSED_ARGS: [(&str, &str); 6] = [
    ("-l", KEYS_FOR_CPUS),
    ("-c", KEYS_FOR_CPUS),
    ("--lcores", KEYS_FOR_CPUS),
    ("--main-lcore", KEYS_FOR_CPUS),
    ("-h", "run `dpdk-testpmd --help` for the list of EAL arguments"),
    ("--help", "run `dpdk-testpmd --help` for the list of EAL arguments"),
];

/// How DPDK is started. docs/running.md describes each key.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Dpdk {
    /// The CPU of each worker. If empty, there is one worker, and the kernel places it.
    pub lcores: Vec<usize>,
    /// Further EAL arguments.
    pub args: Vec<String>,
    /// Mbufs in each pool, if not as many as the queues can hold.
    pub mbufs: Option<u32>,
    /// Bytes of frame in one mbuf, if not enough for the largest MTU.
    pub mbuf_size: Option<u16>,
    /// Descriptors in each receive queue.
    pub rx_descriptors: u16,
    /// Descriptors in each transmit queue.
    pub tx_descriptors: u16,
    /// The size of each worker's ring of reports, in KiB.
    pub report_ring_kib: usize,
    /// The longest that a worker without packets sleeps, in microseconds; with 0 it spins.
    pub idle_sleep_us: u32,
}

impl Default for Dpdk {
    fn default() -> Self {
        Self {
            lcores: Vec::new(),
            args: Vec::new(),
            mbufs: None,
            mbuf_size: None,
            rx_descriptors: 1024,
            tx_descriptors: 1024,
            report_ring_kib: 8 * 1024,
            idle_sleep_us: 0,
        }
    }
}

impl Dpdk {
    /// Checks all that does not depend on the machine.
    pub fn check(&self) -> Result<(), Invalid> {
        self.check_lcores()?;
        for (flag, cure) in REFUSED_ARGS {
            if self.has_arg(flag) {
                return Err(Invalid::new("dpdk.args", format!("{flag} cannot be used"), cure));
            }
        }
        if let Some(mbufs) = self.mbufs {
            Invalid::check_range("dpdk.mbufs", mbufs, 64..=1 << 26)?;
        }
        if let Some(size) = self.mbuf_size {
            Invalid::check_range("dpdk.mbuf_size", size, 128..=MAX_MBUF_SIZE)?;
        }
        Invalid::check_range("dpdk.rx_descriptors", self.rx_descriptors, 64..=32768)?;
        Invalid::check_range("dpdk.tx_descriptors", self.tx_descriptors, 64..=32768)?;
        Invalid::check_range("dpdk.report_ring_kib", self.report_ring_kib, 1..=1 << 20)?;
        Invalid::check_range("dpdk.idle_sleep_us", self.idle_sleep_us, 0..=100_000)?;
        Ok(())
    }

    /// The longest that a worker without packets sleeps.
    pub fn idle_sleep(&self) -> Duration {
        Duration::from_micros(self.idle_sleep_us.into())
    }

    /// Whether `args` holds `flag`, alone or joined to its value.
    pub fn has_arg(&self, flag: &str) -> bool {
        let is_short = !flag.starts_with("--");
        let values = self.args.iter().filter_map(|arg| arg.strip_prefix(flag));
        values.into_iter().any(|value| is_short || value.is_empty() || value.starts_with('='))
    }

    fn check_lcores(&self) -> Result<(), Invalid> {
        const KEY: &str = "dpdk.lcores";
        if self.lcores.len() > MAX_WORKERS {
            let problem = format!("there are {} workers", self.lcores.len());
            return Err(Invalid::new(KEY, problem, format!("use at most {MAX_WORKERS}")));
        }
        for (index, &cpu) in self.lcores.iter().enumerate() {
            Invalid::check_range(KEY, cpu, 0..=MAX_CPU)?;
            if self.lcores[..index].contains(&cpu) {
                let problem = format!("CPU {cpu} is listed twice");
                return Err(Invalid::new(KEY, problem, "give each worker a CPU of its own"));
            }
        }
        Ok(())
    }
}
