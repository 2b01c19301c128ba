//! The collector: IPFIX framing and decoding, joining and analysis.
//!
//! The first octet of an input says whether the rest is [`MESSAGES`], or is for the [`pipeline`],
//! whose reports are then exported. No socket is opened.

use std::fs;
use std::sync::LazyLock;
use std::time::Duration;

use ioam_capture::{Frame, Writer};
use ioam_wire::bytes::set16;
use ioamd::config::export::Export;
use ioamd::export::Exporter;
use ioamscope::{Error, collect, decode};
use serde_json::Value;

use crate::{parts, pipeline, scratch};

/// Each part is an octet that says how it arrives, and then a message or a frame.
pub const MESSAGES: u8 = 0;
/// The input is the pipeline's.
pub const REPORTS: u8 = 1;

/// Parts 0 and 1 go to files, 2 to a connection, and this one to a capture.
pub const FRAME: u8 = 3;
/// A part's lengths are made right.
pub const MEND: u8 = 4;

/// A message with no sets, so that a file is IPFIX whatever follows.
const EMPTY: [u8; 16] = [0, 10, 0, 16, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];

static DECODE: LazyLock<[decode::Arguments; 2]> =
    LazyLock::new(|| ["0", "--json 1"].map(scratch::arguments));
static COLLECT: LazyLock<collect::Arguments> =
    LazyLock::new(|| scratch::arguments("--flows=4 --joins=4 --json lines --stats stats 0 1 pcap"));

/// Runs one input.
pub fn run(input: &[u8]) {
    let Some((&mode, input)) = input.split_first() else { return };
    let mut capture = Writer::create(scratch::write("pcap", &[])).expect("TMPDIR is writable");
    let mut streams = [EMPTY.to_vec(), EMPTY.to_vec(), Vec::new()];
    if mode & REPORTS != 0 {
        streams.iter_mut().zip(export(input)).for_each(|(stream, file)| stream.extend(file));
    }
    for (second, part) in (0..).zip(parts(input)).filter(|_| mode & REPORTS == 0) {
        let Some((&way, octets)) = part.split_first() else { continue };
        let (mut data, len) = (octets.to_vec(), octets.len());
        match (way & MEND != 0, streams.get(usize::from(way & FRAME))) {
            (true, Some(_)) => set16(&mut data, 2, len as u16),
            (true, None) => pipeline::mend(&mut data),
            _ => {}
        }
        if let Some(stream) = streams.get_mut(usize::from(way & FRAME)) {
            stream.extend(data);
        } else {
            let timestamp = Duration::from_nanos(pipeline::START) + Duration::from_secs(second);
            let frame = Frame { timestamp, original_len: len, data: &data };
            capture.write(&frame).expect("the frame is short");
        }
    }
    capture.finish().expect("TMPDIR is writable");
    let stats = read(&streams);
    if mode & REPORTS != 0 {
        let stats = stats.expect("our own export can be read");
        for count in ["messages_malformed", "sets_without_template", "messages_over_limit"] {
            assert_eq!(stats[count], 0, "{count}");
        }
    }
}

/// What each node exports for an input of the pipeline.
pub fn export(input: &[u8]) -> [Vec<u8>; 3] {
    let bursts = pipeline::run(input);
    [0, 1, 2].map(|node| {
        let plan = pipeline::Scenario::default().plan(node).expect("the default compiles");
        let path = scratch::write("export", &[]);
        let mut exporter = Exporter::open(&[Export::output_file(&path, &[])], &plan).unwrap();
        for burst in bursts.iter().filter(|burst| burst.place.0 == node) {
            exporter.export(&burst.reports);
        }
        exporter.finish().unwrap();
        fs::read(path).unwrap()
    })
}

/// Returns the collector's statistics, unless a file is refused.
fn read([first, second, connection]: &[Vec<u8>; 3]) -> Option<Value> {
    let is_read = |outcome| match outcome {
        Ok(()) => true,
        Err(Error::Input(_)) => false,
        Err(error) => panic!("{error}"),
    };
    scratch::write("0", first);
    scratch::write("1", second);
    let [lines, stats] = ["lines", "stats"].map(|name| scratch::write(name, &[]));
    let decoded = DECODE.each_ref().map(|command| is_read(decode::run(command)));
    let collected = is_read(collect::run_offline(&COLLECT, connection));
    assert_eq!(collected, decoded == [true; 2], "the two commands take the same files");
    for line in fs::read_to_string(lines).expect("the lines are text").lines() {
        serde_json::from_str::<Value>(line).unwrap_or_else(|error| panic!("{error}: {line}"));
    }
    let stats: Value =
        serde_json::from_slice(&fs::read(stats).ok().filter(|_| collected)?).unwrap();
    assert_eq!(stats["open_joins"], 0);
    Some(stats)
}
