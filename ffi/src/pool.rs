//! Pools of packet buffers.

use std::{
    ptr::{self, NonNull},
    sync::atomic::{AtomicU32, Ordering},
};

use crate::{
    Eal, HEADROOM, Mbuf,
    error::{Error, c_string, checked},
    sys,
};

/// What [`Pool::create`] needs.
#[derive(Debug, Clone, Copy)]
pub struct PoolSetup {
    /// The number of mbufs.
    pub count: u32,
    /// Bytes of frame that one mbuf holds, besides its [`HEADROOM`].
    pub size: u16,
    /// The NUMA node, or any.
    pub socket: Option<u32>,
    /// Whether a device may reach the buffers by DMA. If not, they are packed more tightly.
    pub dma: bool,
}

impl PoolSetup {
    /// The most mbufs that one lcore's cache of a pool can hold.
    pub const MAX_CACHED: u32 = Self::CACHE * 3 / 2;
    const CACHE: u32 = 256;
}

/// A pool of mbufs. It lasts as long as the process, so no mbuf can outlive it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Pool(NonNull<sys::ioam_pool>);

// SAFETY: the pool is made for many producers and many consumers, and is never freed.
unsafe impl Send for Pool {}
// SAFETY: as for `Send`.
unsafe impl Sync for Pool {}

impl Pool {
    /// Makes a pool.
    pub fn create(_: &Eal, setup: PoolSetup) -> Result<Self, Error> {
        static POOLS: AtomicU32 = AtomicU32::new(0);
        let name = c_string(&format!("ioam{}", POOLS.fetch_add(1, Ordering::Relaxed)))?;
        let room = setup.size.checked_add(HEADROOM as u16).ok_or(Error::new(libc::EINVAL))?;
        let cache = PoolSetup::CACHE.min(setup.count / 2);
        let socket = setup.socket.map_or(-1, u32::cast_signed);
        let mut pool = ptr::null_mut();
        // SAFETY: EAL is initialised, and both pointers outlive the call.
        checked(|| unsafe {
            sys::ioam_pool_create(
                name.as_ptr(),
                setup.count,
                cache,
                room,
                socket,
                setup.dma,
                &mut pool,
            )
        })?;
        NonNull::new(pool).map(Self).ok_or(Error::new(libc::ENOMEM))
    }

    /// An empty mbuf, unless the pool has run dry.
    pub fn alloc(self) -> Option<Mbuf> {
        // SAFETY: the pool is alive, and what it hands out belongs to nobody else.
        unsafe { NonNull::new(sys::ioam_mbuf_alloc(self.as_ptr())).map(|raw| Mbuf::from_raw(raw)) }
    }

    /// How many mbufs are out. This visits every lcore's cache, so ask once a burst at most.
    pub fn in_use(self) -> u32 {
        // SAFETY: the pool is alive.
        unsafe { sys::ioam_pool_in_use(self.as_ptr()) }
    }

    pub(crate) fn as_ptr(self) -> *mut sys::ioam_pool {
        self.0.as_ptr()
    }
}
