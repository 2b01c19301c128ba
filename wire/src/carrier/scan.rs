//! The parser: one walk over a frame's headers, which fills its [`Layout`].

use super::layout::Layout;
use super::lengths::Within;
use super::{ipv4, ipv6, mpls, tunnel};
use crate::bytes::get8;
use crate::ip::{Ip, Version, protocol};
use crate::{Codes, Malformed, ethernet};

impl Layout {
    /// The layout of `frame`.
    pub fn of(frame: &[u8], codes: &Codes) -> Self {
        let mut layout = Self::default();
        layout.scan(frame, codes);
        layout
    }

    /// Replaces this layout with that of `frame`.
    pub fn scan(&mut self, frame: &[u8], codes: &Codes) {
        match ethernet::payload(frame) {
            Ok((ether_type, network)) => self.scan_from(frame, ether_type, network, codes),
            Err(fault) => {
                self.scan_from(frame, 0, frame.len(), codes);
                self.break_off(fault);
            }
        }
    }

    /// The same, for bytes that have a header of `ether_type` at offset `network`.
    pub fn scan_from(&mut self, frame: &[u8], ether_type: u16, network: usize, codes: &Codes) {
        self.reset(ether_type, network);
        let ip = match ether_type {
            ethernet::IPV6 => ipv6::scan(frame, network, self, codes),
            ethernet::IPV4 => {
                Ip::v4(frame, network).inspect(|ip| ipv4::scan(frame, ip, self, codes))
            }
            ethernet::MPLS => return mpls::scan(frame, network, self, codes),
            ethernet::NSH => {
                return tunnel::scan_nsh(frame, network, Within::frame(frame), self, codes);
            }
            _ => return,
        };
        match ip {
            Ok(ip) => {
                self.ip = Some(ip);
                if ip.cut {
                    self.break_off(Malformed::PacketLength);
                }
                if tunnel::is_likely(frame, ip.protocol, ip.transport, codes) {
                    tunnel::scan(frame, self, codes);
                }
            }
            Err(fault) => self.break_off(fault),
        }
    }

    /// The [`innermost`](Self::innermost) packet without a scan, for bytes that start at IP and have TCP or UDP that is no tunnel.
    #[inline(always)]
    pub fn plain_ip(packet: &[u8], codes: &Codes) -> Option<Ip> {
        let version = if get8(packet, 0) >> 4 == 4 { Version::V4 } else { Version::V6 };
        let ip = Ip::parse(packet, 0, version).ok()?;
        let is_plain = matches!(ip.protocol, protocol::TCP | protocol::UDP)
            && !tunnel::is_likely(packet, ip.protocol, ip.transport, codes);
        is_plain.then_some(ip)
    }
}
