//! Send: names the packet's port, or holds it back until its next hop has answered.

use ioam_routing::NextHop;
use ioam_wire::Packet;

use super::report::report_drop;
use super::steer::{Next, Steering};
use crate::counters::{DropReason, NodeEvent};
use crate::hop::Hop;
use crate::host::{Gauges, Verdict};
use crate::meta::PacketMeta;
use crate::state::State;

#[inline(always)]
pub(super) fn send(
    packet: &Packet<'_>,
    meta: &PacketMeta,
    hop: &Hop<'_>,
    (next, steering): (Next, &Steering<'_>),
    state: &mut State,
) -> Result<Verdict, DropReason> {
    match next == Next::Neighbour && meta.findings.waits {
        false => Ok(Verdict::Forward(hop.egress.index)),
        true => hold(packet.bytes(), &steering.next, hop.unix_ns, state),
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
    meta: &mut PacketMeta,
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
                hop.leave_by(waiter.port);
                let dropped = (&waiter.frame[..], DropReason::NoNeighbour);
                report_drop(dropped, meta, &hop, state, &mut Gauges::default());
                take(Err(DropReason::NoNeighbour));
                waiter
            }
        };
        state.local.waiting.spare.push(waiter.frame);
    }
}
