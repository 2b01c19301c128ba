//! pcapng: sections of blocks, each `type, length, body, length`.

use std::time::Duration;

use crate::error::{Fault, Stop};
use crate::input::Input;
use crate::link::{Link, Record};
use crate::magic::SECTION_HEADER;
use crate::order::Order;

const INTERFACE: u32 = 1;
const OBSOLETE_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const ENHANCED_PACKET: u32 = 6;
const BYTE_ORDER_MAGIC: u32 = 0x1a2b_3c4d;
/// The type and both lengths.
const BLOCK_OVERHEAD: usize = 12;
const OPTION_END: u64 = 0;
const OPTION_RESOLUTION: u64 = 9;
const OPTION_OFFSET: u64 = 14;
/// Set in the resolution option when it is a power of two rather than of ten.
const BINARY_RESOLUTION: u8 = 0x80;
const MAX_INTERFACES: usize = 65_536;

struct Interface {
    link_type: u16,
    snap_len: usize,
    ticks_per_second: u128,
    offset_seconds: i64,
}

impl Interface {
    fn timestamp(&self, ticks: u64) -> Duration {
        let (ticks, rate) = (u128::from(ticks), self.ticks_per_second);
        let seconds = ((ticks / rate) as u64).saturating_add_signed(self.offset_seconds);
        Duration::new(seconds, (ticks % rate * 1_000_000_000 / rate) as u32)
    }
}

/// The unread part of a block's body.
struct Body<'a> {
    input: &'a mut Input,
    order: Order,
    left: usize,
}

impl Body<'_> {
    fn claim(&mut self, len: usize) -> Result<(), Fault> {
        let left = self.left.checked_sub(len);
        self.left = left.ok_or(Fault::Damaged("a block is too short for its content"))?;
        Ok(())
    }

    /// Reads an integer of `N` octets.
    fn number<const N: usize>(&mut self) -> Result<u64, Stop> {
        self.claim(N)?;
        Ok(self.order.read(&self.input.array::<N>()?))
    }

    fn skip(&mut self, len: usize) -> Result<(), Stop> {
        self.claim(len)?;
        self.input.skip(len)
    }

    fn interface(&mut self) -> Result<Interface, Stop> {
        let link_type = self.number::<2>()? as u16;
        self.skip(2)?;
        let snap_len = self.number::<4>()? as usize;
        let mut interface =
            Interface { link_type, snap_len, ticks_per_second: 1_000_000, offset_seconds: 0 };
        while self.left > 0 {
            match (self.number::<2>()?, self.number::<2>()? as usize) {
                (OPTION_END, _) => break,
                (OPTION_RESOLUTION, 1) => {
                    let resolution = self.number::<1>()? as u8;
                    self.skip(3)?;
                    let base: u128 = if resolution & BINARY_RESOLUTION == 0 { 10 } else { 2 };
                    interface.ticks_per_second =
                        base.saturating_pow((resolution & !BINARY_RESOLUTION).into());
                }
                (OPTION_OFFSET, 8) => interface.offset_seconds = self.number::<8>()? as i64,
                (_, len) => self.skip(len.next_multiple_of(4))?,
            }
        }
        Ok(interface)
    }
}

pub(crate) struct Parser {
    order: Order,
    interfaces: Vec<Interface>,
}

impl Parser {
    pub(crate) fn new(input: &mut Input) -> Result<Self, Stop> {
        let mut parser = Self { order: Order::Little, interfaces: Vec::new() };
        let header = input.array()?;
        parser.block(header, input, &mut Vec::new())?;
        Ok(parser)
    }

    pub(crate) fn next(
        &mut self,
        input: &mut Input,
        frame: &mut Vec<u8>,
    ) -> Result<Option<Record>, Stop> {
        while let Some(header) = input.start()? {
            if let Some(record) = self.block(header, input, frame)? {
                return Ok(Some(record));
            }
        }
        Ok(None)
    }

    /// Reads the rest of the block that starts with `header`, and its packet if it has one.
    fn block(
        &mut self,
        header: [u8; 8],
        input: &mut Input,
        frame: &mut Vec<u8>,
    ) -> Result<Option<Record>, Stop> {
        let kind = self.order.read(&header[..4]) as u32;
        let mut consumed = BLOCK_OVERHEAD;
        if kind == SECTION_HEADER {
            let magic: [u8; 4] = input.array()?;
            consumed += magic.len();
            self.order = Order::of_magic(&magic, BYTE_ORDER_MAGIC)
                .ok_or(Fault::Damaged("a section has no byte-order mark"))?;
            self.interfaces.clear();
        }
        let len = self.order.read(&header[4..]);
        let mut body = Body { input, order: self.order, left: len as usize };
        body.claim(consumed)?;
        let mut record = None;
        match kind {
            INTERFACE if self.interfaces.len() == MAX_INTERFACES => {
                return Err(Fault::Damaged("a section has more than 65536 interfaces").into());
            }
            INTERFACE => self.interfaces.push(body.interface()?),
            OBSOLETE_PACKET | SIMPLE_PACKET | ENHANCED_PACKET => {
                record = Some(self.packet(kind, &mut body, frame)?);
            }
            _ => {}
        }
        body.skip(body.left)?;
        if self.order.read(&input.array::<4>()?) != len {
            return Err(Fault::Damaged("the two lengths of a block differ").into());
        }
        Ok(record)
    }

    fn packet(&self, kind: u32, body: &mut Body, frame: &mut Vec<u8>) -> Result<Record, Stop> {
        let index = match kind {
            SIMPLE_PACKET => 0,
            ENHANCED_PACKET => body.number::<4>()?,
            _ => {
                let index = body.number::<2>()?;
                body.skip(2)?;
                index
            }
        };
        let interface = self.interfaces.get(index as usize);
        let interface =
            interface.ok_or(Fault::Damaged("a packet names an undescribed interface"))?;
        let link = Link::from_number(interface.link_type)?;
        let (timestamp, captured_len, original_len);
        if kind == SIMPLE_PACKET {
            timestamp = Duration::ZERO;
            original_len = body.number::<4>()? as usize;
            captured_len = match interface.snap_len {
                0 => original_len,
                snap_len => original_len.min(snap_len),
            };
        } else {
            timestamp = interface.timestamp(body.number::<4>()? << 32 | body.number::<4>()?);
            captured_len = body.number::<4>()? as usize;
            original_len = body.number::<4>()? as usize;
        }
        body.claim(captured_len)?;
        link.read_frame(body.input, captured_len, Record { timestamp, original_len }, frame)
    }
}
