//! Update: lets each option of the node's namespaces do its work.

use ioam_wire::Packet;
use ioam_wire::short::rarely;

use super::loopback;
use super::stamp::{LastUpdate, Stamp};
use crate::counters::DropReason;
use crate::hop::Hop;
use crate::host::Readings;
use crate::meta::PacketMeta;
use crate::options::{self, OptionContext, Visited};
use crate::plan::Role;
use crate::state::State;

/// `last` is there if the parser looks for a layout. `has_edge` says whether later stages need the
/// packet's.
#[inline(always)]
pub(super) fn update(
    packet: &mut Packet<'_>,
    meta: &mut PacketMeta,
    hop: &Hop<'_>,
    (last, has_edge): (Option<&mut LastUpdate>, bool),
    state: &mut State,
    readings: &mut dyn Readings,
) -> Result<(), DropReason> {
    // Last first, so that an option which changes size moves none that is still to come.
    let count = meta.layout.slots().len();
    if let Some(last) = last {
        for index in (1..count).rev() {
            packet.lend(|packet| visit_apart(packet, meta, hop, index, state, readings));
        }
        let is_alike = meta.is_remembered && last.hop == hop.key && meta.findings.ends.is_none();
        if !is_alike || !repeat(packet, last) {
            packet.lend(|packet| visit_first(packet, meta, hop, (last, has_edge), state, readings));
        } else if count == 1 {
            return Ok(());
        }
    } else {
        for index in (0..count).rev() {
            visit(packet, meta, hop, (index, has_edge || index > 0), state, readings);
        }
    }
    if meta.findings.loopback.is_some() {
        rarely();
        loopback::loop_back(packet.bytes(), meta, hop, state);
    }
    if has_edge && meta.findings.rejected { Err(DropReason::PotFailed) } else { Ok(()) }
}

/// Does to the first option what was last done to it. Returns whether that was possible.
#[inline(always)]
fn repeat(packet: &mut Packet<'_>, last: &mut LastUpdate) -> bool {
    let Some(stamp) = &mut last.stamp else { return true };
    packet.window().map(|window| stamp.apply(window)).is_some()
}

#[inline(always)]
fn visit(
    packet: &mut Packet<'_>,
    meta: &mut PacketMeta,
    hop: &Hop<'_>,
    place: (usize, bool),
    state: &mut State,
    readings: &mut dyn Readings,
) -> Visited {
    let Some(slot) = meta.layout.slots().get(place.0).filter(|slot| slot.sound) else {
        return Visited::Idle;
    };
    match hop.owner(slot, meta.findings.ends) {
        Some((namespace, role))
            if role == Role::Decapsulate || role == Role::Transit && slot.en_route =>
        {
            options::visit(
                packet,
                meta,
                place,
                OptionContext { hop, namespace, role, state, readings },
            )
        }
        _ => Visited::Idle,
    }
}

#[inline(never)]
fn visit_apart(
    packet: &mut Packet<'_>,
    meta: &mut PacketMeta,
    hop: &Hop<'_>,
    index: usize,
    state: &mut State,
    readings: &mut dyn Readings,
) {
    visit(packet, meta, hop, (index, true), state, readings);
}

/// Visits the first option, and keeps in `last` what that did if it can be repeated.
#[inline(never)]
fn visit_first(
    packet: &mut Packet<'_>,
    meta: &mut PacketMeta,
    hop: &Hop<'_>,
    (last, has_edge): (&mut LastUpdate, bool),
    state: &mut State,
    readings: &mut dyn Readings,
) {
    let Some(slot) = meta.layout.slots().first() else { return };
    let before = Stamp::header(packet, slot);
    let visited = visit(packet, meta, hop, (0, has_edge), state, readings);
    // A router's packets may take turns between ports, and the first port keeps the stamp.
    if last.hop != 0 || !meta.is_remembered || meta.findings.ends.is_some() {
        return;
    }
    match visited {
        Visited::Idle => last.hop = hop.key,
        Visited::Stamped { at, entry } => {
            let (layout, slot) = (&meta.layout, &meta.layout.slots()[0]);
            let written = (state.entries.at(entry), at, before ^ Stamp::header(packet, slot));
            let namespace = hop.plan.namespace(slot.namespace);
            last.stamp = namespace.and_then(|it| Stamp::new(written, (layout, slot), it.index));
            last.hop = if last.stamp.is_some() { hop.key } else { u64::MAX };
        }
        Visited::Other => {}
    }
}
