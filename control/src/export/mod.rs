//! Turns the workers' reports into IPFIX (RFC 7011).
//!
//! A `record` is what one report looks like on the wire. On the control thread, a target's
//! `session` packs records into a `batch` of messages. A bounded `queue` takes that to the target's
//! own thread, whose `writer` numbers the messages and gives them to a `sink`: UDP, TCP or a file.

mod batch;
mod error;
mod file;
mod filler;
mod options_records;
mod queue;
mod record;
mod session;
mod shard;
mod sink;
mod stats;
mod tcp;
mod udp;
mod writer;

#[cfg(test)]
mod tests;

use std::time::Instant;

use ioam_config::export::{Destination, Export};
use ioam_pipelines::{Plan, Reports};

pub use self::error::Error;
use self::session::Session;
use self::shard::Group;
pub use self::stats::{Losses, TargetStats};

/// Sends reports to their targets. It waits for none of them, unless that is
/// [`lossless`](Export::lossless).
#[derive(Default)]
pub struct Exporter {
    sessions: Vec<Session>,
    groups: Vec<Group>,
    /// Sessions that were removed, and may still be writing.
    retired: Vec<Session>,
    lost_upstream: u64,
}

impl Exporter {
    /// Opens `targets` and sends each its first templates. The node's ID is the observation domain.
    pub fn open(targets: &[Export], plan: &Plan) -> Result<Self, Error> {
        let mut exporter = Self::default();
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
        let serves = |session: &Session, target: &Export| {
            session.settings == *target && session.domain == domain
        };
        let mut opened = Vec::new();
        for target in targets {
            if !self.sessions.iter().any(|session| serves(session, target)) {
                let failed = |cause| Error::Target { to: target.to.clone(), cause };
                opened.push(Session::open(target, domain, self.writer_of(target)).map_err(failed)?);
            }
        }

        // Nothing fails from here on, and nothing has been disturbed so far.
        opened.append(&mut self.sessions);
        for target in targets {
            let index = opened.iter().position(|session| serves(session, target));
            self.sessions.extend(index.map(|index| opened.swap_remove(index)));
        }
        opened.iter_mut().for_each(|removed| removed.close(self.lost_upstream));
        self.retired.retain(|session| !session.queue.has_ended());
        self.retired.append(&mut opened);
        self.sessions.iter_mut().for_each(|session| session.adopt(plan));
        self.groups = Group::all(targets);
        Ok(())
    }

    /// The latest session on the file of `target`.
    fn writer_of(&self, target: &Export) -> Option<&Session> {
        let Destination::File(path) = &target.to else { return None };
        self.retired.iter().chain(&self.sessions).rev().find(|session| {
            matches!(&session.settings.to, Destination::File(other)
                if ioam_capture::ensure_distinct(path, other).is_err())
        })
    }

    /// Tells how many reports the workers have lost since the start, for the options records.
    pub fn set_lost_upstream(&mut self, reports: u64) {
        self.lost_upstream = reports;
    }

    /// Exports one report, or several whole ones back to back.
    pub fn export(&mut self, reports: &[u8]) {
        self.sessions.iter_mut().for_each(Session::resume);
        for group in &self.groups {
            match group.sole() {
                Some(index) => self.sessions[index].add_all(Reports(reports)),
                None => Reports(reports).for_each(|it| self.sessions[group.pick(it)].add(it)),
            }
        }
    }

    /// Sends what has waited long enough, and templates that are due. Call it every few
    /// milliseconds, busy or idle: a record's wait counts from the first call after it.
    pub fn tick(&mut self, now: Instant) {
        self.sessions.iter_mut().for_each(|session| session.tick(now, self.lost_upstream));
    }

    /// Sends all that is pending and closes the targets, giving up on a stalled one after a few
    /// seconds. Fails if a write to a file did; an absent collector is only counted.
    /// [`Exporter::stats`] is final afterwards in either case.
    pub fn finish(&mut self) -> Result<(), Error> {
        self.sessions.iter_mut().for_each(|session| session.close(self.lost_upstream));
        // Their failures have been logged, and are no longer the configuration's.
        self.retired.drain(..).for_each(|session| drop(session.join()));
        let outcomes: Vec<_> = self.sessions.iter().map(Session::join).collect();
        outcomes.into_iter().collect()
    }

    /// The counters of each target, in the order of the configuration.
    pub fn stats(&self) -> Vec<TargetStats> {
        self.sessions.iter().map(Session::stats).collect()
    }
}
