//! A packet as a row of `ioam_packets`, in ClickHouse's RowBinary format.

use std::fmt::Write;

use arrayvec::ArrayString;

use crate::collect::packet::Journey;

pub const SCHEMA: &str = include_str!("../../../../clickhouse/schema.sql");
/// Names the columns in the order that [`write`] supplies them.
pub const INSERT: &str = "INSERT INTO ioam_packets (time, time_ns, namespace, src, dst, protocol, \
    src_port, dst_port, outcome, sequence, pot, path_changed, delay_ns, lost_from, lost_to, \
    dropped_at, forwarding_status, hop_node, hop_state, hop_link_ns, hop_transit_ns, \
    hop_queue_depth) FORMAT RowBinary";

trait Column {
    fn put(self, out: &mut Vec<u8>);
}

macro_rules! numbers {
    ($($number:ty)+) => {$(
        impl Column for $number {
            fn put(self, out: &mut Vec<u8>) {
                out.extend_from_slice(&self.to_le_bytes());
            }
        }
    )+};
}
numbers!(u8 u16 u32 u64 i64);

impl Column for &str {
    fn put(self, out: &mut Vec<u8>) {
        length(out, self.len());
        out.extend_from_slice(self.as_bytes());
    }
}

impl<T: Column> Column for Option<T> {
    fn put(self, out: &mut Vec<u8>) {
        out.push(self.is_none().into());
        if let Some(value) = self {
            value.put(out);
        }
    }
}

/// Writes `len` as LEB128.
fn length(out: &mut Vec<u8>, mut len: usize) {
    while len >= 0x80 {
        out.push(len as u8 | 0x80);
        len >>= 7;
    }
    out.push(len as u8);
}

fn array(out: &mut Vec<u8>, values: impl ExactSizeIterator<Item = impl Column>) {
    length(out, values.len());
    values.for_each(|value| value.put(out));
}

pub fn write(out: &mut Vec<u8>, journey: &Journey) {
    let (packet, hops) = (journey.packet, journey.hops);
    ((packet.time / 1_000_000_000) as u32).put(out);
    packet.time.put(out);
    packet.flow.namespace.put(out);
    for address in <[_; 2]>::from(packet.flow.addresses()) {
        let mut text = ArrayString::<48>::new();
        write!(text, "{address}").expect("no address is longer");
        text.as_str().put(out);
    }
    packet.flow.protocol.put(out);
    <[_; 2]>::from(packet.flow.ports.unwrap_or_default()).into_iter().for_each(|it| it.put(out));
    packet.outcome.name().put(out);
    packet.sequence.put(out);
    packet.proof.map_or("", |proof| proof.name()).put(out);
    u8::from(journey.path_changed).put(out);
    journey.delay.put(out);
    journey.lost.and_then(|stretch| stretch.from).put(out);
    journey.lost.and_then(|stretch| stretch.to).put(out);
    packet.drop.map(|(node, _)| node).put(out);
    packet.drop.map(|(_, status)| status).put(out);
    array(out, hops.iter().map(|hop| hop.node.map(u64::from)));
    array(out, hops.iter().map(|hop| hop.state.name()));
    array(out, journey.link_delays.iter().copied());
    array(out, hops.iter().map(|hop| hop.transit.map(u32::from)));
    array(out, hops.iter().map(|hop| hop.queue.map(u32::from)));
}
