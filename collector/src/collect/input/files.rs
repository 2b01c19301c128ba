//! IPFIX files and captures, read side by side so that the reports of a packet come close together.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::path::PathBuf;

use ioam_capture::{Error, Format, Input, Reader};
use ioam_wire::carrier::Layout;

use crate::collect::collector::Shared;
use crate::ipfix::{MessageReader, Transport};
use crate::warn;

enum File {
    Ipfix(MessageReader),
    Capture(Reader),
}

pub struct Files(Vec<File>);

impl Files {
    pub fn open(paths: &[PathBuf]) -> Result<Self, Error> {
        let open = |path: &PathBuf| {
            let mut input = crate::open(path)?;
            if paths.len() == 1 {
                input.show_progress();
            }
            File::new(input)
        };
        paths.iter().map(open).collect::<Result<_, _>>().map(Self)
    }

    /// Reads them to their ends, always from the one that is furthest behind in time. Returns
    /// whether it got there before `is_stopped` said so.
    pub fn read(
        mut self,
        collector: &Shared,
        is_stopped: impl Fn() -> bool,
    ) -> Result<bool, Error> {
        let mut behind: BinaryHeap<_> = (0..self.0.len()).map(|n| Reverse((0, n))).collect();
        let mut layout = Layout::default();
        while let Some(Reverse((time, number))) = behind.pop() {
            let lock = || {
                let mut collector = collector.lock();
                collector.intake.joins.set_clock(time);
                collector.intake.time = time;
                collector
            };
            let collector = match &mut self.0[number] {
                File::Ipfix(reader) => reader.next_message()?.map(|message| {
                    let mut collector = lock();
                    collector.message(Transport::File(number), message);
                    collector
                }),
                File::Capture(reader) => reader.next_frame()?.map(|frame| {
                    let mut collector = lock();
                    collector.frame(&frame, &mut layout);
                    collector
                }),
            };
            match collector {
                Some(it) if is_stopped() || it.intake.outputs.has_failed() => return Ok(false),
                Some(it) => behind.push(Reverse((it.intake.time, number))),
                None => self.0[number].warning().into_iter().for_each(warn),
            }
        }
        Ok(true)
    }
}

impl File {
    fn new(input: Input) -> Result<Self, Error> {
        Ok(match input.format() {
            Format::Ipfix => Self::Ipfix(MessageReader::new(input)),
            Format::Pcap | Format::Pcapng => Self::Capture(Reader::new(input)?),
        })
    }

    fn warning(&self) -> Option<String> {
        match self {
            Self::Ipfix(reader) => reader.warning(),
            Self::Capture(reader) => reader.warning(),
        }
    }
}
