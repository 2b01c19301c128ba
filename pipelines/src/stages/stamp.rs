//! The entry that the update stage has written, kept for the burst's other packets of that layout.
//!
//! Packets with the layout that the parser remembers have the same option headers. So where the
//! visit to the first option has only written an entry, it would write the same in all of them.

use ioam_wire::Packet;
use ioam_wire::bytes::{array, get8, set_array, set8};
use ioam_wire::carrier::{Checksum, Layout, Slot};
use ioam_wire::checksum::Sum;
use ioam_wire::short::copy_entry;
use wide::u8x16;

use super::parse::Window;
use crate::counters::{Counters, Event};
use crate::state::Entry;

const MAX_ENTRY: usize = 32;

/// What the last visit to the first option of the remembered layout did.
#[derive(Debug, Default)]
pub(super) struct LastUpdate {
    /// The burst and egress port that it holds for.
    pub hop: u64,
    /// `None` if it did nothing.
    pub stamp: Option<Stamp>,
}

impl LastUpdate {
    /// Counts the entries that its stamp has written.
    #[inline(always)]
    pub fn settle(&mut self, counters: &mut Counters) {
        if let Some(stamp) = self.stamp.take() {
            counters.count(stamp.namespace, Event::Entries, stamp.uses);
        }
    }
}

/// An entry, its place, and the change to its trace's header. Offsets count from the frame's start.
#[derive(Debug)]
pub(super) struct Stamp {
    /// The bits that change in the first octets of the trace.
    flipped: u8x16,
    entry: [u8; MAX_ENTRY],
    entry_len: u8,
    body: u8,
    entry_at: u8,
    /// Where the hop limit is and where it goes. They are the same if the entry has none.
    hop_limit: (u8, u8),
    checksum: Option<Checksum>,
    namespace: usize,
    uses: u64,
}

impl Stamp {
    /// The first octets of the option at `slot`.
    pub fn header(packet: &mut Packet<'_>, slot: &Slot) -> u8x16 {
        packet.window().map_or(u8x16::ZERO, |window: &mut Window| array(window, slot.body).into())
    }

    /// For `entry`, which has gone to offset `at` of the option at `slot` and `flipped` those bits of
    /// its first octets. `None` if it is too long, or too far into the frame.
    pub fn new(
        (entry, at, flipped): (&Entry, usize, u8x16),
        (layout, slot): (&Layout, &Slot),
        namespace: usize,
    ) -> Option<Self> {
        let offset = |at: usize| u8::try_from(at).ok();
        let hop_limit = match entry.hop_limit_at {
            None => (0, 0),
            Some([first, second]) if first != second => return None,
            Some([to, _]) => (
                offset(slot.carrier.hop_limit_at(layout)?)?,
                offset(slot.body + at + usize::from(to))?,
            ),
        };
        Some(Self {
            flipped,
            entry: array(&entry.bytes, 0),
            entry_len: offset(entry.len).filter(|_| entry.len <= MAX_ENTRY)?,
            body: offset(slot.body)?,
            entry_at: offset(slot.body + at)?,
            hop_limit,
            checksum: Checksum::over(slot, layout),
            namespace,
            uses: 0,
        })
    }

    #[inline(always)]
    pub fn apply(&mut self, window: &mut Window) {
        self.uses += 1;
        match self.checksum {
            None => self.write(window),
            Some(checksum) => self.write_under(checksum, window),
        }
    }

    #[inline(always)]
    fn write(&self, window: &mut Window) {
        let header = u8x16::from(array(window, self.body.into())) ^ self.flipped;
        set_array(window, self.body.into(), header.to_array());
        let place = &mut window[self.entry_at.into()..][..MAX_ENTRY];
        copy_entry(place, &self.entry[..usize::from(self.entry_len).min(MAX_ENTRY)]);
        let hop_limit = get8(window, self.hop_limit.0.into());
        set8(window, self.hop_limit.1.into(), hop_limit);
    }

    #[inline(always)]
    fn write_under(&self, checksum: Checksum, window: &mut Window) {
        let (body, end) =
            (self.body.into(), usize::from(self.entry_at) + usize::from(self.entry_len));
        let sum = |window: &Window| Sum::default().and(window.get(body..end).unwrap_or_default());
        let before = sum(window);
        self.write(window);
        let difference = sum(window).less(before);
        checksum.settle(window, body, difference, None);
    }
}
