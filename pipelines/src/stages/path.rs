//! The stages in their order, and the loop that takes a burst through them.
//!
//! A packet goes through all stages before the next one starts. Its headers then stay in the
//! processor's first cache, a branch on its layout is guessed wrong once rather than in each stage,
//! and samples, sequence numbers and reports keep the order of arrival.

use ioam_wire::carrier::MAX_NESTING;
use ioam_wire::{Malformed, Packet};

use super::parse::{self, KnownLayout, Parser};
use super::stamp::LastUpdate;
use super::steer::{Next, Steering};
use super::{add, exception, filter, prefetch, remove, report, rewrite, send, steer, update};
use crate::counters::DropReason;
use crate::hop::Hop;
use crate::host::{Burst, Readings, Verdict};
use crate::meta::{Findings, PacketMeta};
use crate::state::State;

/// The stages that some bursts have no use for. The loop is compiled for a few sets of them, so that
/// a stage which is left out costs nothing.
mod needs {
    /// Steer and rewrite.
    pub const ROUTING: u8 = 1;
    /// Filter, report and remove.
    pub const EDGE: u8 = 2;
    pub const ADD: u8 = 4;
}

/// Takes one packet through the stages after the parser.
#[inline(always)]
fn forward<'a, const NEEDS: u8>(
    packet: &mut Packet<'_>,
    meta: &mut PacketMeta,
    (hop, steering): (&mut Hop<'a>, &mut Steering<'a>),
    last_update: Option<&mut LastUpdate>,
    state: &mut State,
    readings: &mut dyn Readings,
) -> Result<Verdict, DropReason> {
    let next = match NEEDS & needs::ROUTING {
        0 => Next::Peer,
        _ => steer::steer(packet, meta, hop, steering, &mut state.counters)?,
    };

    // Taking off an outer header or a label stack uncovers another layer, which may have options too.
    let (has_edge, mut last_update, mut layers) = (NEEDS & needs::EDGE != 0, last_update, 0);
    while !meta.layout.slots().is_empty() || meta.layout.fault.is_some() {
        if let Some(fault) = meta.layout.fault {
            state.counters.fault(fault);
        }
        let at_edge = has_edge && filter::filter(meta, hop)?;
        if meta.layout.broken {
            break;
        }
        update::update(packet, meta, hop, (last_update.take(), has_edge), state, readings)?;
        if has_edge {
            report::report(packet.bytes(), meta, hop, at_edge, state, readings);
        }
        if !at_edge || !remove::remove(packet, meta, hop, &mut state.counters)? {
            break;
        } else if layers == MAX_NESTING {
            state.counters.fault(Malformed::Nesting);
            return Err(DropReason::Unremovable);
        }
        layers += 1;
    }
    if has_edge && meta.findings.consumed {
        return Ok(Verdict::Consume);
    }

    if next != Next::Peer && !rewrite::rewrite(packet, meta, hop, (next, steering), state)? {
        return Ok(Verdict::Consume);
    }
    if NEEDS & needs::ADD != 0 {
        add::add(packet, meta, hop, state, readings);
    }
    send::send(packet, meta, hop, (next, steering), state)
}

/// Parses and forwards each packet of a burst. Returns how many did not have the `known` layout.
#[inline(never)]
fn forward_each<'a, const NEEDS: u8, const RECOGNISES: bool>(
    burst: &mut impl Burst,
    meta: &mut PacketMeta,
    (mut hop, known): (Hop<'a>, &KnownLayout),
    state: &mut State,
    readings: &mut dyn Readings,
) -> usize {
    let (codes, mut misses) = (&hop.plan.codes, 0);
    let (steering, last_update) = (&mut Steering::new(&hop), &mut LastUpdate::default());
    if NEEDS & needs::ROUTING != 0 {
        steering.look_ahead(burst, &hop);
    }
    meta.is_remembered = false;
    burst.each(
        #[inline(always)]
        |index, packet| {
            meta.findings = Findings { index: index as u8, ..Findings::default() };
            match RECOGNISES {
                true => parse::parse_likely(packet, meta, known, codes, &mut misses),
                false => parse::parse(packet, meta, codes),
            }
            let (way, last_update) =
                ((&mut hop, &mut *steering), RECOGNISES.then_some(&mut *last_update));
            forward::<NEEDS>(packet, meta, way, last_update, state, readings).unwrap_or_else(
                |reason| {
                    packet
                        .lend(|packet| exception::drop(packet, meta, &hop, reason, state, readings))
                },
            )
        },
    );
    last_update.settle(&mut state.counters);
    misses
}

/// Takes a burst through the stages that its port needs.
#[inline(always)]
pub(crate) fn forward_burst(
    burst: &mut impl Burst,
    (parser, meta): (&mut Parser, &mut PacketMeta),
    mut hop: Hop<'_>,
    state: &mut State,
    readings: &mut dyn Readings,
) {
    use needs::{ADD, EDGE, ROUTING};
    let is_routed = hop.ingress.peer.is_none();
    hop.is_watching &= is_routed || report::may_earn_flags(&hop, readings);
    prefetch::flows(burst, meta, &hop, state);
    let count = burst.extent().0;
    let recognition = parser.before_burst(burst, meta, &hop);
    macro_rules! with {
        ($needs:expr) => {
            match recognition.known() {
                (known, true) => {
                    forward_each::<{ $needs }, true>(burst, meta, (hop, known), state, readings)
                }
                (known, false) => {
                    forward_each::<{ $needs }, false>(burst, meta, (hop, known), state, readings)
                }
            }
        };
    }
    let misses = if is_routed {
        with!(ROUTING | EDGE | ADD)
    } else if hop.entered != 0 {
        with!(EDGE | ADD)
    } else if hop.is_watching || !hop.is_all_transit() {
        with!(EDGE)
    } else {
        with!(0)
    };
    recognition.after_burst(count, misses);
}
