//! Classic pcap: a file header, then a record header before each packet.

use std::time::Duration;

use crate::error::{Fault, Stop};
use crate::input::Input;
use crate::link::{Link, Record};
use crate::magic;
use crate::order::Order;

pub(crate) const VERSION: [u16; 2] = [2, 4];
const FILE_HEADER_LEN: usize = 24;
const RECORD_HEADER_LEN: usize = 16;

pub(crate) struct Parser {
    order: Order,
    fraction_ns: u64,
    link: Link,
}

impl Parser {
    pub(crate) fn new(input: &mut Input) -> Result<Self, Stop> {
        let header: [u8; FILE_HEADER_LEN] = input.array()?;
        let (order, fraction_ns) = magic::pcap(&header).ok_or(Fault::Damaged("no magic number"))?;
        // The upper half only says whether frames end in an FCS, which stays as a trailer.
        let link = Link::from_number(order.read(&header[20..]) as u16)?;
        Ok(Self { order, fraction_ns, link })
    }

    pub(crate) fn next(
        &self,
        input: &mut Input,
        frame: &mut Vec<u8>,
    ) -> Result<Option<Record>, Stop> {
        let Some(header) = input.start::<RECORD_HEADER_LEN>()? else {
            return Ok(None);
        };
        let [seconds, fraction, captured_len, original_len] =
            [0, 4, 8, 12].map(|at| self.order.read(&header[at..at + 4]));
        let record = Record {
            timestamp: Duration::from_secs(seconds)
                + Duration::from_nanos(fraction * self.fraction_ns),
            original_len: original_len as usize,
        };
        self.link.read_frame(input, captured_len as usize, record, frame).map(Some)
    }
}
