//! Writes packets to ClickHouse in batches, from a thread that waits out the server's outages.

mod row;
mod server;

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

pub use server::parse_url;
use ureq::http::Uri;

use self::server::Server;
use crate::collect::packet::Journey;
use crate::{note, warn};

/// The rows are passed to the thread in chunks of this many octets, or after `FLUSH`.
const CHUNK_LEN: usize = 1 << 18;
const FLUSH: Duration = Duration::from_secs(1);
/// The most octets in one insert. ClickHouse wants few and large ones.
const BATCH_LEN: usize = 16 << 20;
const RETRY: Duration = Duration::from_secs(1);

#[derive(Default)]
struct Chunk {
    bytes: Vec<u8>,
    rows: u64,
}

#[derive(Default)]
struct Queue {
    chunks: VecDeque<Chunk>,
    /// Octets in the chunks and in the batch under way.
    len: usize,
    written: u64,
    lost: u64,
    is_failing: bool,
    is_closed: bool,
}

#[derive(Default)]
struct Channel {
    queue: Mutex<Queue>,
    changed: Condvar,
}

impl Channel {
    fn lock(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Waits for `condition`, but no longer than `limit`.
    fn wait(&self, limit: Duration, condition: impl Fn(&Queue) -> bool) -> MutexGuard<'_, Queue> {
        let waited = self.changed.wait_timeout_while(self.lock(), limit, |it| !condition(it));
        waited.unwrap_or_else(PoisonError::into_inner).0
    }
}

pub struct ClickHouse {
    chunk: Chunk,
    flushed: Instant,
    channel: Arc<Channel>,
    capacity: usize,
    /// Whether the input can wait for a server that works but is slow, as files can.
    can_wait: bool,
    thread: Option<JoinHandle<()>>,
}

impl ClickHouse {
    /// Starts a writer that holds up to `capacity` octets of rows.
    pub fn start(url: Uri, capacity: usize, can_wait: bool) -> Self {
        let channel = Arc::<Channel>::default();
        let (theirs, server) = (channel.clone(), Server::new(url));
        let thread = thread::spawn(move || send(&theirs, &server, BATCH_LEN.min(capacity / 2)));
        let (chunk, flushed) = (Chunk::default(), Instant::now());
        Self { chunk, flushed, channel, capacity, can_wait, thread: Some(thread) }
    }

    pub fn write(&mut self, journey: &Journey) {
        row::write(&mut self.chunk.bytes, journey);
        self.chunk.rows += 1;
        if self.chunk.bytes.len() >= CHUNK_LEN {
            self.pass_on();
        }
    }

    pub fn flush(&mut self) {
        if self.flushed.elapsed() >= FLUSH {
            self.pass_on();
        }
    }

    fn pass_on(&mut self) {
        let (rows, len) = (std::mem::take(&mut self.chunk.rows), self.chunk.bytes.len());
        let has_room = |queue: &Queue| queue.len + len <= self.capacity;
        let is_decided = |queue: &Queue| has_room(queue) || queue.is_failing || !self.can_wait;
        let mut queue = self.channel.wait(Duration::MAX, is_decided);
        if !has_room(&queue) {
            queue.lost += rows;
        } else if rows > 0 {
            queue.len += len;
            queue.chunks.push_back(Chunk { bytes: self.chunk.bytes.clone(), rows });
            self.channel.changed.notify_all();
        }
        self.chunk.bytes.clear();
        self.flushed = Instant::now();
    }

    /// The rows that were written, and those that were given up.
    pub fn rows(&self) -> (u64, u64) {
        let queue = self.channel.lock();
        (queue.written, queue.lost)
    }

    /// Sends what is left. If that fails once, the rest is given up.
    pub fn close(&mut self) {
        self.can_wait = true;
        self.pass_on();
        self.channel.lock().is_closed = true;
        self.channel.changed.notify_all();
        self.thread.take().map(JoinHandle::join);
    }
}

fn send(channel: &Channel, server: &Server, batch_len: usize) {
    let mut batch = Chunk::default();
    loop {
        let is_due = |queue: &Queue| queue.is_closed || !queue.is_failing && queue.len >= batch_len;
        let mut queue = channel.wait(RETRY, is_due);
        while batch.bytes.len() < batch_len
            && let Some(chunk) = queue.chunks.pop_front()
        {
            batch.bytes.extend(chunk.bytes);
            batch.rows += chunk.rows;
        }
        let (is_last_try, was_failing) = (queue.is_closed, queue.is_failing);
        drop(queue);
        match batch.rows {
            0 if is_last_try => return,
            0 => continue,
            _ => {}
        }
        let outcome = server.insert(&batch.bytes);
        match &outcome {
            Ok(()) if was_failing => note(format_args!("ClickHouse at {} is back", server.url)),
            Err(error) if !was_failing => {
                warn(format_args!("cannot write to ClickHouse at {}: {error}", server.url));
            }
            _ => {}
        }
        let mut queue = channel.lock();
        queue.is_failing = outcome.is_err();
        channel.changed.notify_all();
        if outcome.is_ok() {
            queue.written += std::mem::take(&mut batch.rows);
            queue.len -= batch.bytes.len();
            batch.bytes.clear();
        } else if is_last_try {
            queue.lost += batch.rows + queue.chunks.drain(..).map(|chunk| chunk.rows).sum::<u64>();
            return;
        }
    }
}
