//! The bounded queue between a session and its writer, and the count of what left it.

use std::collections::VecDeque;
use std::io;
use std::sync::{Arc, Condvar, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use super::batch::Batch;

/// What a job is taken to hold besides its messages, so that empty ones are bounded too.
const JOB_OVERHEAD: usize = 256;
/// How long after the deadline a writer is taken to be stuck in a system call.
const GRACE: Duration = Duration::from_millis(500);
const NEVER_POISONED: &str = "nothing panics while it holds the lock";

/// What a collector needs before any report, in parts that each stand alone: the sampling
/// records, the type records, and then each further template.
pub type Preamble = Arc<Vec<Arc<Batch>>>;
/// The place of the sampling records in a [`Preamble`].
pub const SAMPLING_PART: usize = 0;

pub struct Job {
    pub batch: Batch,
    pub preamble: Preamble,
    /// Reports that found the queue full since the last job.
    pub gap: u64,
    /// Whether the preamble is due again, if the transport may have lost it.
    pub refresh: bool,
}

impl Job {
    fn weight(&self) -> usize {
        self.batch.bytes().len() + JOB_OVERHEAD
    }
}

/// What a writer has done.
#[derive(Clone, Copy, Debug, Default)]
pub struct Progress {
    pub sent: u64,
    pub failed: u64,
    pub messages: u64,
    pub octets: u64,
}

#[derive(Default)]
struct State {
    jobs: VecDeque<Job>,
    /// The weight of the jobs, the one in the writer's hands included.
    weight: usize,
    /// Their reports.
    reports: u64,
    /// Buffers for reuse: no more than were once queued together.
    spares: Vec<Vec<u8>>,
    progress: Progress,
    /// Why the first batch that failed did so.
    failure: Option<io::Error>,
    /// Whether the last job has come.
    closed: bool,
    /// When a closed queue is given up.
    deadline: Option<Instant>,
    /// Whether `progress` is final.
    ended: bool,
}

impl State {
    fn is_overdue(&self) -> bool {
        self.ended || self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }
}

/// Neither side holds the lock during I/O.
pub struct Queue {
    state: Mutex<State>,
    changed: Condvar,
    limit: usize,
}

impl Queue {
    /// A queue that has room while it holds less than `limit` octets.
    pub fn new(limit: usize) -> Self {
        Self { state: Mutex::default(), changed: Condvar::new(), limit }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().expect(NEVER_POISONED)
    }

    fn wait(
        &self,
        timeout: Duration,
        mut until: impl FnMut(&State) -> bool,
    ) -> MutexGuard<'_, State> {
        let waited = self.changed.wait_timeout_while(self.lock(), timeout, |state| !until(state));
        waited.expect(NEVER_POISONED).0
    }

    pub fn has_room(&self) -> bool {
        self.lock().weight < self.limit
    }

    pub fn wait_for_room(&self) {
        drop(self.wait(Duration::MAX, |state| state.weight < self.limit));
    }

    pub fn spare(&self) -> Vec<u8> {
        self.lock().spares.pop().unwrap_or_default()
    }

    /// Adds a job, with or without room.
    pub fn push(&self, job: Job) {
        let mut state = self.lock();
        if state.closed || state.ended {
            state.progress.failed += job.batch.reports();
            return;
        }
        state.weight += job.weight();
        state.reports += job.batch.reports();
        state.jobs.push_back(job);
        drop(state);
        self.changed.notify_all();
    }

    pub fn progress(&self) -> Progress {
        self.lock().progress
    }

    /// Lets the writer end when it is done, or after `patience`.
    pub fn close(&self, patience: Option<Duration>) {
        let mut state = self.lock();
        if !state.closed {
            state.closed = true;
            state.deadline = patience.map(|patience| Instant::now() + patience);
        }
        self.changed.notify_all();
    }

    pub fn has_ended(&self) -> bool {
        self.lock().ended
    }

    /// Waits for the end of a closed queue, and returns its first failure.
    pub fn join(&self) -> Option<io::Error> {
        let left = |deadline: Instant| (deadline + GRACE).saturating_duration_since(Instant::now());
        let timeout = self.lock().deadline.map_or(Duration::MAX, left);
        drop(self.wait(timeout, |state| state.ended));
        self.end();
        self.lock().failure.take()
    }

    /// The writer's next job, or `None` when it is to end.
    pub fn next(&self) -> Option<Job> {
        let mut state = self.wait(Duration::MAX, |state| state.closed || !state.jobs.is_empty());
        if state.is_overdue() { None } else { state.jobs.pop_front() }
    }

    /// Waits for `time`, and says whether the queue is still open.
    pub fn pause(&self, time: Duration) -> bool {
        !self.wait(time, |state| state.closed).closed
    }

    pub fn is_overdue(&self) -> bool {
        self.lock().is_overdue()
    }

    /// Accounts for a job. Those of its reports that `done` does not have as sent have failed.
    pub fn settle(&self, job: Job, done: Progress, failure: Option<io::Error>) {
        let (weight, reports) = (job.weight(), job.batch.reports());
        let mut state = self.lock();
        if state.ended {
            return;
        }
        state.weight -= weight;
        state.reports -= reports;
        state.progress.sent += done.sent;
        state.progress.failed += reports - done.sent;
        state.progress.messages += done.messages;
        state.progress.octets += done.octets;
        state.failure = state.failure.take().or(failure);
        // A buffer with nothing after its messages is a small copy.
        if job.batch.buffer.len() > job.batch.bytes().len() {
            state.spares.push(job.batch.buffer);
        }
        drop(state);
        self.changed.notify_all();
    }

    /// Counts what is left as failed.
    pub fn end(&self) {
        let mut state = self.lock();
        if state.reports > 0 {
            state.failure.get_or_insert_with(stalled);
        }
        state.progress.failed += std::mem::take(&mut state.reports);
        (state.weight, state.ended) = (0, true);
        state.jobs.clear();
        self.changed.notify_all();
    }
}

/// The error of a target that is still not done at the deadline.
pub fn stalled() -> io::Error {
    io::Error::new(io::ErrorKind::TimedOut, "it did not take its last reports in time")
}
