//! The edge-to-edge option: sequence numbers for each flow, and the time of entry.

use ioam_config::Dialect;
use ioam_wire::Malformed;
use ioam_wire::carrier::Slot;
use ioam_wire::option::e2e::E2eType;
use ioam_wire::option::window::{Arrival, Window};

use super::context::{OptionContext, OptionSite};
use crate::counters::Event;
use crate::plan::{Namespace, Role};
use crate::state::Use;

/// After a silence this long, an old number means that the sender has restarted.
const PAUSE_MS: u32 = 500;

#[derive(Clone, Copy, Debug)]
pub(super) struct E2eUpdate {
    e2e_type: E2eType,
    /// A flow's first number, if the option has one.
    first_number: Option<u8>,
}

/// Gives `None` if there is nothing to do.
pub(super) fn prepare(site: &OptionSite<'_>) -> Result<Option<E2eUpdate>, Malformed> {
    let is_legacy = site.slot.kind.is_legacy();
    let e2e_type = E2eType::parse(site.body, is_legacy)?;
    // VPP counts from 1.
    let is_vpps = is_legacy && site.namespace.legacy.dialect == Dialect::Vpp;
    let first_number = e2e_type.sequence(site.body).map(|_| is_vpps.into());
    let is_due =
        site.role == Role::Encapsulate || site.role == Role::Decapsulate && first_number.is_some();
    Ok(is_due.then_some(E2eUpdate { e2e_type, first_number }))
}

impl E2eUpdate {
    #[inline(never)]
    pub fn send(
        &self,
        frame: &mut [u8],
        (slot, namespace): (&Slot, &Namespace),
        context: &mut OptionContext<'_>,
    ) {
        let number = self.first_number.map_or(
            0,
            #[inline(always)]
            |first| {
                let number = context.next_number(context.flow_hash(frame), (namespace, Use::Sent));
                number.wrapping_add(first.into())
            },
        );
        self.e2e_type.write(slot.body_mut(frame), number, || context.hop.timestamp(namespace));
    }

    #[inline(never)]
    pub fn receive(
        &self,
        frame: &[u8],
        (slot, namespace): (&Slot, &Namespace),
        context: &mut OptionContext<'_>,
    ) {
        let Some(sequence) = self.e2e_type.sequence(slot.body(frame)) else { return };
        let arrival = context.keep(
            context.flow_hash(frame),
            (namespace, Use::Received),
            #[inline(always)]
            |kept| {
                let mut window =
                    Window { highest: kept.first, seen: kept.second, span: kept.small };
                let arrival = window.observe(sequence, kept.idle_ms >= PAUSE_MS);
                (kept.first, kept.second, kept.small) = (window.highest, window.seen, window.span);
                arrival
            },
        );
        let Some(events) = context.state.counters.namespaces.get_mut(namespace.index) else {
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
}
