//! The scalable trace.

use std::net::Ipv6Addr;

use ioam_wire::Malformed;
use ioam_wire::bytes::{WORD, get8, get32, get128};
use ioam_wire::ipfix::unsigned;
use ioam_wire::option::scalable::{Extended, Header, Place, Position, Room, Type};

use super::decoded::Decoded;
use super::hop::{self, number, populated};
use crate::Conventions;
use crate::value::{Value, Values};

/// What a scalable trace says of one node.
#[derive(Clone, Copy)]
pub enum Visit<'a> {
    Entry(&'a [u8]),
    /// It declined: with an entry that is all invalid, or with none.
    Declined(Option<&'a [u8]>),
    /// The trace had overflowed.
    NoRoom,
}

/// Each node that the trace covers, with its place on the path from 0.
#[inline]
pub fn visits<'a>(header: &Header, body: &'a [u8]) -> impl Iterator<Item = (usize, Visit<'a>)> {
    let (overflow, valid_data) = (header.overflow, header.shape.valid_data);
    let mut left = header.entry_count(body.len());
    let is_invalid = move |entry: &[u8]| match valid_data {
        true if header.shape.types.count() <= 16 => entry.starts_with(&[0, 0]),
        true => get32(entry, 0) == 0,
        // Up to two octets are padding.
        false => {
            let data = entry.strip_suffix(&[0, 0]).unwrap_or(entry);
            data.iter().all(|&octet| octet == u8::MAX)
        }
    };
    header.path(body).map(move |(place, entry)| {
        left -= usize::from(entry.is_some());
        let visit = match entry {
            Some(entry) if !is_invalid(entry) => Visit::Entry(entry),
            None if overflow && left == 0 => Visit::NoRoom,
            _ => Visit::Declined(entry),
        };
        (place, visit)
    })
}

pub fn decode<'a>(
    body: &'a [u8],
    incremental: bool,
    conventions: &'a Conventions,
    option: &mut Decoded<'a>,
) -> Result<(), Malformed> {
    let header = Header::parse(body)?;
    let namespace = option.namespace.unwrap_or_default();
    let custom = |position| conventions.custom(namespace, position);
    let sizes = |position| custom(position).map(|field| field.size);
    header.check(body.len(), incremental, sizes)?;

    let values = &mut option.values;
    values.push("packet_id", Value::Number(header.packet_id.into()));
    values.push("hop_count", Value::Number(header.hops.into()));
    match header.room {
        Room::Segment { size, left } => {
            values.push("segment_size", Value::Number(size.into()));
            values.push("segment_left", Value::Number(left.into()));
        }
        Room::Free(octets) => values.push("free_octets", Value::Number(octets as u64)),
    }
    values.push("overflow", Value::Flag(header.overflow));
    let mut declined = Vec::new();
    for (place, visit) in visits(&header, body) {
        let place = place as u64 + 1;
        if matches!(visit, Visit::Declined(_)) {
            declined.push(place);
        }
        if let Visit::Entry(entry) | Visit::Declined(Some(entry)) = visit {
            let mut hop = hop::blank();
            hop.0.insert(0, ("place".into(), Value::Number(place)));
            for field in header.shape.places(sizes) {
                push(&mut hop, &field, entry, |position| Some(&custom(position)?.name));
            }
            option.hops.push(hop);
        }
    }
    values.push("declined", Value::List(declined));
    Ok(())
}

fn push<'a>(
    hop: &mut Values<'a>,
    place: &Place,
    entry: &'a [u8],
    name_of: impl Fn(Position) -> Option<&'a String>,
) {
    let octets = place.read(entry);
    let raw = octets.and_then(unsigned).unwrap_or(u64::MAX);
    let whole = || octets.and_then(|octets| populated(raw, 8 * octets.len().clamp(1, 8)));
    match place.of {
        Type::Base(field) => hop::push(hop, field, raw, octets.and_then(snapshot)),
        Type::Extended(Extended::Queues) => hop::halves(hop, ["rx_queue", "tx_queue"], raw, 32),
        Type::Extended(Extended::Ports) => {
            // 65535 is a port; only both together are missing.
            for (name, shift) in [("src_port", 16), ("dst_port", 0)] {
                hop.push(name, number(whole().map(|ports| ports >> shift & 0xffff)));
            }
        }
        Type::Extended(Extended::Addresses) => {
            for (name, at) in [("src", 0), ("dst", size_of::<u128>())] {
                let bits = octets.map(|both| get128(both, at)).filter(|&bits| bits != u128::MAX);
                let address = bits.map(|bits| Ipv6Addr::from_bits(bits).to_canonical());
                hop.push(name, address.map_or(Value::Null, Value::Address));
            }
        }
        Type::Extended(field @ Extended::TimeLeft) => {
            let signed = |raw| Value::Signed((raw as i32).into());
            hop.push(field.name(), whole().map_or(Value::Null, signed));
        }
        Type::Extended(field) => hop.fill(field.name(), number(whole())),
        Type::Other(position) => {
            let name = match name_of(position) {
                Some(name) if hop.has(name) => format!("custom_{name}").into(),
                Some(name) => name.into(),
                None => format!("type_{}_{}", position.bitmap, position.bit).into(),
            };
            hop.0.push((name, number(whole())));
        }
    }
}

/// The schema and data of a snapshot in the form of RFC 9197.
fn snapshot(octets: &[u8]) -> Option<(u32, &[u8])> {
    let data = octets.get(WORD..WORD + usize::from(get8(octets, 0)) * WORD)?;
    Some((get32(octets, 0) & hop::NO_SCHEMA, data))
}
