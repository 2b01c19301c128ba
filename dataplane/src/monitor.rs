//! The control thread's link to the workers: counters, latency, the clock and reports.
//!
//! Each worker has one [`Exchange`], which travels to it and back on rings. It arrives with a fresh
//! clock anchor and leaves with a copy of the counters made between two bursts, so neither side
//! ever waits, and a worker's figures agree with each other.

use std::time::{Duration, Instant};

use hdrhistogram::Histogram;
use rtrb::{Consumer, Producer, RingBuffer};

use crate::{Clock, Tally, clock::Anchor};

/// The time between exchanges.
const REFRESH: Duration = Duration::from_millis(20);
/// Longer latencies are recorded as this.
const MAX_LATENCY_NS: u64 = 10_000_000_000;
const LATENCY_DIGITS: u8 = 2;

/// An empty histogram of nanoseconds. It is bounded, so recording never resizes it.
pub(crate) fn latency_histogram() -> Histogram<u64> {
    Histogram::new_with_bounds(1, MAX_LATENCY_NS, LATENCY_DIGITS).expect("the bounds are valid")
}

#[derive(Debug)]
pub(crate) struct Exchange {
    pub anchor: Anchor,
    pub tally: Tally,
    /// Goes out empty, and returns with the latencies since the last exchange.
    pub latency: Histogram<u64>,
}

/// A worker's ends of its rings.
#[derive(Debug)]
pub(crate) struct WorkerLink {
    pub worker: usize,
    pub first_anchor: Anchor,
    pub requests: Consumer<Box<Exchange>>,
    pub replies: Producer<Box<Exchange>>,
    pub reports: Option<Producer<u8>>,
}

/// The monitor's ends of one worker's rings, and what it last heard.
#[derive(Debug)]
struct Watch {
    requests: Producer<Box<Exchange>>,
    replies: Consumer<Box<Exchange>>,
    reports: Option<Consumer<u8>>,
    tally: Tally,
}

/// Gathers what workers publish, and keeps their clocks right.
#[derive(Debug)]
pub struct Monitor {
    clock: Clock,
    report_ring: Option<usize>,
    watches: Vec<Watch>,
    latency: Histogram<u64>,
    refreshed: Instant,
    /// Reports that wrapped round the end of a ring, joined up.
    joined: Vec<u8>,
}

impl Monitor {
    /// Workers get report rings of `report_ring` bytes; with `None` they make no reports.
    pub fn new(clock: Clock, report_ring: Option<usize>) -> Self {
        Self {
            clock,
            report_ring,
            watches: Vec::new(),
            latency: latency_histogram(),
            refreshed: Instant::now(),
            joined: Vec::new(),
        }
    }

    /// Makes the rings for one more worker.
    pub(crate) fn link(&mut self) -> WorkerLink {
        let anchor = self.clock.anchor();
        let (mut to_worker, requests) = RingBuffer::new(1);
        let (replies, from_worker) = RingBuffer::new(1);
        let (reports, reader) = self.report_ring.map(RingBuffer::new).unzip();
        let exchange = Exchange { anchor, tally: Tally::default(), latency: latency_histogram() };
        to_worker.push(Box::new(exchange)).expect("the ring is new");
        let worker = self.watches.len();
        self.watches.push(Watch {
            requests: to_worker,
            replies: from_worker,
            reports: reader,
            tally: Tally::default(),
        });
        WorkerLink { worker, first_anchor: anchor, requests, replies, reports }
    }

    /// Exchanges with the workers if it is time to, and says so. Call it every few milliseconds.
    pub fn tick(&mut self, now: Instant) -> bool {
        let is_due = now.saturating_duration_since(self.refreshed) >= REFRESH;
        if is_due {
            self.refreshed = now;
            self.refresh();
        }
        is_due
    }

    /// Takes in the answers that have come, and asks those workers again.
    pub(crate) fn refresh(&mut self) {
        let anchor = self.clock.anchor();
        for watch in &mut self.watches {
            let Ok(mut exchange) = watch.replies.pop() else { continue };
            watch.tally.clone_from(&exchange.tally);
            self.latency.add(&exchange.latency).expect("the histograms have the same bounds");
            exchange.latency.reset();
            exchange.anchor = anchor;
            watch.requests.push(exchange).expect("the worker's only exchange is here");
        }
    }

    /// Gives `take` the whole reports that each worker has waiting, and says whether there were any.
    pub fn drain_reports(&mut self, mut take: impl FnMut(&[u8])) -> bool {
        let mut any = false;
        for ring in self.watches.iter_mut().filter_map(|watch| watch.reports.as_mut()) {
            let Ok(chunk) = ring.read_chunk(ring.slots()) else { continue };
            match chunk.as_slices() {
                ([], _) => continue,
                (whole, []) => take(whole),
                (front, back) => {
                    self.joined.clear();
                    self.joined.extend_from_slice(front);
                    self.joined.extend_from_slice(back);
                    take(&self.joined);
                }
            }
            chunk.commit_all();
            any = true;
        }
        any
    }

    /// Each worker's counters as last heard.
    pub fn workers(&self) -> impl Iterator<Item = &Tally> {
        self.watches.iter().map(|watch| &watch.tally)
    }

    /// The sum of the workers' counters.
    pub fn total(&self) -> Tally {
        let mut total = Tally::default();
        self.workers().for_each(|tally| total.add(tally));
        total
    }

    /// For each packet so far, the nanoseconds from its burst's receipt to its transmission.
    pub fn latency(&self) -> &Histogram<u64> {
        &self.latency
    }
}
