//! Filter: counts faults, and stops the packets that would take IOAM across the edge of its domain.

use super::exception;
use super::layouts::Layouts;
use super::vector::{Mask, Vector};
use crate::hop::Hop;
use crate::host::Readings;
use crate::meta::{indices, needs};
use crate::state::State;

/// Returns the packets that are loopback copies at an edge, and so end here once they are reported.
#[cold]
pub(super) fn filter(
    vector: &mut Vector<'_, '_>,
    packets: Mask,
    hop: &Hop<'_>,
    layouts: &mut Layouts,
    state: &mut State,
    readings: &mut dyn Readings,
) -> Mask {
    let mut strays = 0;
    for index in indices(packets) {
        let meta = layouts.meta(vector.parsed[index]);
        if meta.needs & needs::LOOPBACK != 0
            && meta.layout.ip.is_some_and(|ip| ip.end == ip.transport)
        {
            strays |= 1 << index;
        }
        if meta.needs & needs::FILTER != 0 {
            meta.fault.into_iter().for_each(|fault| state.counters.fault(fault));
            if let Some(reason) = meta.drop {
                exception::drop(vector, index, reason, hop, state, readings);
            }
        }
    }
    strays
}
