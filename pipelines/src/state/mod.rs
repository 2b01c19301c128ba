//! What a worker remembers from packet to packet.

mod flows;
mod outbox;
mod overload;
mod rate;
mod successor;

use flows::FlowTable;
pub(crate) use flows::{Kept, Use};
use outbox::Outbox;
use overload::Overload;
pub(crate) use overload::Shedding;
use rand::rngs::{ChaCha8Rng, SysRng};
use rand::{Rng, SeedableRng};
use rate::Limiter;
pub(crate) use rate::Rate;
pub use successor::Successor;

use crate::options::pot::ReplayWindows;
use crate::report::ReportBuffer;
use crate::routing::Waiting;
use crate::{Counters, MAX_PORTS, Plan};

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
    pub outbox: Outbox,
    pub waiting: Waiting,
    pub overloads: [Overload; MAX_PORTS],
    pub icmp: Limiter,
    pub random: ChaCha8Rng,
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
            outbox: Outbox::new(),
            waiting: Waiting::new(),
            overloads: Default::default(),
            icmp: Limiter::default(),
            packet_id: random.next_u32(),
            pot_sequence: 0,
            random,
        }
    }
}

fn namespace_states(plan: &Plan) -> Vec<NamespaceState> {
    let limiter = Limiter::default();
    let state = |namespace: &crate::plan::Namespace| NamespaceState {
        reports: limiter,
        exports: limiter,
        loopbacks: limiter,
        replays: ReplayWindows::new(namespace.pot.as_ref().and_then(|pot| pot.replay_window)),
    };
    plan.namespaces.iter().map(state).collect()
}
