//! JSON Lines: an object for each packet.

use std::io::{self, BufWriter, Write};

use serde::{Serialize, Serializer};

use crate::collect::packet::{FlowKey, Hop, Journey, Namespace, Stretch};
use crate::decode::item::Time;

const BUFFER_LEN: usize = 1 << 18;

#[derive(Serialize)]
struct Line<'a> {
    time: Time,
    namespace: Namespace,
    flow: &'a FlowKey,
    outcome: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    packet_id: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    sequence: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pot: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    lost: Option<Stretch>,
    #[serde(skip_serializing_if = "Option::is_none")]
    dropped: Option<Dropped>,
    path_changed: bool,
    delay_ns: Option<i64>,
    #[serde(serialize_with = "hops")]
    hops: &'a Journey<'a>,
}

#[derive(Serialize)]
struct Dropped {
    node_id: u32,
    forwarding_status: u8,
}

#[derive(Serialize)]
struct HopLine {
    node_id: Option<u64>,
    state: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    ingress: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    egress: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    link_delay_ns: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    transit_delay_ns: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    queue_depth: Option<u32>,
}

fn hops<S: Serializer>(journey: &&Journey, serializer: S) -> Result<S::Ok, S::Error> {
    let line = |(hop, &link_delay_ns): (&Hop, _)| HopLine {
        node_id: hop.node.map(u64::from),
        state: hop.state.name(),
        ingress: hop.ingress.map(u32::from),
        egress: hop.egress.map(u32::from),
        link_delay_ns,
        transit_delay_ns: hop.transit.map(u32::from),
        queue_depth: hop.queue.map(u32::from),
    };
    serializer.collect_seq(journey.hops.iter().zip(journey.link_delays).map(line))
}

pub struct Lines {
    writer: BufWriter<Box<dyn Write + Send>>,
    /// After a failure nothing more is written.
    pub error: Option<io::Error>,
}

impl Lines {
    pub fn new(writer: Box<dyn Write + Send>) -> Self {
        Self { writer: BufWriter::with_capacity(BUFFER_LEN, writer), error: None }
    }

    pub fn write(&mut self, journey: &Journey) {
        let packet = journey.packet;
        let line = Line {
            time: Time(packet.time),
            namespace: packet.flow.namespace,
            flow: &packet.flow,
            outcome: packet.outcome.name(),
            packet_id: packet.id,
            sequence: packet.sequence,
            pot: packet.proof.map(|proof| proof.name()),
            lost: journey.lost,
            dropped: (packet.drop)
                .map(|(node_id, forwarding_status)| Dropped { node_id, forwarding_status }),
            path_changed: journey.path_changed,
            delay_ns: journey.delay,
            hops: journey,
        };
        self.attempt(|writer| {
            serde_json::to_writer(&mut *writer, &line)?;
            writer.write_all(b"\n")
        });
    }

    pub fn flush(&mut self) {
        self.attempt(Write::flush);
    }

    fn attempt(
        &mut self,
        write: impl FnOnce(&mut BufWriter<Box<dyn Write + Send>>) -> io::Result<()>,
    ) {
        if self.error.is_none() {
            self.error = write(&mut self.writer).err();
        }
    }
}
