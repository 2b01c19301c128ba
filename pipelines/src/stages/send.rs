//! Send: names the packet's port, or holds it back until its next hop has answered.

use ioam_routing::NextHop;

use super::report::report_drop;
use crate::counters::{DropReason, NodeEvent};
use crate::hop::Hop;
use crate::host::{Gauges, Verdict};
use crate::options::Findings;
use crate::state::State;

/// `awaited` is a next hop whose MAC address is not known yet.
#[inline(always)]
pub(super) fn send(
    frame: &[u8],
    awaited: Option<&NextHop>,
    hop: &Hop<'_>,
    state: &mut State,
) -> Result<Verdict, DropReason> {
    match awaited {
        None => Ok(Verdict::Forward(hop.egress.index)),
        Some(next) => hold(frame, next, hop.unix_ns, state),
    }
}

#[cold]
fn hold(
    frame: &[u8],
    next: &NextHop,
    unix_ns: u64,
    state: &mut State,
) -> Result<Verdict, DropReason> {
    if !state.local.waiting.push(next.port, next.address, unix_ns, frame) {
        return Err(DropReason::NoNeighbour);
    }
    state.counters.note(NodeEvent::Waited);
    Ok(Verdict::Consume)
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
                    &Findings::of(usize::MAX),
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
