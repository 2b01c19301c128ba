//! What a node does with each option type. None of them knows its carrier.

mod dex;
mod e2e;
mod fit;
mod legacy;
mod measures;
pub(crate) mod pot;
mod scalable;
mod site;
mod trace;

use fit::Fit;
use ioam_wire::Packet;
use ioam_wire::carrier::{Carrier, Layout, Seal, Slot};
use ioam_wire::option::Kind;
pub(crate) use scalable::SegmentSizes;
pub(crate) use site::Site;

use crate::config::Encap;
use crate::general::General;
use crate::plan::{Namespace, Role, Template};
use crate::{Event, Invalid};

/// Builds the options that `rule` adds: a trace first, which gets the room that the others leave.
pub(crate) fn templates(
    rule: &Encap,
    namespace: &Namespace,
    carrier: Carrier,
) -> Result<Vec<Template>, Invalid> {
    let legacy = carrier == Carrier::Legacy;
    let others = [
        ("pot", rule.pot.as_ref().map(|pot| pot::template(pot, namespace, legacy))),
        ("dex", rule.dex.as_ref().map(|dex| dex::template(dex, namespace, legacy))),
        ("e2e", rule.e2e.as_ref().map(|e2e| e2e::template(e2e, namespace, legacy))),
    ];
    let others = others.into_iter().filter_map(|(key, it)| Some(it?.map_err(|e| e.within(key))));
    let mut options = others.collect::<Result<Vec<_>, _>>()?;
    let fit = Fit::beside(&options, carrier)?;
    if let Some(settings) = &rule.trace {
        let template = match settings {
            _ if legacy => legacy::template(settings, namespace, fit),
            _ if scalable::is_asked_for(settings) => scalable::template(settings, namespace, fit),
            _ => trace::template(settings, namespace, fit, rule.tunnel.is_some()),
        };
        options.insert(0, template.map_err(|error| error.within("trace"))?);
    }
    if options.is_empty() {
        let cure = "add an option, such as trace = { fields = [\"node_id\"], hops = 4 }";
        return Err(Invalid::new("", "the rule adds nothing to packets", cure));
    }
    Ok(options)
}

/// A body of `len` zeros after its Namespace-ID.
fn blank(namespace: &Namespace, len: usize) -> Vec<u8> {
    let mut body = namespace.id.to_be_bytes().to_vec();
    body.resize(len, 0);
    body
}

/// Does this node's work on one option, and returns the length of its body after that. A malformed
/// option is counted and left as it came.
#[inline]
pub(crate) fn visit(mut site: Site<'_, '_>) -> usize {
    let site = &mut site;
    let seal = Seal::open(site.packet.bytes(), site.layout, &site.slot);
    let visited = match site.kind() {
        Kind::Preallocated | Kind::Incremental => trace::visit(site),
        Kind::ScalablePreallocated | Kind::ScalableIncremental => scalable::visit(site),
        Kind::LegacyTrace => legacy::visit(site),
        Kind::Pot | Kind::LegacyPot => pot::visit(site),
        Kind::E2e | Kind::LegacyE2e => e2e::visit(site),
        Kind::Dex => dex::visit(site),
        Kind::Unknown => {
            site.count(Event::UnknownOption);
            Ok(())
        }
    };
    seal.close(site.packet.bytes_mut(), site.complement);
    if let Err(fault) = visited {
        site.state.counters.malformed[fault as usize] += 1;
    }
    site.slot.len
}

/// The same for an option that keeps its length, in a frame that is known to have `layout`.
#[inline(always)]
pub(crate) fn visit_in_place(
    node: &mut General<'_>,
    frame: &mut [u8],
    (layout, slot): (&Layout, &Slot),
    (namespace, role): (&Namespace, Role),
) {
    // With a function of its own for each case, most of a `Site` never leaves the registers.
    macro_rules! specialised {
        ($role:expr, $work:expr) => {{
            #[inline(never)]
            fn work(
                node: &mut General<'_>,
                frame: &mut [u8],
                layout: &Layout,
                &slot: &Slot,
                namespace: &Namespace,
                role: Role,
            ) {
                let General { hop, state, readings, notes, .. } = node;
                let (len, readings, complement) = (frame.len(), &mut **readings, None);
                let (packet, role) = (&mut Packet::new(frame, 0, len), $role.unwrap_or(role));
                $work(Site {
                    packet,
                    layout,
                    slot,
                    hop,
                    namespace,
                    role,
                    state,
                    readings,
                    notes,
                    complement,
                });
            }
            work(node, frame, layout, slot, namespace, role)
        }};
    }
    macro_rules! unsealed {
        ($role:ident, $option:ident) => {
            specialised!(Some(Role::$role), |mut site: Site<'_, '_>| {
                if let Err(fault) = $option::visit(&mut site) {
                    site.state.counters.malformed[fault as usize] += 1;
                }
            })
        };
    }
    // Of the carriers that short cuts take, only IPv4 has a checksum to keep.
    match (if slot.carrier == Carrier::Ipv4 { Kind::Unknown } else { slot.kind }, role) {
        (Kind::Pot, Role::Encapsulate) => unsealed!(Encapsulate, pot),
        (Kind::Pot, Role::Transit) => unsealed!(Transit, pot),
        (Kind::Pot, Role::Decapsulate) => unsealed!(Decapsulate, pot),
        (Kind::E2e, Role::Encapsulate) => unsealed!(Encapsulate, e2e),
        (Kind::E2e, Role::Decapsulate) => unsealed!(Decapsulate, e2e),
        _ => specialised!(None::<Role>, visit),
    }
}
