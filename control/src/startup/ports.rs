//! The configured ports: what they need before DPDK starts, and their devices afterwards.

use std::{fmt::Display, fs, io::ErrorKind, path::Path};

use anyhow::{Error, Result, anyhow, bail, ensure};
use ioam_capture::Reader;
use ioam_dataplane::{PortSpec, QueueCounts};
use ioam_ffi::{Device, Eal};

use super::{devargs::Devargs, host::Host};
use crate::config::Config;

/// Every device is set to receive at least this.
const STANDARD_MTU: u16 = 1500;

/// A port of the configuration.
#[derive(Debug)]
pub(super) struct Port<'a> {
    name: &'a str,
    mtu: u16,
    pub device: Devargs,
    /// The records of its looped captures, each of which keeps an mbuf.
    pub looped_records: u32,
    /// The least `mbuf_size` that it can work with.
    pub min_mbuf_size: usize,
}

impl<'a> Port<'a> {
    pub fn all(config: &'a Config) -> Vec<Self> {
        let port = |port: &'a ioam_config::Port| {
            let device = Devargs::new(&port.device, port.mtu);
            let min_mbuf_size = device.min_mbuf_size();
            Self { name: &port.name, mtu: port.mtu, device, looped_records: 0, min_mbuf_size }
        };
        config.ports.iter().map(port).collect()
    }

    /// An error that names this port.
    pub fn fault(&self, problem: impl Display) -> Error {
        anyhow!("port {:?}: {problem}", self.name)
    }

    /// Checks that what the device refers to is there, and measures its looped captures.
    pub fn survey(&mut self, host: &Host) -> Result<()> {
        if self.device.is_pci() {
            return host.check_nic(self.device.name());
        }
        if let Some(interface) = self.device.interface() {
            host.check_interface(interface)?;
        }
        for path in self.device.inputs() {
            let Some(mut reader) = open_capture(path)? else { continue };
            while self.device.is_looped()
                && let Some(frame) = reader.next_frame()?
            {
                self.looped_records = self.looped_records.saturating_add(1);
                self.min_mbuf_size = self.min_mbuf_size.max(frame.data.len());
            }
            ensure!(
                !self.device.is_looped() || self.looped_records > 0,
                "{} has no packets to loop; use another capture",
                path.display()
            );
        }
        Ok(())
    }

    /// Finds the device and settles its queues and MTU.
    pub fn open(&self, eal: &Eal, workers: u16) -> Result<PortSpec> {
        let (name, text) = (self.device.name(), self.device.text());
        let device = Device::open(eal, &text).map_err(|error| self.explain(eal, &error))?;
        let limits = QueueCounts { rx: device.max_rx_queues, tx: device.max_tx_queues };
        ensure!(limits.tx > 0, "{name} has no transmit queue; give it one in its arguments");
        if self.mtu > device.max_mtu.max(STANDARD_MTU) {
            // Most virtual devices claim 1500 and carry more; tap means it.
            ensure!(
                !self.device.is_pci() && !self.device.is("tap"),
                "{name} takes an MTU of at most {}; lower the port's mtu",
                device.max_mtu
            );
        }
        Ok(PortSpec {
            mtu: self.mtu.max(STANDARD_MTU).min(device.max_mtu),
            queues: self.device.queues(workers, limits),
            held_mbufs: self.looped_records,
            device,
        })
    }

    /// Why the device could not be opened.
    fn explain(&self, eal: &Eal, error: &ioam_ffi::Error) -> Error {
        let name = self.device.name();
        if self.device.is_pci() {
            anyhow!(
                "no DPDK driver took {name}; install its librte-net-* package and check that \
                 /dev/vfio is open to this user (--verbose shows DPDK's log)"
            )
        } else if !Device::has_driver(eal, name) {
            anyhow!(
                "DPDK has no driver for {name:?}; check the spelling, or install the driver's \
                 librte-net-* package"
            )
        } else if error.mentions("not permitted") || error.mentions("Permission denied") {
            anyhow!("{name} needs privileges; run as root, or with CAP_NET_RAW and CAP_NET_ADMIN")
        } else {
            anyhow!("cannot open {name} ({error}); check its arguments, or see why with --verbose")
        }
    }
}

/// A reader of `path`, unless it is a pipe, whose bytes must be left to the driver.
fn open_capture(path: &Path) -> Result<Option<Reader>> {
    match fs::metadata(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            bail!("the capture {} does not exist; correct rx_pcap", path.display())
        }
        Ok(file) if !file.is_file() && !file.is_dir() => Ok(None),
        _ => Ok(Some(Reader::open(path)?)),
    }
}
