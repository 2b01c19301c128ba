//! Parse: walks a packet's headers once, and writes its layout.
//!
//! Where nearly all packets of a port have one layout, the parser remembers it, and only checks
//! each packet for the bits that decide it.

use ioam_wire::bytes::{array, get16};
use ioam_wire::carrier::{Layout, mpls};
use ioam_wire::ethernet::TYPE;
use ioam_wire::ip::{Version, protocol, udp, v6};
use ioam_wire::{Codes, Packet};
use wide::u8x16;

use crate::hop::Hop;
use crate::host::Burst;
use crate::meta::PacketMeta;
use crate::plan::MAX_PORTS;

/// A buffer from its frame's start on. Any offset of 8 bits lies well within it, so that it can be
/// used without checks. It may run past the frame's end.
pub(super) type Window = [u8; 256 + 32];
const MAX_PROBES: usize = 4;
/// No UDP port has this value.
const NO_PORT: u32 = 1 << 16;
/// The packets over which a remembered layout has to prove its worth.
const TRIAL: usize = 64;
/// The packets until the next try, when it has not.
const PAUSE: usize = 8192;

#[inline(always)]
pub(super) fn parse(packet: &Packet<'_>, meta: &mut PacketMeta, codes: &Codes) {
    meta.layout.scan_inline(packet.bytes(), codes);
}

/// The same for a packet that is likely to have the `known` layout. Counts those that do not.
#[inline(always)]
pub(super) fn parse_likely(
    packet: &mut Packet<'_>,
    meta: &mut PacketMeta,
    known: &KnownLayout,
    codes: &Codes,
    misses: &mut usize,
) {
    let len = packet.len();
    let Some((end, window)) = packet.window().and_then(|it| Some((known.end(it, len)?, it))) else {
        ioam_wire::short::rarely();
        *misses += 1;
        return meta.scan(packet.bytes(), codes);
    };
    if !meta.is_remembered {
        known.write(meta);
    }
    match &mut meta.layout.ip {
        Some(ip) => ip.end = end,
        None => {
            let at = usize::from(known.payload_at);
            meta.layout.payload = Some((mpls::guess_payload(window, at).unwrap_or(0), at));
        }
    }
}

/// Sixteen octets of a frame, of which some bits have to have a value.
#[derive(Clone, Copy, Debug, Default)]
struct Probe {
    mask: u8x16,
    value: u8x16,
}

impl Probe {
    /// All ones for each octet at offset `at` that agrees.
    #[inline(always)]
    fn compare(&self, window: &Window, at: u8) -> u8x16 {
        (u8x16::from(array(window, at.into())) & self.mask).cmp_eq(self.value)
    }
}

/// A layout, and how to tell the frames that have it. Their options have the same headers too.
#[derive(Debug, Default)]
pub(crate) struct KnownLayout {
    /// The first is at the EtherType.
    probes: [Probe; MAX_PROBES],
    probes_at: [u8; MAX_PROBES],
    has_more_than_two: bool,
    /// The shortest frame: the headers, and one octet or a UDP header.
    min_len: usize,
    /// The IP packet ends `length_base` after what the field at `length_at` says. For MPLS that is
    /// the EtherType, and the wrapped sum is `min_len`.
    length_at: u8,
    length_base: usize,
    port_at: u8,
    /// The destination ports that would make it a tunnel, in the byte order of the wire.
    tunnel_ports: [u32; 2],
    /// Where the payload of a label stack starts.
    payload_at: u8,
    layout: Layout,
}

impl KnownLayout {
    /// That of `frame`, which has `layout`, if a few probes can tell it.
    fn of(frame: &[u8], layout: &Layout, codes: &Codes) -> Option<Self> {
        let mask: &mut Window = &mut [0; _];
        let end = layout.signature(frame, codes, &mut mask[..usize::from(u8::MAX)])?;
        let mut this =
            Self { tunnel_ports: [NO_PORT; 2], layout: layout.clone(), ..Self::default() };
        if let Some(ip) = &layout.ip {
            this.min_len = end + if ip.protocol == protocol::UDP { udp::LEN } else { 1 };
            this.length_at = ip.length_at().try_into().ok()?;
            this.length_base = ip.start + if ip.version == Version::V6 { v6::LEN } else { 0 };
            this.port_at = (ip.transport + udp::DESTINATION).try_into().ok()?;
            match ip.protocol {
                // It may be a loopback copy, which its trace has to find out.
                protocol::NONE => return None,
                protocol::UDP => {
                    this.tunnel_ports =
                        [codes.vxlan_gpe_port, codes.geneve_port].map(|it| it.to_be().into());
                }
                _ => {}
            }
        } else {
            // Whether IPv4 or IPv6 follows the labels is found for each packet.
            mask[end - 1] = 0;
            (this.min_len, this.payload_at) = (end, (end - 1) as u8);
            this.length_at = TYPE as u8;
            this.length_base = end.wrapping_sub(get16(frame, TYPE).into());
        }
        let mut count = 0;
        while let Some(at) = mask.iter().position(|&bits| bits != 0) {
            let bits = u8x16::from(array(mask, at));
            let octets = std::array::from_fn(|index| frame.get(at + index).copied().unwrap_or(0));
            *this.probes.get_mut(count)? = Probe { mask: bits, value: u8x16::from(octets) & bits };
            (this.probes_at[count], count) = (at as u8, count + 1);
            mask[at..at + 16].fill(0);
        }
        Some(Self { has_more_than_two: count > 2, ..this })
    }

    /// If the frame of `len` octets in `window` has this layout, where its IP packet ends.
    #[inline(always)]
    fn end(&self, window: &Window, len: usize) -> Option<usize> {
        let probe = |index: usize| self.probes[index].compare(window, self.probes_at[index]);
        let mut agreement = self.probes[0].compare(window, TYPE as u8) & probe(1);
        if self.has_more_than_two {
            agreement &= probe(2) & probe(3);
        }
        let end = self.length_base.wrapping_add(get16(window, self.length_at.into()).into());
        let port = u32::from(u16::from_ne_bytes(array(window, self.port_at.into())));
        let is_match = agreement.move_mask() == 0xffff
            && self.min_len <= end
            && end <= len
            && port != self.tunnel_ports[0]
            && port != self.tunnel_ports[1];
        is_match.then_some(end)
    }

    #[inline(never)]
    fn write(&self, meta: &mut PacketMeta) {
        meta.layout.copy_from(&self.layout);
        meta.is_remembered = true;
    }
}

/// The layout that the parser remembers for one port, and how well that goes.
#[derive(Debug, Default)]
pub(super) struct Recognition {
    known: KnownLayout,
    is_on: bool,
    /// Packets until it is judged or, while it is off, until the next try.
    left: usize,
    seen: usize,
    misses: usize,
}

impl Recognition {
    /// The layout, and whether to look for it.
    #[inline(always)]
    pub fn known(&self) -> (&KnownLayout, bool) {
        (&self.known, self.is_on)
    }

    /// Takes in that of `count` packets so many `misses` had another layout.
    #[inline(always)]
    pub fn after_burst(&mut self, count: usize, misses: usize) {
        self.left = self.left.saturating_sub(count);
        if self.is_on {
            (self.seen, self.misses) = (self.seen + count, self.misses + misses);
            if self.left == 0 {
                self.is_on = self.misses * 4 <= self.seen;
                (self.left, self.seen, self.misses) =
                    (if self.is_on { TRIAL } else { PAUSE }, 0, 0);
            }
        }
    }

    /// Tries the layout of the burst's first packet.
    #[cold]
    fn learn(&mut self, burst: &mut impl Burst, meta: &mut PacketMeta, codes: &Codes) {
        let known = burst.peek(|frame| {
            meta.scan(frame, codes);
            KnownLayout::of(frame, &meta.layout, codes)
        });
        if let Some(known) = known.flatten() {
            (self.known, self.is_on) = (known, true);
        }
        self.left = if self.is_on { TRIAL } else { PAUSE };
    }
}

/// What the parser remembers.
#[derive(Debug)]
pub(crate) struct Parser {
    ports: Box<[Recognition]>,
    /// Tests turn this off, to see that it changes nothing.
    pub remembers: bool,
}

impl Parser {
    pub fn new() -> Self {
        Self { ports: (0..MAX_PORTS).map(|_| Recognition::default()).collect(), remembers: true }
    }

    /// Forgets the layouts, which another plan may read differently.
    pub fn forget(&mut self) {
        for port in &mut self.ports {
            (port.is_on, port.left, port.seen, port.misses) = (false, 0, 0, 0);
        }
    }

    #[inline(always)]
    pub(super) fn before_burst(
        &mut self,
        burst: &mut impl Burst,
        meta: &mut PacketMeta,
        hop: &Hop<'_>,
    ) -> &mut Recognition {
        let port = &mut self.ports[usize::from(hop.ingress.index) % MAX_PORTS];
        if port.left == 0 && self.remembers {
            port.learn(burst, meta, &hop.plan.codes);
        }
        port
    }
}
