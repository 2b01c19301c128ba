//! The capture reader, and `ioamscope decode` on what it reads.
//!
//! The first octet of an input says whether the rest is a [`FILE`] or a [`FRAME`].

use std::io::Write;
use std::path::Path;
use std::sync::LazyLock;
use std::time::Duration;

use flate2::{Compression, write::GzEncoder};
use ioam_capture::{Format, Frame, Input, MAX_FRAME, Reader, Writer};
use ioamscope::Error;
use ioamscope::decode::{self, Arguments};

use crate::{pipeline, scratch};

/// The input is a whole file.
pub const FILE: u8 = 0;
/// The input is one Ethernet frame.
pub const FRAME: u8 = 1;
/// The frame is decoded with a node's file, which defines fields and changes the code points.
const WITH_NODE: u8 = 2;
/// The frame's lengths are made right.
const MEND: u8 = 4;
/// The file is compared with itself in gzip.
const PACK: u8 = 8;

/// The frames of a file, and whether it was cut off; `None` if it is refused.
type Content = (Vec<(Duration, usize, Vec<u8>)>, Option<bool>);

/// As text and as JSON; without a node's file and with one.
static COMMANDS: LazyLock<[[Arguments; 2]; 2]> = LazyLock::new(|| {
    scratch::write("scope.toml", pipeline::Scenario::UNUSUAL.text(0).as_bytes());
    ["in", "--node scope.toml in"]
        .map(|words| ["", "--json"].map(|json| scratch::arguments(&format!("{json} {words}"))))
});

/// Runs one input.
pub fn run(input: &[u8]) {
    let Some((&mode, content)) = input.split_first() else { return };
    let is_sound = if mode & FRAME == 0 { check_file(content, mode) } else { store(content, mode) };
    for command in &COMMANDS[usize::from(mode & WITH_NODE != 0)] {
        match decode::run(command) {
            Ok(()) => {}
            Err(error @ Error::Input(_)) => assert!(!is_sound, "{error}"),
            Err(error) => panic!("{error}"),
        }
    }
}

/// Writes a capture of `frame`, and returns whether that was possible.
fn store(frame: &[u8], mode: u8) -> bool {
    let mut data = frame.to_vec();
    if mode & MEND != 0 {
        pipeline::mend(&mut data);
    }
    let mut writer = Writer::create(scratch::write("in", &[])).expect("TMPDIR is writable");
    let frame = Frame { timestamp: Duration::ZERO, original_len: data.len(), data: &data };
    writer.write(&frame).and(writer.finish()).is_ok()
}

/// Writes the file, and returns whether it is a capture that can be read to its end.
fn check_file(content: &[u8], mode: u8) -> bool {
    let path = scratch::write("in", content);
    let plain = read(&path);
    let is_capture = Input::open(&path).is_ok_and(|input| input.format() != Format::Ipfix);
    if mode & PACK != 0 && is_capture && !content.starts_with(&[0x1f, 0x8b]) {
        let mut encoder = GzEncoder::new(Vec::new(), Compression::none());
        let packed = encoder.write_all(content).and_then(|()| encoder.finish());
        assert_eq!(read(&scratch::write("in.gz", &packed.expect("memory is writable"))), plain);
    }
    plain.1.is_some()
}

fn read(path: &Path) -> Content {
    let mut frames = Vec::new();
    let end = Reader::open(path).and_then(|mut reader| {
        while let Some(Frame { timestamp, original_len, data }) = reader.next_frame()? {
            assert!(data.len() <= original_len.min(MAX_FRAME));
            frames.push((timestamp, original_len, data.to_vec()));
        }
        Ok(reader.warning().is_some())
    });
    if let Err(error) = &end {
        assert!(error.to_string().contains(&*path.to_string_lossy()), "{error}");
    }
    (frames, end.ok())
}
