//! What a port's `device` string says, and what its driver needs.

use std::path::Path;

use ioam_dataplane::QueueCounts;

/// Drivers whose queues are spelled out in their arguments. Each must be polled, or its share of
/// the traffic would never be seen.
const FIXED_QUEUES: [&str; 3] = ["pcap", "af_packet", "af_xdp"];
/// Drivers that copy packets, and so do not mind how mbufs lie in memory.
const COPYING: [&str; 6] = ["pcap", "af_packet", "null", "ring", "tap", "memif"];
/// af_packet's default `framesz`.
const AF_PACKET_FRAME: usize = 2048;
/// What the kernel and the Ethernet header take of an af_packet frame, at most.
const AF_PACKET_OVERHEAD: usize = 128;
const PAGE: usize = 4096;

/// A device's name and arguments, such as `net_pcap0,rx_pcap=in.pcap`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Devargs {
    name: String,
    args: Vec<String>,
    is_pci: bool,
}

impl Devargs {
    /// Reads a port's `device`. An af_packet device gets frames that hold `mtu`, unless it has its own.
    pub fn new(text: &str, mtu: u16) -> Self {
        let mut parts = text.split(',').map(|part| part.trim().to_owned());
        let name = parts.next().unwrap_or_default();
        let address = pci_address(&name);
        let mut device = Self {
            is_pci: address.is_some(),
            name: address.unwrap_or(name),
            args: parts.collect(),
        };
        let frame = usize::from(mtu) + AF_PACKET_OVERHEAD;
        let is_sized = device.values("framesz").chain(device.values("blocksz")).next().is_some();
        if device.is("af_packet") && frame > AF_PACKET_FRAME && !is_sized {
            let size = frame.next_multiple_of(PAGE);
            device.args.extend([format!("framesz={size}"), format!("blocksz={size}")]);
        }
        device
    }

    /// The PCI address in its full form, or the virtual device's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The string for DPDK.
    pub fn text(&self) -> String {
        self.args.iter().fold(self.name.clone(), |text, arg| text + "," + arg)
    }

    pub fn is_pci(&self) -> bool {
        self.is_pci
    }

    /// Whether it is a virtual device of `driver`, such as `pcap`.
    pub fn is(&self, driver: &str) -> bool {
        let name = self.name.strip_prefix("net_").or(self.name.strip_prefix("eth_"));
        name.is_some_and(|name| name.starts_with(driver))
    }

    /// Whether it might reach mbufs by DMA.
    pub fn may_use_dma(&self) -> bool {
        !COPYING.iter().any(|driver| self.is(driver))
    }

    /// The network interface of the kernel that it attaches to.
    pub fn interface(&self) -> Option<&str> {
        self.values("iface").next().filter(|_| FIXED_QUEUES.iter().any(|driver| self.is(driver)))
    }

    /// The captures that it reads.
    pub fn inputs(&self) -> impl Iterator<Item = &Path> {
        self.values("rx_pcap").map(Path::new)
    }

    /// The captures that it writes.
    pub fn outputs(&self) -> impl Iterator<Item = &Path> {
        self.values("tx_pcap").map(Path::new)
    }

    /// Whether it holds its captures in mbufs and repeats them.
    pub fn is_looped(&self) -> bool {
        self.values("infinite_rx").any(|value| value != "0")
    }

    /// The least `mbuf_size` that its arguments call for.
    pub fn min_mbuf_size(&self) -> usize {
        if !self.is("af_packet") {
            return 0;
        }
        self.values("framesz").find_map(|size| size.parse().ok()).unwrap_or(AF_PACKET_FRAME)
    }

    /// The largest MTU that it carries once it has been started with `started`.
    pub fn mtu_limit(&self, started: u16) -> u16 {
        if self.is("af_packet") {
            self.min_mbuf_size().saturating_sub(AF_PACKET_OVERHEAD).try_into().unwrap_or(u16::MAX)
        } else if self.may_use_dma() || self.is("tap") {
            started
        } else {
            u16::MAX
        }
    }

    /// A queue pair per worker, as far as the device's limits go.
    pub fn queues(&self, workers: u16, limits: QueueCounts) -> QueueCounts {
        let poll_all = FIXED_QUEUES.iter().any(|driver| self.is(driver));
        QueueCounts {
            rx: if poll_all { limits.rx } else { limits.rx.min(workers) },
            tx: limits.tx.min(workers),
        }
    }

    fn values(&self, key: &'static str) -> impl Iterator<Item = &str> {
        self.args.iter().filter_map(move |arg| arg.strip_prefix(key)?.strip_prefix('='))
    }
}

/// `name` as sysfs spells it, if it is a PCI address with or without its domain.
fn pci_address(name: &str) -> Option<String> {
    let (rest, function) = name.split_once('.')?;
    let hex = |text| u32::from_str_radix(text, 16).ok();
    let (domain, bus, slot) = match rest.split(':').map(hex).collect::<Option<Vec<_>>>()?[..] {
        [bus, slot] => (0, bus, slot),
        [domain, bus, slot] => (domain, bus, slot),
        _ => return None,
    };
    Some(format!("{domain:04x}:{bus:02x}:{slot:02x}.{:x}", hex(function)?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pci_addresses_take_their_full_form() {
        assert_eq!(
            Devargs::new("3B:00.1,rxq_cqe_comp_en=0", 1500).text(),
            "0000:3b:00.1,rxq_cqe_comp_en=0"
        );
        assert!(!Devargs::new("net_pcap0,rx_pcap=a:b.c", 1500).is_pci());
    }

    #[test]
    fn af_packet_frames_grow_with_the_mtu() {
        let text = |device, mtu| Devargs::new(device, mtu).text();
        assert_eq!(text("net_af_packet0,iface=a", 1600), "net_af_packet0,iface=a");
        assert_eq!(text("net_af_packet0", 9000), "net_af_packet0,framesz=12288,blocksz=12288");
        assert_eq!(text("net_af_packet0,framesz=4096", 9000), "net_af_packet0,framesz=4096");
    }
}
