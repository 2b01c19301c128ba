//! Export over UDP: a message per datagram, and many datagrams per system call.

use std::io::{self, ErrorKind, IoSlice};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs, UdpSocket};
use std::os::fd::AsRawFd;
use std::time::Duration;

use ioam_config::export::Export;
use ioam_wire::ip::{v4, v6};
use nix::errno::Errno;
use nix::sys::socket::{ControlMessage, MsgFlags, getsockopt, sendmsg, sockopt};

use super::batch::Batch;
use super::queue::Queue;
use super::sink::{Peer, Sink};

const UDP_HEADER_LEN: usize = 8;
/// The most datagrams that every kernel cuts from one send.
const MAX_SEGMENTS: usize = 64;
/// How long a send waits for room in the socket's buffer.
const SEND_TIMEOUT: Duration = Duration::from_secs(1);

pub struct Udp {
    socket: UdpSocket,
    collector: SocketAddr,
    connected: bool,
    mtu: usize,
    headers_len: usize,
    /// Whether the kernel or the device cuts a run of messages into datagrams.
    gso: bool,
}

impl Udp {
    /// Looks `host` up, once. Neither the collector nor a route to it has to exist yet.
    pub fn open(host: &str, port: u16, target: &Export) -> io::Result<Self> {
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
        socket.set_write_timeout(Some(SEND_TIMEOUT))?;
        // A kernel that does not know the option would send a run as one datagram.
        let gso = target.gso && getsockopt(&socket, sockopt::UdpGsoSegment).is_ok();
        let (mtu, headers_len) = (target.mtu.into(), ip_header_len + UDP_HEADER_LEN);
        Ok(Self { socket, collector, connected: false, mtu, headers_len, gso })
    }

    /// Sends the messages from `first` on that one call can take, and returns their number.
    fn send_run(&mut self, batch: &Batch, first: usize) -> io::Result<usize> {
        // Only a connected socket hears of ICMP errors.
        if !self.connected {
            self.socket.connect(self.collector)?;
            self.connected = true;
        }
        let start = batch.len_of(first);
        let len = batch.marks[first].end - start;
        // All datagrams of a run have one length, but the last may be shorter.
        let mut count = 1;
        for mark in batch.marks[first + 1..].iter().take(MAX_SEGMENTS - 1) {
            let fits = batch.len_of(first + count) == start + count * len
                && mark.end - start <= self.max_batch_len().min((count + 1) * len);
            if !(self.gso && fits) {
                break;
            }
            count += 1;
        }
        let run = &batch.buffer[start..batch.len_of(first + count)];
        if count == 1 {
            self.socket.send(run)?;
        } else {
            let (socket, len) = (self.socket.as_raw_fd(), len as u16);
            let control = [ControlMessage::UdpGsoSegments(&len)];
            match sendmsg::<()>(socket, &[IoSlice::new(run)], &control, MsgFlags::empty(), None) {
                // The route cannot do it, or its MTU is less than was configured.
                Err(Errno::EIO | Errno::EINVAL | Errno::EMSGSIZE) => {
                    tracing::warn!(
                        "the route to {} refuses batches of datagrams, so they are sent one by \
                         one; check that its MTU is at least {}",
                        self.collector,
                        self.mtu
                    );
                    self.gso = false;
                    return Ok(0);
                }
                outcome => outcome?,
            };
        }
        // A collector on this machine has refused the datagrams by now, if it is down.
        self.socket.take_error()?.map_or(Ok(count), Err)
    }
}

impl Sink for Udp {
    fn max_message_len(&self) -> usize {
        self.mtu - self.headers_len
    }

    fn max_batch_len(&self) -> usize {
        usize::from(u16::MAX) - self.headers_len
    }

    /// Keeps an old refusal from costing the next message.
    fn prepare(&mut self, _: &Batch) -> io::Result<Peer> {
        Ok(if matches!(self.socket.take_error(), Ok(None)) { Peer::Same } else { Peer::Unsure })
    }

    fn send(&mut self, batch: &Batch, _: &Queue) -> Result<(), (usize, io::Error)> {
        let mut sent = 0;
        while sent < batch.marks.len() {
            match self.send_run(batch, sent) {
                Ok(count) => sent += count,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err((sent, error)),
            }
        }
        Ok(())
    }
}
