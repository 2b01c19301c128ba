//! Parse: finds each packet's [`PacketMeta`] among the [`Layouts`], or has its headers walked.
//!
//! Most packets in transit need only a stamp of the update stage. That shares the loops here, where
//! the packet's headers are at hand.

use ioam_wire::Packet;
use ioam_wire::short::rarely;
use ioam_wire::window::HeaderWindow;

use super::layouts::{Known, Layouts, Parsed};
use super::prepare::Purpose;
use super::recognise::Recogniser;
use super::vector::{Mask, Vector};
use crate::counters::Event;
use crate::hop::Hop;
use crate::host::{BURST, Gauges, Readings};
use crate::meta::{PacketMeta, needs};
use crate::options::Stamp;
use crate::state::State;

/// The work that is left on packets' options.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Work {
    /// The packets that have any, and the stages that any of them needs.
    pub packets: Mask,
    pub needs: u8,
    /// Those of them that have yet to be updated.
    pub updates: Mask,
}

impl Work {
    #[inline(always)]
    fn add(&mut self, packets: Mask, needs: u8) {
        if needs != 0 {
            (self.packets, self.needs) = (self.packets | packets, self.needs | needs);
            self.updates |= if needs & needs::UPDATE != 0 { packets } else { 0 };
        }
    }

    /// That on some of the packets.
    #[inline(always)]
    pub fn on(self, packets: Mask) -> Self {
        Self { packets: self.packets & packets, updates: self.updates & packets, ..self }
    }
}

/// What a burst is parsed with.
#[derive(Clone, Copy)]
pub(super) struct Pass<'a> {
    pub hop: &'a Hop<'a>,
    pub purpose: Purpose,
    /// The [`needs`] that count.
    pub heeded: u8,
    /// Whether the packets' egress port is known, so that they can be stamped.
    pub stamps: bool,
}

impl<'a> Pass<'a> {
    /// For the options that packets came with.
    #[inline(always)]
    pub fn received(hop: &'a Hop<'a>, stamps: bool) -> Self {
        let heeded = if hop.is_watching { u8::MAX } else { !needs::WATCH };
        Self { hop, purpose: Purpose::Received, heeded, stamps }
    }

    /// The stamp to apply while parsing, and the needs that are left after that.
    #[inline(always)]
    fn share<'m>(&self, meta: &'m PacketMeta) -> (Option<&'m Stamp>, u8) {
        match &meta.stamp {
            Some(stamp) if self.stamps => (Some(stamp), meta.needs & self.heeded & !needs::UPDATE),
            _ => (None, meta.needs & self.heeded),
        }
    }
}

/// Parses `packets`, and returns the work that is left on them.
#[inline(never)]
pub(super) fn parse(
    vector: &mut Vector<'_, '_>,
    mut packets: Mask,
    pass: &Pass<'_>,
    layouts: &mut Layouts,
    state: &mut State,
    readings: &mut dyn Readings,
) -> Work {
    let (mut work, mut may_be_alike) = (Work::default(), true);
    (vector.stale, vector.alike) = (vector.stale & !packets, vector.alike & !packets);
    while packets != 0 {
        // The loops below call nothing, and so keep their variables in registers. They stop at a packet
        // whose layout is not in the first place to look, or whose entry has yet to be built.
        let index = packets.trailing_zeros() as usize;
        let parsed = layouts.parse(&mut vector.packets[index], index, pass.hop, pass.purpose);
        (vector.parsed[index], packets) = (parsed, packets & (packets - 1));
        let meta = layouts.shared(parsed);
        let (stamp, needs) = pass.share(meta);
        match stamp.zip(vector.packets[index].window()).zip(meta.updates.first()) {
            Some((stamp, update)) => {
                update.apply_stamp(stamp, pass.hop, state, readings);
                work.add(1 << index, needs);
            }
            None => work.add(1 << index, meta.needs & pass.heeded),
        }
        if std::mem::take(&mut may_be_alike) {
            let following = index + 1..index + 1 + (packets >> index >> 1).trailing_ones() as usize;
            let (frames, results) =
                (&mut vector.packets[following.clone()], &mut vector.parsed[following]);
            let count = recognise_alike(
                frames,
                results,
                (layouts.at(parsed.slot), parsed.slot),
                pass,
                state,
            );
            let alike = Mask::MAX.unbounded_shr((BURST - count) as u32) << index << 1;
            work.add(alike, needs);
            (packets, vector.alike) = (packets & !alike, alike | 1 << index);
        }
        if packets != 0 {
            let each = if pass.stamps { recognise_each::<true> } else { recognise_each::<false> };
            packets = each(
                vector.packets,
                &mut vector.parsed,
                (packets, &mut work),
                pass,
                layouts,
                state,
            );
        }
    }
    work
}

/// Takes `packets` for as long as they have the layout in one slot, and counts them.
#[inline(never)]
fn recognise_alike(
    packets: &mut [Packet<'_>],
    parsed: &mut [Parsed],
    (known, slot): (&Known, u16),
    pass: &Pass<'_>,
    state: &mut State,
) -> usize {
    if !known.is_for(pass.purpose.way(pass.hop)) {
        return 0;
    }
    let Some(stamp) = pass.share(&known.meta).0 else {
        return take_while_alike(packets, parsed, (&known.recogniser, slot), |_| ());
    };
    let Some(entry) = stamp.entry(pass.hop.key, &state.entries) else { return 0 };
    let (stamp, entry) = (*stamp, *entry);
    let count = match stamp.has_more() {
        false => take_while_alike(
            packets,
            parsed,
            (&known.recogniser, slot),
            #[inline(always)]
            move |it| stamp.write(it, &entry),
        ),
        true => take_while_alike(
            packets,
            parsed,
            (&known.recogniser, slot),
            #[inline(always)]
            |it| stamp.write_more(it, &entry),
        ),
    };
    state.counters.count(stamp.namespace.into(), Event::Entries, count as u64);
    count
}

#[inline(always)]
fn take_while_alike(
    packets: &mut [Packet<'_>],
    parsed: &mut [Parsed],
    (recogniser, slot): (&Recogniser, u16),
    stamp: impl Fn(&mut HeaderWindow),
) -> usize {
    match recogniser.has_more() {
        false => take_while(packets, (parsed, slot), recogniser, Recogniser::usual_end, stamp),
        true => take_while(packets, (parsed, slot), recogniser, Recogniser::end, stamp),
    }
}

#[inline(never)]
fn take_while(
    packets: &mut [Packet<'_>],
    (parsed, slot): (&mut [Parsed], u16),
    recogniser: &Recogniser,
    find_end: impl Fn(&Recogniser, &HeaderWindow, usize) -> Option<u32>,
    stamp: impl Fn(&mut HeaderWindow),
) -> usize {
    let count = packets.len().min(parsed.len());
    for index in 0..count {
        let len = packets[index].len();
        let Some(window) = packets[index].window() else { return index };
        let Some(end) = find_end(recogniser, window, len) else { return index };
        parsed[index] = Parsed { slot, end };
        stamp(window);
    }
    count
}

/// Takes the packets that are `left` for as long as their layouts are found at once. Returns the rest.
#[inline(never)]
fn recognise_each<const STAMPS: bool>(
    packets: &mut [Packet<'_>],
    parsed: &mut [Parsed; BURST],
    (mut left, work): (Mask, &mut Work),
    pass: &Pass<'_>,
    layouts: &Layouts,
    state: &mut State,
) -> Mask {
    let (way, hop, codes) = (pass.purpose.way(pass.hop), pass.hop.key, pass.hop.plan.codes.clone());
    // Most stamps of a burst have the same entry, so the last one is kept at hand.
    let (heeded, count, mut last) = (pass.heeded, packets.len().min(BURST), (u64::MAX, &[0; _]));
    loop {
        let index = left.trailing_zeros() as usize;
        if index >= count {
            return 0;
        }
        let packet = &mut packets[index];
        let len = packet.len();
        let Some(window) = packet.window() else { break };
        let slot = Layouts::first_slot(window, way, &codes);
        let known = layouts.at(slot);
        let Some(end) = known.recognise(way, window, len) else { break };
        parsed[index] = Parsed { slot, end };
        let mut needs = known.meta.needs;
        if needs != 0 {
            if STAMPS && let Some(stamp) = &known.meta.stamp {
                if last.0 != stamp.entry_form() {
                    rarely();
                    let Some(entry) = stamp.entry(hop, &state.entries) else { break };
                    last = (stamp.entry_form(), entry);
                }
                stamp.apply(window, last.1);
                state.counters.count(stamp.namespace.into(), Event::Entries, 1);
                needs &= !needs::UPDATE;
            }
            work.add(1 << index, needs & heeded);
        }
        left &= left - 1;
    }
    left
}

/// Parses again those of `packets` that a stage has edited.
#[inline(always)]
pub(super) fn refresh(
    vector: &mut Vector<'_, '_>,
    packets: Mask,
    hop: &Hop<'_>,
    layouts: &mut Layouts,
    state: &mut State,
) {
    let stale = packets & vector.stale;
    if stale != 0 {
        parse(vector, stale, &Pass::received(hop, false), layouts, state, &mut Gauges::default());
    }
}
