//! Receives datagrams. A system call costs more than decoding one, so the kernel may merge them.

use std::io::{self, IoSliceMut};
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::thread;
use std::time::Duration;

use ioam_wire::ipfix::MAX_MESSAGE_LEN;
use nix::sys::socket::sockopt::UdpGroSegment;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, setsockopt};
use socket2::SockRef;

use crate::collect::reception::Inlet;
use crate::ipfix::Transport;

/// An exporter's templates are forgotten after a silence of one to two times this.
const TEMPLATE_LIFETIME: Duration = Duration::from_secs(30 * 60);
/// What is asked of the kernel, which grants up to net.core.rmem_max.
const RECEIVE_BUFFER: usize = 64 << 20;

pub fn bind(address: SocketAddr) -> io::Result<UdpSocket> {
    let socket = UdpSocket::bind(address)?;
    SockRef::from(&socket).set_recv_buffer_size(RECEIVE_BUFFER)?;
    // A kernel that refuses hands them over one by one.
    let _ = setsockopt(&socket, UdpGroSegment, &true);
    Ok(socket)
}

pub fn receive(socket: &UdpSocket, local: SocketAddr, inlet: &Inlet) {
    let (mut buffer, mut control) = (vec![0; MAX_MESSAGE_LEN], nix::cmsg_space!(i32));
    loop {
        let Some((from, len, each)) = next_run(socket, &mut buffer, &mut control) else { continue };
        let transport = Transport::Udp(from, local);
        inlet.with(|reception| match each {
            Some(each) => {
                buffer[..len].chunks(each).for_each(|it| reception.message(transport, it))
            }
            None => reception.message(transport, &buffer[..len]),
        });
    }
}

/// Who has sent how many octets, and the length of each datagram if they are several.
fn next_run(
    socket: &UdpSocket,
    buffer: &mut [u8],
    control: &mut [u8],
) -> Option<(SocketAddr, usize, Option<usize>)> {
    let (socket, mut buffers) = (socket.as_raw_fd(), [IoSliceMut::new(buffer)]);
    let run = recvmsg::<SockaddrStorage>(socket, &mut buffers, Some(control), MsgFlags::empty());
    let run = run.ok()?;
    let each = run.cmsgs().into_iter().flatten().find_map(|message| match message {
        ControlMessageOwned::UdpGroSegments(len @ 1..) => Some(len as usize),
        _ => None,
    });
    let from = run.address?;
    let v4 = from.as_sockaddr_in().map(|&it| it.into());
    Some((v4.or_else(|| Some((*from.as_sockaddr_in6()?).into()))?, run.bytes, each))
}

/// Starts to forget the exporters that have gone silent.
pub fn expire_templates(inlet: Inlet) {
    thread::spawn(move || {
        while inlet.with(|reception| reception.decoder.sweep()).is_some() {
            thread::sleep(TEMPLATE_LIFETIME);
        }
    });
}
