//! What the tests share: a directory to work in, the running program, configurations and frames.

pub mod frames;
pub mod live;
pub mod nodes;
mod process;

use std::{
    fs,
    path::PathBuf,
    process::Command,
    thread,
    time::{Duration, Instant},
};

use ioam_capture::{Frame, Reader, Writer};
pub use process::{Outcome, Running};
use serde_json::Value;
use tempfile::TempDir;

/// How long a test waits for anything before it fails.
const PATIENCE: Duration = Duration::from_secs(60);

/// A record of a capture.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    pub timestamp: Duration,
    pub original_len: usize,
    pub data: Vec<u8>,
}

/// Whole frames as records, each with a timestamp of its own.
pub fn records(frames: impl IntoIterator<Item = Vec<u8>>) -> Vec<Record> {
    let record = |(index, data): (u32, Vec<u8>)| Record {
        timestamp: Duration::new(1_700_000_000 + u64::from(index), index),
        original_len: data.len(),
        data,
    };
    (0..).zip(frames).map(record).collect()
}

/// Waits until `condition` holds.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let started = Instant::now();
    while !condition() {
        assert!(started.elapsed() < PATIENCE, "gave up waiting until {what}");
        thread::sleep(Duration::from_millis(10));
    }
}

/// A temporary directory. `ioamd` runs in it, so files go by their bare names.
pub struct Sandbox(TempDir);

impl Sandbox {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn write_capture(&self, name: &str, records: &[Record]) {
        let mut writer = Writer::create(self.path(name)).unwrap();
        for &Record { timestamp, original_len, ref data } in records {
            writer.write(&Frame { timestamp, original_len, data }).unwrap();
        }
        writer.finish().unwrap();
    }

    /// The whole records that a capture has so far.
    pub fn read_capture(&self, name: &str) -> Vec<Record> {
        let Ok(mut reader) = Reader::open(self.path(name)) else { return Vec::new() };
        let mut records = Vec::new();
        while let Some(Frame { timestamp, original_len, data }) = reader.next_frame().unwrap() {
            records.push(Record { timestamp, original_len, data: data.to_vec() });
        }
        records
    }

    /// A `--stats` file, after checking that it accounts for every packet and every mbuf.
    #[track_caller]
    pub fn stats(&self, name: &str) -> Value {
        let stats: Value = serde_json::from_slice(&self.read(name)).unwrap();
        let count = |value: &Value| value.as_u64().unwrap();
        let dropped: u64 = stats["dropped"].as_object().unwrap().values().map(count).sum();
        assert_eq!(
            count(&stats["received"]) + count(&stats["generated"]),
            count(&stats["sent"]) + count(&stats["consumed"]) + dropped,
            "the counters do not add up: {stats:#}"
        );
        for pool in stats["pools"].as_array().unwrap() {
            assert_eq!(pool["in_use"], 0, "mbufs have leaked");
        }
        stats
    }

    /// `ioamd` with the words of `args`. Its default sockets are in the folder `run`.
    pub fn command(&self, args: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_ioamd"));
        command.args(args.split_whitespace()).current_dir(self.0.path());
        command.env("RUNTIME_DIRECTORY", self.path("run"));
        command
    }

    /// Starts `ioamd` with the words of `args`.
    pub fn spawn(&self, args: &str) -> Running {
        Running::start(&mut self.command(args))
    }

    /// Runs `ioamd` with the words of `args` to its end.
    pub fn ioamd(&self, args: &str) -> Outcome {
        self.spawn(args).wait()
    }

    /// Replays `input` through `config`, with further `options`. Returns the output and the stats.
    #[track_caller]
    pub fn replay(&self, config: &str, input: &[Record], options: &str) -> (Vec<Record>, Value) {
        self.write("node.toml", config);
        self.write_capture("in.pcap", input);
        self.ioamd(&format!("replay node.toml in.pcap out.pcap --stats stats.json {options}"))
            .succeeds();
        (self.read_capture("out.pcap"), self.stats("stats.json"))
    }
}
