//! Sends a processed burst on its way.

use std::hint;

use ioam_ffi::{BURST, Burst, Mbuf, TxQueue};
use ioam_pipelines::DropReason;
use rtrb::{Consumer, Producer, PushError};

use crate::tally::Fates;

/// The route of a packet that has been counted and is only to be freed.
pub(crate) const DISCARD: u8 = u8::MAX;
/// How often a full transmit queue is tried again before the rest of a burst is dropped.
const TX_RETRIES: usize = 32;

/// Is shown each packet that finds no room: how many more come after it, its port, and itself.
type Lost<'a> = &'a mut dyn FnMut(usize, u8, &Mbuf);

/// A worker's way out through one port.
#[derive(Debug)]
pub(crate) enum Outlet {
    /// A transmit queue of its own.
    Queue(TxQueue),
    /// A ring to a worker that has one, since the port has fewer queues than there are workers.
    Handoff(Producer<Mbuf>),
}

/// The receiving end of an [`Outlet::Handoff`].
#[derive(Debug)]
pub(crate) struct Inbox {
    pub port: u8,
    pub ring: Consumer<Mbuf>,
}

/// All of a worker's ways out.
#[derive(Debug, Default)]
pub(crate) struct Egress {
    /// One for each port, or one for all if `merged`.
    pub outlets: Vec<Outlet>,
    pub inboxes: Vec<Inbox>,
    merged: bool,
    /// Empty between calls.
    part: Burst,
}

impl Egress {
    /// Sends the packets of every port to `queue`.
    pub fn merged(queue: TxQueue) -> Self {
        Self { outlets: vec![Outlet::Queue(queue)], merged: true, ..Self::default() }
    }

    /// Empties `burst`, each packet by its route. Packets for one port keep their order. `lost` is
    /// shown each that finds no room, with its index in the burst and its port.
    #[inline]
    pub fn dispatch(
        &mut self,
        burst: &mut Burst,
        routes: &[u8; BURST],
        fates: &mut Fates,
        mut lost: impl FnMut(Option<usize>, u8, &Mbuf),
    ) {
        let all = &routes[..burst.len().min(BURST)];
        // Those that a port leaves are the last ones that were for it.
        let mut lost = |from_end: usize, port: u8, mbuf: &Mbuf| {
            lost(
                (0..all.len()).rev().filter(|&index| all[index] == port).nth(from_end),
                port,
                mbuf,
            );
        };
        let first = routes[0];
        if all.iter().fold(0, |differences, route| differences | (route ^ first)) == 0 {
            let outlet = self.outlets.get_mut(outlet_index(first, self.merged));
            transmit(outlet, first, burst, fates, &mut lost);
        } else {
            self.dispatch_mixed(burst, *routes, fates, &mut lost);
        }
    }

    /// Takes out the packets of one route at a time.
    fn dispatch_mixed(
        &mut self,
        burst: &mut Burst,
        mut routes: [u8; BURST],
        fates: &mut Fates,
        lost: Lost<'_>,
    ) {
        while !burst.is_empty() {
            let (port, mut kept) = (routes[0], 0);
            burst.sift(|index, mbuf| {
                if routes[index] == port {
                    return self.part.push(mbuf).err();
                }
                routes[kept] = routes[index];
                kept += 1;
                Some(mbuf)
            });
            let outlet = self.outlets.get_mut(outlet_index(port, self.merged));
            transmit(outlet, port, &mut self.part, fates, lost);
        }
    }

    /// Sends one packet that the node has made.
    pub fn send(&mut self, port: u8, mbuf: Mbuf, fates: &mut Fates) {
        // There is room: `part` is empty between calls.
        let _ = self.part.push(mbuf);
        let outlet = self.outlets.get_mut(outlet_index(port, self.merged));
        transmit(outlet, port, &mut self.part, fates, &mut |_, _, _| ());
    }

    /// Transmits a burst from each inbox, and says whether there was any.
    #[inline]
    pub fn relay(&mut self, fates: &mut Fates, mut lost: impl FnMut(u8, &Mbuf)) -> bool {
        let mut busy = false;
        for Inbox { port, ring } in &mut self.inboxes {
            while self.part.len() < BURST
                && let Ok(mbuf) = ring.pop()
            {
                // There is room: the length has just been checked.
                let _ = self.part.push(mbuf);
            }
            if !self.part.is_empty() {
                let outlet = self.outlets.get_mut(usize::from(*port));
                transmit(outlet, *port, &mut self.part, fates, &mut |_, port, mbuf| {
                    lost(port, mbuf)
                });
                busy = true;
            }
        }
        busy
    }

    /// The depth of this worker's transmit queue of `port`, if it has one that can tell.
    pub fn depth(&mut self, port: u8) -> Option<u32> {
        match self.outlets.get_mut(outlet_index(port, self.merged))? {
            Outlet::Queue(queue) => queue.depth(),
            Outlet::Handoff(_) => None,
        }
    }
}

#[inline(always)]
fn outlet_index(port: u8, merged: bool) -> usize {
    if merged && port != DISCARD { 0 } else { port.into() }
}

/// Empties `burst` into `outlet`. What does not fit is counted and freed.
#[inline]
fn transmit(
    outlet: Option<&mut Outlet>,
    port: u8,
    burst: &mut Burst,
    fates: &mut Fates,
    lost: Lost<'_>,
) {
    match outlet {
        Some(Outlet::Queue(queue)) => {
            let mut sent = queue.send(burst);
            for _ in 0..TX_RETRIES {
                if burst.is_empty() {
                    break;
                }
                hint::spin_loop();
                sent += queue.send(burst);
            }
            if let Some(tally) = fates.ports.get_mut(usize::from(port)) {
                tally.sent += sent as u64;
            }
        }
        Some(Outlet::Handoff(ring)) => {
            let room = ring.slots();
            burst.sift(|index, mbuf| match index < room {
                true => ring.push(mbuf).err().map(|PushError::Full(mbuf)| mbuf),
                false => Some(mbuf),
            });
        }
        None => {}
    }
    if port != DISCARD {
        fates.dropped[DropReason::TxFull as usize] += burst.len() as u64;
        burst
            .iter()
            .zip((0..burst.len()).rev())
            .for_each(|(mbuf, from_end)| lost(from_end, port, mbuf));
    }
    burst.clear();
}
