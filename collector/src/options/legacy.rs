//! The trace of the 2016 format.

use ioam_wire::Malformed;
use ioam_wire::option::legacy::{Trace, Word};
use ioam_wire::option::trace::Field;

use super::decoded::Decoded;
use super::hop::{self, number, populated};
use crate::value::Value;

pub fn decode(body: &[u8], option: &mut Decoded) -> Result<(), Malformed> {
    let trace = Trace::parse(body)?;
    option.values.push("trace_type", Value::Bits(trace.trace_type.into()));
    option.values.push("free_octets", Value::Number((trace.left * trace.entry_len()) as u64));
    for entry in trace.entries(body) {
        let mut hop = hop::blank();
        for (word, raw) in entry {
            let raw = raw.into();
            match word {
                Word::NodeId => hop::push(&mut hop, Field::NodeId, raw, None),
                Word::Interfaces => hop::push(&mut hop, Field::Interfaces, raw, None),
                Word::Timestamp => hop.push(word.name(), number(populated(raw, 32))),
                Word::AppData => hop::push(&mut hop, Field::NamespaceData, raw, None),
            }
        }
        option.hops.push(hop);
    }
    Ok(())
}
