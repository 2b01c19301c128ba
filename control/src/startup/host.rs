//! What the machine offers, read before DPDK starts so that each lack gets a plain sentence.

use std::{
    fs,
    path::{Path, PathBuf},
};

use anyhow::{Result, bail, ensure};

pub(crate) const MIB: u64 = 1 << 20;
pub(crate) const PCI_DEVICES: &str = "sys/bus/pci/devices";
/// Kernel drivers that share a NIC with DPDK.
pub(crate) const SHARING_DRIVERS: [&str; 3] = ["mlx4_core", "mlx5_core", "mana"];
/// All those through which DPDK can use one.
const USABLE_DRIVERS: [[&str; 3]; 2] =
    [["vfio-pci", "uio_pci_generic", "igb_uio"], SHARING_DRIVERS];

/// A view of `/sys` and `/proc`.
#[derive(Debug)]
pub(crate) struct Host {
    root: PathBuf,
}

impl Host {
    pub fn this() -> Self {
        Self::under("/".into())
    }

    /// The machine whose `sys` and `proc` are in `root`.
    pub fn under(root: PathBuf) -> Self {
        Self { root }
    }

    /// A file's text without the space around it; empty if it cannot be read.
    pub fn read(&self, path: &str) -> String {
        fs::read_to_string(self.root.join(path)).unwrap_or_default().trim().to_owned()
    }

    /// The names in a directory, sorted.
    pub fn list(&self, path: &str) -> Vec<String> {
        let entries = fs::read_dir(self.root.join(path)).into_iter().flatten().flatten();
        let mut names: Vec<_> =
            entries.filter_map(|it| it.file_name().into_string().ok()).collect();
        names.sort();
        names
    }

    /// The last part of what a PCI device's link, such as `driver`, points to.
    pub fn pci_link(&self, address: &str, link: &str) -> Option<String> {
        let target = fs::read_link(self.root.join(PCI_DEVICES).join(address).join(link)).ok()?;
        Some(target.file_name()?.to_str()?.to_owned())
    }

    /// Bytes in free hugepages of every size.
    pub fn free_hugepages(&self) -> u64 {
        self.free_hugepages_under("sys/kernel/mm")
    }

    /// The same for the NUMA node, or the whole machine, that has this directory.
    pub fn free_hugepages_under(&self, directory: &str) -> u64 {
        let sizes = fs::read_dir(self.root.join(directory).join("hugepages")).into_iter().flatten();
        sizes.flatten().filter_map(|size| free_bytes(&size.path())).sum()
    }

    /// Fails unless hugepages of so many bytes are free.
    pub fn check_hugepages(&self, needed: u64) -> Result<()> {
        let (free, needed) = (self.free_hugepages() / MIB, needed.div_ceil(MIB));
        ensure!(
            free >= needed,
            "a NIC needs hugepages, {needed} MiB for this configuration, and {free} MiB are free; \
             reserve them with `dpdk-hugepages.py --setup {}G`",
            needed.div_ceil(1024)
        );
        Ok(())
    }

    /// Fails if so many bytes of ordinary memory are known not to be available.
    pub fn check_memory(&self, needed: u64) -> Result<()> {
        let meminfo = self.read("proc/meminfo");
        let available = meminfo.lines().find_map(|line| kib(line.strip_prefix("MemAvailable:")?));
        match available {
            Some(available) if available < needed => bail!(
                "the mbufs need {} MiB of memory and {} MiB are available; lower dpdk.mbufs or \
                 dpdk.mbuf_size, or loop a shorter capture",
                needed.div_ceil(MIB),
                available / MIB
            ),
            _ => Ok(()),
        }
    }

    /// Fails unless the PCI device exists and is bound to a driver that DPDK can use.
    pub fn check_nic(&self, address: &str) -> Result<()> {
        let device = self.root.join(PCI_DEVICES).join(address);
        ensure!(
            device.exists(),
            "there is no PCI device {address}; list the NICs with `dpdk-devbind.py --status`"
        );
        let state = match self.pci_link(address, "driver").as_deref() {
            Some(driver) if USABLE_DRIVERS.as_flattened().contains(&driver) => return Ok(()),
            Some(driver) => format!("is bound to the kernel's {driver} driver"),
            None => "is not bound to a driver".to_owned(),
        };
        bail!("{address} {state}; give it to DPDK with `dpdk-devbind.py --bind vfio-pci {address}`")
    }

    /// Fails if this network namespace is known to lack the interface.
    pub fn check_interface(&self, name: &str) -> Result<()> {
        // Unlike /sys/class/net, this follows the process into a namespace.
        let Ok(table) = fs::read_to_string(self.root.join("proc/self/net/dev")) else {
            return Ok(());
        };
        ensure!(
            table.lines().filter_map(|line| line.split_once(':')).any(|(it, _)| it.trim() == name),
            "there is no network interface {name:?}; list them with `ip link`"
        );
        Ok(())
    }
}

/// The free bytes that a directory such as `hugepages-2048kB` tells of.
fn free_bytes(directory: &Path) -> Option<u64> {
    let size = kib(directory.file_name()?.to_str()?.strip_prefix("hugepages-")?)?;
    let count = |file| fs::read_to_string(directory.join(file)).ok()?.trim().parse::<u64>().ok();
    Some(size * count("free_hugepages")?.saturating_sub(count("resv_hugepages").unwrap_or(0)))
}

/// The bytes in a size such as `2048 kB`.
fn kib(text: &str) -> Option<u64> {
    Some(text.strip_suffix("kB")?.trim().parse::<u64>().ok()? * 1024)
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn a_nic_must_exist_and_be_bound_for_dpdk() {
        let root = tempfile::tempdir().unwrap();
        let host = Host { root: root.path().into() };
        let device = root.path().join("sys/bus/pci/devices/0000:3b:00.0");
        let verdict = || host.check_nic("0000:3b:00.0").map_err(|error| error.to_string());
        assert!(verdict().unwrap_err().starts_with("there is no PCI device 0000:3b:00.0"));

        fs::create_dir_all(&device).unwrap();
        assert!(verdict().unwrap_err().contains("is not bound to a driver"));

        symlink("../drivers/ixgbe", device.join("driver")).unwrap();
        assert_eq!(
            verdict().unwrap_err(),
            "0000:3b:00.0 is bound to the kernel's ixgbe driver; give it to DPDK with \
             `dpdk-devbind.py --bind vfio-pci 0000:3b:00.0`"
        );

        fs::remove_file(device.join("driver")).unwrap();
        symlink("../drivers/vfio-pci", device.join("driver")).unwrap();
        assert_eq!(verdict(), Ok(()));
    }

    #[test]
    fn hugepages_of_all_sizes_count() {
        let root = tempfile::tempdir().unwrap();
        for (size, free) in [("2048kB", "10\n"), ("1048576kB", "1\n")] {
            let directory = root.path().join(format!("sys/kernel/mm/hugepages/hugepages-{size}"));
            fs::create_dir_all(&directory).unwrap();
            fs::write(directory.join("free_hugepages"), free).unwrap();
        }
        let host = Host { root: root.path().into() };
        assert!(host.check_hugepages(1044 * MIB).is_ok());
        let error = host.check_hugepages(1045 * MIB).unwrap_err().to_string();
        assert!(error.contains("1044 MiB are free") && error.contains("--setup 2G"), "{error}");
    }
}
