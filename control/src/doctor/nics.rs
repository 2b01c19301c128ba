//! Checks of each NIC: its driver, its IOMMU group and its NUMA node.

use super::{
    case::Case,
    cores::{Cpus, cpus_in, listed},
    finding::Finding::{self, Fault, Fine, Warning},
};
use crate::startup::host::{Host, MIB, PCI_DEVICES, SHARING_DRIVERS};

const NUMA_NODES: &str = "sys/devices/system/node";
const NO_IOMMU_MODE: &str = "sys/module/vfio/parameters/enable_unsafe_noiommu_mode";
/// Drivers that VFIO allows beside its own in an IOMMU group.
const HARMLESS_DRIVERS: [&str; 3] = ["vfio-pci", "pci-stub", "pcieport"];

/// Applies `check` to each NIC. Faults of NICs that no configuration names are only warnings.
fn each(case: &Case, check: impl Fn(&str) -> Vec<Finding>) -> Vec<Finding> {
    if case.nics.is_empty() {
        let owner = if case.is_configured { "node" } else { "machine" };
        return vec![Fine(format!("this {owner} has no PCI NIC"))];
    }
    let graded = |finding| match finding {
        Fault(sentence) if !case.is_configured => Warning(sentence),
        other => other,
    };
    case.nics.iter().flat_map(|nic| check(nic)).map(graded).collect()
}

/// The same for the NICs that exist. [`binding`] speaks of the others.
fn each_present(case: &Case, check: impl Fn(&str) -> Vec<Finding>) -> Vec<Finding> {
    let present = case.host.list(PCI_DEVICES);
    each(case, |nic| if present.iter().any(|it| it == nic) { check(nic) } else { Vec::new() })
}

pub(super) fn binding(case: &Case) -> Vec<Finding> {
    each(case, |nic| {
        let driver = case.host.pci_link(nic, "driver").unwrap_or_default();
        vec![match case.host.check_nic(nic) {
            Ok(()) => Fine(format!("{nic} is bound to {driver}")),
            Err(error) => Fault(error.to_string()),
        }]
    })
}

pub(super) fn iommu(case: &Case) -> Vec<Finding> {
    each_present(case, |nic| vec![iommu_of(&case.host, nic)])
}

fn iommu_of(host: &Host, nic: &str) -> Finding {
    let driver = host.pci_link(nic, "driver").unwrap_or_default();
    let group_folder = format!("{PCI_DEVICES}/{nic}/iommu_group");
    // Without an IOMMU, VFIO makes up a group of this name.
    let is_made_up = host.read(&format!("{group_folder}/name")) == "vfio-noiommu";
    let group = host.pci_link(nic, "iommu_group").filter(|_| !is_made_up);
    let enable = match host.read("proc/cpuinfo") {
        cpu if cpu.contains("GenuineIntel") => {
            "turn on VT-d in the firmware, and boot with `intel_iommu=on iommu=pt`"
        }
        cpu if cpu.contains("AuthenticAMD") => {
            "turn on AMD-Vi in the firmware, and boot with `iommu=pt`"
        }
        _ => "turn on the IOMMU in the firmware and the kernel",
    };
    let unguarded = format!("{nic} can write to any memory");
    let rebind = format!("`dpdk-devbind.py --bind vfio-pci {nic}`");
    match group {
        _ if SHARING_DRIVERS.contains(&&*driver) => Fine(format!("{nic} needs none with {driver}")),
        Some(_) if driver.contains("uio") => {
            Warning(format!("{unguarded} under {driver}; run {rebind}"))
        }
        None if driver.contains("uio") => {
            Warning(format!("{unguarded} under {driver}; {enable}, and then run {rebind}"))
        }
        None if host.read(NO_IOMMU_MODE) == "Y" => {
            Warning(format!("{unguarded} in VFIO's no-IOMMU mode; {enable}"))
        }
        None => Fault(format!("{nic} is not behind an IOMMU, which vfio-pci needs; {enable}")),
        Some(group) => {
            let mut others = host.list(&format!("{group_folder}/devices"));
            others.retain(|other| {
                let driver = host.pci_link(other, "driver");
                other != nic && driver.is_some_and(|it| !HARMLESS_DRIVERS.contains(&&*it))
            });
            match others.join(" ") {
                others if others.is_empty() => Fine(format!("{nic} is in group {group}")),
                others => Fault(format!(
                    "{nic} shares group {group} with devices that the kernel drives; run \
                     `dpdk-devbind.py --bind vfio-pci {others}`, or move the NIC to another slot"
                )),
            }
        }
    }
}

pub(super) fn numa(case: &Case) -> Vec<Finding> {
    each_present(case, |nic| {
        let host = &case.host;
        let Ok(node) = host.read(&format!("{PCI_DEVICES}/{nic}/numa_node")).parse::<u32>() else {
            return vec![Fine(format!("{nic} is equally near to all CPUs"))];
        };
        let folder = format!("{NUMA_NODES}/node{node}");
        let near = cpus_in(host, &format!("{folder}/cpulist"));
        let far: Cpus =
            case.dpdk.lcores.iter().copied().filter(|cpu| !near.contains(cpu)).collect();
        let place = format!("{nic} is on node {node}");
        let mut findings = vec![match far.is_empty() {
            true => Fine(format!("{place}, with CPUs {}", listed(&near))),
            false => Warning(format!(
                "{place}, and the workers on CPUs {} are not; choose dpdk.lcores among {}",
                listed(&far),
                listed(&near)
            )),
        }];
        let free = host.free_hugepages_under(&folder);
        // If the whole machine lacks them, that has been said.
        if case.wants_hugepages() && free < case.memory && host.free_hugepages() >= case.memory {
            findings.push(Fault(format!(
                "{place}, which has {} MiB of hugepages free; reserve more there with \
                 `dpdk-hugepages.py --node {node} --reserve {}G`",
                free / MIB,
                case.memory.div_ceil(1024 * MIB)
            )));
        }
        findings
    })
}
