//! What passes between one worker and the control thread.
//!
//! Each worker has one [`Exchange`], which travels to it and back on rings. It arrives with a fresh
//! clock anchor and perhaps an [`Order`], and leaves with a copy of the counters made between two
//! bursts. So neither side ever waits, and a worker's figures agree with each other.

use std::sync::Arc;

use hdrhistogram::Histogram;
use ioam_pipelines::{Plan, Successor};
use rtrb::{Consumer, Producer};

use crate::{Tally, clock::Anchor, tracer::Tracer};

/// Longer latencies are recorded as this.
const MAX_LATENCY_NS: u64 = 10_000_000_000;
const LATENCY_DIGITS: u8 = 2;

/// An empty histogram of nanoseconds. It is bounded, so recording never resizes it.
pub(crate) fn latency_histogram() -> Histogram<u64> {
    Histogram::new_with_bounds(1, MAX_LATENCY_NS, LATENCY_DIGITS).expect("the bounds are valid")
}

/// A trade: the order returns with what the worker had before, which a worker may not free.
#[derive(Debug)]
pub(crate) enum Order {
    /// Go over to this plan.
    Switch(Box<Successor>, Arc<Plan>),
    /// Trace packets with this, or stop.
    Trace(Option<Box<Tracer>>),
}

#[derive(Debug)]
pub(crate) struct Exchange {
    pub anchor: Anchor,
    pub order: Option<Order>,
    /// Goes out with room for the counters of the plan that the worker will run.
    pub tally: Tally,
    /// Goes out empty, and returns with the latencies since the last exchange.
    pub latency: Histogram<u64>,
    /// All the cycles that the worker has spent on bursts.
    pub busy_cycles: u64,
}

/// A worker's ends of its rings.
#[derive(Debug)]
pub(crate) struct WorkerLink {
    pub worker: usize,
    pub first_anchor: Anchor,
    /// Whether it makes reports under its first plan.
    pub reporting: bool,
    pub requests: Consumer<Box<Exchange>>,
    pub replies: Producer<Box<Exchange>>,
    pub reports: Producer<u8>,
}
