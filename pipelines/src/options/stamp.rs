//! The usual update of a trace, with its places as small offsets that need no checks.

use ioam_wire::bytes::{WORD, array, get8, set_array, set8};
use ioam_wire::carrier::{Checksum, Layout, Slot};
use ioam_wire::checksum::Sum;
use ioam_wire::short::copy_entry;
use ioam_wire::window::{HeaderOffset, HeaderWindow};

use super::trace_update::TraceUpdate;
use crate::counters::Event;
use crate::state::{EntryCache, EntryKey};

/// A stamp's entry is shorter than this.
const MAX_ENTRY: usize = 64;
/// An entry, and whatever follows it.
pub(crate) type EntryBytes = [u8; MAX_ENTRY];

/// A [`TraceUpdate`] that only copies an entry and some words of the header to a frame.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub(crate) struct Stamp {
    /// The first of those words, and where it goes.
    word: ([u8; WORD], HeaderOffset),
    entry_at: HeaderOffset,
    entry_len: u8,
    /// Where the hop limit is, and where it goes. They are the same if the entry has none.
    hop_limit: (HeaderOffset, HeaderOffset),
    pub namespace: u8,
    /// Whether there are `more_words` or a `checksum`.
    has_more: bool,
    key: EntryKey,
    more_words: Option<[([u8; WORD], HeaderOffset); 2]>,
    checksum: Option<Checksum>,
}

impl Stamp {
    /// `update` of the trace at `slot` as a stamp, if it is that simple. An incremental trace has to grow first.
    pub(super) fn of(
        update: &TraceUpdate,
        (layout, slot): (&Layout, &Slot),
        namespace: usize,
    ) -> Option<Self> {
        let (entry, at) = update.entry.as_ref().filter(|_| !update.has_extras())?;
        let is_fixed = entry.blanks.fields().is_empty() && entry.blanks.complement_at.is_none();
        if !is_fixed
            || !entry.key.is_short()
            || entry.len >= MAX_ENTRY
            || update.header.event != Some(Event::Entries)
        {
            return None;
        }
        let offset = |in_body: usize| HeaderOffset::of(slot.body + in_body);
        let hop_limit = match entry.blanks.hop_limit_at {
            None => Default::default(),
            Some([first, second]) if first != second => return None,
            Some([to, _]) => (
                HeaderOffset::of(slot.carrier.hop_limit_at(layout)?)?,
                offset(at + usize::from(to))?,
            ),
        };
        let words = update.header.words();
        let word = |index: usize| {
            words
                .get(index)
                .or(words.last())
                .and_then(|&(at, word)| Some((word, offset(at.into())?)))
        };
        let more_words = if words.len() > 1 { Some([word(1)?, word(2)?]) } else { None };
        let checksum = Checksum::over(slot, layout);
        Some(Self {
            word: word(0)?,
            entry_at: offset(*at)?,
            entry_len: entry.len as u8,
            hop_limit,
            namespace: namespace as u8,
            has_more: more_words.is_some() || checksum.is_some(),
            key: entry.key,
            more_words,
            checksum,
        })
    }

    /// Its entry, if that has been built for this `hop`.
    #[inline(always)]
    pub fn entry<'a>(&self, hop: u64, entries: &'a EntryCache) -> Option<&'a EntryBytes> {
        entries.get_short(hop, &self.key)?.bytes.first_chunk()
    }

    /// What tells its entry from other stamps' on the same hop. It is never all ones.
    #[inline(always)]
    pub fn entry_form(&self) -> u64 {
        self.key.form
    }

    /// Whether it takes [`write_more`](Self::write_more) rather than [`write`](Self::write).
    #[inline(always)]
    pub fn has_more(&self) -> bool {
        self.has_more
    }

    /// Updates the trace in `frame`.
    #[inline(always)]
    pub fn apply(&self, frame: &mut HeaderWindow, entry: &EntryBytes) {
        match self.has_more {
            false => self.write(frame, entry),
            true => self.write_more(frame, entry),
        }
    }

    #[inline(always)]
    fn len(&self) -> usize {
        usize::from(self.entry_len) % MAX_ENTRY
    }

    #[inline(always)]
    pub fn write(&self, frame: &mut HeaderWindow, entry: &EntryBytes) {
        set_array(frame, self.word.1.get(), self.word.0);
        copy_entry(&mut frame[self.entry_at.get()..], &entry[..self.len()]);
        let hop_limit = get8(frame, self.hop_limit.0.get());
        set8(frame, self.hop_limit.1.get(), hop_limit);
    }

    #[inline(always)]
    pub fn write_more(&self, frame: &mut HeaderWindow, entry: &EntryBytes) {
        let Some(checksum) = self.checksum else {
            self.more_words
                .into_iter()
                .flatten()
                .for_each(|(word, at)| set_array(frame, at.get(), word));
            return self.write(frame, entry);
        };
        let (at, mut difference) = (self.entry_at.get(), Sum::default());
        let mut set_word = |frame: &mut HeaderWindow, (word, at): ([u8; WORD], HeaderOffset)| {
            let old = Sum::default().and(&array::<WORD>(frame, at.get()));
            difference = difference.and(&word).less(old);
            set_array(frame, at.get(), word);
        };
        set_word(frame, self.word);
        if let Some([second, third]) = self.more_words {
            set_word(frame, second);
            set_word(frame, third);
        }
        let old = Sum::default().and(&frame[at..at + self.len()]);
        self.write(frame, entry);
        let difference = difference.and(&frame[at..at + self.len()]).less(old);
        checksum.adjust(frame, at, difference);
    }
}
