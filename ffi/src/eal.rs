//! DPDK's Environment Abstraction Layer.

use std::{
    ffi::{CStr, c_char},
    marker::PhantomData,
    ptr,
    sync::{
        Mutex,
        atomic::{AtomicBool, Ordering},
    },
};

use crate::{
    error::{Error, c_string, checked},
    log, sys,
};

/// Proof that DPDK is initialised. It stays so until the process ends.
#[derive(Debug)]
pub struct Eal {
    /// Ports that have been handed out. The lock also serialises probing.
    pub(crate) claimed: Mutex<Vec<u16>>,
}

impl Eal {
    /// Initialises DPDK, once per process. Its log reaches standard error only if `verbose`.
    pub fn init(args: &[String], verbose: bool) -> Result<&'static Self, Error> {
        static STARTED: AtomicBool = AtomicBool::new(false);
        if STARTED.swap(true, Ordering::SeqCst) {
            return Err(Error::new(libc::EALREADY));
        }
        checked(|| log::capture(verbose))?;

        // EAL keeps pointers into its arguments, so they are never freed.
        let mut argv: Vec<*mut c_char> = vec![c_string("ioamd")?.into_raw()];
        for arg in args {
            argv.push(c_string(arg)?.into_raw());
        }
        let argc = i32::try_from(argv.len()).map_err(|_| Error::new(libc::E2BIG))?;
        argv.push(ptr::null_mut());
        // SAFETY: `argv` is `argc` writable C strings and a null, all leaked; this runs only once.
        checked(|| unsafe { sys::ioam_eal_init(argc, argv.leak().as_mut_ptr()) })?;
        Ok(Box::leak(Box::new(Self { claimed: Mutex::default() })))
    }

    /// The release in use, such as `DPDK 22.11.11`.
    pub fn version(&self) -> String {
        // SAFETY: DPDK returns a static C string.
        unsafe { CStr::from_ptr(sys::ioam_version()) }.to_string_lossy().into_owned()
    }

    /// Whether DPDK's memory is on hugepages.
    pub fn has_hugepages(&self) -> bool {
        // SAFETY: reads a setting of the initialised EAL.
        unsafe { sys::ioam_has_hugepages() }
    }

    /// Whether devices are given physical addresses rather than virtual ones.
    pub fn iova_is_physical(&self) -> bool {
        // SAFETY: reads a setting of the initialised EAL.
        unsafe { sys::ioam_iova_is_physical() }
    }

    /// Makes the calling thread an lcore, which gives it a cache in every pool. Pin it first.
    pub fn register_thread(&self) -> Result<Lcore, Error> {
        // SAFETY: EAL is initialised, and the call is thread-safe.
        checked(|| unsafe { sys::ioam_thread_register() })?;
        Ok(Lcore(PhantomData))
    }
}

/// Keeps the thread that holds it registered as an lcore.
#[derive(Debug)]
pub struct Lcore(PhantomData<*const ()>);

impl Drop for Lcore {
    fn drop(&mut self) {
        // SAFETY: `Lcore` is not `Send`, so this is the thread that registered.
        unsafe { sys::ioam_thread_unregister() }
    }
}
