//! Ethernet devices and their queues.

use std::sync::{Arc, Mutex, PoisonError};

use crate::{
    Burst, Eal, Pool,
    error::{Error, c_string, checked},
    sys,
};

/// An Ethernet device that has not been started.
#[derive(Debug)]
pub struct Device {
    id: u16,
    /// The NUMA node that it is attached to, if any.
    pub socket: Option<u32>,
    /// The most receive queues that it can have.
    pub max_rx_queues: u16,
    /// The most transmit queues that it can have.
    pub max_tx_queues: u16,
    /// The largest MTU that it accepts.
    pub max_mtu: u16,
    /// Its MAC address.
    pub mac: [u8; 6],
}

/// What [`Device::start`] needs.
#[derive(Debug, Clone, Copy)]
pub struct PortSetup {
    /// Receive queues. RSS spreads flows over them where the device has it.
    pub rx_queues: u16,
    /// Transmit queues.
    pub tx_queues: u16,
    /// Descriptors in each receive queue; adjusted to the device's limits.
    pub rx_descriptors: u16,
    /// Descriptors in each transmit queue; adjusted likewise.
    pub tx_descriptors: u16,
    /// The largest IP packet to receive.
    pub mtu: u16,
    /// Where received packets are put.
    pub pool: Pool,
    /// Whether frames can be longer than one mbuf.
    pub chained: bool,
    /// Whether all that is transmitted comes from one pool, which lets a NIC free it faster.
    pub single_pool: bool,
}

impl Device {
    /// Whether a loaded driver answers to the name in `devargs`, such as `net_null0,no-rx=1`.
    pub fn has_driver(_: &Eal, devargs: &str) -> bool {
        // SAFETY: EAL is initialised, and the string outlives the call.
        c_string(devargs).is_ok_and(|text| unsafe { sys::ioam_device_has_driver(text.as_ptr()) })
    }

    /// Finds the device that `devargs` names, and probes it first if EAL has not. Each device can
    /// be opened once.
    pub fn open(eal: &Eal, devargs: &str) -> Result<Self, Error> {
        let name = c_string(devargs.split(',').next().unwrap_or_default())?;
        let devargs = c_string(devargs)?;
        let mut claimed = eal.claimed.lock().unwrap_or_else(PoisonError::into_inner);
        // SAFETY: EAL is initialised, and the string outlives the call.
        let find = || checked(|| unsafe { sys::ioam_port_find(name.as_ptr()) });
        let id = find().or_else(|_| {
            // SAFETY: as above, and the lock keeps other probes out.
            checked(|| unsafe { sys::ioam_device_probe(devargs.as_ptr()) })?;
            find()
        })? as u16;
        if claimed.contains(&id) {
            return Err(Error::new(libc::EBUSY));
        }
        claimed.push(id);

        let mut info = sys::ioam_port_info::default();
        // SAFETY: the port exists, and `info` outlives the call.
        checked(|| unsafe { sys::ioam_port_get_info(id, &mut info) })?;
        Ok(Self {
            id,
            socket: info.socket.try_into().ok(),
            max_rx_queues: info.max_rx_queues,
            max_tx_queues: info.max_tx_queues,
            max_mtu: info.max_mtu,
            mac: info.mac,
        })
    }

    /// Configures the device and starts it in promiscuous mode.
    ///
    /// A device that fails is left open: closing net_pcap after a failed set-up frees a ring twice.
    pub fn start(self, setup: PortSetup) -> Result<(Port, Queues), Error> {
        let id = self.id;
        let mut raw = sys::ioam_port_setup {
            rx_queues: setup.rx_queues,
            tx_queues: setup.tx_queues,
            rx_descriptors: setup.rx_descriptors,
            tx_descriptors: setup.tx_descriptors,
            mtu: setup.mtu,
            chained: setup.chained,
            single_pool: setup.single_pool,
        };
        // SAFETY: the port is ours alone and stopped; the pool is never freed.
        checked(|| unsafe { sys::ioam_port_configure(id, &mut raw, setup.pool.as_ptr()) })?;
        // SAFETY: the port is ours alone and configured.
        checked(|| unsafe { sys::ioam_port_start(id) })?;

        let open = Arc::new(Open(Mutex::new(id)));
        let queue = |index| Queue { port: id, index, _open: Arc::clone(&open) };
        let descriptors = raw.tx_descriptors;
        let queues = Queues {
            rx: (0..setup.rx_queues)
                .map(|index| RxQueue { queue: queue(index), pool: setup.pool })
                .collect(),
            tx: (0..setup.tx_queues)
                .map(|index| TxQueue { queue: queue(index), descriptors })
                .collect(),
        };
        Ok((Port(open), queues))
    }
}

/// Closes the port once its handle and all its queues are gone. The lock guards control calls.
#[derive(Debug)]
struct Open(Mutex<u16>);

impl Drop for Open {
    fn drop(&mut self) {
        let id = *self.0.get_mut().unwrap_or_else(PoisonError::into_inner);
        // SAFETY: no queue of the port is left, so nothing is polling it.
        unsafe { sys::ioam_port_close(id) }
    }
}

/// The control side of a running device.
#[derive(Debug)]
pub struct Port(Arc<Open>);

/// Packets that a device lost by itself.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct DeviceDrops {
    /// Arrived while the receive queue was full.
    pub missed: u64,
    /// Times that the driver found the pool empty.
    pub no_buffer: u64,
    /// Arrived damaged.
    pub rx_errors: u64,
    /// Accepted for transmission and not sent.
    pub tx_errors: u64,
}

impl Port {
    /// Whether the driver says that the link is up. Most virtual devices always do.
    pub fn link_is_up(&self) -> bool {
        let id = self.0.0.lock().unwrap_or_else(PoisonError::into_inner);
        // SAFETY: the port is open, and the lock is held.
        unsafe { sys::ioam_port_link_is_up(*id) }
    }

    /// What the device has lost so far, if it keeps count.
    pub fn drops(&self) -> Option<DeviceDrops> {
        let id = self.0.0.lock().unwrap_or_else(PoisonError::into_inner);
        let mut stats = sys::ioam_port_stats::default();
        // SAFETY: the port is open, the lock is held, and `stats` outlives the call.
        (unsafe { sys::ioam_port_get_stats(*id, &mut stats) } == 0).then_some(DeviceDrops {
            missed: stats.missed,
            no_buffer: stats.no_buffer,
            rx_errors: stats.rx_errors,
            tx_errors: stats.tx_errors,
        })
    }
}

/// The queues of a running device, to be shared out among threads.
#[derive(Debug)]
pub struct Queues {
    /// Its receive queues.
    pub rx: Vec<RxQueue>,
    /// Its transmit queues.
    pub tx: Vec<TxQueue>,
}

/// The only handle to a queue that has been set up. It keeps its port open.
#[derive(Debug)]
struct Queue {
    port: u16,
    index: u16,
    _open: Arc<Open>,
}

/// A receive queue.
#[derive(Debug)]
pub struct RxQueue {
    queue: Queue,
    pool: Pool,
}

impl RxQueue {
    /// Replaces the contents of `burst` with the packets that are waiting.
    #[inline(always)]
    pub fn receive(&mut self, burst: &mut Burst) {
        let Queue { port, index, .. } = self.queue;
        // SAFETY: the queue is running and ours alone; DPDK hands over the mbufs that it returns.
        unsafe { burst.fill(|mbufs, count| sys::ioam_rx_burst(port, index, mbufs, count)) }
    }

    /// Packets waiting, if the device can tell. The cost grows with the backlog.
    pub fn depth(&mut self) -> Option<u32> {
        // SAFETY: the queue is running and ours alone.
        unsafe { sys::ioam_rx_depth(self.queue.port, self.queue.index) }.try_into().ok()
    }

    /// The pool that it fills.
    pub fn pool(&self) -> Pool {
        self.pool
    }
}

/// A transmit queue.
#[derive(Debug)]
pub struct TxQueue {
    queue: Queue,
    descriptors: u16,
}

impl TxQueue {
    /// Offers `burst` once and returns how many the device took. The others stay in `burst`.
    #[inline(always)]
    pub fn send(&mut self, burst: &mut Burst) -> usize {
        let Queue { port, index, .. } = self.queue;
        // SAFETY: the queue is running and ours alone; DPDK takes over the mbufs that it accepts.
        unsafe { burst.give(|mbufs, count| sys::ioam_tx_burst(port, index, mbufs, count)) }
    }

    /// Descriptors waiting to be sent, if the device can tell.
    pub fn depth(&mut self) -> Option<u32> {
        let Queue { port, index, .. } = self.queue;
        // SAFETY: the queue is running and ours alone.
        unsafe { sys::ioam_tx_depth(port, index, self.descriptors) }.try_into().ok()
    }
}
