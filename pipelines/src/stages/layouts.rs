//! The layouts that a worker has met, each with the work that the stages have prepared for it.
//!
//! That work depends on few of a packet's bits, and on none of its addresses, labels, VLANs, ports or
//! data. A later packet with the same bits is only [recognised](super::recognise).

use ioam_wire::carrier::header_hash;
use ioam_wire::window::HeaderWindow;
use ioam_wire::{Codes, Packet};

use super::prepare::{Purpose, prepare};
use super::recognise::Recogniser;
use crate::hop::Hop;
use crate::host::BURST;
use crate::meta::PacketMeta;

/// One for each packet of a burst whose layout is not remembered, and then those that are.
const SLOTS: usize = 512;
/// The slots that a layout may be in.
const PROBES: usize = 8;
/// Remembering a layout costs about as much again as parsing it, so it is allowed once for so many
/// packets. Traffic of ever new layouts then neither slows down more nor drives out the usual ones.
const PACKETS_PER_LAYOUT: usize = 64;
/// The way of a slot that has never been used, and of one whose layout is forgotten.
const UNUSED: u32 = u32::MAX;
const FORGOTTEN: u32 = UNUSED - 1;

/// What the parser has found of one packet. It holds until the packet is edited, or its burst ends.
#[derive(Clone, Copy, Debug)]
pub(super) struct Parsed {
    /// Where its [`PacketMeta`] is, which others may share.
    pub slot: u16,
    /// Where its IP packet ends.
    pub end: u32,
}

#[derive(Debug)]
#[repr(C, align(64))]
pub(super) struct Known {
    /// The way and the purpose that it was prepared for.
    way: u32,
    pub recogniser: Recogniser,
    pub meta: PacketMeta,
}

impl Known {
    #[inline(always)]
    pub fn is_for(&self, way: u32) -> bool {
        self.way == way
    }

    /// If the frame of `len` octets in `window` has its layout and `way`, where its IP packet ends.
    #[inline(always)]
    pub fn recognise(&self, way: u32, window: &HeaderWindow, len: usize) -> Option<u32> {
        if self.is_for(way) { self.recogniser.end(window, len) } else { None }
    }
}

#[derive(Debug)]
pub(crate) struct Layouts {
    slots: Box<[Known; SLOTS]>,
    /// Packets that count towards remembering more layouts.
    credit: usize,
    /// A slot to free after this burst, for a layout that has found none.
    victim: Option<usize>,
    /// Whether anyone takes reports.
    is_reporting: bool,
    /// Tests turn this off, to see that it changes nothing.
    pub remembers: bool,
}

impl Layouts {
    pub fn new(is_reporting: bool) -> Self {
        let unused = |_| Known {
            way: UNUSED,
            recogniser: Recogniser::default(),
            meta: PacketMeta::default(),
        };
        let slots =
            (0..SLOTS).map(unused).collect::<Box<[_]>>().try_into().expect("there are so many");
        Self {
            slots,
            credit: SLOTS * PACKETS_PER_LAYOUT,
            victim: None,
            is_reporting,
            remembers: true,
        }
    }

    /// Forgets all layouts, for a plan that may treat them differently.
    pub fn forget(&mut self, is_reporting: bool) {
        self.slots.iter_mut().for_each(|slot| slot.way = UNUSED);
        (self.is_reporting, self.credit) = (is_reporting, SLOTS * PACKETS_PER_LAYOUT);
    }

    /// Starts on a burst of so many packets.
    #[inline(always)]
    pub(super) fn begin(&mut self, packets: usize) {
        self.credit = (self.credit + packets).min(SLOTS * PACKETS_PER_LAYOUT);
        if let Some(victim) = self.victim.take() {
            self.slots[victim % SLOTS].way = FORGOTTEN;
        }
    }

    #[inline(always)]
    pub(super) fn at(&self, slot: u16) -> &Known {
        &self.slots[usize::from(slot) % SLOTS]
    }

    /// The metadata that a packet shares with others. Its layout may have another's IP length.
    #[inline(always)]
    pub(super) fn shared(&self, parsed: Parsed) -> &PacketMeta {
        &self.at(parsed.slot).meta
    }

    /// The same, with this packet's length.
    #[inline(always)]
    pub(super) fn meta(&mut self, parsed: Parsed) -> &PacketMeta {
        let meta = &mut self.slots[usize::from(parsed.slot) % SLOTS].meta;
        if let Some(ip) = &mut meta.layout.ip {
            ip.end = parsed.end as usize;
        }
        meta
    }

    /// The first slot to look in for the frame in `window`.
    #[inline(always)]
    pub(super) fn first_slot(window: &HeaderWindow, way: u32, codes: &Codes) -> u16 {
        const STARTS: u64 = (SLOTS - BURST - PROBES) as u64;
        let hash =
            (header_hash(window, codes) ^ u64::from(way) << 32).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        (BURST as u64 + (((hash >> 32) * STARTS) >> 32)) as u16
    }

    /// Recognises or parses the packet at `index` of the burst.
    #[inline(never)]
    pub(super) fn parse(
        &mut self,
        packet: &mut Packet<'_>,
        index: usize,
        hop: &Hop<'_>,
        purpose: Purpose,
    ) -> Parsed {
        let (way, len) = (purpose.way(hop), packet.len());
        let Some(window) = packet.window() else {
            return self.parse_anew(packet, (index, None), hop, purpose);
        };
        let first = Self::first_slot(window, way, &hop.plan.codes);
        for slot in first..first + PROBES as u16 {
            if let Some(end) = self.at(slot).recognise(way, window, len) {
                return Parsed { slot, end };
            } else if self.at(slot).way == UNUSED {
                break;
            }
        }
        self.parse_anew(packet, (index, Some(first.into())), hop, purpose)
    }

    /// Walks the headers of a packet, and remembers its layout in a slot from `first` on if it can.
    #[cold]
    #[inline(never)]
    fn parse_anew(
        &mut self,
        packet: &mut Packet<'_>,
        (index, first): (usize, Option<usize>),
        hop: &Hop<'_>,
        purpose: Purpose,
    ) -> Parsed {
        let (mut slot, len, codes) = (index % BURST, packet.len(), &hop.plan.codes);
        let meta = &mut self.slots[slot].meta;
        meta.layout.scan(packet.bytes(), codes);
        prepare(meta, packet.bytes(), (hop, purpose), self.is_reporting);
        let end = meta.layout.ip.map_or(0, |ip| ip.end as u32);

        let may_remember =
            self.remembers && self.credit >= PACKETS_PER_LAYOUT && meta.layout.fault.is_none();
        if let Some(first) = first.filter(|_| may_remember) {
            self.credit -= PACKETS_PER_LAYOUT;
            let recogniser = Recogniser::of(packet.bytes(), &meta.layout, codes)
                .filter(|it| packet.window().is_some_and(|window| it.end(window, len).is_some()));
            match (recogniser, (first..first + PROBES).find(|&it| self.slots[it].way >= FORGOTTEN))
            {
                (Some(recogniser), Some(vacant)) => {
                    self.slots.swap(slot, vacant);
                    (self.slots[vacant].way, self.slots[vacant].recogniser) =
                        (purpose.way(hop), recogniser);
                    slot = vacant;
                }
                // Other packets of this burst may still need the layouts that are there.
                (Some(_), None) => {
                    self.victim = Some(first + (hop.key >> u8::BITS) as usize % PROBES)
                }
                (None, _) => {}
            }
        }
        Parsed { slot: slot as u16, end }
    }
}
