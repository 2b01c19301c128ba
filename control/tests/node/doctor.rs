//! `ioamd doctor`, on made-up machines.

use std::{fs, os::unix::fs::symlink};

use crate::support::{
    Sandbox,
    nodes::{Node, Role::Transit},
};

const NIC: &str = "sys/bus/pci/devices/0000:3b:00.0";
const FREE: &str = "hugepages/hugepages-2048kB/free_hugepages";
const CPU: &str = "sys/devices/system/cpu";

/// Two NUMA nodes of four CPUs, with a NIC on the second, and all as it should be.
struct Machine(Sandbox);

impl Machine {
    fn new() -> Self {
        let machine = Self(Sandbox::new());
        machine.set("proc/cpuinfo", "vendor_id : GenuineIntel");
        machine.set(&format!("sys/kernel/mm/{FREE}"), "512");
        machine.set(&format!("sys/devices/system/node/node1/{FREE}"), "512");
        machine.set("sys/devices/system/node/node1/cpulist", "4-7");
        machine.set(&format!("{NIC}/class"), "0x020000");
        machine.set(&format!("{NIC}/numa_node"), "1");
        machine.set("sys/kernel/iommu_groups/12/devices/0000:3b:00.0", "");
        machine.link(&format!("{NIC}/driver"), "../drivers/vfio-pci");
        machine.link(&format!("{NIC}/iommu_group"), "../../../../kernel/iommu_groups/12");
        for (file, cpus) in [("online", "0-7"), ("isolated", "2,4-6"), ("nohz_full", "2,4-6")] {
            machine.set(&format!("{CPU}/{file}"), cpus);
        }
        machine.place_workers("4, 5");
        machine
    }

    fn set(&self, path: &str, text: &str) {
        fs::create_dir_all(self.0.path(path).parent().unwrap()).unwrap();
        self.0.write(path, format!("{text}\n"));
    }

    fn link(&self, path: &str, target: &str) {
        self.set(&format!("{path}.parent"), "");
        let _ = fs::remove_file(self.0.path(path));
        symlink(target, self.0.path(path)).unwrap();
    }

    fn place_workers(&self, cpus: &str) {
        let tables = &format!("[dpdk]\nlcores = [{cpus}]");
        self.0.write("node.toml", Node { west: "3b:00.0", tables, ..Node::new(Transit) }.toml());
    }

    /// Checks that there is one finding besides `ok`, which starts with `verdict` and has `cure`.
    #[track_caller]
    fn needs(&self, verdict: &str, cure: &str) {
        let outcome = self.0.ioamd("doctor node.toml --root .");
        let lines: Vec<_> = outcome.stdout.lines().filter(|line| !line.starts_with("ok")).collect();
        let [problem, advice] = lines[..] else { panic!("{}", outcome.stdout) };
        assert!(problem.starts_with(verdict) && advice.contains(cure), "{}", outcome.stdout);
        assert!(advice.trim().starts_with("cure: "));
        assert_eq!(outcome.code, Some(verdict.starts_with("FAIL").into()));
    }
}

#[test]
fn a_sound_machine_passes_with_or_without_a_configuration() {
    let machine = Machine::new();
    for command in ["doctor node.toml --root .", "doctor --root ."] {
        let text = machine.0.ioamd(command).succeeds().stdout;
        let subjects: Vec<_> = text.lines().map(|line| line[..16].trim_end()).collect();
        assert_eq!(
            subjects,
            ["hugepages", "binding", "IOMMU", "NUMA", "cores"].map(|it| format!("ok    {it}"))
        );
    }
    machine.0.ioamd("doctor --root nowhere").fails(2, &["--root"]);
}

#[test]
fn hugepages_must_be_free_on_the_nics_numa_node() {
    let machine = Machine::new();
    machine.set(&format!("sys/devices/system/node/node1/{FREE}"), "1");
    machine.needs("FAIL  NUMA", "dpdk-hugepages.py --node 1 --reserve 1G");
    machine.set(&format!("sys/kernel/mm/{FREE}"), "1");
    machine.needs("FAIL  hugepages", "dpdk-hugepages.py --setup 1G");
    machine.0.write("node.toml", Node::new(Transit).toml());
    machine.0.ioamd("doctor node.toml --root .").succeeds();
}

#[test]
fn the_nic_must_be_bound_and_alone_behind_an_iommu() {
    let machine = Machine::new();
    let bind = |driver| machine.link(&format!("{NIC}/driver"), &format!("../drivers/{driver}"));
    bind("ixgbe");
    machine.needs("FAIL  binding", "--bind vfio-pci 0000:3b:00.0");
    bind("uio_pci_generic");
    machine.needs("warn  IOMMU", "--bind vfio-pci 0000:3b:00.0");
    bind("vfio-pci");
    machine.set("sys/kernel/iommu_groups/12/devices/0000:3b:00.1", "");
    machine.link("sys/bus/pci/devices/0000:3b:00.1/driver", "../drivers/ixgbe");
    machine.needs("FAIL  IOMMU", "--bind vfio-pci 0000:3b:00.1");
    fs::remove_file(machine.0.path(&format!("{NIC}/iommu_group"))).unwrap();
    machine.needs("FAIL  IOMMU", "intel_iommu=on");
    machine.set("sys/module/vfio/parameters/enable_unsafe_noiommu_mode", "Y");
    machine.needs("warn  IOMMU", "intel_iommu=on");
    bind("mlx5_core");
    assert!(!machine.0.ioamd("doctor node.toml --root .").succeeds().stdout.contains("cure"));
    fs::remove_dir_all(machine.0.path(NIC)).unwrap();
    machine.needs("FAIL  binding", "dpdk-devbind.py --status");
}

#[test]
fn workers_should_have_isolated_cores_near_the_nic() {
    let machine = Machine::new();
    machine.set(&format!("{CPU}/cpu4/topology/thread_siblings_list"), "4,6");
    machine.set(&format!("{CPU}/cpu6/topology/thread_siblings_list"), "4,6");
    for (cpus, verdict, cure) in [
        ("2, 4", "warn  NUMA", "dpdk.lcores among 4-7"),
        ("4, 5, 7", "warn  cores      CPUs 7 are not isolated", "isolcpus=4-5,7 nohz_full=4-5,7"),
        ("4, 6", "warn  cores      CPUs 4,6 are threads of one core", "keep one"),
        ("", "warn  cores      the worker is not pinned", "among 2,4-6"),
    ] {
        machine.place_workers(cpus);
        machine.needs(verdict, cure);
    }
    machine.place_workers("6");
    machine.set(&format!("{CPU}/nohz_full"), "(null)");
    machine.needs("warn  cores      CPUs 6 get the timer's", "nohz_full=6");
    machine.set(&format!("{CPU}/online"), "0-5");
    machine.needs("FAIL  cores", "among 0-5");
}
