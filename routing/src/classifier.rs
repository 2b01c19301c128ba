//! Narrows many rules down to the few that a packet may match.
//!
//! Each rule is filed under the one condition that best tells it from the others. A packet then
//! takes one lookup for each kind of condition in use, and checks what those find in order.

use std::collections::{BTreeSet, HashMap};

use ioam_wire::FlowView;

use crate::matcher::{Dimension, Matcher};
use crate::range_map::RangeMap;

/// So few rules are quicker to try one by one.
const FEW: usize = 4;
/// Overlapping ranges repeat their rules; past this many entries an index is given up.
const MAX_ENTRIES: usize = 1 << 22;
/// Ends each list.
const END: u32 = u32::MAX;

#[derive(Debug, Default)]
pub struct Classifier {
    /// Each maps a key to the start of a list.
    indexes: Vec<(Dimension, RangeMap)>,
    /// Lists of rules in ascending order. The first is empty.
    lists: Vec<u32>,
    /// The start of the list of rules that are in no index.
    rest: u32,
}

impl Classifier {
    /// `rules` are in ascending order of their numbers.
    pub fn new(rules: &[(usize, &Matcher)]) -> Self {
        let ranges = |matcher: &Matcher| Dimension::ALL.map(|at| (at, matcher.ranges(at)));
        let mut sharers = HashMap::new();
        for condition in rules.iter().flat_map(|(_, matcher)| ranges(matcher)) {
            *sharers.entry(condition).or_insert(0) += 1;
        }
        let mut edges = Dimension::ALL.map(|_| Vec::new());
        let mut rest = BTreeSet::new();
        for &(rule, matcher) in rules {
            let usable =
                ranges(matcher).into_iter().filter(|c| !c.1.is_empty() && rules.len() > FEW);
            let Some((dimension, ranges)) = usable.min_by_key(|condition| sharers[condition])
            else {
                rest.insert(rule as u32);
                continue;
            };
            for (first, last) in ranges {
                edges[dimension as usize].push((first, true, rule as u32));
                edges[dimension as usize]
                    .extend(last.checked_add(1).map(|k| (k, false, rule as u32)));
            }
        }
        let mut this = Self { lists: vec![END], ..Self::default() };
        for (dimension, edges) in Dimension::ALL.into_iter().zip(&mut edges) {
            if !edges.is_empty() && !this.add_index(dimension, edges) {
                rest.extend(edges.iter().map(|edge| edge.2));
            }
        }
        this.rest = this.add_list(&rest);
        this
    }

    /// `edges` say at which key a rule starts or stops to apply. Returns whether they fit.
    fn add_index(&mut self, dimension: Dimension, edges: &mut [(u128, bool, u32)]) -> bool {
        edges.sort_unstable();
        let (mut open, mut steps, start) = (BTreeSet::new(), Vec::new(), self.lists.len());
        for group in edges.chunk_by(|a, b| a.0 == b.0) {
            for &(_, starts, rule) in group {
                let _ = if starts { open.insert(rule) } else { open.remove(&rule) };
            }
            steps.push((group[0].0, self.add_list(&open)));
            if self.lists.len() - start > MAX_ENTRIES {
                self.lists.truncate(start);
                return false;
            }
        }
        self.indexes.push((dimension, RangeMap::new(&steps)));
        true
    }

    fn add_list(&mut self, rules: &BTreeSet<u32>) -> u32 {
        if rules.is_empty() {
            return 0;
        }
        let start = self.lists.len() as u32;
        self.lists.extend(rules.iter().chain(&[END]));
        start
    }

    /// Gives `take` each rule that `flow` may match, in order, until it returns something.
    #[inline(always)]
    pub fn find<T>(
        &self,
        flow: FlowView<'_>,
        mut take: impl FnMut(usize) -> Option<T>,
    ) -> Option<T> {
        let mut others = [0; Dimension::ALL.len()];
        let (mut at, other_count) = match self.indexes.is_empty() {
            true => (self.rest, 0),
            false => self.look_up(flow, &mut others),
        };
        loop {
            if other_count > 0 {
                at = self.earliest(at, &mut others[..other_count]);
            }
            let rule = Some(self.rule_at(at)).filter(|&rule| rule != END)?;
            if let Some(found) = take(rule as usize) {
                return Some(found);
            }
            at += 1;
        }
    }

    #[inline(always)]
    fn rule_at(&self, at: u32) -> u32 {
        self.lists.get(at as usize).copied().unwrap_or(END)
    }

    /// Finds the lists for `flow`: one of them, and the number of `others`. Mostly there are none.
    #[inline(never)]
    fn look_up(
        &self,
        flow: FlowView<'_>,
        others: &mut [u32; Dimension::ALL.len()],
    ) -> (u32, usize) {
        let (mut first, mut count) = (self.rest, 0);
        for (dimension, map) in &self.indexes {
            match (first, map.get(dimension.key(flow))) {
                (_, 0) => {}
                (0, list) => first = list,
                (_, list) => (others[count % others.len()], count) = (list, count + 1),
            }
        }
        (first, count)
    }

    /// Of `at` and the `others`, the place with the lowest rule. The rest stay in `others`.
    #[inline(never)]
    fn earliest(&self, mut at: u32, others: &mut [u32]) -> u32 {
        for other in others {
            if self.rule_at(*other) < self.rule_at(at) {
                std::mem::swap(other, &mut at);
            }
        }
        at
    }
}
