//! Puts the reports of one packet together, in whatever order they come.
//!
//! Joins end in the order that they began, so they and their hops live in queues, and nothing is
//! allocated once those have grown.

use std::cmp::Reverse;
use std::collections::VecDeque;

use super::index::Index;
use super::memory::{Distance, prefetch};
use super::packet::{Hop, MAX_HOPS, Method, Outcome, Packet};

/// The hops that all joins together may hold, for each join that is allowed.
const HOPS_PER_JOIN: usize = 8;
/// The hops that one join may hold, repeated ones included.
const MAX_HELD: u16 = 1024;
/// Reports whose times are more windows apart than this are of two packets with one ID.
const REUSE_WINDOWS: u64 = 10;

/// The [`Hop::place`] of a direct export from the first node, a later one, and the last.
pub mod rank {
    pub const FIRST: u8 = 0;
    pub const TRANSIT: u8 = 1;
    pub const LAST: u8 = 2;
}

/// What one report is to a packet that has several.
#[derive(Clone, Copy)]
pub struct Piece {
    /// A keyed hash of what identifies the packet.
    pub key: u64,
    /// The first place that a segment accounts for, and the one after its last.
    pub covers: (u8, u8),
    /// Whether the packet went no further.
    pub ends: bool,
}

/// What is kept of a packet for its whole window, so that a repeated report opens no other join.
struct Mark {
    key: u64,
    /// The time of its earliest report.
    time: u64,
    opened: u64,
}

struct Join {
    packet: Packet,
    /// Where the queue of hops ended when it was opened.
    base: u64,
    /// Its newest hop, counted from `base`.
    newest: u32,
    held: u16,
    /// A bit for each place that is accounted for.
    covered: [u64; 4],
    /// How many of those are set.
    places: u8,
    /// The length of the path, once the last report has come.
    end: Option<u8>,
    closed: bool,
}

/// What takes the packets whose joins end.
pub trait Finish {
    /// Prepares for a packet.
    fn expect(&self, packet: &Packet, distance: Distance);
    /// Takes a packet, and its hops in path order.
    fn finish(&mut self, packet: &mut Packet, hops: &[Hop]);
}

pub struct Joins {
    marks: VecDeque<Mark>,
    /// The joins of the last marks, from the oldest that is open on. Without loss they are few.
    joins: VecDeque<Join>,
    /// Each hop of those, with the one before it of the same join.
    hops: VecDeque<(Hop, u32)>,
    /// How many marks have left their queue, modulo 2^32, and how many hops.
    gone: (u32, u64),
    /// The number of each mark, modulo 2^32, by its key.
    numbers: Index,
    path: Vec<Hop>,
    capacity: usize,
    window: u64,
    /// Nanoseconds on a clock that never goes back.
    now: u64,
    pub open: u64,
    /// Joins that were ended before their window, for want of room.
    pub evicted: u64,
    /// Reports of packets whose join had ended.
    pub repeated: u64,
}

impl Joins {
    pub fn new(capacity: usize, window: u64) -> Self {
        let (marks, joins, hops, gone, numbers, path, now, open, evicted, repeated) =
            Default::default();
        Self {
            marks,
            joins,
            hops,
            gone,
            numbers,
            path,
            capacity,
            window,
            now,
            open,
            evicted,
            repeated,
        }
    }

    pub fn set_clock(&mut self, now: u64) {
        self.now = self.now.max(now);
    }

    /// Where the mark with this number is in its queue.
    #[inline(always)]
    fn index(&self, number: u32) -> usize {
        number.wrapping_sub(self.gone.0) as usize
    }

    /// Where the join of the mark at `index` is, if it is open.
    #[inline(always)]
    fn open_join(&self, index: usize) -> Option<usize> {
        let at = (index + self.joins.len()).checked_sub(self.marks.len())?;
        (!self.joins.get(at)?.closed).then_some(at)
    }

    /// Prepares for a piece with this key.
    #[inline(always)]
    pub fn expect(&self, key: u64, distance: Distance) {
        let Some(number) = self.numbers.expect(key, distance) else { return };
        let at = (self.index(number) + self.joins.len()).wrapping_sub(self.marks.len());
        self.joins.get(at).into_iter().for_each(prefetch);
    }

    /// Adds a report. The `outcome` of its `packet` is what holds if no other report says more.
    #[inline]
    pub fn add(&mut self, piece: Piece, packet: &Packet, hops: &[Hop], mut finish: impl Finish) {
        let hop_capacity = (self.capacity * HOPS_PER_JOIN).max(MAX_HELD.into());
        while self.hops.len() + hops.len() > hop_capacity && !self.marks.is_empty() {
            self.evict(&mut finish);
        }
        let index = self.find_or_open(piece.key, packet, &mut finish);
        let has_room =
            |&at: &usize| usize::from(self.joins[at].held) + hops.len() <= MAX_HELD.into();
        let Some(at) = self.open_join(index).filter(has_room) else { return self.repeated += 1 };
        let (mark, join) = (&mut self.marks[index], &mut self.joins[at]);
        for hop in hops {
            let at = (self.gone.1 + self.hops.len() as u64 - join.base) as u32;
            self.hops.push_back((*hop, std::mem::replace(&mut join.newest, at)));
        }
        join.held += hops.len() as u16;
        for place in piece.covers.0..piece.covers.1 {
            let (word, bit) = (&mut join.covered[usize::from(place >> 6)], 1 << (place & 0x3f));
            join.places += u8::from(*word & bit == 0);
            *word |= bit;
        }
        // A drop is the last word, even if a duplicate of the packet got further.
        if piece.ends && join.packet.outcome != Outcome::Dropped {
            (join.packet, join.end) = (*packet, Some(piece.covers.1));
        }
        mark.time = mark.time.min(packet.time);
        join.packet.time = mark.time;
        // Direct export does not count hops, so only its window can end it.
        if join.packet.method != Method::Direct && join.end.is_some_and(|n| join.places >= n) {
            self.close(index, true, &mut finish);
        }
    }

    #[inline]
    fn find_or_open(&mut self, key: u64, packet: &Packet, finish: &mut impl Finish) -> usize {
        if let Some(number) = self.numbers.find(key, |it| self.marks[self.index(it)].key == key) {
            let index = self.index(number);
            if self.marks[index].time.abs_diff(packet.time) <= REUSE_WINDOWS * self.window {
                return index;
            }
            self.close(index, true, finish);
            self.numbers.remove(key, number);
        }
        if self.marks.len() >= self.capacity {
            self.evict(finish);
        }
        self.numbers.insert(key, self.gone.0.wrapping_add(self.marks.len() as u32));
        self.marks.push_back(Mark { key, time: packet.time, opened: self.now });
        self.joins.push_back(Join {
            packet: *packet,
            base: self.gone.1 + self.hops.len() as u64,
            newest: 0,
            held: 0,
            covered: [0; 4],
            places: 0,
            end: None,
            closed: false,
        });
        self.open += 1;
        self.marks.len() - 1
    }

    fn is_due(&self, mark: &Mark) -> bool {
        self.now - mark.opened >= self.window
    }

    fn evict(&mut self, finish: &mut impl Finish) {
        let Some(mark) = self.marks.front() else { return };
        let is_due = self.is_due(mark);
        self.evicted += u64::from(!is_due && self.open_join(0).is_some());
        self.retire(is_due, finish);
    }

    /// Ends the joins whose window has passed.
    pub fn expire(&mut self, mut finish: impl Finish) {
        while self.marks.front().is_some_and(|mark| self.is_due(mark)) {
            self.retire(true, &mut finish);
        }
    }

    /// Ends all joins. `is_all` says that no report is still on its way.
    pub fn drain(&mut self, is_all: bool, mut finish: impl Finish) {
        while let Some(mark) = self.marks.front() {
            self.retire(is_all || self.is_due(mark), &mut finish);
        }
    }

    /// Forgets the oldest packet.
    fn retire(&mut self, has_waited: bool, finish: &mut impl Finish) {
        self.close(0, has_waited, finish);
        self.numbers.remove(self.marks[0].key, self.gone.0);
        self.marks.pop_front();
        self.gone.0 = self.gone.0.wrapping_add(1);
        if let Some(soon) = self.marks.get(Distance::Far as usize) {
            self.numbers.expect(soon.key, Distance::Far);
        }
        for distance in [Distance::Far, Distance::Near] {
            if let Some(at) = self.open_join(distance as usize) {
                finish.expect(&self.joins[at].packet, distance);
            }
        }
    }

    /// Ends the join of the mark at `index`, if it is open.
    fn close(&mut self, index: usize, has_waited: bool, finish: &mut impl Finish) {
        let Some(at) = self.open_join(index) else { return };
        let join = &mut self.joins[at];
        join.closed = true;
        self.open -= 1;
        let (mut at, start) = (join.newest, join.base - self.gone.1);
        let hops = (0..join.held).map(|_| {
            let (hop, previous) = &self.hops[start as usize + at as usize];
            at = *previous;
            hop
        });
        let packet = &mut join.packet;
        match packet.method {
            Method::Direct => order_by_clues(hops, packet, &mut self.path),
            _ => order_by_place(hops, &mut self.path),
        }
        if packet.outcome == Outcome::Lost && !has_waited {
            packet.outcome = Outcome::Unfinished;
        }
        finish.finish(packet, &self.path);

        while self.joins.front().is_some_and(|join| join.closed) {
            self.joins.pop_front();
        }
        let unused = self.joins.front().map_or(self.hops.len() as u64, |it| it.base - self.gone.1);
        self.hops.drain(..unused as usize);
        self.gone.1 += unused;
    }
}

/// Lays out hops that know their place, with gaps where none is known.
#[inline]
pub fn order_by_place<'a>(hops: impl Iterator<Item = &'a Hop>, path: &mut Vec<Hop>) {
    path.clear();
    for hop in hops {
        let place = usize::from(hop.place).min(MAX_HOPS - 1);
        if place >= path.len() {
            path.resize(place + 1, Hop::GAP);
        }
        path[place].merge(hop);
    }
}

/// Sorts direct exports by role, hop limit and time, and starts with a gap if the first is missing.
fn order_by_clues<'a>(hops: impl Iterator<Item = &'a Hop>, packet: &Packet, path: &mut Vec<Hop>) {
    path.clear();
    for hop in hops {
        // A node that is passed twice has two hop limits; the report of a drop has none.
        let is_same = |known: &&mut Hop| {
            known.node == hop.node && known.hop_limit.zip(hop.hop_limit).is_none_or(|(a, b)| a == b)
        };
        match path.iter_mut().find(is_same) {
            Some(known) => known.merge(hop),
            None => path.push(*hop),
        }
    }
    let Some(&origin) = path.iter().find(|hop| hop.time.is_some()).or(path.first()) else { return };
    path.sort_unstable_by_key(|hop| {
        (hop.place, Reverse(hop.hop_limit), packet.clock.between(&origin, hop), hop.node)
    });
    // Records without ioamReportDetails do not say which node is the first.
    if path[0].place != rank::FIRST && packet.has_details {
        path.insert(0, Hop::GAP);
    }
    path.truncate(MAX_HOPS);
}
