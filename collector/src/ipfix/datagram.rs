//! IPFIX in captured datagrams.

use std::net::SocketAddr;

use ioam_wire::Flow;
use ioam_wire::carrier::Layout;
use ioam_wire::ip::{Part, protocol, udp};
use ioam_wire::ipfix::{DEFAULT_PORT, Message};

use super::decoder::Transport;

/// The IPFIX in `frame`: a UDP payload that is exactly one message, on any port, or one that
/// goes to the IPFIX port and has the version.
pub fn datagram<'a>(frame: &'a [u8], layout: &Layout) -> Option<(Transport, &'a [u8])> {
    let ip = layout
        .innermost(frame)
        .filter(|ip| ip.protocol == protocol::UDP && ip.part != Part::Later)?;
    let payload = frame.get(ip.transport + udp::LEN..ip.end)?;
    Message::declared_len(payload).ok()?;
    let flow = Flow::of(frame, &ip);
    let ((source, destination), (source_port, port)) = (flow.addresses(), flow.ports?);
    let transport =
        Transport::Udp(SocketAddr::new(source, source_port), SocketAddr::new(destination, port));
    (port == DEFAULT_PORT || Message::parse(payload).is_ok()).then_some((transport, payload))
}
