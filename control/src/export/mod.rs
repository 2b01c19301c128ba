//! Turns the workers' reports into IPFIX (RFC 7011).
//!
//! A `record` is what one report looks like on the wire. A `session` keeps one target's
//! templates, sequence number and timers, and hands whole messages to its `sink`.

mod file;
mod record;
mod session;
mod sink;
mod type_records;
mod udp;

#[cfg(test)]
mod tests;

use std::io;
use std::time::Instant;

use ioam_pipelines::{Invalid, Plan, Reports};
use serde::Serialize;

use self::record::Record;
use self::session::Session;
use crate::config::export::{Destination, Export};

/// Why the export could not start or did not end well.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The settings are wrong.
    #[error(transparent)]
    Invalid(#[from] Invalid),
    /// Two targets are one file.
    #[error(transparent)]
    SameFile(#[from] ioam_capture::Error),
    /// A target cannot be opened or written.
    #[error("cannot export to {to}: {cause}")]
    Target {
        /// Which one.
        to: Destination,
        /// What went wrong.
        cause: io::Error,
    },
}

/// What became of the reports for one target. Their number is `sent + lost + pending`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct TargetStats {
    /// The target, as in the configuration.
    pub to: String,
    /// Reports that were written, or sent and not refused at once.
    pub sent: u64,
    /// Reports that were not.
    pub lost: u64,
    /// The same, by cause.
    pub lost_by: Losses,
    /// Reports in the message that is being filled.
    pub pending: u64,
    /// Reports whose packet headers were cut short to fit a message.
    pub shortened: u64,
    /// Messages sent.
    pub messages: u64,
    /// Octets in those messages.
    pub octets: u64,
}

/// Lost reports by cause.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Losses {
    /// The collector is down, the socket's buffer is full or the file cannot be written.
    pub send_failed: u64,
    /// The options alone do not fit a message.
    pub too_large: u64,
    /// The record needs a new template, and the target has as many as it may.
    pub template_limit: u64,
}

/// Sends every report to every target. It never waits for a collector.
pub struct Exporter {
    sessions: Vec<Session>,
    lost_upstream: u64,
}

impl Exporter {
    /// Opens `targets` and sends each its first templates. The node's ID is the observation domain.
    pub fn open(targets: &[Export], plan: &Plan) -> Result<Self, Error> {
        let mut exporter = Self { sessions: Vec::new(), lost_upstream: 0 };
        exporter.reconfigure(targets, plan)?;
        Ok(exporter)
    }

    /// Changes to `targets` and `plan`. Unchanged targets keep their sessions and counters, new
    /// ones are opened and removed ones flushed. After an error the old set is still running.
    pub fn reconfigure(&mut self, targets: &[Export], plan: &Plan) -> Result<(), Error> {
        Export::check(targets)?;
        let mut files = Vec::new();
        for target in targets {
            if let Destination::File(path) = &target.to {
                files.iter().try_for_each(|other| ioam_capture::ensure_distinct(path, other))?;
                files.push(path);
            }
        }
        let domain = plan.node_id();
        let mut opened = Vec::new();
        for target in targets {
            if !self.sessions.iter().any(|session| session.serves(target, domain)) {
                let failed = |cause| Error::Target { to: target.to.clone(), cause };
                opened.push(Session::open(target, domain).map_err(failed)?);
            }
        }
        opened.append(&mut self.sessions);
        for target in targets {
            let index = opened.iter().position(|session| session.serves(target, domain));
            self.sessions.extend(index.map(|index| opened.swap_remove(index)));
        }
        // A failure has been logged by now.
        opened.iter_mut().for_each(|removed| drop(removed.finish()));
        Ok(())
    }

    /// Tells how many reports the workers have lost since the start, for the options records.
    pub fn set_lost_upstream(&mut self, reports: u64) {
        self.lost_upstream = reports;
    }

    /// Exports one report, or several whole ones back to back.
    pub fn export(&mut self, reports: &[u8]) {
        for report in Reports(reports) {
            let record = Record::new(report);
            self.sessions.iter_mut().for_each(|session| session.add(&record));
        }
    }

    /// Sends what has waited long enough, and templates that are due. Call it every few
    /// milliseconds, busy or idle: a record's wait counts from the first call after it.
    pub fn tick(&mut self, now: Instant) {
        self.sessions.iter_mut().for_each(|session| session.tick(now));
    }

    /// Sends all that is pending. Fails if a file missed any write; an absent collector is only
    /// counted. [`Exporter::stats`] is final afterwards in either case.
    pub fn finish(&mut self) -> Result<(), Error> {
        let outcomes: Vec<_> = self.sessions.iter_mut().map(Session::finish).collect();
        outcomes.into_iter().collect()
    }

    /// The counters of each target, in the order of the configuration.
    pub fn stats(&self) -> Vec<TargetStats> {
        self.sessions.iter().map(Session::stats).collect()
    }
}
