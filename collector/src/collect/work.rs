//! The main thread's loop: it takes the batches, and keeps time.

use std::time::{Duration, Instant};

use super::collector::Shared;
use super::counts::Count;
use super::reception::Outlet;
use super::summary::Summary;
use super::{Arguments, print};

/// How long a report waits for its batch to fill, and a line for its buffer.
const TICK: Duration = Duration::from_millis(20);

/// Says when something is due again.
struct Timer(Instant, Duration);

impl Timer {
    fn left(&self) -> Duration {
        self.1.saturating_sub(self.0.elapsed())
    }

    fn is_due(&mut self) -> bool {
        let is_due = self.left().is_zero();
        if is_due {
            self.0 = Instant::now();
        }
        is_due
    }
}

pub struct Work<'a> {
    pub arguments: &'a Arguments,
    pub collector: &'a Shared,
    pub outlet: Outlet,
}

impl Work<'_> {
    /// Goes on until the input ends, and returns whether it did so by itself: `is_stopped` or a
    /// failed output can end it sooner.
    pub fn run(&self, is_stopped: impl Fn() -> bool) -> bool {
        let Self { arguments, outlet, .. } = self;
        let start = Instant::now();
        let [mut tick, mut window, mut report] =
            [TICK, arguments.window, arguments.interval].map(|every| Timer(start, every));
        let (mut is_all, mut reported) = (true, 0);
        while outlet.next(tick.left(), |batch| self.collector.lock().take(batch)) {
            if !tick.is_due() {
                continue;
            }
            let mut collector = self.collector.lock();
            // Files bring their own time.
            if arguments.is_live() {
                collector.joins.set_clock(start.elapsed().as_nanos() as u64);
                collector.expire();
                if window.is_due() {
                    collector.analysis.paths.age();
                }
            }
            collector.outputs.flush();
            if is_stopped() || collector.outputs.has_failed() {
                is_all = false;
                outlet.close();
            }
            outlet.hurry();
            let messages = collector.tally.counts.get(Count::Messages);
            if arguments.is_live() && messages > reported && report.is_due() {
                let summary = Summary::of(&collector);
                drop(collector);
                let _ = print(arguments, &summary, "\n");
                reported = messages;
            }
        }
        is_all
    }
}
