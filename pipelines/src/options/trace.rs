//! The pre-allocated and incremental traces of RFC 9197.

use ioam_wire::bytes::WORD;
use ioam_wire::carrier::Carrier;
use ioam_wire::option::Kind;
use ioam_wire::option::trace::{Field, HEADER_LEN, Header, MAX_REMAINING, TraceType, flag};
use ioam_wire::{Malformed, Refusal};

use super::Site;
use crate::config::{Trace, TraceKind};
use crate::plan::{Namespace, Template};
use crate::{Event, Invalid};

/// The hops that a pre-allocated trace has room for, if they fit and the rule does not say.
const DEFAULT_HOPS: usize = 8;

pub(super) fn template(
    trace: &Trace,
    namespace: &Namespace,
    carrier: Carrier,
) -> Result<Template, Invalid> {
    let trace_type = trace_type(trace)?;
    let own_len = trace_type.entry_len(&namespace.snapshot);
    let entry_len = match trace.snapshot_octets {
        Some(octets) if trace_type.has(Field::Snapshot) => {
            let octets = Invalid::check_range("snapshot_octets", octets, 0..=255 * WORD)?;
            trace_type.fixed_len() + WORD + octets.next_multiple_of(WORD)
        }
        _ => own_len,
    };
    let incremental = trace.kind == TraceKind::Incremental;
    let room = (carrier.max_body() - HEADER_LEN).min(MAX_REMAINING * WORD);
    let most = room / entry_len;
    let hops = trace.hops.unwrap_or(if incremental { most } else { most.min(DEFAULT_HOPS) }.max(1));
    if hops == 0 {
        return Err(Invalid::new("hops", "a trace of 0 hops records nothing", "use 1 or more"));
    } else if hops > most {
        let problem = format!(
            "{hops} hops of {entry_len} octets need {} octets, but a trace in {} holds {room}",
            hops.saturating_mul(entry_len),
            carrier.name()
        );
        let cure = match most {
            0 => "select fewer fields".to_owned(),
            _ => format!("set hops to {most} or fewer, or select fewer fields"),
        };
        return Err(Invalid::new("hops", problem, cure));
    }

    let space = hops * entry_len;
    let kind = if incremental { Kind::Incremental } else { Kind::Preallocated };
    let mut body = vec![0; HEADER_LEN + if incremental { 0 } else { space }];
    Header { namespace: namespace.id, flags: 0, remaining: space, trace_type }.emit(&mut body);
    let grows_here = incremental && namespace.participate && own_len <= space;
    Ok(Template {
        kind,
        first_len: body.len() + if grows_here { own_len } else { 0 },
        max_len: HEADER_LEN + space,
        description: format!(
            "{} trace, type {:#08x}, {hops} hops of {entry_len} octets",
            kind.name(),
            trace_type.0
        ),
        body,
    })
}

fn trace_type(trace: &Trace) -> Result<TraceType, Invalid> {
    let (key, bits) = match (&trace.fields, trace.trace_type) {
        (Some(fields), None) => ("fields", TraceType::of(fields.iter().map(|field| field.0)).0),
        (None, Some(bits)) => ("type", Invalid::check_range("type", bits, 0..=0xff_ffff)?),
        _ => {
            let cure = "give either fields, such as [\"node_id\"], or type, such as 0x800000";
            return Err(Invalid::new("", "a trace needs one selection of fields", cure));
        }
    };
    let forbidden = bits & (TraceType::UNDEFINED | TraceType::RESERVED);
    if forbidden != 0 {
        let bit = forbidden.leading_zeros() - 8;
        let problem = format!("bit {bit} is reserved, and RFC 9197 has senders leave it clear");
        return Err(Invalid::new(key, problem, format!("use {:#08x}", bits & !forbidden)));
    } else if bits == 0 {
        return Err(Invalid::new(key, "no field is selected", "select one, such as \"node_id\""));
    }
    Ok(TraceType(bits))
}

#[inline]
pub(super) fn visit(site: &mut Site<'_, '_>) -> Result<(), Malformed> {
    let incremental = site.kind() == Kind::Incremental;
    let mut header = Header::parse(site.body(), incremental)?;
    // Of two kinds of trace in one packet a node fills one (RFC 9197 §4.4).
    if site.ends_unread() || !incremental && site.is_beside(Kind::Incremental) {
        return Ok(());
    } else if !site.namespace.participate {
        site.count(Event::Declined);
        return Ok(());
    }
    let need = header.trace_type.entry_len(&site.namespace.snapshot);
    let place = match header.remaining.checked_sub(need) {
        _ if header.has(flag::OVERFLOW) => None,
        None => None,
        Some(left) if !incremental => Some(HEADER_LEN + left),
        Some(_) => match site.resize(HEADER_LEN, need as isize) {
            Ok(()) => Some(HEADER_LEN),
            Err(Refusal::Mtu | Refusal::OptionSpace | Refusal::Buffer) => None,
            Err(_) => return Ok(()),
        },
    };
    match place {
        Some(at) => {
            header.remaining -= need;
            site.write_entry(header.trace_type, at);
            site.count(Event::Entries);
        }
        None => {
            header.flags |= flag::OVERFLOW;
            site.count(Event::Overflowed);
        }
    }
    header.update(site.body_mut());
    Ok(())
}
