//! What can keep the data plane from starting.

use std::io;

/// A failure to start.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// A pool could not be made.
    #[error("cannot make a pool of {count} mbufs: {cause}")]
    Pool {
        /// The mbufs asked for.
        count: u32,
        /// DPDK's account.
        cause: ioam_ffi::Error,
    },
    /// A device could not be configured or started.
    #[error("cannot start port {port}: {cause}")]
    Port {
        /// Its index in the configuration.
        port: usize,
        /// DPDK's account.
        cause: ioam_ffi::Error,
    },
    /// The ring devices of a replay could not be made.
    #[error("cannot make the ring devices for a replay: {0}")]
    Rings(ioam_ffi::Error),
    /// A worker's thread could not be started, pinned or registered.
    #[error("cannot start worker {worker}: {cause}")]
    Worker {
        /// Its index.
        worker: usize,
        /// The system's or DPDK's account.
        cause: io::Error,
    },
}
