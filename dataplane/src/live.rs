//! Workers on threads of their own, forwarding between devices.

use std::{
    collections::BTreeMap,
    io,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
        mpsc,
    },
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use ioam_ffi::{BURST, DeviceDrops, Eal, Pool, PoolSetup, Port, PortSetup, Queues, cpu};
use ioam_pipelines::Plan;

use crate::{
    Buffers, Error, Monitor, PortSpec, QueueCounts,
    idle::Idle,
    link::WorkerLink,
    wiring::{self, HANDOFF_SLOTS},
    worker::{Worker, WorkerQueues},
};

/// How long a worker has to stop before it is left behind.
const STOP_PATIENCE: Duration = Duration::from_secs(5);

/// How to run a node, apart from its ports.
#[derive(Clone, Debug)]
pub struct LiveSetup {
    /// For each worker, the CPUs that it may run on.
    pub workers: Vec<Vec<usize>>,
    /// The size of mbufs.
    pub buffers: Buffers,
    /// Mbufs in each pool, if not [as many as it takes](Self::mbufs_needed).
    pub mbufs: Option<u32>,
    /// Descriptors in each receive queue.
    pub rx_descriptors: u16,
    /// Descriptors in each transmit queue.
    pub tx_descriptors: u16,
    /// Whether any device may reach mbufs by DMA.
    pub dma: bool,
    /// The longest that a worker without packets sleeps; with zero it spins.
    pub idle_sleep: Duration,
}

impl LiveSetup {
    /// Enough mbufs for a pool to fill every place where one can wait, besides what drivers hold.
    pub fn mbufs_needed(&self, ports: impl IntoIterator<Item = QueueCounts>) -> u32 {
        let workers = self.workers.len() as u32;
        let per_port = |queues: QueueCounts| {
            let (rx, tx) = (u32::from(queues.rx), u32::from(queues.tx));
            rx * u32::from(self.rx_descriptors)
                + tx * u32::from(self.tx_descriptors)
                + workers.saturating_sub(tx) * HANDOFF_SLOTS
        };
        let per_worker = PoolSetup::MAX_CACHED + 2 * BURST as u32 * self.buffers.segments(0);
        // The thread that fills the receive queues at the start has a cache too.
        ports.into_iter().map(per_port).sum::<u32>() + workers * per_worker + PoolSetup::MAX_CACHED
    }
}

/// How full a pool is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PoolUse {
    /// Its NUMA node, if it is tied to one.
    pub socket: Option<u32>,
    /// Its mbufs.
    pub mbufs: u32,
    /// Those that are out.
    pub in_use: u32,
}

/// What a port's device says of itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DeviceState {
    /// Whether its link is up.
    pub link_is_up: bool,
    /// What it has lost by itself, if it keeps count.
    pub drops: Option<DeviceDrops>,
}

/// A running data plane. Dropping it stops the workers and closes the ports.
#[derive(Debug)]
pub struct Live {
    threads: Vec<JoinHandle<Option<Worker>>>,
    stop: Arc<AtomicBool>,
    ports: Vec<Port>,
    macs: Vec<[u8; 6]>,
    /// The devices just before they were closed.
    final_states: Vec<DeviceState>,
    pools: Pools,
    started: Instant,
    has_lost_worker: bool,
}

impl Live {
    /// Starts the ports, which are in the order of the configuration, and then the workers.
    pub fn start(
        eal: &'static Eal,
        plan: &Arc<Plan>,
        setup: &LiveSetup,
        ports: Vec<PortSpec>,
        monitor: &mut Monitor,
    ) -> Result<Self, Error> {
        let pools = make_pools(eal, setup, &ports)?;
        let macs = ports.iter().map(|port| port.device.mac).collect();
        let (ports, queues) = start_ports(setup, ports, &pools)?;
        let hands = wiring::deal(queues, setup.workers.len(), plan);
        let links: Vec<WorkerLink> = hands.iter().map(|_| monitor.link()).collect();
        let mut live = Self {
            threads: Vec::new(),
            stop: Arc::default(),
            ports,
            macs,
            final_states: Vec::new(),
            pools,
            started: Instant::now(),
            has_lost_worker: false,
        };
        live.tell_macs(plan);
        for ((queues, link), cpus) in hands.into_iter().zip(links).zip(&setup.workers) {
            let worker = link.worker;
            let job = Job { eal, plan: Arc::clone(plan), queues, buffers: setup.buffers, link };
            let thread =
                job.spawn(cpus.clone(), Idle::new(setup.idle_sleep), Arc::clone(&live.stop));
            live.threads.push(thread.map_err(|cause| Error::Worker { worker, cause })?);
        }
        Ok(live)
    }

    /// Tells a plan for these ports their devices' MAC addresses.
    pub fn tell_macs(&self, plan: &Plan) {
        (0..).zip(&self.macs).for_each(|(port, &mac)| plan.set_mac(port, mac));
    }

    /// The time since the workers were started.
    pub fn elapsed(&self) -> Duration {
        self.started.elapsed()
    }

    /// The state of each port's device.
    pub fn devices(&self) -> Vec<DeviceState> {
        let state =
            |port: &Port| DeviceState { link_is_up: port.link_is_up(), drops: port.drops() };
        match &self.ports[..] {
            [] => self.final_states.clone(),
            ports => ports.iter().map(state).collect(),
        }
    }

    /// How full each pool is.
    pub fn pools(&self) -> Vec<PoolUse> {
        let describe = |(&socket, &(pool, mbufs)): (_, &(Pool, u32))| PoolUse {
            socket,
            mbufs,
            in_use: pool.in_use(),
        };
        self.pools.iter().map(describe).collect()
    }

    /// Whether a worker has ended unasked, which only a panic can cause, or would not stop.
    pub fn has_failed(&self) -> bool {
        self.has_lost_worker || self.threads.iter().any(JoinHandle::is_finished)
    }

    /// Stops the workers, sends what they still hold, leaves their final figures with `monitor` and
    /// closes the ports. Returns the time spent forwarding. A worker that is stuck is left behind,
    /// with the figures that were last heard of it, and [`has_failed`](Self::has_failed) says so.
    pub fn stop(&mut self, monitor: &mut Monitor) -> Duration {
        let mut workers = self.join();
        let elapsed = self.elapsed();
        monitor.refresh();
        for worker in &mut workers {
            while worker.relay() {}
            worker.answer();
        }
        monitor.refresh();
        self.final_states = self.devices();
        self.ports.clear();
        elapsed
    }

    fn join(&mut self) -> Vec<Worker> {
        self.stop.store(true, Ordering::Relaxed);
        let (asked, count) = (Instant::now(), self.threads.len());
        while !self.threads.iter().all(JoinHandle::is_finished) && asked.elapsed() < STOP_PATIENCE {
            thread::sleep(Duration::from_micros(100));
        }
        let ended = self.threads.drain(..).filter(JoinHandle::is_finished);
        let workers: Vec<Worker> =
            ended.filter_map(|thread| thread.join().ok().flatten()).collect();
        self.has_lost_worker |= workers.len() < count;
        workers
    }
}

impl Drop for Live {
    fn drop(&mut self) {
        self.join();
    }
}

/// A pool and its size for each NUMA node that has a port.
type Pools = BTreeMap<Option<u32>, (Pool, u32)>;

fn make_pools(eal: &Eal, setup: &LiveSetup, ports: &[PortSpec]) -> Result<Pools, Error> {
    let mut held = BTreeMap::new();
    for port in ports {
        *held.entry(port.device.socket).or_insert(0) += port.held_mbufs;
    }
    let make = |(socket, held): (Option<u32>, u32)| {
        // Any port's transmit queue can fill with this pool's mbufs, but only local ports receive.
        let queues = ports.iter().map(|port| QueueCounts {
            rx: if port.device.socket == socket { port.queues.rx } else { 0 },
            ..port.queues
        });
        let count = setup.mbufs.unwrap_or(held + setup.mbufs_needed(queues));
        // Without hugepages all memory counts as one node's.
        let place = socket.filter(|_| eal.has_hugepages());
        Pool::create(
            eal,
            PoolSetup { count, size: setup.buffers.size, socket: place, dma: setup.dma },
        )
        .map(|pool| (socket, (pool, count)))
        .map_err(|cause| Error::Pool { count, cause })
    };
    held.into_iter().map(make).collect()
}

fn start_ports(
    setup: &LiveSetup,
    ports: Vec<PortSpec>,
    pools: &Pools,
) -> Result<(Vec<Port>, Vec<Queues>), Error> {
    let start = |(port, spec): (usize, PortSpec)| {
        let port_setup = PortSetup {
            rx_queues: spec.queues.rx,
            tx_queues: spec.queues.tx,
            rx_descriptors: setup.rx_descriptors,
            tx_descriptors: setup.tx_descriptors,
            mtu: spec.mtu,
            pool: pools[&spec.device.socket].0,
            chained: setup.buffers.chained(),
            single_pool: pools.len() == 1,
        };
        spec.device.start(port_setup).map_err(|cause| Error::Port { port, cause })
    };
    ports.into_iter().enumerate().map(start).collect()
}

/// What a worker's thread is started with.
struct Job {
    eal: &'static Eal,
    plan: Arc<Plan>,
    queues: WorkerQueues,
    buffers: Buffers,
    link: WorkerLink,
}

impl Job {
    /// Returns once the worker is about to poll. Its thread yields it back when `stop` is set.
    fn spawn(
        self,
        cpus: Vec<usize>,
        mut idle: Idle,
        stop: Arc<AtomicBool>,
    ) -> io::Result<JoinHandle<Option<Worker>>> {
        let (ready, outcome) = mpsc::sync_channel(1);
        let name = format!("ioamd-worker{}", self.link.worker);
        let thread = thread::Builder::new().name(name).spawn(move || {
            let lcore = cpu::set_affinity(&cpus)
                .and_then(|()| self.eal.register_thread().map_err(io::Error::other));
            let _lcore = lcore.map_err(|error| ready.send(Err(error))).ok()?;
            let mut worker = Worker::new(self.plan, self.queues, self.buffers, self.link);
            ready.send(Ok(())).ok()?;
            while !stop.load(Ordering::Relaxed) {
                idle.pause_unless(worker.poll(None));
            }
            Some(worker)
        })?;
        outcome.recv().map_err(io::Error::other)??;
        Ok(thread)
    }
}
