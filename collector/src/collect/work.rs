//! The main thread's loop: it takes the batches, and keeps time.

use std::io::{self, Write};
use std::time::{Duration, Instant};

use super::arguments::Arguments;
use super::collector::Shared;
use super::counts::Count;
use super::output::terminal;
use super::reception::Outlet;
use super::summarize::summarize;
use super::summary::Summary;

/// How long a report waits for its batch to fill, and a line for its buffer.
const TICK: Duration = Duration::from_millis(20);
/// The most that a stall of this thread takes from a window. Reports queue up during one, and
/// their packets must not pass for lost.
const LONGEST_TICK: Duration = Duration::from_millis(100);

/// Says when something is due again.
struct Timer {
    last: Duration,
    every: Duration,
}

impl Timer {
    fn left(&self, now: Duration) -> Duration {
        self.every.saturating_sub(now - self.last)
    }

    /// The time since it was last due, if it is due now.
    fn lap(&mut self, now: Duration) -> Option<Duration> {
        self.left(now).is_zero().then(|| now - std::mem::replace(&mut self.last, now))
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
        let [mut tick, mut window, mut report] = [TICK, arguments.window, arguments.interval]
            .map(|every| Timer { last: Duration::ZERO, every });
        let (mut is_all, mut reported, mut awake) = (true, 0, Duration::ZERO);
        while outlet.next(tick.left(start.elapsed()), |batch| self.collector.lock().take(batch)) {
            let now = start.elapsed();
            let Some(lap) = tick.lap(now) else { continue };
            awake += lap.min(LONGEST_TICK);
            let mut collector = self.collector.lock();
            // Files bring their own time.
            if arguments.is_live() {
                collector.joins.set_clock(awake.as_nanos() as u64);
                collector.expire();
                if window.lap(awake).is_some() {
                    collector.analysis.paths.age();
                }
            }
            collector.sinks.flush();
            if is_stopped() || collector.sinks.has_failed() {
                is_all = false;
                outlet.close();
            }
            outlet.hurry();
            let messages = collector.tally.counts.get(Count::Messages);
            if arguments.is_live() && messages > reported && report.lap(now).is_some() {
                let summary = summarize(&collector);
                drop(collector);
                let _ = print(arguments, &summary, "\n");
                reported = messages;
            }
        }
        is_all
    }
}

/// Prints `summary` and then `end`, on standard error if JSON lines have standard output.
pub fn print(arguments: &Arguments, summary: &Summary, end: &str) -> io::Result<()> {
    let mut text = Vec::new();
    terminal::print(&mut text, summary)?;
    text.extend(end.bytes());
    match arguments.is_json_on_stdout() {
        true => io::stderr().write_all(&text),
        false => io::stdout().write_all(&text),
    }
}
