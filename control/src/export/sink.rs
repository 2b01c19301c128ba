//! What a transport does for a session.

use std::io;

use super::{file, udp};
use crate::config::export::{Destination, Export};

/// Takes whole messages. It is called once per message, not per record.
pub trait Sink: Send {
    /// The longest message that it takes.
    fn max_message_len(&self) -> usize;

    /// Whether a message that was sent is sure to be read. If not, templates are repeated, and
    /// a failure is an everyday event.
    fn is_reliable(&self) -> bool;

    /// Sends all of `message` or none of it.
    fn send(&mut self, message: &[u8]) -> io::Result<()>;

    /// News that an earlier message did not arrive.
    fn late_error(&mut self) -> Option<io::Error> {
        None
    }
}

pub fn open(target: &Export) -> io::Result<Box<dyn Sink>> {
    Ok(match &target.to {
        Destination::Udp { host, port } => Box::new(udp::Udp::open(host, *port, target.mtu)?),
        Destination::File(path) => Box::new(file::File::open(path, target.overwrite)?),
    })
}
