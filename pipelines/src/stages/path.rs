//! The stages in their order.
//!
//! Each stage is a loop over the packets of a burst that need it, which a [`Mask`] names. A stage that
//! no packet needs costs one test for the burst.

use ioam_wire::Malformed;
use ioam_wire::carrier::MAX_NESTING;

use super::layouts::Layouts;
use super::parse::{self, Pass, Work};
use super::prepare::Purpose;
use super::rewrite::Waiting;
use super::steer::Steering;
use super::vector::{Mask, Vector};
use super::{add, exception, filter, prefetch, remove, report, rewrite, send, steer, update};
use crate::counters::DropReason;
use crate::hop::Hop;
use crate::host::{Burst, Readings, Verdict};
use crate::meta::{indices, needs};
use crate::state::State;

/// Takes a burst through the stages that its port needs.
#[inline(always)]
pub(crate) fn forward_burst(
    burst: &mut impl Burst,
    mut hop: Hop<'_>,
    layouts: &mut Layouts,
    state: &mut State,
    readings: &mut dyn Readings,
) {
    let is_routed = hop.ingress.peer.is_none();
    hop.is_watching = hop.is_watching && (is_routed || report::may_earn_flags(&hop, readings));
    layouts.begin(burst.extent().0);
    burst.parts(|part| {
        let vector = &mut Vector::new(part);
        match is_routed {
            false => bridge(vector, &hop, layouts, state, readings),
            true => route(vector, hop, layouts, state, readings),
        }
        vector.has_moved
    });
}

/// All packets leave by the port's peer.
#[inline(always)]
fn bridge(
    vector: &mut Vector<'_, '_>,
    hop: &Hop<'_>,
    layouts: &mut Layouts,
    state: &mut State,
    readings: &mut dyn Readings,
) {
    vector.leave_by(vector.live, hop.egress.index);
    let pass = &Pass::received(hop, true);
    let work = parse::parse(vector, vector.live, pass, layouts, state, readings);
    if work.packets != 0 {
        handle_options(vector, work, *hop, layouts, state, readings);
    }
    if hop.entered != 0 {
        add::add(vector, (vector.live, 0), hop, layouts, state, readings);
    }
}

/// Each packet is steered first. Those that leave the same way then go on together.
#[inline(never)]
fn route(
    vector: &mut Vector<'_, '_>,
    unsteered: Hop<'_>,
    layouts: &mut Layouts,
    state: &mut State,
    readings: &mut dyn Readings,
) {
    // A layout is prepared for its egress port. The last burst's is a guess that mostly saves a second
    // look at each packet.
    let (ingress, mut hop) = (usize::from(unsteered.ingress.index), unsteered);
    hop.leave_by(state.last_egress[ingress], None);
    let (guess, pass) = (hop.way, &Pass::received(&hop, false));
    let guessed = parse::parse(vector, vector.live, pass, layouts, state, readings);

    let (steering, waiting) = (&mut Steering::new(&unsteered), &mut Waiting::new());
    steer::steer(vector, steering, &unsteered, layouts, state, readings);
    let mut left = vector.live;
    while left != 0 {
        let ((port, ends), packets) = steering.next_group(left, &unsteered);
        left &= !packets;
        state.last_egress[ingress] = port;
        vector.leave_by(packets, port);

        hop.leave_by(port, ends);
        let work = match hop.way == guess && vector.stale & packets == 0 {
            true => guessed.on(packets),
            false => {
                parse::parse(vector, packets, &Pass::received(&hop, true), layouts, state, readings)
            }
        };
        if work.packets != 0 {
            handle_options(vector, work, hop, layouts, state, readings);
        }

        if ends.is_some() {
            hop.leave_by(port, None);
        }
        let known = (&hop, &mut *steering);
        rewrite::rewrite(vector, (packets & vector.live, waiting), known, state, readings);
        if hop.entered != 0 {
            let held = waiting.iter().fold(0, |held, (index, _)| held | 1 << index);
            add::add(vector, (packets & vector.live, held), &hop, layouts, state, readings);
        }
        if !waiting.is_empty() {
            send::hold_back(vector, &waiting.take(), &hop, state, readings);
        }
    }
}

/// The stages for the options that packets came with: filter, update, report and remove. Taking off an
/// outer header or a label stack uncovers another layer, which goes through them in its turn.
#[inline(never)]
fn handle_options(
    vector: &mut Vector<'_, '_>,
    mut work: Work,
    mut hop: Hop<'_>,
    layouts: &mut Layouts,
    state: &mut State,
    readings: &mut dyn Readings,
) {
    let mut consumed: Mask = 0;
    for layer in 0.. {
        let (packets, is_needed) = (work.packets, |stages| work.needs & stages != 0);
        if is_needed(needs::FILTER | needs::LOOPBACK) {
            consumed |= filter::filter(vector, packets, &hop, layouts, state, readings);
        }
        if work.updates != 0 {
            let (packets, way) = (work.updates & vector.live, (&hop, Purpose::Received));
            prefetch::flows(vector, packets, layouts, state);
            consumed |= update::update(vector, packets, way, layouts, state, readings);
        }
        if !is_needed(needs::REPORT | needs::WATCH | needs::REMOVE) {
            break;
        }

        let packets = packets & vector.live;
        parse::refresh(vector, packets, &hop, layouts, state);
        if is_needed(needs::REPORT) {
            report::report::<true>(vector, packets, &hop, layouts, state, readings);
        }
        if is_needed(needs::WATCH) {
            report::report::<false>(vector, packets, &hop, layouts, state, readings);
        }
        let uncovered = match is_needed(needs::REMOVE) {
            true => remove::remove(vector, packets, &hop, layouts, state, readings),
            false => 0,
        };

        if uncovered == 0 {
            break;
        } else if layer == MAX_NESTING {
            for index in indices(uncovered) {
                state.counters.fault(Malformed::Nesting);
                exception::drop(vector, index, DropReason::Unremovable, &hop, state, readings);
            }
            break;
        } else if hop.ends.is_some() {
            hop.leave_by(hop.egress.index, None);
        }
        let pass = &Pass::received(&hop, true);
        work = parse::parse(vector, uncovered, pass, layouts, state, readings);
    }
    for index in indices(consumed & vector.live) {
        vector.end(index, Verdict::Consume);
    }
}
