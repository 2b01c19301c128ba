//! The pre-allocated and incremental traces of RFC 9197.

use ioam_wire::Malformed;
use ioam_wire::option::trace::{Entry, Field, Header, TraceType, flag};

use super::Decoded;
use crate::value::{Value, Values};

const HOP_LIMIT_BITS: usize = 8;
const NO_SCHEMA: u32 = 0xff_ffff;

pub fn decode<'a>(
    body: &'a [u8],
    incremental: bool,
    option: &mut Decoded<'a>,
) -> Result<(), Malformed> {
    let header = Header::parse(body, incremental)?;
    option.values.0.extend([
        ("trace_type", Value::Bits(header.trace_type.0.into())),
        ("free_octets", Value::Number(header.remaining as u64)),
        ("overflow", Value::Flag(header.has(flag::OVERFLOW))),
        ("loopback", Value::Flag(header.has(flag::LOOPBACK))),
        ("active", Value::Flag(header.has(flag::ACTIVE))),
    ]);
    // The newest entries stay even if an older one is damaged.
    let outcome = header.entries(body, incremental).try_for_each(|entry| {
        option.hops.push(hop(header.trace_type, &entry?));
        Ok(())
    });
    option.hops.reverse();
    outcome
}

/// The low `bits` of `raw`, unless they are all ones.
fn populated(raw: u64, bits: usize) -> Option<u64> {
    let ones = u64::MAX >> (u64::BITS as usize - bits);
    Some(raw & ones).filter(|&value| value != ones)
}

fn number<'a>(value: Option<u64>) -> Value<'a> {
    value.map_or(Value::Null, Value::Number)
}

fn width(field: Field) -> usize {
    field.size() * u8::BITS as usize
}

fn hop<'a>(trace_type: TraceType, entry: &Entry<'a>) -> Values<'a> {
    let id = |field| populated(entry.get(field)?, width(field) - HOP_LIMIT_BITS);
    // 255 is a real hop limit; it is missing only if the ID beside it is too.
    let hop_limit = |field| {
        Some(populated(entry.get(field)?, width(field))? >> (width(field) - HOP_LIMIT_BITS))
    };
    let mut hop = Values(vec![
        ("node_id", number(id(Field::NodeId))),
        ("hop_limit", number(hop_limit(Field::NodeId).or(hop_limit(Field::NodeIdWide)))),
    ]);
    for field in trace_type.fields() {
        let (raw, bits) = (entry.get(field).unwrap_or_default(), width(field));
        let halves = |[ingress, egress]: [&'static str; 2]| {
            [(ingress, raw >> (bits / 2)), (egress, raw)]
                .map(|(name, half)| (name, number(populated(half, bits / 2))))
        };
        match field {
            Field::NodeId => {}
            Field::NodeIdWide => hop.push(field.name(), number(id(field))),
            Field::Interfaces => hop.0.extend(halves(["ingress", "egress"])),
            Field::InterfacesWide => hop.0.extend(halves(["ingress_wide", "egress_wide"])),
            Field::NamespaceData | Field::NamespaceDataWide | Field::ChecksumComplement => {
                hop.push(field.name(), populated(raw, bits).map_or(Value::Null, Value::Bits));
            }
            Field::Snapshot => hop.push(
                field.name(),
                match entry.snapshot() {
                    None | Some((NO_SCHEMA, [])) => Value::Null,
                    Some((schema, data)) => Value::Snapshot(schema, data),
                },
            ),
            _ => hop.push(field.name(), number(populated(raw, bits))),
        }
    }
    hop
}
