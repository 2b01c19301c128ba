//! Parse: finds a packet's [`PacketMeta`].
//!
//! The parser walks a packet's headers, and the stages prepare their work from what it finds. That
//! depends on few of the packet's bits, and on none of its addresses, labels, VLANs, ports or data. So
//! the result is kept, and a later packet with the same bits is only [recognised](super::recognise).

use ioam_wire::Packet;
use ioam_wire::carrier::{HeaderWindow, Layout, header_hash};

use super::prepare::prepare;
use super::recognise::Recogniser;
use crate::hop::Hop;
use crate::meta::PacketMeta;

/// The layouts that a worker remembers.
const SLOTS: usize = 256;
/// The slots that a layout may be in.
const PROBES: usize = 8;
/// Remembering a layout costs about as much again as parsing it, so it is allowed once for so many
/// packets. Traffic of ever new layouts then neither slows down more nor drives out the usual ones.
const PACKETS_PER_LAYOUT: usize = 64;
/// The way of a slot that is not in use.
const UNUSED: u32 = u32::MAX;

/// What a packet is parsed for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Purpose {
    /// The options that it came with.
    Received,
    /// Those that a rule has just added in the namespace with this index. A trace may have its entry.
    Added { namespace: u8, is_prefilled: bool },
}

impl Purpose {
    /// The hop's way, with this in its top octet.
    #[inline(always)]
    fn way(self, hop: &Hop<'_>) -> u32 {
        match self {
            Self::Received => hop.way,
            Self::Added { namespace, is_prefilled } => {
                hop.way | u32::from(0x80 | u8::from(is_prefilled) << 6 | namespace) << 24
            }
        }
    }
}

#[derive(Debug)]
#[repr(C, align(64))]
struct Slot {
    way: u32,
    recogniser: Recogniser,
    meta: PacketMeta,
}

impl Default for Slot {
    fn default() -> Self {
        Self { way: UNUSED, recogniser: Recogniser::default(), meta: PacketMeta::default() }
    }
}

impl Slot {
    /// Whether the frame of `len` octets in `window` has its layout, which is then made that frame's.
    #[inline(always)]
    fn adopts(&mut self, way: u32, window: &HeaderWindow, len: usize) -> bool {
        if self.way != way {
            return false;
        }
        let Some(end) = self.recogniser.end(window, len) else { return false };
        if let Some(ip) = &mut self.meta.layout.ip {
            ip.end = end;
        }
        true
    }
}

/// Stands for the [`PacketMeta`] of the packet that was parsed last.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct MetaId(u8);

#[derive(Debug)]
pub(crate) struct Parser {
    /// Slot 0 is for a packet whose layout is not remembered.
    slots: Box<[Slot; SLOTS]>,
    /// For the rare packets that need no more than a layout.
    spare: Layout,
    /// Packets that count towards remembering more layouts.
    credit: usize,
    /// Picks the layouts to forget.
    turn: usize,
    /// Whether anyone takes reports.
    is_reporting: bool,
    /// Tests turn this off, to see that it changes nothing.
    pub remembers: bool,
}

impl Parser {
    pub fn new(is_reporting: bool) -> Self {
        let slots: Box<[Slot]> = (0..SLOTS).map(|_| Slot::default()).collect();
        let (slots, credit) =
            (slots.try_into().expect("there are so many"), SLOTS * PACKETS_PER_LAYOUT);
        Self { slots, spare: Layout::default(), credit, turn: 0, is_reporting, remembers: true }
    }

    /// Forgets all layouts, for a plan that may treat them differently.
    pub fn forget(&mut self, is_reporting: bool) {
        self.slots.iter_mut().for_each(|slot| slot.way = UNUSED);
        (self.is_reporting, self.credit) = (is_reporting, SLOTS * PACKETS_PER_LAYOUT);
    }

    /// Takes in that so many packets have come.
    #[inline(always)]
    pub(super) fn count(&mut self, packets: usize) {
        self.credit = (self.credit + packets).min(SLOTS * PACKETS_PER_LAYOUT);
    }

    #[inline(always)]
    pub(super) fn meta(&self, id: MetaId) -> &PacketMeta {
        &self.slots[usize::from(id.0)].meta
    }

    /// The layout of `frame`, for a packet off the usual path. It leaves every [`MetaId`] good.
    #[inline(never)]
    pub(super) fn scan(&mut self, frame: &[u8], hop: &Hop<'_>) -> &Layout {
        self.spare.scan(frame, &hop.plan.codes);
        &self.spare
    }

    /// Whether `packet` is like the one that `id` stood for, and it now stands for `packet`.
    #[inline(always)]
    pub(super) fn is_like(&mut self, id: MetaId, packet: &mut Packet<'_>, hop: &Hop<'_>) -> bool {
        let len = packet.len();
        let Some(window) = packet.window() else { return false };
        self.slots[usize::from(id.0)].adopts(hop.way, window, len)
    }

    #[inline(always)]
    pub(super) fn parse(
        &mut self,
        packet: &mut Packet<'_>,
        hop: &Hop<'_>,
        purpose: Purpose,
    ) -> MetaId {
        let (way, len, mut first) = (purpose.way(hop), packet.len(), None);
        if let Some(window) = packet.window() {
            let hash = header_hash(window, &hop.plan.codes) ^ u64::from(way) << 32;
            let slot = (hash.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as u8;
            if self.slots[usize::from(slot)].adopts(way, window, len) {
                return MetaId(slot);
            }
            first = Some(slot);
        }
        packet.lend(|packet| self.parse_anew(packet, hop, purpose, first))
    }

    /// The same for a packet that a stage has changed.
    #[inline(never)]
    pub(super) fn parse_again(
        &mut self,
        packet: &mut Packet<'_>,
        hop: &Hop<'_>,
        purpose: Purpose,
    ) -> MetaId {
        self.parse(packet, hop, purpose)
    }

    /// Goes on for a packet that is not in the `first` slot to look in.
    #[cold]
    #[inline(never)]
    fn parse_anew(
        &mut self,
        packet: &mut Packet<'_>,
        hop: &Hop<'_>,
        purpose: Purpose,
        first: Option<u8>,
    ) -> MetaId {
        let (way, len) = (purpose.way(hop), packet.len());
        let places = first
            .into_iter()
            .flat_map(|first| (0..PROBES as u8).map(move |step| first.wrapping_add(step)));
        let mut vacant = None;
        for place in places.clone().filter(|&place| place != 0) {
            let slot = &mut self.slots[usize::from(place)];
            if slot.way == UNUSED {
                vacant = Some(place);
                break;
            } else if Some(place) != first
                && packet.window().is_some_and(|window| slot.adopts(way, window, len))
            {
                return MetaId(place);
            }
        }

        let Slot { meta, .. } = &mut self.slots[0];
        meta.layout.scan(packet.bytes(), &hop.plan.codes);
        let added = match purpose {
            Purpose::Received => None,
            Purpose::Added { namespace, is_prefilled } => Some((namespace.into(), is_prefilled)),
        };
        prepare(meta, packet.bytes(), (hop, added), self.is_reporting);
        if !self.remembers || self.credit < PACKETS_PER_LAYOUT || meta.layout.fault.is_some() {
            return MetaId(0);
        }
        self.credit -= PACKETS_PER_LAYOUT;
        self.turn = self.turn.wrapping_add(1);
        let recogniser = Recogniser::of(packet.bytes(), &meta.layout, &hop.plan.codes);
        let recogniser = recogniser
            .filter(|it| packet.window().is_some_and(|window| it.end(window, len).is_some()));
        match recogniser
            .zip(vacant.or(places.clone().nth(self.turn % PROBES)).filter(|&place| place != 0))
        {
            Some((recogniser, place)) => {
                self.slots.swap(0, place.into());
                self.slots[0].way = UNUSED;
                let slot = &mut self.slots[usize::from(place)];
                (slot.way, slot.recogniser) = (way, recogniser);
                MetaId(place)
            }
            None => MetaId(0),
        }
    }
}
