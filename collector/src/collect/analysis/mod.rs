//! What packets say of their flows and of the network.

pub mod delay;
pub mod flows;
mod histogram;
pub mod paths;
mod table;
pub mod topology;

use ioam_wire::option::e2e::Sequence;
use ioam_wire::option::window::Arrival;

use self::delay::Delays;
use self::flows::{Flow, Flows, count};
use self::paths::{Paths, Step};
use self::table::Table;
use self::topology::Topology;
use super::packet::{Hop, Journey, Method, Namespace, Outcome, Packet, Proof, State, Stretch};

const MAX_NAMESPACES: usize = 256;
/// The most places of loss, and the most pairs of a node and a reason for drops.
pub const MAX_PLACES: usize = 8192;
/// After a silence this long, an old sequence number means that the sender has restarted.
const PAUSE_NS: u64 = 500_000_000;
/// After so many packets in a row without its direct export, a node is off the path.
const MAX_DOUBTS: u8 = 8;

/// The sums of one namespace.
#[derive(Default)]
pub struct Totals {
    pub outcomes: [u64; Outcome::COUNT],
    pub proofs: [u64; Proof::COUNT],
    pub with_gaps: u64,
    pub path_changes: u64,
    pub missing: u64,
    pub reordered: u64,
    pub duplicates: u64,
    pub delays: Delays,
}

pub struct Analysis {
    pub flows: Flows,
    pub paths: Paths,
    pub topology: Topology,
    pub namespaces: Table<Namespace, Totals, MAX_NAMESPACES>,
    pub losses: Table<(Namespace, Stretch), u64, MAX_PLACES>,
    /// By node and forwardingStatus.
    pub drops: Table<(Namespace, u32, u8), u64, MAX_PLACES>,
    link_delays: Vec<Option<i64>>,
    aligned: Vec<Hop>,
    steps: Vec<Step>,
}

impl Analysis {
    pub fn new(flows: usize) -> Self {
        let (paths, topology, namespaces, losses, drops, link_delays, aligned, steps) =
            Default::default();
        let flows = Flows::new(flows);
        Self { flows, paths, topology, namespaces, losses, drops, link_delays, aligned, steps }
    }

    /// How often a limit kept something out.
    pub fn untracked(&self) -> u64 {
        let Topology { nodes, links } = &self.topology;
        let places = self.losses.refused + self.drops.refused;
        self.namespaces.refused + self.paths.0.refused + nodes.refused + links.refused + places
    }

    pub fn congestion(&mut self, namespace: Namespace, node: u64) {
        if let Some(node) = self.topology.nodes.at((namespace, node)) {
            node.congested += 1;
        }
    }

    /// Takes a direct export that cannot be joined with others.
    pub fn lone_hop(&mut self, packet: &Packet, hop: &Hop) {
        self.topology.visit(packet.flow.namespace, hop);
    }

    #[inline]
    pub fn proof(&mut self, packet: &Packet) {
        let Some(proof) = packet.proof else { return };
        if let Some(totals) = self.namespaces.at(packet.flow.namespace) {
            totals.proofs[proof as usize] += 1;
        }
        if proof != Proof::Passed {
            count(&mut self.flows.of(packet, &mut self.paths).pot_failed);
        }
    }

    /// Takes an edge-to-edge sequence number. They have to come in the last node's order, so this
    /// does not wait for a join.
    #[inline]
    pub fn sequence(&mut self, packet: &Packet, sequence: Sequence) {
        let flow = self.flows.of(packet, &mut self.paths);
        let idle = packet.time.saturating_sub(flow.sequence_time);
        flow.sequence_time = packet.time;
        let arrival = flow.window.observe(sequence, idle >= PAUSE_NS);
        if matches!(arrival, Arrival::Ahead(0) | Arrival::Restart) {
            return;
        }
        let Some(totals) = self.namespaces.at(packet.flow.namespace) else { return };
        match arrival {
            Arrival::Ahead(missing) => {
                flow.missing = flow.missing.saturating_add(missing as u32);
                totals.missing += missing;
            }
            Arrival::Late { was_missing } => {
                let found = flow.missing.min(was_missing.into());
                flow.missing -= found;
                totals.missing -= u64::from(found);
                count(&mut flow.reordered);
                totals.reordered += 1;
            }
            Arrival::Duplicate => {
                count(&mut flow.duplicates);
                totals.duplicates += 1;
            }
            Arrival::Restart => {}
        }
    }

    /// Takes a packet whose reports are all in, and shows `emit` the conclusions.
    pub fn add(&mut self, packet: &mut Packet, hops: &[Hop], emit: impl FnOnce(&Journey)) {
        let Self { flows, paths, topology, link_delays, .. } = self;
        let namespace = packet.flow.namespace;
        let flow = flows.of(packet, paths);
        let steps = paths.steps(flow.path);
        let hops = match packet.method {
            Method::Direct => with_missing_exports(flow, packet, steps, hops, &mut self.aligned),
            _ => hops,
        };
        let mut lost = None;
        if packet.outcome == Outcome::Lost {
            lost = locate(flow, packet, hops, paths, topology);
            packet.outcome = if lost.is_some() { Outcome::Lost } else { Outcome::Unfinished };
        } else if packet.outcome == Outcome::Observed && packet.method != Method::Whole {
            let is_cut_short = hops.len() < steps.len() && paths::follows(hops, steps);
            packet.outcome = if is_cut_short { Outcome::Unfinished } else { Outcome::Observed };
        }
        topology.add(packet, hops, link_delays);

        let has_arrived = matches!(packet.outcome, Outcome::Delivered | Outcome::Observed);
        let delay = match hops {
            [first, .., last] if has_arrived => packet.clock.between(first, last),
            _ => None,
        };
        let delay = delay.map(|delay| packet.clock.round(delay)).or(packet.edge_delay);
        let mut path_changed = false;
        // A packet that waited for a lost report must not bring back an earlier path.
        if has_arrived && packet.time >= flow.time {
            path_changed = update_path(flow, packet, hops, paths, &mut self.steps);
            let float = |delay: Option<i64>| delay.map_or(f32::NAN, |delay| delay as f32);
            flow.time = packet.time;
            flow.delay = float(delay);
            flow.link_delays.iter_mut().zip(&*link_delays).for_each(|(to, &it)| *to = float(it));
        }
        flow.packets += 1;
        if let Some(path) = paths.get_mut(flow.path) {
            let unfiled = i64::from(flow.missing) - i64::from(flow.filed);
            flow.filed = flow.missing;
            path.missing = path.missing.saturating_add_signed(unfiled);
            path.packets += u64::from(has_arrived);
            path.located += u64::from(lost.is_some() || packet.drop.is_some());
            path.first_report = match packet.method {
                Method::Segments(size) => size.into(),
                Method::Whole | Method::Direct => usize::MAX,
            };
        }
        if let Some(stretch) = lost {
            count(&mut flow.lost);
            self.losses.at((namespace, stretch)).into_iter().for_each(|packets| *packets += 1);
        }
        if let Some((node, status)) = packet.drop {
            count(&mut flow.dropped);
            self.drops.at((namespace, node, status)).into_iter().for_each(|packets| *packets += 1);
        }
        if let Some(totals) = self.namespaces.at(namespace) {
            totals.outcomes[packet.outcome as usize] += 1;
            totals.with_gaps += u64::from(hops.iter().any(|hop| hop.state == State::Gap));
            totals.path_changes += u64::from(path_changed);
            delay.into_iter().for_each(|delay| totals.delays.add(delay));
        }
        emit(&Journey { packet, hops, link_delays, delay, path_changed, lost });
    }
}

/// Direct export does not number its hops, so only the flow's path shows that a report is missing.
fn with_missing_exports<'a>(
    flow: &mut Flow,
    packet: &Packet,
    steps: &[Step],
    hops: &'a [Hop],
    aligned: &'a mut Vec<Hop>,
) -> &'a [Hop] {
    if paths::align(hops, steps, aligned) {
        let has_skipped = aligned.len() > hops.len();
        if packet.outcome == Outcome::Delivered {
            flow.doubts = if has_skipped { flow.doubts + 1 } else { 0 };
        }
        if flow.doubts < MAX_DOUBTS {
            return aligned;
        }
    }
    flow.doubts = 0;
    hops
}

/// Makes `hops` the flow's path, and returns whether that is a change. A hop without a name
/// matches any node.
#[inline]
fn update_path(
    flow: &mut Flow,
    packet: &Packet,
    hops: &[Hop],
    paths: &mut Paths,
    steps: &mut Vec<Step>,
) -> bool {
    let known = paths.steps(flow.path);
    let is_known = |(hop, step): (&Hop, &Step)| hop.node == *step || hop.node.is_none();
    if hops.is_empty() || hops.len() == known.len() && hops.iter().zip(known).all(is_known) {
        flow.is_firm |= !hops.is_empty();
        return false;
    }
    let is_same = hops.len() == known.len() && paths::follows(hops, known);
    steps.clear();
    let named = |(place, hop): (usize, &Hop)| hop.node.or_else(|| known[place]);
    match is_same {
        true => steps.extend(hops.iter().enumerate().map(named)),
        false => steps.extend(hops.iter().map(|hop| hop.node)),
    }
    let left = flow.path.filter(|_| !is_same && flow.is_firm);
    if let Some(path) = left {
        flow.leave(path, packet.time);
    }
    // One packet's direct exports may lack a node; the next has to confirm them.
    flow.is_firm = is_same || packet.method != Method::Direct;
    let path = paths.number(packet.flow.namespace, steps);
    flow.set_path(path, paths);
    left.is_some()
}

/// Where a packet vanished after `hops`. `None` if it got to the end, and only its last report is
/// missing.
fn locate(
    flow: &Flow,
    packet: &Packet,
    hops: &[Hop],
    paths: &Paths,
    topology: &Topology,
) -> Option<Stretch> {
    let last = hops.len().checked_sub(1)?;
    let ahead = match packet.method {
        Method::Segments(size) => size.into(),
        Method::Whole | Method::Direct => 1,
    };
    let earlier = flow.history().map(|(path, _)| Some(path));
    let mut candidates = [flow.path].into_iter().chain(earlier).map(|path| paths.steps(path));
    if let Some(steps) = candidates.find(|steps| paths::follows(hops, steps)) {
        return (last + 1 < steps.len()).then(|| paths::stretch(steps, last, last + ahead));
    }
    // The flow has not got through this way, but others may have.
    let namespace = packet.flow.namespace;
    let from = hops[last].node.map(|id| id.get());
    let onward = std::iter::successors(from, |&id| topology.only_next(namespace, id));
    let (links, to) = onward.enumerate().skip(1).take(ahead).last().unzip();
    let has_fork =
        |id| topology.nodes.entries.get(&(namespace, id)).is_some_and(|n| n.next.is_some());
    Some(match links.is_some_and(|links| links == ahead) || to.is_some_and(|id| !has_fork(id)) {
        true => Stretch { from, to, links: links.map(|links| links as u8) },
        false => Stretch { from, to: None, links: None },
    })
}
