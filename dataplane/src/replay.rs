//! One worker, stepped by its caller through frames from memory.
//!
//! Frames reach the worker through one net_ring device and leave through another, so they take the
//! same path as live traffic. A step ends only when all that went in has come out, so nothing can
//! overflow and nothing spins.

use std::sync::Arc;

use ioam_ffi::{BURST, Burst, Device, Eal, Mbuf, Pool, PoolSetup, PortSetup, RxQueue, TxQueue};
use ioam_pipelines::Plan;

use crate::{
    Buffers, Error, Monitor, PoolUse,
    buffers::MAX_FRAME,
    egress::Egress,
    worker::{GENERATED, Inlet, Worker, WorkerQueues},
};

/// A step takes no more frames once they could need this many mbufs.
const STEP_MBUFS: u32 = 256;
/// net_ring has rings of its own, and ignores this.
const DESCRIPTORS: u16 = 1024;
/// net_ring passes frames of any length, whatever this is.
const MTU: u16 = 1500;

/// A data plane that is fed by hand.
#[derive(Debug)]
pub struct Replay {
    worker: Worker,
    feed: TxQueue,
    drain: RxQueue,
    pool: Pool,
    buffers: Buffers,
    burst: Burst,
    /// The mbufs that the frames in `burst` could need.
    committed: u32,
    frame: Vec<u8>,
}

impl Replay {
    /// The mbufs that a replay takes.
    pub fn mbufs(buffers: Buffers) -> u32 {
        // As many again are for the frames that the node makes.
        2 * STEP_MBUFS + buffers.segments(MAX_FRAME) + PoolSetup::MAX_CACHED
    }

    /// Makes the worker, on this thread. Frames will arrive on the port with index `ingress`.
    pub fn start(
        eal: &Eal,
        plan: &Arc<Plan>,
        buffers: Buffers,
        ingress: u8,
        monitor: &mut Monitor,
    ) -> Result<Self, Error> {
        let count = Self::mbufs(buffers);
        let pool =
            Pool::create(eal, PoolSetup { count, size: buffers.size, socket: None, dma: false })
                .map_err(|cause| Error::Pool { count, cause })?;
        let (feed, queue) = loopback(eal, "net_ring_in", pool).map_err(Error::Rings)?;
        let (out, drain) = loopback(eal, "net_ring_out", pool).map_err(Error::Rings)?;
        let queues = WorkerQueues {
            inlets: vec![Inlet { port: ingress, queue }],
            egress: Egress::merged(out),
        };
        Ok(Self {
            worker: Worker::new(Arc::clone(plan), queues, buffers, monitor.link()),
            feed,
            drain,
            pool,
            buffers,
            burst: Burst::default(),
            committed: 0,
            frame: Vec::new(),
        })
    }

    /// Whether the next step can take another frame.
    pub fn has_room(&self) -> bool {
        self.burst.len() < BURST && self.committed < STEP_MBUFS
    }

    /// Adds a frame to the next step.
    ///
    /// # Panics
    ///
    /// Unless there [is room](Self::has_room) and the frame is at most 256 KiB.
    pub fn push(&mut self, frame: &[u8]) {
        assert!(self.has_room() && frame.len() <= MAX_FRAME);
        let mut mbuf = Mbuf::copy_of(frame, self.pool).expect("the pool is sized for a step");
        mbuf.set_tag(self.burst.len() as u32);
        self.committed += self.buffers.segments(frame.len());
        self.burst.push(mbuf).expect("there is room");
    }

    /// Runs the frames pushed since the last step through the worker, at `time` in Unix nanoseconds
    /// or else by the wall clock. Gives `emit` each that leaves, in order, with its place among them;
    /// those that the node has made come last and have none.
    pub fn step<E>(
        &mut self,
        time: Option<u64>,
        mut emit: impl FnMut(Option<usize>, &[u8]) -> Result<(), E>,
    ) -> Result<(), E> {
        self.committed = 0;
        self.feed.send(&mut self.burst);
        self.worker.poll(time);
        let mut sent = Vec::with_capacity(BURST);
        loop {
            self.drain.receive(&mut self.burst);
            if self.burst.is_empty() {
                break;
            }
            self.burst.sift(|_, mbuf| {
                sent.push(mbuf);
                None
            });
        }
        // A burst that was split between ports comes out port by port.
        sent.sort_by_key(Mbuf::tag);
        sent.iter().try_for_each(|mbuf| {
            self.frame.clear();
            mbuf.segments().for_each(|data| self.frame.extend_from_slice(data));
            emit((mbuf.tag() != GENERATED).then_some(mbuf.tag() as usize), &self.frame)
        })
    }

    /// Leaves the worker's final figures with `monitor`, and tells how full the pool is.
    pub fn finish(mut self, monitor: &mut Monitor) -> PoolUse {
        monitor.refresh();
        self.worker.answer();
        monitor.refresh();
        PoolUse { socket: None, mbufs: Self::mbufs(self.buffers), in_use: self.pool.in_use() }
    }
}

/// A device that receives what it transmits.
fn loopback(eal: &Eal, name: &str, pool: Pool) -> Result<(TxQueue, RxQueue), ioam_ffi::Error> {
    let (_, mut queues) = Device::open(eal, name)?.start(PortSetup {
        rx_queues: 1,
        tx_queues: 1,
        rx_descriptors: DESCRIPTORS,
        tx_descriptors: DESCRIPTORS,
        mtu: MTU,
        pool,
        chained: true,
        single_pool: false,
    })?;
    Ok((queues.tx.remove(0), queues.rx.remove(0)))
}
