//! EAL's arguments, and its start.

use anyhow::{Result, anyhow, ensure};
use ioam_ffi::{Eal, cpu};

use super::host::MIB;
use crate::{config::dpdk::Dpdk, usage::Usage};

/// Memory that DPDK needs besides mbufs, for its own tables and the devices' rings.
pub(super) const BASE_MEMORY: u64 = 64 * MIB;
/// Arguments by which an operator takes charge of how hugepages are mapped.
const MAPPING_ARGS: [&str; 6] =
    ["--in-memory", "--no-shconf", "--huge-dir", "--huge-unlink", "--file-prefix", "--legacy-mem"];

/// Where DPDK's memory comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Memory {
    Hugepages,
    /// So many bytes of ordinary pages, which cost nothing until they are touched.
    Ordinary(u64),
}

/// Which CPUs the threads may use.
#[derive(Debug)]
pub(super) struct Cpus {
    pub control: Vec<usize>,
    pub workers: Vec<Vec<usize>>,
}

impl Cpus {
    /// Pins a worker to each of `lcores`, and leaves the control thread the other CPUs, if any.
    pub fn assign(lcores: &[usize]) -> Result<Self> {
        let allowed = cpu::affinity()?;
        if lcores.is_empty() {
            return Ok(Self { control: allowed.clone(), workers: vec![allowed] });
        }
        // An isolated CPU is missing from the default mask and yet can be had, so try each.
        for &lcore in lcores {
            ensure!(
                cpu::set_affinity(&[lcore]).is_ok(),
                "dpdk.lcores names CPU {lcore}, which this process cannot use; choose among {}",
                list(&allowed)
            );
        }
        cpu::set_affinity(&allowed)?;
        let others: Vec<usize> =
            allowed.iter().copied().filter(|cpu| !lcores.contains(cpu)).collect();
        Ok(Self {
            control: if others.is_empty() { allowed } else { others },
            workers: lcores.iter().map(|&lcore| vec![lcore]).collect(),
        })
    }
}

/// Starts DPDK on the `control` CPUs, with the PCI devices `nics`.
pub(super) fn start(
    dpdk: &Dpdk,
    control: &[usize],
    memory: Memory,
    nics: &[String],
    verbose: bool,
) -> Result<&'static Eal> {
    let args = arguments(dpdk, control, memory, nics);
    tracing::debug!("EAL arguments: {}", args.join(" "));
    // DPDK's own threads go to the CPUs that are allowed here, so this keeps them off the workers'.
    cpu::set_affinity(control)?;
    Eal::init(&args, verbose).map_err(|error| {
        if error.mentions("Invalid 'command line'") || error.mentions("Unable to parse device") {
            let args = dpdk.args.join(" ");
            Usage(format!("DPDK does not accept dpdk.args ({args}); --verbose shows why")).into()
        } else if error.mentions("hugepage information") {
            anyhow!(
                "DPDK cannot use the hugepages; mount them with `dpdk-hugepages.py --mount` and \
                 run as root, or add \"--no-huge\" to dpdk.args"
            )
        } else {
            anyhow!("DPDK cannot start: {error}; --verbose shows its log")
        }
    })
}

/// What ioamd needs, less whatever `dpdk.args` settles, and then those.
fn arguments(dpdk: &Dpdk, control: &[usize], memory: Memory, nics: &[String]) -> Vec<String> {
    // Workers are threads of ioamd's own, so EAL's only lcore is the control thread.
    let mut args = vec!["--lcores".to_owned(), format!("0@({})", list(control))];
    let mut add = |arg: &[&str], unless: &[&str]| {
        if !unless.iter().any(|flag| dpdk.has_arg(flag)) {
            args.extend(arg.iter().map(|&text| text.to_owned()));
        }
    };
    // No shared files or sockets, so that any number of nodes can run side by side.
    add(&["--no-telemetry"], &["--no-telemetry", "--telemetry"]);
    match memory {
        Memory::Hugepages => add(&["--in-memory"], &MAPPING_ARGS),
        Memory::Ordinary(bytes) => {
            add(&["--no-huge"], &["--no-huge"]);
            add(&["--no-shconf"], &["--no-shconf", "--in-memory"]);
            add(&["-m", &bytes.div_ceil(MIB).to_string()], &["-m"]);
        }
    }
    if nics.is_empty() {
        add(&["--no-pci"], &["--no-pci", "-a", "--allow"]);
    }
    for nic in nics {
        add(&["-a", nic], &[]);
    }
    args.extend(dpdk.args.iter().cloned());
    args
}

fn list(cpus: &[usize]) -> String {
    cpus.iter().map(usize::to_string).collect::<Vec<_>>().join(",")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_configured_nics_are_probed() {
        let args =
            arguments(&Dpdk::default(), &[0, 2], Memory::Hugepages, &["0000:3b:00.0".into()]);
        assert_eq!(args.join(" "), "--lcores 0@(0,2) --no-telemetry --in-memory -a 0000:3b:00.0");
    }

    #[test]
    fn the_operators_arguments_replace_ours() {
        let dpdk = Dpdk { args: vec!["--no-huge".into(), "-m512".into()], ..Dpdk::default() };
        assert_eq!(
            arguments(&dpdk, &[0], Memory::Ordinary(MIB), &[]).join(" "),
            "--lcores 0@(0) --no-telemetry --no-shconf --no-pci --no-huge -m512"
        );
    }
}
