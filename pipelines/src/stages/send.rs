//! Send: packets leave in their order, but for those held back until their next hop has answered.

use super::exception::{self, report_drop};
use super::rewrite::Waiting;
use super::vector::Vector;
use crate::counters::{DropReason, NodeEvent};
use crate::hop::Hop;
use crate::host::{Gauges, Readings, Verdict};
use crate::options::Findings;
use crate::state::State;

#[cold]
pub(super) fn hold_back(
    vector: &mut Vector<'_, '_>,
    waiting: &Waiting,
    hop: &Hop<'_>,
    state: &mut State,
    readings: &mut dyn Readings,
) {
    for &(index, next) in waiting {
        let frame = vector.packets[index].bytes();
        if state.local.waiting.push(next.port, next.address, hop.unix_ns, frame) {
            state.counters.note(NodeEvent::Waited);
            vector.end(index, Verdict::Consume);
        } else {
            exception::drop(vector, index, DropReason::NoNeighbour, hop, state, readings);
        }
    }
}

/// Gives `take` the waiting frames whose next hop has answered, or has been silent too long.
pub(crate) fn release_waiting(
    mut hop: Hop<'_>,
    state: &mut State,
    take: &mut impl FnMut(Result<(u8, &[u8]), DropReason>),
) {
    for _ in 0..state.local_stack(&hop).due_for_release() {
        let waiter = match state.local_stack(&hop).release() {
            None => continue,
            Some(Ok(waiter)) => {
                take(Ok((waiter.port, &waiter.frame)));
                waiter
            }
            Some(Err(waiter)) => {
                hop.leave_by(waiter.port, None);
                let dropped = (&waiter.frame[..], DropReason::NoNeighbour);
                report_drop(
                    dropped,
                    (u8::MAX, &Findings::NONE),
                    &hop,
                    state,
                    &mut Gauges::default(),
                );
                take(Err(DropReason::NoNeighbour));
                waiter
            }
        };
        state.local.waiting.spare.push(waiter.frame);
    }
}
