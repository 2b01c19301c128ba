//! Export over UDP: a message per datagram.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs, UdpSocket};

use ioam_wire::ip::{v4, v6};

use super::sink::Sink;

const UDP_HEADER_LEN: usize = 8;

pub struct Udp {
    socket: UdpSocket,
    collector: SocketAddr,
    connected: bool,
    max_message_len: usize,
}

impl Udp {
    /// Looks `host` up, once. Neither the collector nor a route to it has to exist yet.
    pub fn open(host: &str, port: u16, mtu: u16) -> io::Result<Self> {
        let collector = (host, port)
            .to_socket_addrs()
            .ok()
            .and_then(|found| found.min_by_key(SocketAddr::is_ipv6));
        let collector = collector.ok_or_else(|| {
            io::Error::other("the host name does not resolve; correct it, or give an address")
        })?;
        let (any, ip_header_len): (IpAddr, _) = match collector {
            SocketAddr::V4(_) => (Ipv4Addr::UNSPECIFIED.into(), v4::LEN),
            SocketAddr::V6(_) => (Ipv6Addr::UNSPECIFIED.into(), v6::LEN),
        };
        let socket = UdpSocket::bind((any, 0))?;
        socket.set_nonblocking(true)?;
        let max_message_len = usize::from(mtu) - ip_header_len - UDP_HEADER_LEN;
        Ok(Self { socket, collector, connected: false, max_message_len })
    }
}

impl Sink for Udp {
    fn max_message_len(&self) -> usize {
        self.max_message_len
    }

    fn is_reliable(&self) -> bool {
        false
    }

    fn send(&mut self, message: &[u8]) -> io::Result<()> {
        // Only a connected socket hears of ICMP errors.
        if !self.connected {
            self.socket.connect(self.collector)?;
            self.connected = true;
        }
        self.socket.send(message)?;
        // A collector on this machine has refused the datagram by now, if it is down.
        self.late_error().map_or(Ok(()), Err)
    }

    fn late_error(&mut self) -> Option<io::Error> {
        self.socket.take_error().unwrap_or_else(Some)
    }
}
