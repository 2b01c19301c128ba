//! What a transport does for a writer.

use std::io::{self, ErrorKind, Write};
use std::os::fd::AsFd;
use std::time::Duration;

use ioam_wire::ipfix::MAX_MESSAGE_LEN;
use nix::poll::{PollFd, PollFlags, poll};

use super::batch::Batch;
use super::queue::{self, Queue};

/// How often a writer that is held up looks whether it is to give up.
const POLL_MS: u8 = 100;

/// Who will read the next batch.
pub enum Peer {
    /// Whoever read the last one.
    Same,
    /// Perhaps someone else, in the same transport session.
    Unsure,
    /// A new transport session: a connection or a file.
    New,
}

/// Takes whole messages, on the target's own thread.
pub trait Sink: Send {
    /// The longest message that it takes.
    fn max_message_len(&self) -> usize {
        MAX_MESSAGE_LEN
    }

    /// The longest batch. This one stays in a core's cache and is worth waking a thread for.
    fn max_batch_len(&self) -> usize {
        4 * MAX_MESSAGE_LEN
    }

    /// Gets ready for `batch`: connects, opens or rotates, as need be.
    fn prepare(&mut self, batch: &Batch) -> io::Result<Peer>;

    /// How long to wait after `prepare` has failed.
    fn retry_in(&self) -> Duration {
        Duration::from_secs(1)
    }

    /// An error comes with the number of messages that were sent before it.
    fn send(&mut self, batch: &Batch, queue: &Queue) -> Result<(), (usize, io::Error)>;
}

/// Writes `batch` to a stream, waiting for room until `queue` is overdue.
pub fn write(
    stream: &mut (impl Write + AsFd),
    batch: &Batch,
    queue: &Queue,
) -> Result<(), (usize, io::Error)> {
    let (bytes, mut written) = (batch.bytes(), 0);
    while written < bytes.len() {
        let error = match stream.write(&bytes[written..]) {
            Ok(0) => ErrorKind::WriteZero.into(),
            Ok(len) => {
                written += len;
                continue;
            }
            Err(error) if error.kind() == ErrorKind::Interrupted => continue,
            Err(error) if error.kind() != ErrorKind::WouldBlock => error,
            Err(_) if queue.is_overdue() => queue::stalled(),
            Err(_) => {
                // Whatever is wrong, the next write tells.
                let _ = poll(&mut [PollFd::new(stream.as_fd(), PollFlags::POLLOUT)], POLL_MS);
                continue;
            }
        };
        return Err((batch.whole_within(written), error));
    }
    Ok(())
}
