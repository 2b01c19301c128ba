//! The control thread's link to the workers: counters, the clock, reports, new plans and traces.

use std::{
    collections::VecDeque,
    mem,
    sync::Arc,
    time::{Duration, Instant},
};

use hdrhistogram::Histogram;
use ioam_pipelines::{Plan, Report, Reports, Successor};
use rtrb::{Consumer, Producer, RingBuffer};

use crate::{
    Clock, Tally, Trace, TracedPacket,
    clock::Anchor,
    link::{Exchange, Order, WorkerLink, latency_histogram},
    tracer::Tracer,
};

/// The time between exchanges.
const REFRESH: Duration = Duration::from_millis(20);
/// A longer time between ticks is not held against a worker: the whole process, or its virtual
/// machine, may have been paused.
const LONGEST_GAP: Duration = Duration::from_millis(200);
/// The octets of reports that are taken from one worker in a round.
const SOME_REPORTS: usize = 2 * Report::MAX_LEN;

/// A worker as it was last heard.
#[derive(Clone, Debug, Default)]
pub struct WorkerState {
    /// Its packets by their fate. What its pipeline counted is only in [`Monitor::total`].
    pub tally: Tally,
    /// The time that it has spent on packets.
    pub busy: Duration,
    /// How long it has left a question unanswered.
    pub silence: Duration,
}

impl WorkerState {
    /// The silence that counts as a stall. An idle af_xdp queue can hold a worker for a second.
    pub const STALL: Duration = Duration::from_secs(2);

    /// Whether it has stopped going round its loop.
    pub fn is_stalled(&self) -> bool {
        self.silence >= Self::STALL
    }
}

/// The monitor's ends of one worker's rings, and what it last heard.
#[derive(Debug)]
struct Watch {
    requests: Producer<Box<Exchange>>,
    replies: Consumer<Box<Exchange>>,
    reports: Consumer<u8>,
    /// Orders that wait for the exchange.
    orders: VecDeque<Order>,
    /// Whether the exchange went out with an order.
    has_order: bool,
    /// When it went out.
    asked: Instant,
    /// How long the monitor has been awake since then.
    waited: Duration,
    /// The figures below are no older than this.
    heard: Instant,
    tally: Tally,
    /// The plan whose namespaces and rules `tally` counts.
    plan: Arc<Plan>,
    busy_cycles: u64,
    busy: Duration,
}

impl Watch {
    /// Takes in the worker's answer. Returns its tracer, if it has handed that in.
    fn hear(&mut self, exchange: &mut Exchange) -> Option<Box<Tracer>> {
        mem::swap(&mut self.tally, &mut exchange.tally);
        let busy_ns = exchange.anchor.between(self.busy_cycles, exchange.busy_cycles);
        self.busy += Duration::from_nanos(busy_ns);
        (self.busy_cycles, self.heard) = (exchange.busy_cycles, self.asked);
        match exchange.order.take()? {
            Order::Switch(_, plan) => self.plan = plan,
            Order::Trace(tracer) => return tracer,
        }
        None
    }

    fn has_orders(&self) -> bool {
        self.has_order || !self.orders.is_empty()
    }

    fn silence(&self) -> Duration {
        if self.replies.is_empty() { self.waited } else { Duration::ZERO }
    }

    /// Sends the exchange out, with the next order.
    fn ask(&mut self, mut exchange: Box<Exchange>, anchor: Anchor) {
        exchange.anchor = anchor;
        exchange.order = self.orders.pop_front();
        exchange.latency.reset();
        exchange.tally.make_room(match &exchange.order {
            Some(Order::Switch(_, plan)) => plan,
            _ => &self.plan,
        });
        self.has_order = exchange.order.is_some();
        (self.asked, self.waited) = (Instant::now(), Duration::ZERO);
        self.requests.push(exchange).expect("the worker's only exchange is here");
    }
}

/// Gathers what workers publish, keeps their clocks right and gives them their orders.
#[derive(Debug)]
pub struct Monitor {
    clock: Clock,
    /// The newest plan.
    plan: Arc<Plan>,
    report_ring: usize,
    reporting: bool,
    watches: Vec<Watch>,
    latency: Histogram<u64>,
    refreshed: Instant,
    /// Reports that wrapped round the end of a ring, joined up.
    joined: Vec<u8>,
    /// The newest trace, and whether it is still under way.
    trace: Option<Trace>,
    is_tracing: bool,
    traced: Vec<TracedPacket>,
}

impl Monitor {
    /// For workers that start with `plan`, and make reports if `reporting`. Each gets a ring of
    /// `report_ring` bytes for them, which takes no memory until it is used.
    pub fn new(clock: Clock, plan: &Arc<Plan>, report_ring: usize, reporting: bool) -> Self {
        Self {
            clock,
            plan: Arc::clone(plan),
            report_ring,
            reporting,
            watches: Vec::new(),
            latency: latency_histogram(),
            refreshed: Instant::now(),
            joined: Vec::new(),
            trace: None,
            is_tracing: false,
            traced: Vec::new(),
        }
    }

    /// Makes the rings for one more worker.
    pub(crate) fn link(&mut self) -> WorkerLink {
        let (anchor, now) = (self.clock.anchor(), Instant::now());
        let (to_worker, requests) = RingBuffer::new(1);
        let (replies, from_worker) = RingBuffer::new(1);
        let (reports, reader) = RingBuffer::new(self.report_ring);
        let mut watch = Watch {
            requests: to_worker,
            replies: from_worker,
            reports: reader,
            orders: VecDeque::new(),
            has_order: false,
            asked: now,
            waited: Duration::ZERO,
            heard: now,
            tally: Tally::default(),
            plan: Arc::clone(&self.plan),
            busy_cycles: 0,
            busy: Duration::ZERO,
        };
        let (tally, latency) = (Tally::default(), latency_histogram());
        watch.ask(
            Box::new(Exchange { anchor, order: None, tally, latency, busy_cycles: 0 }),
            anchor,
        );
        let (worker, reporting) = (self.watches.len(), self.reporting);
        self.watches.push(watch);
        WorkerLink { worker, first_anchor: anchor, reporting, requests, replies, reports }
    }

    /// Exchanges with the workers if it is time to, and says so. Call it every few milliseconds.
    pub fn tick(&mut self, now: Instant) -> bool {
        let gap = now.saturating_duration_since(self.refreshed);
        let is_due = gap >= REFRESH;
        if is_due {
            for watch in &mut self.watches {
                watch.waited +=
                    now.saturating_duration_since(watch.asked).min(gap).min(LONGEST_GAP);
            }
            self.refreshed = now;
            self.refresh();
        }
        is_due
    }

    /// Takes in the answers that have come, and asks those workers again.
    pub fn refresh(&mut self) {
        let anchor = self.clock.anchor();
        for watch in &mut self.watches {
            let Ok(mut exchange) = watch.replies.pop() else { continue };
            self.latency.add(&exchange.latency).expect("the histograms have the same bounds");
            if let Some((tracer, trace)) = watch.hear(&mut exchange).zip(self.trace.as_ref()) {
                self.traced.append(&mut tracer.packets_of(trace));
            }
            watch.ask(exchange, anchor);
        }
    }

    /// Whether every worker's figures are from `time` or later.
    pub fn has_heard_since(&self, time: Instant) -> bool {
        self.watches.iter().all(|watch| watch.heard >= time)
    }

    /// Whether the workers have carried out every switch, and every start and end of a trace.
    pub fn is_settled(&self) -> bool {
        !self.watches.iter().any(Watch::has_orders)
    }

    /// The first worker that has stalled with any of those still to do.
    pub fn lagging(&self) -> Option<usize> {
        self.watches.iter().position(|it| it.has_orders() && it.silence() >= WorkerState::STALL)
    }

    /// Has each worker go over to `plan` between two bursts. That ends any trace.
    ///
    /// # Panics
    ///
    /// Unless there is a successor for each worker. They must lead on from the newest plan.
    pub fn switch(&mut self, plan: &Arc<Plan>, successors: Vec<Successor>) {
        assert_eq!(successors.len(), self.watches.len());
        self.end_trace();
        for (watch, successor) in self.watches.iter_mut().zip(successors) {
            watch.orders.push_back(Order::Switch(Box::new(successor), Arc::clone(plan)));
        }
        self.plan = Arc::clone(plan);
        self.refresh();
    }

    /// Starts a trace, and forgets the last.
    pub fn start_trace(&mut self, trace: &Trace) {
        for watch in &mut self.watches {
            watch.orders.push_back(Order::Trace(Some(trace.tracer(&self.plan))));
        }
        (self.trace, self.is_tracing, self.traced) = (Some(trace.clone()), true, Vec::new());
        self.refresh();
    }

    /// Whether a trace has been started and not ended.
    pub fn is_tracing(&self) -> bool {
        self.is_tracing
    }

    /// Has the workers hand in what they have traced.
    pub fn end_trace(&mut self) {
        if mem::take(&mut self.is_tracing) {
            self.watches.iter_mut().for_each(|watch| watch.orders.push_back(Order::Trace(None)));
        }
    }

    /// The packets that have been handed in, in the order in which they were traced.
    pub fn take_traced(&mut self) -> Vec<TracedPacket> {
        self.traced.sort_by_key(|packet| packet.number);
        mem::take(&mut self.traced)
    }

    /// Gives `take` the whole reports that each worker has waiting, and says whether there were any.
    pub fn drain_reports(&mut self, take: impl FnMut(&[u8])) -> bool {
        self.drain(usize::MAX, take)
    }

    /// The same, but no more than can be exported in a moment.
    pub fn drain_some_reports(&mut self, take: impl FnMut(&[u8])) -> bool {
        self.drain(SOME_REPORTS, take)
    }

    fn drain(&mut self, limit: usize, mut take: impl FnMut(&[u8])) -> bool {
        let mut any = false;
        for ring in self.watches.iter_mut().map(|watch| &mut watch.reports) {
            let waiting = ring.slots();
            let Ok(chunk) = ring.read_chunk(waiting.min(limit)) else { continue };
            let bytes = match chunk.as_slices() {
                ([], _) => continue,
                (whole, []) => whole,
                (front, back) => {
                    self.joined.clear();
                    self.joined.extend_from_slice(front);
                    self.joined.extend_from_slice(back);
                    &self.joined
                }
            };
            let whole = match waiting > limit {
                true => Reports(bytes).map(|report| report.bytes().len()).sum(),
                false => waiting,
            };
            take(&bytes[..whole]);
            chunk.commit(whole);
            any = true;
        }
        any
    }

    /// Each worker as last heard.
    pub fn workers(&self) -> impl ExactSizeIterator<Item = WorkerState> {
        self.watches.iter().map(|watch| WorkerState {
            tally: Tally { fates: watch.tally.fates, ..Tally::default() },
            busy: watch.busy,
            silence: watch.silence(),
        })
    }

    /// The sum of the workers' counters, with the namespaces and rules of the newest plan.
    pub fn total(&self) -> Tally {
        let mut total = Tally::default();
        total.make_room(&self.plan);
        for Watch { tally, plan, .. } in &self.watches {
            if Arc::ptr_eq(plan, &self.plan) {
                total.add(tally);
            } else {
                total.add(&tally.translated(plan, &self.plan));
            }
        }
        total
    }

    /// [`Tally::reports_lost`] of the total, without the cost of making that.
    pub fn reports_lost(&self) -> u64 {
        self.watches.iter().map(|watch| watch.tally.reports_lost()).sum()
    }

    /// For each packet so far, the nanoseconds from its burst's receipt to its transmission.
    pub fn latency(&self) -> &Histogram<u64> {
        &self.latency
    }
}
