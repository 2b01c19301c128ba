//! Direct export. In a record, the exporting node's entry follows the option.

use ioam_wire::Malformed;
use ioam_wire::option::dex::{Dex, FLOW_ID, SEQUENCE};
use ioam_wire::option::trace::Entry;

use super::decoded::Decoded;
use super::hop;
use crate::value::Value;

pub fn decode<'a>(body: &'a [u8], option: &mut Decoded<'a>) -> Result<(), Malformed> {
    let dex = Dex::parse(body)?;
    option.values.push("trace_type", Value::Bits(dex.trace_type.0.into()));
    for (name, flag) in [("flow_id", FLOW_ID), ("sequence", SEQUENCE)] {
        if let Some(word) = dex.word(body, flag) {
            option.values.push(name, Value::Number(word.into()));
        }
    }
    if let Some(entry) = body.get(dex.body_len()..).filter(|entry| !entry.is_empty()) {
        option.hops.push(hop::of_entry(dex.trace_type, &Entry::parse(dex.trace_type, entry)?));
    }
    Ok(())
}
