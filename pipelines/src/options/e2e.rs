//! The edge-to-edge option: sequence numbers for each flow, and the time of entry.

use ioam_config::Dialect;
use ioam_wire::Malformed;
use ioam_wire::option::e2e::{E2eType, Sequence};
use ioam_wire::option::window::{Arrival, Window};

use super::body::Body;
use super::context::OptionContext;
use crate::counters::Event;
use crate::plan::Role;
use crate::state::Use;

/// After a silence this long, an old number means that the sender has restarted.
const PAUSE_MS: u32 = 500;

#[inline(always)]
pub(super) fn visit(
    body: &mut Body<'_, '_>,
    context: &mut OptionContext<'_>,
) -> Result<(), Malformed> {
    let e2e_type = E2eType::parse(body.bytes(), body.kind().is_legacy())?;
    match (context.role, e2e_type.sequence(body.bytes())) {
        (Role::Encapsulate, sequence) => send(body, context, e2e_type, sequence.is_some()),
        (Role::Decapsulate, Some(sequence)) => receive(context.flow_hash(body), context, sequence),
        _ => {}
    }
    Ok(())
}

#[inline(always)]
fn send(
    body: &mut Body<'_, '_>,
    context: &mut OptionContext<'_>,
    e2e_type: E2eType,
    is_numbered: bool,
) {
    let (hop, namespace) = (context.hop, context.namespace);
    // VPP counts from 1.
    let start = u64::from(body.kind().is_legacy() && namespace.legacy.dialect == Dialect::Vpp);
    let number = match is_numbered {
        true => context.next_number(context.flow_hash(body), Use::Sent).wrapping_add(start),
        false => 0,
    };
    body.write(
        0,
        body.slot.len,
        #[inline(always)]
        |bytes| e2e_type.write(bytes, number, || hop.timestamp(namespace)),
    );
}

#[inline(always)]
fn receive(flow_hash: u64, context: &mut OptionContext<'_>, sequence: Sequence) {
    let arrival = context.keep(flow_hash, Use::Received, |kept| {
        let mut window = Window { highest: kept.first, seen: kept.second, span: kept.small };
        let arrival = window.observe(sequence, kept.idle_ms >= PAUSE_MS);
        (kept.first, kept.second, kept.small) = (window.highest, window.seen, window.span);
        arrival
    });
    let Some(events) = context.state.counters.namespaces.get_mut(context.namespace.index) else {
        return;
    };
    events[Event::E2eReceived as usize] += 1;
    let lost = &mut events[Event::E2eLost as usize];
    let event = match arrival {
        Arrival::Ahead(missing) => return *lost += missing,
        Arrival::Late { was_missing } => {
            *lost = lost.saturating_sub(was_missing.into());
            Event::E2eReordered
        }
        Arrival::Duplicate => Event::E2eDuplicates,
        Arrival::Restart => Event::E2eRestarts,
    };
    events[event as usize] += 1;
}
