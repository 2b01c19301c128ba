//! Where the IOAM options of a frame are.

use core::ops::Range;

use super::mpls::{self, Stack};
use super::seal::Cover;
use super::shim::Chain;
use super::tunnel::{self, Within};
use super::{Carrier, ipv4, ipv6};
use crate::bytes::{WORD, get8, get16};
use crate::ip::{Ip, Version, protocol};
use crate::option::Kind;
use crate::{Codes, Flow, Malformed, Refusal, ethernet};

/// The most IOAM options in one packet.
pub const MAX_OPTIONS: usize = 16;
/// The most layers of IP in IP that are looked into.
pub const MAX_NESTING: usize = 4;

/// One IOAM option in a frame. Offsets count from the start of the frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Slot {
    /// What holds it.
    pub carrier: Carrier,
    /// What it is.
    pub kind: Kind,
    /// Its IOAM Option-Type.
    pub option_type: u8,
    /// Its Namespace-ID.
    pub namespace: u16,
    /// Whether the carrier frames it properly. If not, it can be neither updated nor removed.
    pub sound: bool,
    /// Whether transit nodes may look at it: not under an edge-to-edge MPLS label.
    pub en_route: bool,
    /// The offset of its body.
    pub body: usize,
    /// The length of its body.
    pub len: usize,
    /// Whether it lies in data that was cut into fragments, and so cannot change size.
    pub(super) fragmented: bool,
    /// The offset of the header that holds it.
    pub(super) header: usize,
    /// The offset of the field that announces that header.
    pub(super) link: usize,
}

impl Slot {
    /// An option of `carrier` whose body is `frame[body]`.
    #[inline]
    pub(super) fn new(
        carrier: Carrier,
        option_type: u8,
        frame: &[u8],
        body: Range<usize>,
        codes: &Codes,
    ) -> Self {
        Self {
            carrier,
            kind: codes.kind(option_type),
            option_type,
            namespace: get16(frame, body.start),
            sound: body.len().is_multiple_of(WORD),
            en_route: true,
            body: body.start,
            len: body.len(),
            fragmented: false,
            header: 0,
            link: 0,
        }
    }

    /// The option's body in the frame that it was found in.
    #[inline(always)]
    pub fn body<'a>(&self, frame: &'a [u8]) -> &'a [u8] {
        frame.get(self.body..self.body + self.len).unwrap_or_default()
    }

    /// The same, to write to.
    #[inline(always)]
    pub fn body_mut<'a>(&self, frame: &'a mut [u8]) -> &'a mut [u8] {
        frame.get_mut(self.body..self.body + self.len).unwrap_or_default()
    }
}

/// The headers and IOAM options of one frame.
///
/// Resizing or removing an option voids all that lies after it, so edit the last option first,
/// and [`scan`](Self::scan) again before relying on anything else.
#[derive(Clone, Debug)]
pub struct Layout {
    /// The EtherType after any VLAN tags.
    pub ether_type: u16,
    /// The offset of what that announces.
    pub network: usize,
    /// The IP packet directly on Ethernet.
    pub ip: Option<Ip>,
    /// The MPLS label stack directly on Ethernet.
    pub stack: Option<Stack>,
    /// What a label stack, tunnel or NSH carries: its EtherType, or 0 if unknown, and its offset.
    pub payload: Option<(u16, usize)>,
    /// The VXLAN-GPE, Geneve or GRE header in `ip`.
    pub(super) tunnel: Option<Chain>,
    /// The checksum over that.
    pub(super) cover: Cover,
    /// The Network Service Header, on Ethernet or in the tunnel.
    pub(super) nsh: Option<Chain>,
    /// The first fault found.
    pub fault: Option<Malformed>,
    /// Whether a length is wrong, so that no edit is safe.
    pub broken: bool,
    /// Whether a fault hides a place where there may be IOAM.
    pub obscured: bool,
    slots: [Slot; MAX_OPTIONS],
    count: usize,
}

impl Default for Layout {
    fn default() -> Self {
        let unused = Slot::new(Carrier::Ipv6, 0, &[], 0..0, &Codes::default());
        Self {
            ether_type: 0,
            network: 0,
            ip: None,
            stack: None,
            payload: None,
            tunnel: None,
            cover: Cover::None,
            nsh: None,
            fault: None,
            broken: false,
            obscured: false,
            slots: [unused; MAX_OPTIONS],
            count: 0,
        }
    }
}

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
    #[inline]
    pub fn scan_from(&mut self, frame: &[u8], ether_type: u16, network: usize, codes: &Codes) {
        (self.ether_type, self.network, self.ip, self.count) = (ether_type, network, None, 0);
        (self.fault, self.broken, self.obscured) = (None, false, false);
        (self.stack, self.payload, self.tunnel, self.nsh) = (None, None, None, None);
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
                    tunnel::scan(frame, &ip, self, codes);
                }
            }
            Err(fault) => self.break_off(fault),
        }
    }

    /// The IOAM options, in the order of the frame.
    #[inline(always)]
    pub fn slots(&self) -> &[Slot] {
        &self.slots[..self.count.min(MAX_OPTIONS)]
    }

    /// The header that shims of `carrier` follow.
    pub(super) fn chain(&self, carrier: Carrier) -> Option<Chain> {
        [self.tunnel, self.nsh].into_iter().flatten().find(|chain| chain.carrier == carrier)
    }

    /// The IP packet that a label stack, tunnel or NSH carries, bare or in an Ethernet frame.
    pub fn carried(&self, frame: &[u8]) -> Option<Ip> {
        let (mut ether_type, mut at) = self.payload?;
        if ether_type == ethernet::BRIDGED {
            let (inner_type, len) = ethernet::payload(frame.get(at..)?).ok()?;
            (ether_type, at) = (inner_type, at + len);
        }
        Ip::parse(frame, at, Version::of(ether_type)?).ok()
    }

    /// The user's packet: the innermost one of the tunnel and of IP in IP.
    #[inline(always)]
    pub fn innermost(&self, frame: &[u8]) -> Option<Ip> {
        match &self.ip {
            Some(Ip { protocol: protocol::TCP | protocol::UDP, .. }) if self.payload.is_none() => {
                self.ip
            }
            _ => self.unwrapped(frame),
        }
    }

    /// The same without a scan, for bytes that start at IP and have TCP or UDP that is no tunnel.
    #[inline(always)]
    pub fn plain_ip(packet: &[u8], codes: &Codes) -> Option<Ip> {
        let version = if get8(packet, 0) >> 4 == 4 { Version::V4 } else { Version::V6 };
        let ip = Ip::parse(packet, 0, version).ok()?;
        let is_plain = matches!(ip.protocol, protocol::TCP | protocol::UDP)
            && !tunnel::is_likely(packet, ip.protocol, ip.transport, codes);
        is_plain.then_some(ip)
    }

    #[inline(never)]
    fn unwrapped(&self, frame: &[u8]) -> Option<Ip> {
        let first = self.payload.and_then(|_| self.carried(frame)).or(self.ip);
        core::iter::successors(first, |ip| ip.inner(frame)).take(1 + MAX_NESTING).last()
    }

    /// The flow of the outermost IP packet; the default if there is none.
    #[inline]
    pub fn outer_flow(&self, frame: &[u8]) -> Flow {
        self.ip
            .or_else(|| self.carried(frame))
            .map_or_else(Flow::default, |ip| Flow::of(frame, &ip))
    }

    /// The flow of the user's packet.
    #[inline]
    pub fn flow(&self, frame: &[u8]) -> Option<Flow> {
        self.innermost(frame).map(|ip| Flow::of(frame, &ip))
    }

    /// Where the headers end and the user's data begins.
    #[inline]
    pub fn headers_end(&self, frame: &[u8]) -> usize {
        let options_end = self.slots().last().map_or(self.network, |slot| slot.body + slot.len);
        let carriers_end = self.payload.map_or(0, |(_, at)| at).max(options_end);
        self.innermost(frame).map_or(0, |ip| ip.headers_end(frame)).max(carriers_end)
    }

    /// Checks that the next node could still list all options after `more` are added.
    pub(super) fn check_count(&self, more: usize) -> Result<(), Refusal> {
        if self.count + more > MAX_OPTIONS { Err(Refusal::OptionSpace) } else { Ok(()) }
    }

    #[inline]
    pub(super) fn push(&mut self, slot: Slot) {
        if !slot.sound {
            self.note(if slot.len < WORD { Malformed::ShortOption } else { Malformed::Alignment });
        }
        match self.slots.get_mut(self.count) {
            Some(place) => {
                *place = slot;
                self.count += 1;
            }
            None => self.obscure(Malformed::TooManyOptions),
        }
    }

    /// Records a fault of one option, which leaves the others usable.
    pub(super) fn note(&mut self, fault: Malformed) {
        self.fault.get_or_insert(fault);
    }

    /// Records a fault that rules out edits.
    pub(super) fn break_off(&mut self, fault: Malformed) {
        self.note(fault);
        self.broken = true;
    }

    /// Records a fault in a place where there may be IOAM.
    pub(super) fn obscure(&mut self, fault: Malformed) {
        self.break_off(fault);
        self.obscured = true;
    }
}
