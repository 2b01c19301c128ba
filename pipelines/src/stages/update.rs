//! Update: does the node's work on each option of its namespaces.

use ioam_wire::short::rarely;

use super::layouts::Layouts;
use super::prepare::Purpose;
use super::vector::{Mask, Vector};
use super::{exception, loopback};
use crate::counters::DropReason;
use crate::hop::Hop;
use crate::host::Readings;
use crate::meta::indices;
use crate::options::OptionContext;
use crate::state::State;

/// Returns the packets whose options say that they end here, once they have been reported.
#[inline(never)]
pub(super) fn update(
    vector: &mut Vector<'_, '_>,
    packets: Mask,
    (hop, purpose): (&Hop<'_>, Purpose),
    layouts: &mut Layouts,
    state: &mut State,
    readings: &mut dyn Readings,
) -> Mask {
    let (mut consumed, others) = (0, stamp_each(vector, packets, hop, layouts, state, readings));
    for index in indices(others) {
        let mut resized =
            update_options(vector, (index, usize::MAX), hop, layouts, state, readings);
        while let Some((done, is_last)) = resized {
            rarely();
            vector.edited(1 << index);
            if is_last {
                break;
            }
            // The options that are still to come need the new layout.
            vector.parsed[index] = layouts.parse(&mut vector.packets[index], index, hop, purpose);
            resized = update_options(vector, (index, done), hop, layouts, state, readings);
        }
        let findings = &vector.findings[index];
        if findings.loopback.is_some() | findings.rejected | findings.consumed {
            consumed |= Mask::from(findings.consumed) << index;
            act_on_findings(vector, index, hop, state, readings);
        }
    }
    consumed
}

/// Deals with the packets whose updates are all stamps, and returns the others.
#[inline(never)]
fn stamp_each(
    vector: &mut Vector<'_, '_>,
    packets: Mask,
    hop: &Hop<'_>,
    layouts: &Layouts,
    state: &mut State,
    readings: &mut dyn Readings,
) -> Mask {
    let (mut others, mut grown) = (0, 0);
    vector.each(
        packets,
        layouts,
        |meta, _| (meta.is_all_stamps, &meta.updates[..]),
        #[inline(always)]
        |index, packet, &(is_all_stamps, updates)| {
            if is_all_stamps && let Some(window) = packet.window() {
                for update in updates {
                    let Some(stamp) = &update.stamp else { continue };
                    update.apply_stamp((stamp, window), hop, state, readings);
                }
            } else if let [update] = updates
                && let Some((growth, stamp)) = &update.growing
                && let Some(window) = growth.open(packet, hop.egress.mtu)
            {
                update.apply_stamp((stamp, window), hop, state, readings);
                grown |= 1 << index;
            } else {
                others |= 1 << index;
            }
        },
    );
    vector.edited(grown);
    others
}

/// Updates the options ahead of the one that is `done`, in the packet at `index`. Stops after one that
/// changes size, and returns its place and whether it was the last.
#[inline(always)]
fn update_options(
    vector: &mut Vector<'_, '_>,
    (index, done): (usize, usize),
    hop: &Hop<'_>,
    layouts: &mut Layouts,
    state: &mut State,
    readings: &mut dyn Readings,
) -> Option<(usize, bool)> {
    let (place, packet) = (vector.place(index), vector.packets.get_mut(index)?);
    let (meta, findings) = (layouts.meta(vector.parsed[index]), &mut vector.findings[index]);
    let (layout, outline) = (&meta.layout, &meta.outline);
    let context = &mut OptionContext { hop, layout, outline, place, findings, state, readings };
    for update in meta.updates.iter().filter(|update| update.index < done) {
        if let Some(stamp) = &update.stamp
            && let Some(window) = packet.window()
        {
            update.apply_stamp((stamp, window), hop, context.state, context.readings);
        } else if update.run(packet, context) {
            return Some((update.index, meta.updates.last()?.index == update.index));
        }
    }
    None
}

#[cold]
fn act_on_findings(
    vector: &mut Vector<'_, '_>,
    index: usize,
    hop: &Hop<'_>,
    state: &mut State,
    readings: &mut dyn Readings,
) {
    if let Some(namespace) = vector.findings[index].loopback.take() {
        loopback::loop_back(vector.packets[index].bytes(), namespace.into(), hop, state);
    }
    if vector.findings[index].rejected {
        exception::drop(vector, index, DropReason::PotFailed, hop, state, readings);
    }
}
