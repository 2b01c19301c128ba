//! The run-to-completion loop: receive a burst, process it, transmit it, report.

use std::{io::Write, mem, sync::Arc};

use hdrhistogram::Histogram;
use ioam_ffi::{BURST, Burst, Mbuf, RxQueue, cpu, memory};
use ioam_pipelines::{DropReason, Pipeline, Plan, Reports};

use crate::{
    Buffers,
    clock::Anchor,
    egress::Egress,
    link::{Exchange, Order, WorkerLink, latency_histogram},
    readings::{BurstReadings, Load},
    received::{Received, Scratch},
    tally::Fates,
    tracer::{Counts, Tracer},
};

/// The tag of an mbuf that the node has made.
pub(crate) const GENERATED: u32 = u32::MAX;

/// A receive queue, and the index of its port in the configuration.
#[derive(Debug)]
pub(crate) struct Inlet {
    pub port: u8,
    pub queue: RxQueue,
}

/// The queues of one worker.
#[derive(Debug, Default)]
pub(crate) struct WorkerQueues {
    pub inlets: Vec<Inlet>,
    pub egress: Egress,
}

/// All that one lcore touches. After [`Worker::new`] it neither allocates nor locks.
#[derive(Debug)]
pub(crate) struct Worker {
    queues: WorkerQueues,
    pipeline: Pipeline,
    burst: Burst,
    routes: [u8; BURST],
    scratch: Scratch,
    buffer_size: u16,
    anchor: Anchor,
    fates: Fates,
    latency: Histogram<u64>,
    load: Load,
    link: WorkerLink,
    tracer: Option<Box<Tracer>>,
}

impl Worker {
    /// Call it on the worker's own thread, so that its memory is local.
    pub fn new(plan: Arc<Plan>, queues: WorkerQueues, buffers: Buffers, link: WorkerLink) -> Self {
        let mut pipeline = Pipeline::new(plan, link.worker, link.reporting);
        memory::fault_in(pipeline.flow_memory());
        Self {
            queues,
            pipeline,
            burst: Burst::default(),
            routes: [0; _],
            scratch: Scratch::new(buffers),
            buffer_size: buffers.size,
            anchor: link.first_anchor,
            fates: Fates::default(),
            latency: latency_histogram(),
            load: Load::default(),
            link,
            tracer: None,
        }
    }

    /// Serves each queue once, and says whether there was work. `time` replaces the wall clock.
    #[inline]
    pub fn poll(&mut self, time: Option<u64>) -> bool {
        self.answer();
        let mut busy = self.relay();
        for inlet in 0..self.queues.inlets.len() {
            self.queues.inlets[inlet].queue.receive(&mut self.burst);
            if !self.burst.is_empty() {
                if self.tracer.is_some() {
                    self.forward_traced(inlet, time);
                } else {
                    self.forward(inlet, time);
                }
                busy = true;
            }
        }
        if self.pipeline.may_generate() {
            self.send_generated(time);
        }
        busy
    }

    /// Forwards the packets that the trace wants one at a time, and then the rest of the burst.
    #[cold]
    fn forward_traced(&mut self, inlet: usize, time: Option<u64>) {
        let (worker, port) = (self.link.worker, self.queues.inlets[inlet].port);
        // There is room for each push: the packets came in one burst.
        mem::take(&mut self.burst).sift(|_, mbuf| {
            let now = Counts { fates: &self.fates, pipeline: self.pipeline.counters() };
            let tracer = self.tracer.as_mut().filter(|tracer| tracer.wants(port));
            let is_traced = tracer.is_some_and(|tracer| tracer.open(worker, port, &mbuf, now));
            let _ = self.burst.push(mbuf);
            if is_traced {
                self.forward(inlet, time);
                let now = Counts { fates: &self.fates, pipeline: self.pipeline.counters() };
                self.tracer.iter_mut().for_each(|tracer| tracer.close(self.routes[0], now));
            }
            None
        });
        if !self.burst.is_empty() {
            self.forward(inlet, time);
        }
    }

    /// Copies the frames that the pipeline has made into mbufs, and sends them.
    #[cold]
    fn send_generated(&mut self, time: Option<u64>) {
        let Self { queues: WorkerQueues { inlets, egress }, fates, .. } = self;
        let unix_ns = time.unwrap_or_else(|| self.anchor.unix_ns(cpu::cycles()));
        self.pipeline.take_generated(unix_ns, |generated| {
            fates.generated += 1;
            let copied = generated.and_then(|(port, frame)| {
                let mbuf =
                    inlets.first().and_then(|inlet| Mbuf::copy_of(frame, inlet.queue.pool()));
                Ok((port, mbuf.ok_or(DropReason::NoBuffer)?))
            });
            match copied {
                Ok((port, mut mbuf)) => {
                    mbuf.set_tag(GENERATED);
                    egress.send(port, mbuf, fates);
                }
                Err(reason) => fates.dropped[reason as usize] += 1,
            }
        });
        self.hand_over_reports();
    }

    /// Transmits for workers that lack a queue, and says whether there was anything.
    #[inline]
    pub fn relay(&mut self) -> bool {
        let lost = |port, mbuf: &Mbuf| report_lost(&mut self.pipeline, None, port, mbuf);
        let busy = self.queues.egress.relay(&mut self.fates, lost);
        if busy {
            self.hand_over_reports();
        }
        busy
    }

    /// If the monitor is asking, carries out its order and trades the figures for a fresh anchor.
    #[inline]
    pub fn answer(&mut self) {
        if let Ok(exchange) = self.link.requests.pop() {
            self.fill(exchange);
        }
    }

    #[cold]
    fn fill(&mut self, mut exchange: Box<Exchange>) {
        self.anchor = exchange.anchor;
        match &mut exchange.order {
            Some(Order::Switch(successor, _)) => self.pipeline.switch(successor),
            Some(Order::Trace(tracer)) => mem::swap(tracer, &mut self.tracer),
            None => {}
        }
        exchange.busy_cycles = self.load.busy_cycles();
        exchange.tally.fates = self.fates;
        exchange.tally.pipeline.copy_from(self.pipeline.counters());
        mem::swap(&mut exchange.latency, &mut self.latency);
        // There is one exchange per worker, and the ring has a slot for it.
        let _ = self.link.replies.push(exchange);
    }

    /// Takes the burst just received from an inlet through the pipeline and out.
    fn forward(&mut self, inlet: usize, time: Option<u64>) {
        let received_at = cpu::cycles();
        let Self { queues, burst, routes, fates, scratch, anchor, .. } = self;
        let Inlet { port, queue } = &mut queues.inlets[inlet];
        let count = burst.len() as u64;
        fates.ports[usize::from(*port)].received += count;

        let mut received = Received { mbufs: burst, routes, fates, scratch, pool: queue.pool() };
        let (egress, load) = (&mut queues.egress, self.load.per_mille);
        let mut readings =
            BurstReadings::new(anchor, received_at, queue, egress, self.buffer_size, load);
        let unix_ns = time.unwrap_or_else(|| anchor.unix_ns(received_at));
        self.pipeline.forward(*port, unix_ns, &mut received, &mut readings);
        if let Some(tracer) = &mut self.tracer {
            tracer.see_result(burst);
        }
        let lost = |index, port, mbuf: &Mbuf| report_lost(&mut self.pipeline, index, port, mbuf);
        queues.egress.dispatch(burst, routes, fates, lost);

        let done_at = cpu::cycles();
        self.latency.saturating_record_n(anchor.between(received_at, done_at), count);
        self.load.record(received_at, done_at);
        if !self.pipeline.reports().is_empty() {
            self.hand_over_reports();
        }
    }

    /// Puts as many whole reports in the ring as fit, and counts the rest.
    fn hand_over_reports(&mut self) {
        let ring = &mut self.link.reports;
        let (reports, free) = (self.pipeline.reports(), ring.slots());
        let mut fitting = reports.len();
        if fitting > free {
            fitting = 0;
            let mut end = 0;
            for report in Reports(reports) {
                end += report.bytes().len();
                if end <= free {
                    fitting = end;
                } else {
                    self.fates.reports_lost += 1;
                }
            }
        }
        if fitting > 0 {
            // One write is one commit, so the reader never sees part of a report. It cannot be
            // short, because only this thread fills the ring.
            let _ = ring.write(&reports[..fitting]);
        }
        self.pipeline.clear_reports();
    }
}

/// Has the pipeline report a packet that its transmit queue had no room for.
#[cold]
fn report_lost(pipeline: &mut Pipeline, index: Option<usize>, port: u8, mbuf: &Mbuf) {
    let headers = mbuf.segments().next().unwrap_or_default();
    pipeline.dropped(index, port, headers, DropReason::TxFull);
}
