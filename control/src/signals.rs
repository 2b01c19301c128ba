//! Turns SIGINT and SIGTERM into a request to stop, and SIGHUP into one to reload.

use std::{
    io,
    sync::{Arc, OnceLock},
    thread,
    time::{Duration, Instant},
};

use signal_hook::{
    consts::{SIGHUP, SIGINT, SIGTERM},
    iterator::Signals,
    low_level,
};
use tokio::sync::Notify;

/// A signal this long after the first ends the process at once. Sooner, it is taken for the same
/// request: timeout(1) sends its signal twice.
const PATIENCE: Duration = Duration::from_secs(1);

/// Whether the process has been asked to stop.
#[derive(Debug)]
pub(crate) struct Stop(Arc<OnceLock<Instant>>);

impl Stop {
    /// Starts listening for the signals.
    pub fn on_signals() -> io::Result<Self> {
        let mut signals = Signals::new([SIGINT, SIGTERM])?;
        let stop = Self(Arc::default());
        let first = Arc::clone(&stop.0);
        thread::Builder::new().name("ioamd-signals".into()).spawn(move || {
            for signal in &mut signals {
                if first.get_or_init(Instant::now).elapsed() >= PATIENCE {
                    // If even this fails, the orderly stop is still under way.
                    let _ = low_level::emulate_default_handler(signal);
                }
            }
        })?;
        Ok(stop)
    }

    pub fn is_requested(&self) -> bool {
        self.0.get().is_some()
    }
}

/// Is notified of SIGHUP. Those that come while nobody waits count as one.
pub(crate) fn hangups() -> io::Result<Arc<Notify>> {
    let (mut signals, hangups) = (Signals::new([SIGHUP])?, Arc::new(Notify::new()));
    let notify = Arc::clone(&hangups);
    let thread = thread::Builder::new().name("ioamd-hangups".into());
    thread.spawn(move || signals.forever().for_each(|_| notify.notify_one()))?;
    Ok(hangups)
}
