//! The state that batches feed and that outputs read.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::analysis::Analysis;
use super::batch::{Batch, Reading, Role, Tally};
use super::counts::{Count, Counts};
use super::join::{Finish, Joins};
use super::memory::{Distance, prefetch};
use super::packet::{Hop, Method, Packet};
use super::sinks::Sinks;

pub struct Collector {
    pub tally: Tally,
    pub joins: Joins,
    pub analysis: Analysis,
    pub sinks: Sinks,
}

struct Finisher<'a>(&'a mut Analysis, &'a mut Sinks);

impl Finish for Finisher<'_> {
    #[inline(always)]
    fn expect(&self, packet: &Packet, distance: Distance) {
        self.0.flows.expect(packet.flow_hash, distance);
    }

    #[inline]
    fn finish(&mut self, packet: &mut Packet, hops: &[Hop]) {
        self.0.add(packet, hops, |journey| self.1.write(journey));
    }
}

impl Collector {
    pub fn take(&mut self, batch: &mut Batch) {
        self.tally = batch.tally;
        for at in 0..batch.readings.len() {
            // The batch is in the cache of another core.
            let ahead = |steps: usize| batch.readings.get(at + steps);
            ahead(2 * Distance::Far as usize).into_iter().for_each(prefetch);
            if let Some(soon) = ahead(Distance::Far as usize) {
                self.expect(soon, Distance::Far);
            }
            if let Some(soon) = ahead(Distance::Near as usize) {
                prefetch(soon.hops(&batch.hops));
                self.expect(soon, Distance::Near);
            }
            self.reading(&mut batch.readings[at], &batch.hops);
        }
    }

    #[inline(always)]
    fn expect(&self, reading: &Reading, distance: Distance) {
        let needs_flow = match reading.role {
            Role::Piece(piece) => {
                self.joins.expect(piece.key, distance);
                piece.ends && reading.packet.method != Method::Direct
            }
            _ => true,
        };
        if needs_flow || reading.sequence.is_some() {
            self.analysis.flows.expect(reading.packet.flow_hash, distance);
        }
    }

    #[inline(always)]
    fn reading(&mut self, reading: &mut Reading, hops: &[Hop]) {
        let Self { joins, analysis, sinks, .. } = self;
        let (hops, packet) = (reading.hops(hops), &mut reading.packet);
        if let Some(node) = reading.congested {
            analysis.congestion(packet.flow.namespace, node.into());
        }
        if let Some(sequence) = reading.sequence {
            analysis.sequence(packet, sequence);
        }
        analysis.proof(packet);
        match reading.role {
            Role::Aside => {}
            Role::Path => Finisher(analysis, sinks).finish(packet, hops),
            Role::Piece(piece) => {
                joins.set_clock(reading.clock);
                joins.add(piece, packet, hops, Finisher(analysis, sinks));
            }
            Role::Lone => hops.iter().for_each(|hop| analysis.lone_hop(packet, hop)),
        }
    }

    /// Ends the joins whose window has passed.
    pub fn expire(&mut self) {
        self.joins.expire(Finisher(&mut self.analysis, &mut self.sinks));
    }

    /// Ends all joins. `is_all` says that no report is still on its way.
    pub fn drain(&mut self, is_all: bool) {
        self.joins.drain(is_all, Finisher(&mut self.analysis, &mut self.sinks));
    }

    pub fn counts(&self) -> Counts {
        let Self { tally, joins, analysis, sinks } = self;
        let mut counts = tally.counts;
        counts.add(Count::ReportsRepeated, joins.repeated);
        counts.add(Count::JoinsEvicted, joins.evicted);
        counts.add(Count::FlowsEvicted, analysis.flows.evicted);
        counts.add(Count::Untracked, analysis.untracked());
        if let Some(clickhouse) = &sinks.clickhouse {
            let (written, lost) = clickhouse.rows();
            counts.add(Count::RowsWritten, written);
            counts.add(Count::RowsLost, lost);
        }
        counts
    }
}

/// The collector, for any number of threads.
#[derive(Clone)]
pub struct Shared(Arc<(Mutex<()>, Mutex<Collector>)>);

impl Shared {
    pub fn new(collector: Collector) -> Self {
        Self(Arc::new((Mutex::default(), collector.into())))
    }

    pub fn lock(&self) -> MutexGuard<'_, Collector> {
        let (turn, collector) = &*self.0;
        // Whoever waits holds the turn, so a busy analysis cannot keep the web page out.
        let _turn = turn.lock();
        collector.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
