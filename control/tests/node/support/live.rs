//! A node that is running, as its operator sees it.

use std::{
    fs::{File, OpenOptions},
    io::{BufRead, BufReader, Read, Write},
    net::TcpStream,
    os::unix::net::UnixStream,
    process::Command,
};

use serde_json::Value;

use super::{
    Outcome, Running, Sandbox,
    frames::{UDP_HEADERS, udp},
    records, wait_until,
};

/// How a node is started.
pub const RUN: &str = "run node.toml --stats stats.json --interval 0";
/// A table that serves metrics on a free port.
pub const METRICS: &str = "[control]\nmetrics = '127.0.0.1:0'\n";

/// The number at `pointer`, such as `/dropped/tx_full`.
#[track_caller]
pub fn count(stats: &Value, pointer: &str) -> u64 {
    stats.pointer(pointer).and_then(Value::as_u64).unwrap_or_else(|| panic!("{pointer}: {stats:#}"))
}

/// A table that puts workers on two CPUs.
pub fn two_workers() -> String {
    format!("[dpdk]\nlcores = {:?}\n", &ioam_ffi::cpu::affinity().unwrap()[..2])
}

pub struct Live<'a> {
    pub sandbox: &'a Sandbox,
    pub process: Running,
}

impl Sandbox {
    /// A sandbox whose `in.pcap` has one packet of each of ten flows.
    pub fn with_traffic() -> Self {
        let sandbox = Self::new();
        sandbox.write_capture("in.pcap", &records((0..10).map(|flow| udp(flow, UDP_HEADERS))));
        sandbox
    }

    /// Runs `config`, as `node.toml`, and returns once it forwards.
    #[track_caller]
    pub fn start(&self, config: &str) -> Live<'_> {
        self.write("node.toml", config);
        self.start_command(&mut self.command(RUN))
    }

    #[track_caller]
    pub fn start_command(&self, command: &mut Command) -> Live<'_> {
        let mut process = Running::start(command);
        process.wait_for("is forwarding");
        Live { sandbox: self, process }
    }

    /// Makes a named pipe, and holds it open.
    pub fn pipe(&self, name: &str) -> File {
        assert!(Command::new("mkfifo").arg(self.path(name)).status().unwrap().success());
        OpenOptions::new().read(true).write(true).open(self.path(name)).unwrap()
    }

    /// A capture that never gets a packet. A worker that reads it is stuck until it is dropped.
    pub fn stuck_capture(&self, name: &str) -> File {
        self.write_capture("empty.pcap", &[]);
        let mut pipe = self.pipe(name);
        pipe.write_all(&self.read("empty.pcap")).unwrap();
        pipe
    }
}

impl Live<'_> {
    /// The word after `label` in the line that it printed at its start.
    fn announced(&self, label: &str) -> String {
        let stdout = self.process.stdout();
        stdout.split_once(label).unwrap().1.split([',', '\n']).next().unwrap().to_owned()
    }

    pub fn socket(&self) -> String {
        self.announced("socket ")
    }

    pub fn connect(&self) -> UnixStream {
        UnixStream::connect(self.sandbox.path(&self.socket())).unwrap()
    }

    /// Runs a command of `ioamd` on this node.
    pub fn ioamd(&self, args: &str) -> Outcome {
        self.sandbox.ioamd(&format!("{args} --socket {}", self.socket()))
    }

    /// Sends a command that has no arguments, without the cost of starting `ioamd`.
    pub fn ask(&self, command: &str) -> Value {
        let (mut stream, mut line) = (self.connect(), String::new());
        stream.write_all(format!("{{\"command\": \"{command}\"}}\n").as_bytes()).unwrap();
        BufReader::new(stream).read_line(&mut line).unwrap();
        serde_json::from_str(&line).unwrap()
    }

    pub fn stats(&self) -> Value {
        let mut reply = self.ask("stats");
        assert!(reply["json"].is_object(), "{reply}");
        reply["json"].take()
    }

    /// Waits until the statistics are as `wanted`, and returns them.
    #[track_caller]
    pub fn wait_until(&self, what: &str, wanted: impl Fn(&Value) -> bool) -> Value {
        let mut stats = Value::Null;
        wait_until(what, || {
            stats = self.stats();
            wanted(&stats)
        });
        stats
    }

    /// Waits until the counter at `pointer` is higher than it is now.
    #[track_caller]
    pub fn sees_rise(&self, pointer: &str) -> Value {
        let now = count(&self.stats(), pointer);
        self.wait_until(&format!("{pointer} rises"), |stats| count(stats, pointer) > now)
    }

    pub fn reload(&self, config: &str) -> Outcome {
        self.sandbox.write("node.toml", config);
        self.ioamd("reload")
    }

    pub fn connect_http(&self) -> TcpStream {
        TcpStream::connect(self.announced("http://").trim_end_matches("/metrics")).unwrap()
    }

    /// The status and the body of the answer to a GET.
    pub fn get(&self, path: &str) -> (u16, String) {
        let (mut stream, mut answer) = (self.connect_http(), String::new());
        stream.write_all(format!("GET {path} HTTP/1.1\r\nHost: test\r\n\r\n").as_bytes()).unwrap();
        stream.read_to_string(&mut answer).unwrap();
        (answer[9..12].parse().unwrap(), answer.split_once("\r\n\r\n").unwrap().1.to_owned())
    }

    /// Ends it with SIGTERM. Returns its statistics, which add up and show no mbuf leaked.
    #[track_caller]
    pub fn stop(self) -> Value {
        self.process.stop().succeeds();
        self.sandbox.stats("stats.json")
    }
}

/// Checks that a [`hairpin`](super::nodes::hairpin) lost no packet and kept its numbering.
#[track_caller]
pub fn assert_unbroken(stats: &Value) {
    let event = |name| count(stats, &format!("/namespaces/123/{name}"));
    assert!(event("e2e_received") > 0);
    assert_eq!(stats["ports"]["east"]["sent"], stats["ports"]["west"]["received"]);
    assert_eq!(stats["ports"]["east"]["sent"], event("e2e_received"));
    assert_eq!(["e2e_lost", "e2e_reordered", "e2e_duplicates", "e2e_restarts"].map(event), [0; 4]);
}
