//! Where the headers and IOAM options of a frame are.

use super::labels::{Stack, guess_payload};
use super::protocol::Carrier;
use crate::bytes::{WORD, get8, get16};
use crate::ip::{Ip, Version};
use crate::option::Kind;
use crate::short::{or_rarely, span, span_mut};
use crate::{Codes, Flow, FlowView, Malformed, Refusal, ethernet};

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
    pub(super) const UNUSED: Self = Self {
        carrier: Carrier::Ipv6,
        kind: Kind::Unknown,
        option_type: 0,
        namespace: 0,
        sound: true,
        en_route: true,
        body: 0,
        len: 0,
        fragmented: false,
        header: 0,
        link: 0,
    };

    /// An option of `carrier` whose `body` is at offset `at`.
    #[inline(always)]
    pub(super) fn new(
        carrier: Carrier,
        option_type: u8,
        (at, body): (usize, &[u8]),
        codes: &Codes,
    ) -> Self {
        Self {
            carrier,
            kind: codes.kind(option_type),
            option_type,
            namespace: get16(body, 0),
            sound: body.len().is_multiple_of(WORD),
            body: at,
            len: body.len(),
            ..Self::UNUSED
        }
    }

    /// The option's body in the frame that it was found in.
    #[inline(always)]
    pub fn body<'a>(&self, frame: &'a [u8]) -> &'a [u8] {
        or_rarely(span(frame, self.body, self.len), &[])
    }

    /// The same, to write to.
    #[inline(always)]
    pub fn body_mut<'a>(&self, frame: &'a mut [u8]) -> &'a mut [u8] {
        or_rarely(span_mut(frame, self.body, self.len), &mut [])
    }
}

/// A header that shims can follow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Chain {
    pub carrier: Carrier,
    /// The offset of the header.
    pub header: usize,
    /// Its end, where the first shim would be.
    pub start: usize,
}

/// Which checksum covers some headers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Cover {
    None,
    Ipv4,
    Udp,
    Gre,
}

/// What the removal of an option leaves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Remains {
    /// The same layers of headers.
    Same,
    /// A bare outer IPv6 header that an encapsulating node may have put on: see [`super::ipv6::tunnel`].
    BareTunnel,
    /// The packet that was under the label stack, which has not been scanned.
    Uncovered,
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
            slots: [Slot::UNUSED; MAX_OPTIONS],
            count: 0,
        }
    }
}

impl Layout {
    /// Forgets all but that a header of `ether_type` is at offset `network`.
    #[inline(always)]
    pub(super) fn reset(&mut self, ether_type: u16, network: usize) {
        (self.ether_type, self.network, self.ip, self.count) = (ether_type, network, None, 0);
        (self.fault, self.broken, self.obscured) = (None, false, false);
        (self.stack, self.payload) = (None, None);
        (self.tunnel, self.cover, self.nsh) = (None, Cover::None, None);
    }

    /// The IOAM options, in the order of the frame.
    #[inline(always)]
    pub fn slots(&self) -> &[Slot] {
        // The count never passes the slots.
        &self.slots[..self.count]
    }

    /// The header that shims of `carrier` follow.
    #[inline(always)]
    pub(super) fn chain(&self, carrier: Carrier) -> Option<Chain> {
        let chain = if carrier == Carrier::Nsh { self.nsh } else { self.tunnel };
        chain.filter(|chain| chain.carrier == carrier)
    }

    /// The IP packet that a label stack, tunnel or NSH carries, bare or in an Ethernet frame.
    #[inline]
    pub fn carried(&self, frame: &[u8]) -> Option<Ip> {
        let (mut ether_type, mut at) = self.payload?;
        if self.stack.is_some() {
            // Frames with IPv4 and with IPv6 under their labels may share a layout.
            ether_type = guess_payload(frame, at)?;
        } else if ether_type == ethernet::BRIDGED {
            let (inner_type, len) = ethernet::payload(frame.get(at..)?).ok()?;
            (ether_type, at) = (inner_type, at + len);
        }
        Ip::parse(frame, at, Version::of(ether_type)?).ok()
    }

    /// The user's packet: the innermost one of the tunnel and of IP in IP.
    #[inline(always)]
    pub fn innermost(&self, frame: &[u8]) -> Option<Ip> {
        match &self.ip {
            Some(ip) if !ip.carries_ip() && self.payload.is_none() => self.ip,
            _ => self.unwrapped(frame),
        }
    }

    #[inline(never)]
    fn unwrapped(&self, frame: &[u8]) -> Option<Ip> {
        let mut ip = self.carried(frame).or(self.ip)?;
        for _ in 0..MAX_NESTING {
            let Some(inner) = ip.inner(frame) else { break };
            ip = inner;
        }
        Some(ip)
    }

    /// The outermost IP packet: the one on Ethernet, or else the one under the labels or the NSH.
    #[doc(hidden)]
    #[inline(always)]
    pub fn outermost(&self, frame: &[u8]) -> Option<Ip> {
        self.ip.or_else(|| self.carried(frame))
    }

    /// The hop limit of the IP packet on Ethernet; all ones if there is none.
    #[inline(always)]
    pub(super) fn outer_hop_limit(&self, frame: &[u8]) -> u8 {
        self.ip.as_ref().map_or(u8::MAX, |ip| get8(frame, ip.hop_limit_at()))
    }

    /// The flow of the outermost IP packet; the default if there is none.
    #[inline]
    pub fn outer_flow(&self, frame: &[u8]) -> Flow {
        self.outermost(frame).map_or_else(Flow::default, |ip| Flow::of(frame, &ip))
    }

    /// The flow of the user's packet.
    #[inline(always)]
    pub fn flow(&self, frame: &[u8]) -> Option<Flow> {
        let ip = self.innermost(frame)?;
        Some(Flow::of(frame, &ip))
    }

    /// Shows `look` that flow. All that is not IP counts as one.
    #[doc(hidden)]
    #[inline(always)]
    pub fn with_flow<T>(&self, frame: &[u8], look: impl FnOnce(FlowView<'_>) -> T) -> T {
        let found;
        look(match &self.ip {
            Some(ip) if !ip.carries_ip() && self.payload.is_none() => FlowView { frame, ip },
            _ => {
                found = self.unwrapped(frame);
                found.as_ref().map_or(FlowView::EMPTY, |ip| FlowView { frame, ip })
            }
        })
    }

    /// Where the headers end and the user's data begins.
    #[inline]
    pub fn headers_end(&self, frame: &[u8]) -> usize {
        self.headers_end_with(frame, self.innermost(frame).as_ref())
    }

    /// The same for a caller that has found the [`innermost`](Self::innermost) packet.
    #[doc(hidden)]
    #[inline(always)]
    pub fn headers_end_with(&self, frame: &[u8], innermost: Option<&Ip>) -> usize {
        let ip_end = innermost.map_or(0, |ip| ip.headers_end(frame));
        let options_end = self.slots().last().map_or(self.network, |slot| slot.body + slot.len);
        self.payload.map_or(0, |(_, at)| at).max(options_end).max(ip_end)
    }

    /// Checks that the next node could still list all options after `more` are added.
    #[inline(always)]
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
    #[cold]
    pub(super) fn note(&mut self, fault: Malformed) {
        self.fault.get_or_insert(fault);
    }

    /// Records a fault that rules out edits.
    #[cold]
    pub(super) fn break_off(&mut self, fault: Malformed) {
        self.note(fault);
        self.broken = true;
    }

    /// Records a fault in a place where there may be IOAM.
    #[cold]
    pub(super) fn obscure(&mut self, fault: Malformed) {
        self.break_off(fault);
        self.obscured = true;
    }
}
