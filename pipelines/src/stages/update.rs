//! Update: does the node's work on each option of its namespaces.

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
    let mut consumed = 0;
    for index in indices(stamp_each(vector, packets, hop, layouts, state, readings)) {
        update_options(vector, index, (hop, purpose), layouts, state, readings);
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

#[inline(always)]
fn update_options(
    vector: &mut Vector<'_, '_>,
    index: usize,
    (hop, purpose): (&Hop<'_>, Purpose),
    layouts: &mut Layouts,
    state: &mut State,
    readings: &mut dyn Readings,
) {
    let (place, mut done) = (vector.place(index), usize::MAX);
    let Some(packet) = vector.packets.get_mut(index) else { return };
    'layouts: loop {
        let meta = layouts.meta(vector.parsed[index]);
        for update in &meta.updates {
            if update.index >= done {
                continue;
            } else if let Some(stamp) = update.stamp.as_ref().zip(packet.window()) {
                update.apply_stamp(stamp, hop, state, readings);
                continue;
            }
            let (layout, outline, findings) =
                (&meta.layout, &meta.outline, &mut vector.findings[index]);
            if update.run(
                packet,
                &mut OptionContext { hop, layout, outline, place, findings, state, readings },
            ) {
                // The option has changed size, and those still to come need the new layout.
                (done, vector.has_moved) = (update.index, true);
                vector.alike &= !(1 << index);
                if meta.updates.last().is_some_and(|last| last.index == done) {
                    return vector.edited(1 << index);
                }
                vector.parsed[index] = layouts.parse(packet, index, hop, purpose);
                continue 'layouts;
            }
        }
        return;
    }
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
