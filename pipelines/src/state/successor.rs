//! Moves a running pipeline to another plan.

use std::collections::HashMap;
use std::mem::swap;
use std::sync::Arc;

use super::worker::{NamespaceState, State, namespace_states};
use crate::counters::Counters;
use crate::plan::Plan;

/// All that one worker needs for a new plan, made in advance so that it allocates nothing.
///
/// [`Pipeline::switch`](crate::Pipeline::switch) leaves the old plan's share in it, to be dropped
/// on another thread.
#[derive(Debug)]
pub struct Successor {
    plan: Arc<Plan>,
    reporting: bool,
    counters: Counters,
    namespaces: Vec<NamespaceState>,
    samples: Vec<u64>,
    /// The new and the old index of each namespace that stays.
    kept_namespaces: Vec<(usize, usize)>,
    /// The same for rules, which are known by their namespace and name.
    kept_rules: Vec<(usize, usize)>,
}

impl Successor {
    /// For a pipeline that runs `old` and is to run `new`, which has the same ports.
    pub fn new(old: &Plan, new: Arc<Plan>, reporting: bool) -> Self {
        let kept_namespaces = new
            .namespaces
            .iter()
            .filter_map(|namespace| Some((namespace.index, old.namespace(namespace.id)?.index)));
        let mut old_rules: HashMap<_, _> = old
            .rules()
            .zip(0..)
            .map(|(rule, index)| ((rule.namespace, &rule.name), index))
            .collect();
        let kept_rules = new.rules().zip(0..).filter_map(|(rule, index)| {
            Some((index, old_rules.remove(&(rule.namespace, &rule.name))?))
        });
        Self {
            reporting,
            counters: Counters::new(new.namespaces.len(), new.rules.len()),
            namespaces: namespace_states(&new),
            samples: vec![0; new.rules.len()],
            kept_namespaces: kept_namespaces.collect(),
            kept_rules: kept_rules.collect(),
            plan: Arc::clone(&new),
        }
    }

    pub(crate) fn trade(&mut self, plan: &mut Arc<Plan>, state: &mut State) {
        for &(new, old) in &self.kept_namespaces {
            self.counters.namespaces[new] = state.counters.namespaces[old];
            let (new, old) = (&mut self.namespaces[new], &mut state.namespaces[old]);
            swap(new, old);
            if !new.replays.is_as_wide(&old.replays) {
                swap(&mut new.replays, &mut old.replays);
            }
        }
        for &(new, old) in &self.kept_rules {
            self.counters.rules[new] = state.counters.rules[old];
            if self.plan.rules[new].sampling == plan.rules[old].sampling {
                self.samples[new] = state.samples[old];
            }
        }
        swap(&mut self.counters.namespaces, &mut state.counters.namespaces);
        swap(&mut self.counters.rules, &mut state.counters.rules);
        swap(&mut self.namespaces, &mut state.namespaces);
        swap(&mut self.samples, &mut state.samples);
        swap(&mut self.plan, plan);
        state.reports.enabled = self.reporting;
    }
}
