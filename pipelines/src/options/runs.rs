//! Visits one option in each packet of a run.

use ioam_wire::carrier::{Carrier, Layout, Slot};
use ioam_wire::option::Kind;
use ioam_wire::{Malformed, Packet};

use super::{Site, e2e, pot, visit};
use crate::general::{General, Notes};
use crate::host::BURST;
use crate::plan::{Namespace, Role};
use crate::state::Use;
use crate::{Run, WINDOW};

/// Bounds an option's offset and length, so that the compiler knows it to lie within a window.
const BOUND: usize = WINDOW / 3;

/// What the visits have noted for each packet's report: details, and whether there has to be one.
pub(crate) struct Findings([(u8, bool); BURST]);

impl Default for Findings {
    fn default() -> Self {
        Self([(0, false); BURST])
    }
}

impl Findings {
    pub fn iter(&self) -> impl Iterator<Item = (u8, bool)> {
        self.0.iter().copied()
    }
}

/// What the packets share: a layout and the option's slot in it; and perhaps their flows' hashes.
type Known<'a> = (&'a Layout, &'a Slot, Option<&'a [u64; BURST]>);

/// Does this node's work on an option that keeps its length.
#[inline(always)]
pub(crate) fn visit_run<R: Run>(
    node: &mut General<'_>,
    run: &mut R,
    known: Known<'_>,
    (namespace, role): (&Namespace, Role),
    findings: &mut Findings,
) {
    let (layout, slot, hashes) = known;
    if let Some(hashes) = hashes {
        let purpose = if role == Role::Encapsulate { Use::Sent } else { Use::Received };
        node.state.flows.warm(&hashes[..run.count().min(BURST)], purpose.of(namespace.id));
    }
    // With a loop of its own for each case, most of a `Site` never leaves the registers.
    macro_rules! specialised {
        ($kind:ident, $role:ident, $option:ident) => {{
            #[inline(never)]
            fn work(
                node: &mut General<'_>,
                run: &mut impl Run,
                (layout, slot, hashes): Known<'_>,
                namespace: &Namespace,
                findings: &mut Findings,
            ) {
                let mut slot = *slot;
                (slot.kind, slot.body, slot.len) =
                    (Kind::$kind, slot.body % BOUND, slot.len % BOUND);
                let mut visitor = Visitor::new(node, hashes, namespace, findings);
                run.each(|window| {
                    visitor.visit(window, (layout, slot), Role::$role, |mut it| {
                        $option::visit(&mut it)
                    })
                });
            }
            work(node, run, known, namespace, findings)
        }};
    }
    // Of the carriers that short cuts take, only IPv4 has a checksum to keep.
    let is_simple = slot.carrier != Carrier::Ipv4 && slot.body.max(slot.len) < BOUND;
    match (is_simple.then_some(slot.kind), role) {
        (Some(Kind::Pot), Role::Encapsulate) => specialised!(Pot, Encapsulate, pot),
        (Some(Kind::Pot), Role::Transit) => specialised!(Pot, Transit, pot),
        (Some(Kind::Pot), Role::Decapsulate) => specialised!(Pot, Decapsulate, pot),
        (Some(Kind::E2e), Role::Encapsulate) => specialised!(E2e, Encapsulate, e2e),
        (Some(Kind::E2e), Role::Decapsulate) => specialised!(E2e, Decapsulate, e2e),
        _ => {
            let mut visitor = Visitor::new(node, hashes, namespace, findings);
            // A report needs to know where the IP packet ends.
            let mut own = (slot.kind == Kind::Dex).then(|| layout.clone());
            run.each_frame(|frame| {
                if let Some(ip) = own.as_mut().and_then(|own| own.ip.as_mut()) {
                    ip.end = ip.start + ip.stated_len(frame);
                }
                visitor.visit(frame, (own.as_ref().unwrap_or(layout), *slot), role, |site| {
                    visit(site);
                    Ok(())
                });
            });
        }
    }
}

struct Visitor<'a, 'n> {
    node: &'a mut General<'n>,
    hashes: Option<&'a [u64; BURST]>,
    namespace: &'a Namespace,
    findings: &'a mut Findings,
    /// That of the next packet in the run.
    place: usize,
}

impl<'a, 'n> Visitor<'a, 'n> {
    #[inline(always)]
    fn new(
        node: &'a mut General<'n>,
        hashes: Option<&'a [u64; BURST]>,
        namespace: &'a Namespace,
        findings: &'a mut Findings,
    ) -> Self {
        Self { node, hashes, namespace, findings, place: 0 }
    }

    #[inline(always)]
    fn visit(
        &mut self,
        frame: &mut [u8],
        (layout, slot): (&Layout, Slot),
        role: Role,
        work: impl FnOnce(Site<'_, '_>) -> Result<(), Malformed>,
    ) {
        let General { hop, state, readings, .. } = self.node;
        let (hashes, place, len) = (self.hashes, self.place % BURST, frame.len());
        let notes = &mut Notes::default();
        let visited = work(Site {
            packet: &mut Packet::new(frame, 0, len),
            layout,
            slot,
            hop,
            namespace: self.namespace,
            role,
            state,
            readings: &mut **readings,
            notes,
            complement: None,
            flow_hash: hashes.map(|hashes| hashes[place]),
        });
        if let Err(fault) = visited {
            state.counters.malformed[fault as usize] += 1;
        }
        if notes.details != 0 || notes.must_report {
            let (details, must_report) = &mut self.findings.0[place];
            (*details, *must_report) = (*details | notes.details, *must_report | notes.must_report);
        }
        self.place += 1;
    }
}
