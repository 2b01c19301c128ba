//! `ioamscope decode`, run as a user runs it.

mod captures;
mod ipfix;
mod options;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use ioam_capture::{Frame, Writer};
use serde_json::Value;

struct Run {
    code: Option<i32>,
    out: String,
    err: String,
}

impl Run {
    fn lines(&self) -> Vec<Value> {
        assert_eq!(self.code, Some(0), "{}", self.err);
        self.out.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

fn command() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_ioamscope"));
    command.arg("decode");
    command
}

/// Decodes a file that holds `content`.
fn decode(content: &[u8], arguments: &[&str]) -> Run {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, content).unwrap();
    let output = command().args(arguments).arg(file.path()).output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap());
    Run { code: output.status.code(), out, err }
}

fn json(content: &[u8]) -> Vec<Value> {
    decode(content, &["--json"]).lines()
}

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../pipelines/tests/captures").join(name)
}

/// An IPv6 packet from ::1 to ::2.
fn ipv6(next_header: u8, payload: &[u8]) -> Vec<u8> {
    let len = (payload.len() as u16).to_be_bytes();
    let [source, destination] = [1, 2].map(u128::to_be_bytes);
    [&[0x60, 0, 0, 0][..], &len, &[next_header, 64], &source, &destination, payload].concat()
}

fn udp(source_port: u16, port: u16, payload: &[u8]) -> Vec<u8> {
    let header = [source_port, port, 8 + payload.len() as u16, 0].map(u16::to_be_bytes);
    [header.as_flattened(), payload].concat()
}

/// A Hop-by-Hop header with these IOAM Option-Types and bodies.
fn hop_by_hop(next_header: u8, options: &[(u8, &[u8])]) -> Vec<u8> {
    let mut rest = vec![1, 0];
    for (option_type, body) in options {
        rest.extend([0x31, 2 + body.len() as u8, 0, *option_type].iter().chain(*body));
    }
    let units = (rest.len() + 1) / 8;
    rest.resize(6 + 8 * units, 0);
    [vec![next_header, units as u8], rest].concat()
}

/// A capture of IPv6 packets, each snapped at `snap_len`.
fn capture(packets: &[Vec<u8>], snap_len: usize) -> Vec<u8> {
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut writer = Writer::create(&file).unwrap();
    for packet in packets {
        let frame = [&[2; 12][..], &[0x86, 0xdd], packet].concat();
        let data = &frame[..frame.len().min(snap_len)];
        writer
            .write(&Frame { timestamp: Default::default(), original_len: frame.len(), data })
            .unwrap();
    }
    writer.finish().unwrap();
    fs::read(file).unwrap()
}

/// The body of an incremental trace in namespace 123 that passed nodes 1 and 2.
const TRACE: &[u8] = &[0, 123, 0x08, 5, 0x80, 0, 0, 0, 63, 0, 0, 2, 64, 0, 0, 1];
