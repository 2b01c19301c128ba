//! IPFIX files and captures, read side by side so that the reports of a packet come close together.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::path::PathBuf;

use ioam_capture::{Error, Format, Input, Reader};
use ioam_wire::carrier::Layout;

use crate::collect::reception::{Inlet, Reception};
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

    /// Reads them to their ends, always from the one that is furthest behind in time, or until the
    /// collector takes no more.
    pub fn read(mut self, inlet: &Inlet) -> Result<(), Error> {
        let mut behind: BinaryHeap<_> = (0..self.0.len()).map(|n| Reverse((0, n))).collect();
        let mut layout = Layout::default();
        while let Some(Reverse((time, number))) = behind.pop() {
            let transport = Transport::File(number);
            let reached = match &mut self.0[number] {
                File::Ipfix(reader) => (reader.next_message()?)
                    .map(|message| advance(inlet, time, |it| it.message(transport, message))),
                File::Capture(reader) => (reader.next_frame()?)
                    .map(|frame| advance(inlet, time, |it| it.frame(&frame, &mut layout))),
            };
            match reached {
                Some(Some(time)) => behind.push(Reverse((time, number))),
                Some(None) => break,
                None => self.0[number].warning().into_iter().for_each(warn),
            }
        }
        Ok(())
    }
}

/// Lets a file that has got to `time` bring something, and returns how far it has got then.
fn advance(inlet: &Inlet, time: u64, bring: impl FnOnce(&mut Reception)) -> Option<u64> {
    inlet.with(|reception| {
        let intake = &mut reception.intake;
        (intake.time, intake.clock) = (time, intake.clock.max(time));
        bring(reception);
        reception.intake.time
    })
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
