//! The stages in their order, and the loop that takes a burst through them.
//!
//! A packet goes through all stages before the next one starts. Its headers then stay in the
//! processor's first cache, a branch on its layout is guessed wrong once rather than in each stage,
//! and samples, sequence numbers and reports keep the order of arrival.

use ioam_wire::carrier::MAX_NESTING;
use ioam_wire::{Malformed, Packet};

use super::add::{self, Arrival};
use super::parse::{MetaId, Parser, Purpose};
use super::steer::{self, Next, Steering};
use super::{exception, filter, loopback, prefetch, remove, report, rewrite, send, update};
use crate::counters::DropReason;
use crate::hop::Hop;
use crate::host::{Burst, Packets, Readings, Verdict};
use crate::meta::needs;
use crate::options::Findings;
use crate::state::State;

/// What the packets of a burst go through the stages with.
struct Path<'a, 'w> {
    hop: Hop<'a>,
    /// The [`needs`] that count in this burst.
    heeded: u8,
    steering: Steering<'a>,
    parser: &'w mut Parser,
    state: &'w mut State,
    readings: &'w mut dyn Readings,
}

/// Takes the packet at `index` of the burst through the stages. `last` is what stood for the one before,
/// for as long as all have been alike. The loop is compiled without the stages that a port has no use for.
#[inline(always)]
fn forward<const ROUTES: bool, const ADDS: bool>(
    packet: &mut Packet<'_>,
    index: u8,
    last: &mut Option<MetaId>,
    path: &mut Path<'_, '_>,
) -> Verdict {
    let mut id = match *last {
        Some(id) if path.parser.is_like(id, packet, &path.hop) => id,
        _ => {
            let id = path.parser.parse(packet, &path.hop, Purpose::Received);
            *last = (index == 0).then_some(id);
            id
        }
    };

    let mut next = Next::Peer;
    if ROUTES {
        let Path { hop, steering, parser, state, .. } = path;
        match steer::steer(packet, (parser, &mut id, index), hop, steering, &mut state.counters) {
            Ok(found) => next = found,
            Err(reason) => {
                return packet.lend(|it| drop(it, (reason, 0), &Findings::of(index.into()), path));
            }
        }
    }

    // Filter, update, report and remove. In transit that is mostly one stamp, or nothing.
    let (meta, mut current) = (path.parser.meta(id), Some(id));
    let needs = meta.needs & path.heeded;
    if needs != 0 {
        let is_done = needs == needs::UPDATE
            && meta.stamp.as_ref().is_some_and(
                #[inline(always)]
                |it| update::stamp(packet, it, &path.hop, path.state),
            );
        if !is_done {
            match packet.lend(|packet| handle_options(packet, index, id, path)) {
                Handled::GoesOn(id) => current = id,
                Handled::Ends(verdict) => return verdict,
            }
        }
    }

    let mut waits = false;
    if ROUTES && next == Next::Local {
        rewrite::answer(packet.bytes(), &path.hop, &mut path.steering, path.state);
        return Verdict::Consume;
    } else if ROUTES {
        match rewrite::rewrite(
            packet,
            (&mut current, index),
            &path.hop,
            (next, &path.steering),
            path.state,
        ) {
            Ok(is_waiting) => waits = is_waiting,
            Err(failure) => {
                return packet.lend(|it| drop(it, failure, &Findings::of(index.into()), path));
            }
        }
    }

    if ADDS && let Some(rules) = path.hop.first_entered {
        let Path { hop, parser, state, readings, .. } = path;
        let id = current.unwrap_or_else(
            #[inline(always)]
            || packet.lend(|it| parser.parse_again(it, hop, Purpose::Received)),
        );
        add::add(packet, (parser, id, Arrival { index, waits }), (hop, rules), state, *readings);
    }

    let awaited = waits.then_some(&path.steering.next);
    match send::send(packet.bytes(), awaited, &path.hop, path.state) {
        Ok(verdict) => verdict,
        Err(reason) => packet.lend(|it| drop(it, (reason, 0), &Findings::of(index.into()), path)),
    }
}

enum Handled {
    /// With what stands for the packet, unless its layout has changed.
    GoesOn(Option<MetaId>),
    Ends(Verdict),
}

/// The stages for the options that a packet came with. Taking off an outer header or a label stack
/// uncovers another layer, which goes through them in its turn.
#[inline(never)]
fn handle_options(
    packet: &mut Packet<'_>,
    index: u8,
    mut id: MetaId,
    path: &mut Path<'_, '_>,
) -> Handled {
    let findings = &mut Findings::of(index.into());
    let mut layers = 0;
    let current = loop {
        match handle_layer(packet, id, findings, path) {
            Ok(Layer::Last(id)) => break id,
            Ok(Layer::Uncovers) if layers < MAX_NESTING => layers += 1,
            Ok(Layer::Uncovers) => {
                path.state.counters.fault(Malformed::Nesting);
                return Handled::Ends(drop(packet, (DropReason::Unremovable, 0), findings, path));
            }
            Err(reason) => return Handled::Ends(drop(packet, (reason, 0), findings, path)),
        }
        if path.hop.ends.is_some() {
            path.hop.leave_by(path.hop.egress.index, None);
        }
        id = path.parser.parse(packet, &path.hop, Purpose::Received);
        if path.parser.meta(id).needs == 0 {
            break Some(id);
        }
    };
    if findings.consumed { Handled::Ends(Verdict::Consume) } else { Handled::GoesOn(current) }
}

enum Layer {
    Last(Option<MetaId>),
    Uncovers,
}

#[inline(always)]
fn handle_layer(
    packet: &mut Packet<'_>,
    mut id: MetaId,
    findings: &mut Findings,
    path: &mut Path<'_, '_>,
) -> Result<Layer, DropReason> {
    let Path { hop, parser, state, readings, heeded, .. } = path;
    let needs = parser.meta(id).needs & *heeded;
    if needs & needs::FILTER != 0 {
        filter::enforce(parser.meta(id), &mut state.counters)?;
    }
    if needs & needs::UPDATE != 0 {
        id = match update::update(
            packet,
            (parser, id, Purpose::Received),
            hop,
            findings,
            state,
            *readings,
        ) {
            Some(id) => id,
            None if needs == needs::UPDATE && findings.loopback.is_none() => {
                return Ok(Layer::Last(None));
            }
            None => parser.parse_again(packet, hop, Purpose::Received),
        };
        if let Some(namespace) = findings.loopback.take() {
            loopback::loop_back(
                (packet.bytes(), &parser.meta(id).layout),
                namespace.into(),
                hop,
                state,
            );
        }
        if findings.rejected {
            return Err(DropReason::PotFailed);
        }
    }
    let meta = parser.meta(id);
    if needs & needs::REPORT != 0 {
        report::report::<true>(packet.bytes(), (meta, findings), hop, state, *readings);
    }
    if needs & (needs::WATCH | needs::LOOPBACK) != 0 {
        if needs & needs::WATCH != 0 {
            report::report::<false>(packet.bytes(), (meta, findings), hop, state, *readings);
        }
        findings.consumed |=
            needs & needs::LOOPBACK != 0 && meta.layout.ip.is_some_and(|ip| ip.end == ip.transport);
    }
    if needs & needs::REMOVE == 0 {
        return Ok(Layer::Last(Some(id)));
    }
    let uncovers = remove::remove(packet, meta, hop, &mut state.counters)?;
    Ok(if uncovers { Layer::Uncovers } else { Layer::Last(None) })
}

#[cold]
#[inline(never)]
fn drop(
    packet: &mut Packet<'_>,
    (reason, stripped): rewrite::Failure,
    findings: &Findings,
    path: &mut Path<'_, '_>,
) -> Verdict {
    exception::drop(packet, (reason, findings, stripped), &path.hop, path.state, path.readings)
}

/// Forwards the packets from the one at `from` on, for as long as they can be edited in place. Returns
/// where that ends.
#[inline(never)]
fn forward_each<const ROUTES: bool, const ADDS: bool>(
    packets: &mut impl Packets,
    from: usize,
    path: &mut Path<'_, '_>,
) -> usize {
    let last = &mut None;
    packets.each(
        from,
        #[inline(always)]
        |index, packet| forward::<ROUTES, ADDS>(packet, index as u8, last, path),
    )
}

/// A frame that was copied into one piece, and its verdict.
struct Copied<'a, 'p>(&'a mut Packet<'p>, Verdict);

impl Packets for Copied<'_, '_> {
    fn each(
        &mut self,
        from: usize,
        mut step: impl FnMut(usize, &mut Packet<'_>) -> Verdict,
    ) -> usize {
        self.1 = step(from, self.0);
        from + 1
    }
}

/// Takes a burst through the stages that its port needs.
#[inline(always)]
pub(crate) fn forward_burst(
    burst: &mut impl Burst,
    mut hop: Hop<'_>,
    parser: &mut Parser,
    state: &mut State,
    readings: &mut dyn Readings,
) {
    let (routes, count) = (hop.ingress.peer.is_none(), burst.extent().0);
    hop.is_watching = hop.is_watching && (routes || report::may_earn_flags(&hop, readings));
    let heeded = if hop.is_watching { u8::MAX } else { !needs::WATCH };
    parser.count(count);
    prefetch::flows(burst, parser, &hop, state);
    let path = &mut Path { hop, heeded, steering: Steering::default(), parser, state, readings };
    if routes {
        path.steering.look_ahead(burst, &path.hop);
    }
    let mut done = 0;
    loop {
        done = match (routes, path.hop.first_entered) {
            (true, _) => forward_each::<true, true>(burst, done, path),
            (false, Some(_)) => forward_each::<false, true>(burst, done, path),
            (false, None) => forward_each::<false, false>(burst, done, path),
        };
        if done >= count {
            return;
        }
        burst.copied(done, &mut |packet| {
            let copied = &mut Copied(packet, Verdict::Consume);
            match routes {
                true => forward_each::<true, true>(copied, done, path),
                false => forward_each::<false, true>(copied, done, path),
            };
            copied.1
        });
        done += 1;
    }
}
