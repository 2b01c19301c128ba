//! Export over TCP (RFC 7011 §10.4).

use std::io::{self, ErrorKind, Read};
use std::net::{TcpStream, ToSocketAddrs};
use std::time::{Duration, Instant};

use ioam_config::export::Export;
use nix::sys::socket::{setsockopt, sockopt};

use super::batch::Batch;
use super::queue::Queue;
use super::sink::{self, Peer, Sink};

/// For each of the host's addresses.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// A collector that acknowledges nothing for so long is taken to be gone.
const SILENCE_MS: u32 = 60_000;

pub struct Tcp {
    host: String,
    port: u16,
    interval: Duration,
    stream: Option<TcpStream>,
    attempted: Option<Instant>,
}

impl Tcp {
    pub fn new(host: &str, port: u16, target: &Export) -> Self {
        let interval = Duration::from_secs(target.reconnect_seconds.into());
        Self { host: host.to_owned(), port, interval, stream: None, attempted: None }
    }

    /// Looks the host up anew, since a collector that comes back may have moved.
    fn connect(&self) -> io::Result<TcpStream> {
        let mut outcome = Err(io::Error::other("the host name has no address"));
        for address in (self.host.as_str(), self.port).to_socket_addrs()? {
            outcome = outcome.or_else(|_| TcpStream::connect_timeout(&address, CONNECT_TIMEOUT));
        }
        let stream = outcome?;
        stream.set_nodelay(true)?;
        stream.set_nonblocking(true)?;
        setsockopt(&stream, sockopt::TcpUserTimeout, &SILENCE_MS)?;
        Ok(stream)
    }
}

/// A write to a connection that the collector has closed would succeed, and its reports vanish.
fn is_open(stream: &mut TcpStream) -> bool {
    match stream.read(&mut [0; 1024]) {
        Ok(len) => len > 0,
        Err(error) => matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted),
    }
}

impl Sink for Tcp {
    fn prepare(&mut self, _: &Batch) -> io::Result<Peer> {
        if self.stream.as_mut().is_some_and(is_open) {
            return Ok(Peer::Same);
        }
        self.stream = None;
        if !self.retry_in().is_zero() {
            return Err(io::Error::other("there is no connection to the collector"));
        }
        self.attempted = Some(Instant::now());
        self.stream = Some(self.connect()?);
        Ok(Peer::New)
    }

    fn retry_in(&self) -> Duration {
        self.attempted.map_or(Duration::ZERO, |last| self.interval.saturating_sub(last.elapsed()))
    }

    fn send(&mut self, batch: &Batch, queue: &Queue) -> Result<(), (usize, io::Error)> {
        let stream = self.stream.as_mut().ok_or((0, ErrorKind::NotConnected.into()))?;
        sink::write(stream, batch, queue).inspect_err(|_| self.stream = None)
    }
}
