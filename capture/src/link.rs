//! Link types, and how each becomes Ethernet.

use std::time::Duration;

use crate::error::{Fault, Stop};
use crate::frame::MAX_FRAME;
use crate::input::Input;

pub(crate) const ETHERNET: u16 = 1;
const ETHERNET_HEADER_LEN: usize = 14;
const MAC_LEN: usize = 6;
/// Locally administered addresses for frames that were captured without any.
const DESTINATION: [u8; MAC_LEN] = [2, 0, 0, 0, 0, 2];
const SOURCE: [u8; MAC_LEN] = [2, 0, 0, 0, 0, 1];
const IPV4: [u8; 2] = [0x08, 0x00];
const IPV6: [u8; 2] = [0x86, 0xdd];
/// The local experimental EtherType, for content that has no EtherType of its own.
const UNKNOWN: [u8; 2] = [0x88, 0xb5];
/// The protocol family of IPv4 in a loopback header; IPv6's differs among the systems.
const AF_INET: u8 = 2;
const AF_INET6: [u8; 5] = [10, 23, 24, 28, 30];

/// A link type that can be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Link {
    Ethernet,
    Cooked,
    CookedV2,
    RawIp,
    Loopback,
}

/// What a capture says about a packet besides its octets.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Record {
    pub(crate) timestamp: Duration,
    pub(crate) original_len: usize,
}

impl Link {
    /// Looks up a LINKTYPE number.
    pub(crate) fn from_number(number: u16) -> Result<Self, Fault> {
        Ok(match number {
            ETHERNET => Self::Ethernet,
            113 => Self::Cooked,
            276 => Self::CookedV2,
            12 | 14 | 101 | 228 | 229 => Self::RawIp,
            0 | 108 => Self::Loopback,
            _ => return Err(Fault::LinkType(number)),
        })
    }

    fn header_len(self) -> usize {
        match self {
            Self::Ethernet => ETHERNET_HEADER_LEN,
            Self::Cooked => 16,
            Self::CookedV2 => 20,
            Self::RawIp => 0,
            Self::Loopback => 4,
        }
    }

    /// Reads a packet of `captured_len` octets into `frame`, as Ethernet, and returns `record`
    /// with the length that this frame would have had on the wire.
    pub(crate) fn read_frame(
        self,
        input: &mut Input,
        captured_len: usize,
        record: Record,
        frame: &mut Vec<u8>,
    ) -> Result<Record, Stop> {
        let as_ethernet =
            |len: usize| (len + ETHERNET_HEADER_LEN).saturating_sub(self.header_len());
        if as_ethernet(captured_len) > MAX_FRAME {
            return Err(Fault::FrameTooLong(as_ethernet(captured_len)).into());
        }
        frame.resize(captured_len, 0);
        input.exact(frame)?;
        if self != Self::Ethernet {
            match frame.split_at_checked(self.header_len()) {
                Some((header, packet)) => {
                    let ethernet = self.ethernet_header(header, packet);
                    frame.splice(..self.header_len(), ethernet);
                }
                // Snapped inside its link header: nothing of the packet is left.
                None => frame.clear(),
            }
        }
        Ok(Record { original_len: as_ethernet(record.original_len).max(frame.len()), ..record })
    }

    fn ethernet_header(self, header: &[u8], packet: &[u8]) -> [u8; ETHERNET_HEADER_LEN] {
        let mac = |len: u8, at: usize| match usize::from(len) {
            MAC_LEN => &header[at..at + MAC_LEN],
            _ => &SOURCE,
        };
        let (source, ether_type): (&[u8], &[u8]) = match self {
            Self::Ethernet => (&header[MAC_LEN..2 * MAC_LEN], &header[2 * MAC_LEN..]),
            Self::Cooked => (mac(header[5], 6), &header[14..]),
            Self::CookedV2 => (mac(header[11], 12), &header[..2]),
            Self::RawIp => match packet.first().map(|octet| octet >> 4) {
                Some(4) => (&SOURCE, &IPV4),
                Some(6) => (&SOURCE, &IPV6),
                _ => (&SOURCE, &UNKNOWN),
            },
            // The family is a small number in either byte order.
            Self::Loopback => match header[0] | header[3] {
                AF_INET => (&SOURCE, &IPV4),
                family if AF_INET6.contains(&family) => (&SOURCE, &IPV6),
                _ => (&SOURCE, &UNKNOWN),
            },
        };
        let mut ethernet = [0; ETHERNET_HEADER_LEN];
        ethernet[..MAC_LEN].copy_from_slice(&DESTINATION);
        ethernet[MAC_LEN..2 * MAC_LEN].copy_from_slice(source);
        ethernet[2 * MAC_LEN..].copy_from_slice(ether_type);
        ethernet
    }
}
