//! The pre-allocated and incremental traces of RFC 9197.

use ioam_wire::Malformed;
use ioam_wire::option::trace::{Header, flag};

use super::decoded::Decoded;
use super::hop;
use crate::value::Value;

pub fn decode<'a>(
    body: &'a [u8],
    incremental: bool,
    option: &mut Decoded<'a>,
) -> Result<(), Malformed> {
    let header = Header::parse(body, incremental)?;
    let values = &mut option.values;
    values.push("trace_type", Value::Bits(header.trace_type.0.into()));
    values.push("free_octets", Value::Number(header.remaining as u64));
    values.push("overflow", Value::Flag(header.has(flag::OVERFLOW)));
    values.push("loopback", Value::Flag(header.has(flag::LOOPBACK)));
    values.push("active", Value::Flag(header.has(flag::ACTIVE)));
    // The newest entries stay even if an older one is damaged.
    let outcome = header.entries(body, incremental).try_for_each(|entry| {
        option.hops.push(hop::of_entry(header.trace_type, &entry?));
        Ok(())
    });
    option.hops.reverse();
    outcome
}
