//! The edge-to-edge option: sequence numbers for each flow, and the time of entry.

use ioam_wire::Malformed;
use ioam_wire::bytes::set16;
use ioam_wire::option::Kind;
use ioam_wire::option::e2e::{E2eType, Sequence, TYPE};
use ioam_wire::option::window::{Arrival, Window};

use super::fit::refuse;
use super::{Site, blank};
use crate::config::{Dialect, E2e};
use crate::plan::{Namespace, Role, Template};
use crate::state::Use;
use crate::{Event, Invalid};

/// After a silence this long, an old number means that the sender has restarted.
const PAUSE_MS: u32 = 500;

pub(super) fn template(
    e2e: &E2e,
    namespace: &Namespace,
    legacy: bool,
) -> Result<Template, Invalid> {
    let usual = if legacy && namespace.legacy.dialect == Dialect::Vpp { 32 } else { 64 };
    let bits = e2e.sequence.unwrap_or(usual);
    if legacy {
        let keys = [("timestamp", e2e.timestamp), ("sequence", bits != usual)];
        refuse(&keys, "this dialect of the 2016 format", "remove it")?;
    }
    let sequence = match bits {
        64 => E2eType::SEQUENCE_WIDE,
        32 => E2eType::SEQUENCE,
        0 if e2e.timestamp => 0,
        _ => {
            let cure = "use 64 or 32, or 0 with timestamp = true";
            return Err(Invalid::new("sequence", format!("{bits} bits are not possible"), cure));
        }
    };
    let e2e_type =
        E2eType(sequence | (u16::from(e2e.timestamp) * (E2eType::SECONDS | E2eType::FRACTION)));
    let mut body = blank(namespace, e2e_type.body_len());
    set16(&mut body, TYPE, if legacy { 0 } else { e2e_type.0 });
    let parts = [
        (bits > 0).then(|| format!(", {bits}-bit sequence number")),
        e2e.timestamp.then(|| ", timestamp".into()),
    ];
    let description = format!("edge-to-edge{}", parts.into_iter().flatten().collect::<String>());
    Ok(Template::fixed(if legacy { Kind::LegacyE2e } else { Kind::E2e }, body, description))
}

#[inline(always)]
pub(super) fn visit(site: &mut Site<'_, '_>) -> Result<(), Malformed> {
    let e2e_type = E2eType::parse(site.body(), site.kind().is_legacy())?;
    match (site.role, e2e_type.sequence(site.body())) {
        (Role::Encapsulate, sequence) => send(site, e2e_type, sequence),
        (Role::Decapsulate, Some(sequence)) => receive(site, sequence),
        _ => {}
    }
    Ok(())
}

#[inline(always)]
fn send(site: &mut Site<'_, '_>, e2e_type: E2eType, sequence: Option<Sequence>) {
    let (hop, namespace) = (site.hop, site.namespace);
    // VPP counts from 1.
    let start = u64::from(site.kind().is_legacy() && namespace.legacy.dialect == Dialect::Vpp);
    let number =
        if sequence.is_some() { site.next_number(Use::Sent).wrapping_add(start) } else { 0 };
    e2e_type.write(site.body_mut(), number, || hop.timestamp(namespace));
}

#[inline(always)]
fn receive(site: &mut Site<'_, '_>, sequence: Sequence) {
    let arrival = site.keep(Use::Received, |kept| {
        let mut window = Window { highest: kept.first, seen: kept.second, span: kept.small };
        let arrival = window.observe(sequence, kept.idle_ms >= PAUSE_MS);
        (kept.first, kept.second, kept.small) = (window.highest, window.seen, window.span);
        arrival
    });
    let Some(events) = site.state.counters.namespaces.get_mut(site.namespace.index) else { return };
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
