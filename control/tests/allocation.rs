//! A running worker neither allocates nor frees, even for a reload or a trace.
//!
//! This is a program of its own because it replaces the allocator and starts DPDK in its process.

#![allow(unsafe_code)]

#[allow(dead_code, unused_imports)]
#[path = "node/support/mod.rs"]
mod support;

use std::{
    alloc::{GlobalAlloc, Layout, System},
    sync::atomic::{AtomicU64, Ordering},
    time::Instant,
};

use ioam_dataplane::{Clock, Monitor, Trace};
use ioam_pipelines::{Event, Successor};
use ioamd::{config, startup::Ready};
use support::{
    Sandbox,
    frames::{other, udp},
    nodes::{Node, Role},
    records, wait_until,
};

/// How the names of workers' threads begin.
const WORKER: &str = "ioamd-worker";

/// Counts the allocations of workers' threads.
struct Counting;

static ALLOCATIONS: AtomicU64 = AtomicU64::new(0);

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn count_if_worker() {
    let mut name = [0_u8; 16];
    // SAFETY: a thread's name takes at most 16 bytes.
    unsafe { libc::prctl(libc::PR_GET_NAME, name.as_mut_ptr()) };
    if name.starts_with(WORKER.as_bytes()) {
        ALLOCATIONS.fetch_add(1, Ordering::Relaxed);
    }
}

// SAFETY: every call is passed on to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count_if_worker();
        // SAFETY: the caller's promises hold for `System` too.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        count_if_worker();
        // SAFETY: `pointer` came from `System`, through `alloc`.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[test]
fn a_worker_allocates_nothing() {
    let sandbox = Sandbox::new();
    let trace = "{ kind = 'incremental', hops = 4, fields = \
                 ['node_id', 'transit_delay', 'queue_depth', 'buffer_occupancy'] }";
    let node = Node { mtu: 16_000, trace, ..Node::new(Role::Encapsulate) };
    // Frames that are edited in place, and frames that are copied out and chained as they grow.
    let plain = records([udp(1, 62), udp(2, 9720), other(60)]);
    let (traced, _) =
        sandbox.replay(&node.toml(), &[&plain[..1], &records([udp(3, 5000)])].concat(), "");
    // From the west, the plain ones gain a trace and the others are dropped. From the east, those
    // with a trace lose it and are reported.
    let mut frames = [plain, traced].concat();
    frames.extend(records([udp(4, 9728)]));
    sandbox.write_capture("in.pcap", &frames);
    let [west, east] = [0, 1].map(|index| {
        format!("net_pcap{index},infinite_rx=1,rx_pcap={}", sandbox.path("in.pcap").display())
    });
    sandbox.write("node.toml", Node { west: &west, east: &east, ..node }.toml());

    let config = config::load(&sandbox.path("node.toml")).unwrap();
    let mut monitor = Monitor::new(Clock::start(), &config.plan, 4096, true);
    let mut live = Ready::new(&config, false).unwrap().start(&mut monitor).unwrap();
    let at_start = ALLOCATIONS.load(Ordering::Relaxed);
    assert!(at_start > 0, "the worker's start was counted");

    wait_until("the worker has done every kind of work", || {
        monitor.drain_reports(|_| ());
        monitor.tick(Instant::now());
        let total = monitor.total();
        let events =
            [Event::Encapsulated, Event::Decapsulated].map(|event| total.pipeline.total(event));
        let dropped = total.dropped().map(|(_, count)| count).sum();
        events.into_iter().chain([dropped, total.reports_lost()]).all(|count| count > 5000)
    });

    let trace = Trace::new(100, None);
    monitor.start_trace(&trace);
    wait_until("the packets have been traced", || {
        monitor.refresh();
        trace.is_complete()
    });
    let tables = &"[[encap]]\nnamespace = 123\ne2e = {}\n".repeat(50);
    sandbox.write("node.toml", Node { tables, ..node }.toml());
    let plan = config::load(&sandbox.path("node.toml")).unwrap().plan;
    monitor.switch(&plan, vec![Successor::new(&config.plan, plan.clone(), true)]);
    // Until the worker has followed, its counters are translated to the new plan.
    let translated = monitor.total().pipeline.rules;
    assert!(translated.len() == 51 && translated[0].applied > 5000 && translated[1].matched == 0);
    wait_until("the worker has followed", || {
        monitor.refresh();
        monitor.is_settled()
    });
    assert_eq!(monitor.take_traced().len(), 100);
    assert_eq!(ALLOCATIONS.load(Ordering::Relaxed), at_start);
    live.stop(&mut monitor);
}
