//! Update: does the node's work on each option of its namespaces.

use ioam_wire::Packet;

use super::parse::{MetaId, Parser, Purpose};
use crate::counters::Event;
use crate::hop::Hop;
use crate::host::Readings;
use crate::options::{Findings, OptionContext, Stamp};
use crate::state::State;

/// Returns `id`, or `None` if the last option to be updated has changed size.
#[inline(always)]
pub(super) fn update(
    packet: &mut Packet<'_>,
    (parser, mut id, purpose): (&mut Parser, MetaId, Purpose),
    hop: &Hop<'_>,
    findings: &mut Findings,
    state: &mut State,
    readings: &mut dyn Readings,
) -> Option<MetaId> {
    let mut done = usize::MAX;
    'layouts: loop {
        let meta = parser.meta(id);
        for update in &meta.updates {
            if update.index >= done
                || update.stamp.as_ref().is_some_and(
                    #[inline(always)]
                    |it| stamp(packet, it, hop, state),
                )
            {
                continue;
            }
            let (layout, outline, findings) = (&meta.layout, &meta.outline, &mut *findings);
            if update
                .run(packet, &mut OptionContext { hop, layout, outline, findings, state, readings })
            {
                done = update.index;
                if meta.updates.last().is_some_and(|last| last.index == done) {
                    return None;
                }
                id = parser.parse_again(packet, hop, purpose);
                continue 'layouts;
            }
        }
        return Some(id);
    }
}

/// Makes an update that has a stamp, unless its entry has yet to be built for this burst.
#[inline(always)]
pub(super) fn stamp(
    packet: &mut Packet<'_>,
    stamp: &Stamp,
    hop: &Hop<'_>,
    state: &mut State,
) -> bool {
    let Some(window) = packet.window() else { return false };
    if !stamp.apply(window, hop.key, &state.entries) {
        return false;
    }
    state.counters.count(stamp.namespace.into(), Event::Entries, 1);
    true
}
