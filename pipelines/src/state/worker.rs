//! All the state of one worker.

use ioam_routing::{Limiter, LocalQueues, LocalStack};
use rand::rngs::{ChaCha8Rng, SysRng};
use rand::{Rng, SeedableRng};

use super::blocks::BlockCache;
use super::entries::EntryCache;
use super::flows::FlowTable;
use super::overload::Overload;
use super::replay::ReplayWindows;
use crate::counters::Counters;
use crate::hop::Hop;
use crate::plan::{MAX_PORTS, Namespace, Plan};
use crate::report::ReportBuffer;

/// What a worker keeps for a namespace.
#[derive(Debug)]
pub(crate) struct NamespaceState {
    pub reports: Limiter,
    pub exports: Limiter,
    pub loopbacks: Limiter,
    pub replays: ReplayWindows,
}

#[derive(Debug)]
pub(crate) struct State {
    pub worker: usize,
    pub counters: Counters,
    pub namespaces: Vec<NamespaceState>,
    /// The memory of each rule's sampling.
    pub samples: Vec<u64>,
    pub reports: ReportBuffer,
    pub flows: FlowTable,
    pub entries: EntryCache,
    pub blocks: BlockCache,
    pub local: LocalQueues,
    pub overloads: [Overload; MAX_PORTS],
    /// For each routed port, where its last packets went.
    pub last_egress: [u8; MAX_PORTS],
    /// Each use has its own numbers, so that it gets the same ones however packets fall into bursts.
    pub sampling_random: ChaCha8Rng,
    pub pot_random: ChaCha8Rng,
    /// The last scalable trace's packet ID.
    pub packet_id: u32,
    /// The last sequence number in a POT's PktID.
    pub pot_sequence: u64,
}

impl State {
    pub fn new(plan: &Plan, worker: usize, reporting: bool, seed: Option<u64>) -> Self {
        let mut random = match seed {
            Some(seed) => ChaCha8Rng::seed_from_u64(seed),
            None => ChaCha8Rng::try_from_rng(&mut SysRng).expect("the kernel gives random numbers"),
        };
        Self {
            worker,
            counters: Counters::new(plan.namespaces.len(), plan.rules.len()),
            namespaces: namespace_states(plan),
            samples: vec![0; plan.rules.len()],
            reports: ReportBuffer::new(reporting),
            flows: FlowTable::new(plan.flows(), random.next_u64()),
            entries: EntryCache::new(),
            blocks: BlockCache::new(),
            local: LocalQueues::default(),
            overloads: Default::default(),
            last_egress: [0; _],
            packet_id: random.next_u32(),
            pot_sequence: 0,
            sampling_random: ChaCha8Rng::from_rng(&mut random),
            pot_random: random,
        }
    }

    /// The node as a host, for ARP, neighbour discovery and ICMP.
    pub fn local_stack<'a>(&'a mut self, hop: &Hop<'a>) -> LocalStack<'a> {
        LocalStack {
            router: &hop.plan.router,
            queues: &mut self.local,
            counters: &mut self.counters,
            ingress: hop.ingress.index,
            unix_ns: hop.unix_ns,
        }
    }
}

pub(super) fn namespace_states(plan: &Plan) -> Vec<NamespaceState> {
    let limiter = Limiter::default();
    let state = |namespace: &Namespace| NamespaceState {
        reports: limiter,
        exports: limiter,
        loopbacks: limiter,
        replays: ReplayWindows::new(namespace.pot.as_ref().and_then(|pot| pot.replay_window)),
    };
    plan.namespaces.iter().map(state).collect()
}
