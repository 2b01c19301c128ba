//! Progress of long runs.

use std::io::{self, Write};
use std::time::{Duration, Instant};

/// The time before the first line, and between lines.
const INTERVAL: Duration = Duration::from_secs(2);

/// Prints a line on standard error every two seconds, so a short run prints nothing.
#[derive(Debug)]
pub struct Progress {
    label: String,
    unit: &'static str,
    total: Option<u64>,
    due: Instant,
}

impl Progress {
    /// Starts the clock for a job of `total` units, where that is known.
    pub fn new(label: impl Into<String>, unit: &'static str, total: Option<u64>) -> Self {
        Self { label: label.into(), unit, total, due: Instant::now() + INTERVAL }
    }

    /// Notes that `done` units are done. It reads the clock: call it per batch, not per packet.
    pub fn update(&mut self, done: u64) {
        if let Some(line) = self.line(done, Instant::now()) {
            // A closed standard error is no reason to stop the job.
            let _ = writeln!(io::stderr(), "{line}");
        }
    }

    fn line(&mut self, done: u64, now: Instant) -> Option<String> {
        if now < self.due {
            return None;
        }
        self.due = now + INTERVAL;
        let share = self.total.and_then(|total| done.saturating_mul(100).checked_div(total));
        let share = share.map_or_else(String::new, |percent| format!(" ({}%)", percent.min(100)));
        Some(format!("{}: {done} {}{share}", self.label, self.unit))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn speaks_once_an_interval() {
        let mut progress = Progress::new("big.pcap", "packets", Some(200));
        let due = progress.due;
        assert_eq!(progress.line(10, due - INTERVAL / 2), None);
        assert_eq!(progress.line(50, due).unwrap(), "big.pcap: 50 packets (25%)");
        assert_eq!(progress.line(60, due + INTERVAL / 2), None);
        progress.total = None;
        assert_eq!(progress.line(70, due + INTERVAL).unwrap(), "big.pcap: 70 packets");
    }
}
