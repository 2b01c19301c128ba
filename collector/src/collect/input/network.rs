//! IPFIX over UDP and TCP. Each socket has a thread, which runs for as long as the program does.

use std::fmt;
use std::io::{self, BufReader, Read};
use std::net::{SocketAddr, TcpListener, ToSocketAddrs, UdpSocket};
use std::str::FromStr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use ioam_wire::ipfix::{DEFAULT_PORT, HEADER_LEN, MAX_MESSAGE_LEN, Malformed, Message};
use socket2::{SockRef, TcpKeepalive};

use super::udp;
use crate::collect::counts::Count;
use crate::collect::reception::Inlet;
use crate::ipfix::Transport;

/// The most connections to one listener.
const MAX_CONNECTIONS: usize = 512;
/// The time that a new connection gets for its first message, and any to finish one.
const PATIENCE: Duration = Duration::from_secs(60);

/// A value of `--listen`.
#[derive(Clone, Copy, Debug)]
pub enum Endpoint {
    Udp(SocketAddr),
    Tcp(SocketAddr),
}

impl FromStr for Endpoint {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FORM: &str =
            "expected udp://ADDRESS[:PORT] or tcp://ADDRESS[:PORT], as in udp://[::]";
        let (scheme, rest) = text.split_once("://").ok_or(FORM)?;
        let with_port = || (rest.trim_matches(['[', ']']), DEFAULT_PORT).to_socket_addrs();
        let address = || rest.to_socket_addrs().or_else(|_| with_port()).ok()?.next();
        match scheme {
            "udp" => address().map(Self::Udp).ok_or(FORM),
            "tcp" => address().map(Self::Tcp).ok_or(FORM),
            _ => Err(FORM),
        }
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Udp(address) => write!(f, "udp://{address}"),
            Self::Tcp(address) => write!(f, "tcp://{address}"),
        }
    }
}

pub enum Listener {
    Udp(UdpSocket),
    Tcp(TcpListener),
}

impl Listener {
    pub fn bind(endpoint: Endpoint) -> io::Result<Self> {
        match endpoint {
            Endpoint::Tcp(address) => TcpListener::bind(address).map(Self::Tcp),
            Endpoint::Udp(address) => udp::bind(address).map(Self::Udp),
        }
    }

    /// Starts to receive, and says where.
    pub fn start(self, inlet: Inlet) -> io::Result<Endpoint> {
        Ok(match self {
            Self::Udp(socket) => {
                let local = socket.local_addr()?;
                thread::spawn(move || udp::receive(&socket, local, &inlet));
                Endpoint::Udp(local)
            }
            Self::Tcp(listener) => {
                let local = listener.local_addr()?;
                thread::spawn(move || accept(&listener, &inlet));
                Endpoint::Tcp(local)
            }
        })
    }
}

fn accept(listener: &TcpListener, inlet: &Inlet) {
    // Each connection holds a clone.
    let places = Arc::new(());
    for stream in listener.incoming() {
        let Ok(stream) = stream else {
            // Out of file descriptors, most likely.
            thread::sleep(Duration::from_millis(100));
            continue;
        };
        let (place, theirs) = (places.clone(), inlet.clone());
        let session = move || {
            // An exporter may have nothing to say for long; keep-alives find out if it is gone.
            let keepalive = TcpKeepalive::new().with_time(PATIENCE);
            let _ = SockRef::from(&stream).set_tcp_keepalive(&keepalive);
            let _ = stream.set_read_timeout(Some(PATIENCE));
            serve(stream, &theirs);
            drop(place);
        };
        let has_room = Arc::strong_count(&places) - 1 <= MAX_CONNECTIONS;
        if !has_room || thread::Builder::new().spawn(session).is_err() {
            inlet.with(|it| it.intake.tally.counts.add(Count::ConnectionsRefused, 1));
        }
    }
}

/// Takes in one connection, and forgets its templates when it ends.
pub fn serve(stream: impl Read, inlet: &Inlet) {
    static SESSIONS: AtomicU64 = AtomicU64::new(0);
    let transport = Transport::Tcp(SESSIONS.fetch_add(1, Relaxed));
    let fault = follow(stream, transport, inlet).err();
    inlet.with(|reception| {
        fault.into_iter().for_each(|fault| reception.discard(fault.into()));
        reception.decoder.close(transport);
    });
}

/// Reads a connection until it ends, or until its messages can no longer be told apart.
fn follow(stream: impl Read, transport: Transport, inlet: &Inlet) -> Result<(), Malformed> {
    let mut reader = BufReader::with_capacity(MAX_MESSAGE_LEN, stream);
    let (mut buffer, mut has_spoken) = (vec![0; MAX_MESSAGE_LEN], false);
    loop {
        match reader.read_exact(&mut buffer[..1]) {
            Ok(()) => has_spoken = true,
            Err(error) if error.kind() == io::ErrorKind::WouldBlock && has_spoken => continue,
            Err(_) => return Ok(()),
        }
        let cut_off = |_| Malformed::MessageLength;
        reader.read_exact(&mut buffer[1..HEADER_LEN]).map_err(cut_off)?;
        let len = Message::declared_len(&buffer)?;
        reader.read_exact(&mut buffer[HEADER_LEN..len]).map_err(cut_off)?;
        inlet.with(|it| it.message(transport, &buffer[..len]));
    }
}
