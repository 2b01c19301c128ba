//! The lines that are printed while a node runs, and when it ends.

use std::{fmt::Write, time::Duration};

use ioam_dataplane::Tally;
use ioam_wire::{Malformed, Named, Refusal};

/// The counters that lines are made from, at one moment.
#[derive(Clone, Debug, Default)]
pub(crate) struct Sample {
    pub elapsed: Duration,
    pub tally: Tally,
    /// Packets that the devices had no room to receive.
    pub missed: u64,
}

impl Sample {
    /// The rates since `earlier`, and what was lost since then.
    pub fn rates_since(&self, earlier: &Self) -> String {
        let seconds = (self.elapsed - earlier.elapsed).as_secs_f64();
        let rate = |count: fn(&Tally) -> u64| {
            scaled((count(&self.tally) - count(&earlier.tally)) as f64 / seconds)
        };
        format!(
            "{:7.1} s  rx {:>8}pps  tx {:>8}pps  reports {:>8}/s  {}",
            self.elapsed.as_secs_f64(),
            rate(Tally::received),
            rate(Tally::sent),
            rate(|tally| tally.pipeline.reports),
            self.losses_since(earlier)
        )
    }

    /// The totals of a whole run.
    pub fn totals(&self) -> String {
        let tally = &self.tally;
        let mut line = format!(
            "received {}, sent {}, reports {}, {}",
            tally.received(),
            tally.sent(),
            tally.pipeline.reports,
            self.losses_since(&Self::default())
        );
        let malformed = Malformed::NAMES.iter().copied().zip(tally.pipeline.malformed);
        let refused = Refusal::NAMES.iter().copied().zip(tally.pipeline.refused);
        for (label, (total, causes)) in
            [("malformed", by_cause(malformed)), ("IOAM not added", by_cause(refused))]
        {
            if total > 0 {
                let _ = write!(line, ", {label} {total}{causes}");
            }
        }
        line
    }

    fn losses_since(&self, earlier: &Self) -> String {
        let drops = self.tally.dropped().zip(earlier.tally.dropped());
        let (total, causes) =
            by_cause(drops.map(|((reason, now), (_, then))| (reason.name(), now - then)));
        let mut text = format!("dropped {total}{causes}");
        let others = [
            ("missed by devices", self.missed.saturating_sub(earlier.missed)),
            ("reports lost", self.tally.reports_lost() - earlier.tally.reports_lost()),
        ];
        for (label, count) in others.into_iter().filter(|&(_, count)| count > 0) {
            let _ = write!(text, ", {label} {count}");
        }
        text
    }
}

/// The sum of `counts`, and those that are not zero in brackets.
fn by_cause(counts: impl Iterator<Item = (&'static str, u64)>) -> (u64, String) {
    let counts: Vec<_> = counts.filter(|&(_, count)| count > 0).collect();
    let causes: Vec<_> = counts.iter().map(|(name, count)| format!("{name} {count}")).collect();
    let total = counts.iter().map(|(_, count)| count).sum();
    (total, if causes.is_empty() { String::new() } else { format!(" ({})", causes.join(", ")) })
}

/// A rate, a space and its SI prefix.
pub(super) fn scaled(rate: f64) -> String {
    match rate {
        1e6.. => format!("{:.2} M", rate / 1e6),
        1e3.. => format!("{:.2} k", rate / 1e3),
        _ => format!("{rate:.0} "),
    }
}
