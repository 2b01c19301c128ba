//! A node with a west and an east port, and no DPDK.

use std::sync::Arc;

use ioam_pipelines::config::{Profile, Settings};
pub use ioam_pipelines::offline::Gauges;
use ioam_pipelines::{
    Counters, DropReason, Event, Invalid, Pipeline, Plan, Report, Reports, Successor, Verdict,
    offline,
};
use ioam_wire::option::Kind;

pub const WEST: u8 = 0;
pub const EAST: u8 = 1;
/// 0x6553f100 seconds and a quarter.
pub const NOW: u64 = 1_700_000_000_250_000_000;

/// Which ports face the inside of namespace 123, for packets from west to east.
#[derive(Clone, Copy, Debug)]
pub enum Place {
    First,
    Middle,
    Last,
}

/// The configuration of node `id`. `rest` continues its `[[namespace]]` table.
pub fn config(id: u32, place: Place, rest: &str) -> String {
    let (west, east) = match place {
        Place::First => ("[]", "[123]"),
        Place::Middle => ("[123]", "[123]"),
        Place::Last => ("[123]", "[]"),
    };
    format!(
        "[node]\nflows = 64\nid = {id}\nid_wide = {}\n\
         [[port]]\nname = 'west'\ndevice = 'a'\nid = {id}1\nid_wide = {id}1{id}1\npeer = 'east'\nnamespaces = {west}\n\
         [[port]]\nname = 'east'\ndevice = 'b'\nid = {id}2\nid_wide = {id}2{id}2\npeer = 'west'\nnamespaces = {east}\nmtu = 1500\n\
         [[namespace]]\nid = 123\n{rest}\n",
        id * 1111
    )
}

pub fn compile(config: &str) -> Result<Plan, Invalid> {
    compile_with(config, [None; 2])
}

/// Compiles with `secrets` as the POT profiles of any namespace that has them.
pub fn compile_with(config: &str, secrets: [Option<Profile>; 2]) -> Result<Plan, Invalid> {
    let mut settings: Settings = toml::from_str(config).unwrap_or_else(|error| panic!("{error}"));
    let pots = settings.namespace.iter_mut().filter_map(|namespace| namespace.pot.as_mut());
    pots.for_each(|pot| pot.secrets = secrets);
    Plan::compile(&settings)
}

/// The continuation of a `[[namespace]]` table that adds a rule.
pub fn rule(keys: &str) -> String {
    format!("\n[[encap]]\nnamespace = 123\n{keys}\n")
}

/// Why node 1 refuses a rule.
pub fn refusal(namespace: &str, keys: &str) -> String {
    compile(&config(1, Place::First, &(namespace.to_owned() + &rule(keys))))
        .unwrap_err()
        .to_string()
}

pub struct Node {
    pub plan: Arc<Plan>,
    pub pipeline: Pipeline,
    pub gauges: Gauges,
    pub now: u64,
    pub reported: Vec<u8>,
}

impl Node {
    pub fn new(config: &str) -> Self {
        Self::with(config, true, true)
    }

    pub fn with(config: &str, reporting: bool, remembers: bool) -> Self {
        Self::of(compile(config).unwrap(), reporting, remembers)
    }

    pub fn of(plan: Plan, reporting: bool, remembers: bool) -> Self {
        let plan = Arc::new(plan);
        let pipeline = Pipeline::new(plan.clone(), 0, reporting).seeded(1, remembers);
        Self { plan, pipeline, gauges: Gauges::default(), now: NOW, reported: Vec::new() }
    }

    /// Node 1, with one rule.
    pub fn first(keys: &str) -> Self {
        Self::at(1, Place::First, &rule(keys))
    }

    pub fn at(id: u32, place: Place, rest: &str) -> Self {
        Self::new(&config(id, place, rest))
    }

    /// Goes over to another configuration, as a reload does.
    pub fn reload(&mut self, plan: Plan) {
        let plan = Arc::new(plan);
        plan.inherit(&self.plan);
        self.pipeline.switch(&mut Successor::new(&self.plan, plan.clone(), true));
        self.plan = plan;
    }

    /// The frames that the node has made, each with its port.
    pub fn generated(&mut self) -> Vec<Result<(u8, Vec<u8>), DropReason>> {
        let mut all = Vec::new();
        self.pipeline
            .take_generated(self.now, |it| all.push(it.map(|(port, f)| (port, f.to_vec()))));
        all
    }

    /// Node 2.
    pub fn middle() -> Self {
        Self::new(&config(2, Place::Middle, ""))
    }

    /// Node 3.
    pub fn last() -> Self {
        Self::new(&config(3, Place::Last, ""))
    }

    pub fn burst(&mut self, port: u8, frames: &[Vec<u8>]) -> Vec<(Verdict, Vec<u8>)> {
        let done = offline::run(&mut self.pipeline, (port, self.now), frames, self.gauges);
        self.reported.extend(self.pipeline.reports());
        done
    }

    pub fn verdict(&mut self, frame: &[u8]) -> Verdict {
        self.burst(WEST, &[frame.to_vec()])[0].0
    }

    /// Sends a frame from west to east.
    #[track_caller]
    pub fn pass(&mut self, frame: &[u8]) -> Vec<u8> {
        let (verdict, frame) = self.burst(WEST, &[frame.to_vec()]).remove(0);
        assert_eq!(verdict, Verdict::Forward(EAST));
        frame
    }

    pub fn counters(&self) -> &Counters {
        self.pipeline.counters()
    }

    pub fn count(&self, event: Event) -> u64 {
        self.counters().total(event)
    }

    pub fn reports(&self) -> Vec<Report<'_>> {
        Reports(&self.reported).collect()
    }

    /// The options of all reports so far.
    pub fn reported_options(&self) -> Vec<(Kind, Vec<u8>)> {
        let options = self.reports().into_iter().flat_map(|report| report.options());
        options.map(|option| (option.kind, option.body().to_vec())).collect()
    }
}
