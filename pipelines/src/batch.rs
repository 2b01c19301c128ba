//! The interface to a burst that earlier programs implement, as an adapter to [`Burst`].

#![allow(deprecated)]

use ioam_wire::Packet;

use crate::host::{Burst, Part, Readings, Verdict};
use crate::pipeline::Pipeline;

/// The length of a [`Window`].
pub const WINDOW: usize = 768;

/// A buffer from its frame's start on. It may run past the frame's end, so a length check has to
/// come with every use.
pub type Window = [u8; WINDOW];

/// A burst of packets that arrived on one port. They leave in their order, whichever is taken first.
///
/// A pipeline calls only [`extent`](Self::extent) and [`next`](Self::next).
#[deprecated(note = "a pipeline takes its packets one by one, which is slower")]
pub trait Batch {
    /// What [`lend`](Self::lend) gives.
    type Run<'a>: Run
    where
        Self: 'a;

    /// The number of packets, and whether more were waiting when they were received.
    fn extent(&self) -> (usize, bool);

    /// Shows `look` each packet's window, or zeros if it has none.
    fn preview(&mut self, look: impl FnMut(&Window));

    /// A bit for each packet that has not been taken. The lowest is that of the next packet.
    fn pending(&self) -> u64;

    /// Shows `look` the next packet, if it is in one piece.
    fn peek<T>(&mut self, look: impl FnOnce(&mut Packet<'_>) -> Option<T>) -> Option<T>;

    /// Shows `admit` the packets that the `terms` name, each with its place among them and its
    /// length. It says whether to lend the packet, or `None` to stop before it, as does a packet that
    /// does not suit the terms. Those shown before that one are taken, and leave by the terms' port.
    fn lend(
        &mut self,
        terms: Terms,
        admit: impl FnMut(usize, &mut Window, usize) -> Option<bool>,
    ) -> Self::Run<'_>;

    /// Gives `step` the next packet, with its index in the burst, and acts on the verdict.
    fn next(&mut self, step: impl FnOnce(usize, &mut Packet<'_>) -> Verdict);
}

/// What packets are lent for.
#[derive(Clone, Copy, Debug)]
#[deprecated(note = "a pipeline no longer borrows packets")]
pub struct Terms {
    /// The port that they leave by.
    pub port: u8,
    /// Octets that each frame gains at its front, or loses: up to 256.
    pub growth: i16,
    /// A bit for each [pending](Batch::pending) packet that may be taken.
    pub among: u64,
}

/// Packets that are edited alike, in passes over them all.
#[deprecated(note = "a pipeline no longer borrows packets")]
pub trait Run {
    /// How many there are.
    fn count(&self) -> usize;

    /// Shows `edit` each one's window.
    #[inline(always)]
    fn each(&mut self, mut edit: impl FnMut(&mut Window)) {
        self.each_with_len(
            #[inline(always)]
            |window, _| edit(window),
        );
    }

    /// The same, with its frame's length.
    fn each_with_len(&mut self, edit: impl FnMut(&mut Window, usize));

    /// Shows `edit` each one's frame.
    fn each_frame(&mut self, edit: impl FnMut(&mut [u8]));

    /// Moves each frame's start by the [`Terms::growth`], once. `edit` sees the window at the old
    /// or the new start, whichever is first.
    fn grow(&mut self, edit: impl FnMut(&mut Window));
}

struct Adapter<'a, B>(&'a mut B);

impl<B: Batch> Burst for Adapter<'_, B> {
    fn extent(&self) -> (usize, bool) {
        self.0.extent()
    }

    fn parts(&mut self, mut forward: impl FnMut(Part<'_, '_>) -> bool) {
        for _ in 0..self.0.extent().0 {
            self.0.next(|first, packet| {
                let (mut verdict, ports) = (None, &mut [0]);
                let ended = &mut |it| {
                    verdict = Some(it);
                    0
                };
                forward(Part { packets: std::slice::from_mut(packet), first, ports, ended });
                verdict.unwrap_or(Verdict::Forward(ports[0]))
            });
        }
    }
}

impl Pipeline {
    /// Handles a burst of up to 64 packets that port `ingress` received at `unix_ns`.
    ///
    /// # Panics
    ///
    /// If the plan has no such port.
    pub fn run(
        &mut self,
        ingress: u8,
        unix_ns: u64,
        batch: &mut impl Batch,
        readings: &mut dyn Readings,
    ) {
        self.forward(ingress, unix_ns, &mut Adapter(batch), readings);
    }
}
