//! The keys of a hop, which all kinds of trace and direct export share.

use ioam_wire::option::trace::{Entry, Field, TraceType};

use crate::value::{Value, Values};

const HOP_LIMIT_BITS: usize = 8;
pub const NO_SCHEMA: u32 = 0xff_ffff;

/// The low `bits` of `raw`, unless they are all ones.
#[inline]
pub fn populated(raw: u64, bits: usize) -> Option<u64> {
    let ones = u64::MAX >> (u64::BITS as usize - bits);
    Some(raw & ones).filter(|&value| value != ones)
}

pub fn number<'a>(value: Option<u64>) -> Value<'a> {
    value.map_or(Value::Null, Value::Number)
}

/// The keys that every hop has.
pub fn blank<'a>() -> Values<'a> {
    Values(vec![("node_id".into(), Value::Null), ("hop_limit".into(), Value::Null)])
}

/// An entry of RFC 9197.
pub fn of_entry<'a>(trace_type: TraceType, entry: &Entry<'a>) -> Values<'a> {
    let mut hop = blank();
    for field in trace_type.fields() {
        push(&mut hop, field, entry.get(field).unwrap_or_default(), entry.snapshot());
    }
    hop
}

/// Adds a field of `bits` that holds two numbers.
pub fn halves(hop: &mut Values, [high, low]: [&'static str; 2], raw: u64, bits: usize) {
    hop.push(high, number(populated(raw >> (bits / 2), bits / 2)));
    hop.push(low, number(populated(raw, bits / 2)));
}

/// Adds the keys of `field`, whose value is `raw` or else the `snapshot`.
pub fn push<'a>(hop: &mut Values<'a>, field: Field, raw: u64, snapshot: Option<(u32, &'a [u8])>) {
    let bits = field.size() * u8::BITS as usize;
    match field {
        Field::NodeId | Field::NodeIdWide => {
            let id_bits = bits - HOP_LIMIT_BITS;
            hop.fill(field.name(), number(populated(raw, id_bits)));
            // 255 is a real hop limit; it is missing only if the ID beside it is too.
            hop.fill("hop_limit", number(populated(raw, bits).map(|both| both >> id_bits)));
        }
        Field::Interfaces => halves(hop, ["ingress", "egress"], raw, bits),
        Field::InterfacesWide => halves(hop, ["ingress_wide", "egress_wide"], raw, bits),
        Field::NamespaceData | Field::NamespaceDataWide | Field::ChecksumComplement => {
            hop.push(field.name(), populated(raw, bits).map_or(Value::Null, Value::Bits));
        }
        Field::Snapshot => hop.push(
            field.name(),
            match snapshot {
                None | Some((NO_SCHEMA, [])) => Value::Null,
                Some((schema, data)) => Value::Snapshot(schema, data),
            },
        ),
        _ => hop.push(field.name(), number(populated(raw, bits))),
    }
}
