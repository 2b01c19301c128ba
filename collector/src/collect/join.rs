//! Puts the reports of one packet together, in whatever order they come.
//!
//! Joins end in the order that they began, so they and their hops live in two queues, and nothing
//! is allocated once those have grown.

use std::cmp::Reverse;
use std::collections::VecDeque;

use super::index::Index;
use super::memory::Distance;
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

struct Join {
    key: u64,
    packet: Packet,
    opened: u64,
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
    /// A closed join stays for its window, so that a repeated report does not open another.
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
    joins: VecDeque<Join>,
    /// Each hop, with the one before it of the same join.
    hops: VecDeque<(Hop, u32)>,
    /// How many have left each queue.
    gone: (u64, u64),
    /// The number of each join, modulo 2^32, by its key.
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
        Self {
            joins: VecDeque::new(),
            hops: VecDeque::new(),
            gone: (0, 0),
            numbers: Index::default(),
            path: Vec::new(),
            capacity,
            window,
            now: 0,
            open: 0,
            evicted: 0,
            repeated: 0,
        }
    }

    pub fn set_clock(&mut self, now: u64) {
        self.now = self.now.max(now);
    }

    /// Where the join with this number is in the queue.
    #[inline(always)]
    fn index(&self, number: u32) -> usize {
        number.wrapping_sub(self.gone.0 as u32) as usize
    }

    /// Prepares for a piece with this key.
    #[inline(always)]
    pub fn expect(&self, key: u64, distance: Distance) {
        self.numbers.expect(key, distance, |number| &self.joins[self.index(number)]);
    }

    /// Adds a report. The `outcome` of its `packet` is what holds if no other report says more.
    #[inline]
    pub fn add(&mut self, piece: Piece, packet: &Packet, hops: &[Hop], mut finish: impl Finish) {
        let hop_capacity = (self.capacity * HOPS_PER_JOIN).max(MAX_HELD.into());
        while self.hops.len() + hops.len() > hop_capacity && !self.joins.is_empty() {
            self.evict(&mut finish);
        }
        let index = self.find_or_open(piece.key, packet, &mut finish);
        let join = &mut self.joins[index];
        if join.closed || usize::from(join.held) + hops.len() > MAX_HELD.into() {
            return self.repeated += 1;
        }
        for hop in hops {
            let at = (self.gone.1 + self.hops.len() as u64 - join.base) as u32;
            self.hops.push_back((*hop, std::mem::replace(&mut join.newest, at)));
            join.held += 1;
        }
        for place in piece.covers.0..piece.covers.1 {
            let (word, bit) = (&mut join.covered[usize::from(place >> 6)], 1 << (place & 0x3f));
            join.places += u8::from(*word & bit == 0);
            *word |= bit;
        }
        let time = join.packet.time.min(packet.time);
        // A drop is the last word, even if a duplicate of the packet got further.
        if piece.ends && join.packet.outcome != Outcome::Dropped {
            (join.packet, join.end) = (*packet, Some(piece.covers.1));
        }
        join.packet.time = time;
        // Direct export does not count hops, so only its window can end it.
        if join.packet.method != Method::Direct && join.end.is_some_and(|n| join.places >= n) {
            self.close(index, true, &mut finish);
        }
    }

    #[inline]
    fn find_or_open(&mut self, key: u64, packet: &Packet, finish: &mut impl Finish) -> usize {
        if let Some(number) = self.numbers.find(key, |it| self.joins[self.index(it)].key == key) {
            let index = self.index(number);
            if self.joins[index].packet.time.abs_diff(packet.time) <= REUSE_WINDOWS * self.window {
                return index;
            }
            self.close(index, true, finish);
            self.numbers.remove(key, number);
        }
        if self.joins.len() >= self.capacity {
            self.evict(finish);
        }
        self.numbers.insert(key, (self.gone.0 + self.joins.len() as u64) as u32);
        self.joins.push_back(Join {
            key,
            packet: *packet,
            opened: self.now,
            base: self.gone.1 + self.hops.len() as u64,
            newest: 0,
            held: 0,
            covered: [0; 4],
            places: 0,
            end: None,
            closed: false,
        });
        self.open += 1;
        self.joins.len() - 1
    }

    fn is_due(&self, join: &Join) -> bool {
        self.now - join.opened >= self.window
    }

    fn evict(&mut self, finish: &mut impl Finish) {
        let Some(join) = self.joins.front() else { return };
        let is_due = self.is_due(join);
        self.evicted += u64::from(!is_due && !join.closed);
        self.retire(is_due, finish);
    }

    /// Ends the joins whose window has passed.
    pub fn expire(&mut self, mut finish: impl Finish) {
        while self.joins.front().is_some_and(|join| self.is_due(join)) {
            self.retire(true, &mut finish);
        }
    }

    /// Ends all joins. `is_all` says that no report is still on its way.
    pub fn drain(&mut self, is_all: bool, mut finish: impl Finish) {
        while let Some(join) = self.joins.front() {
            self.retire(is_all || self.is_due(join), &mut finish);
        }
    }

    /// Forgets the oldest join.
    fn retire(&mut self, has_waited: bool, finish: &mut impl Finish) {
        self.close(0, has_waited, finish);
        self.numbers.remove(self.joins[0].key, self.gone.0 as u32);
        self.joins.pop_front();
        for distance in Distance::BOTH {
            let Some(soon) = self.joins.get(distance as usize) else { continue };
            if distance == Distance::Far {
                self.numbers.prefetch(soon.key);
            }
            if !soon.closed {
                finish.expect(&soon.packet, distance);
            }
        }
        self.gone.0 += 1;
        let unused = self.joins.front().map_or(self.hops.len() as u64, |it| it.base - self.gone.1);
        self.hops.drain(..unused as usize);
        self.gone.1 += unused;
    }

    fn close(&mut self, index: usize, has_waited: bool, finish: &mut impl Finish) {
        let join = &mut self.joins[index];
        if std::mem::replace(&mut join.closed, true) {
            return;
        }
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
