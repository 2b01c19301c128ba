//! The rules of one namespace.

use std::sync::Arc;

use ioam_routing::Classifier;
use ioam_wire::FlowView;

use super::rule::Rule;

/// So few rules are quicker to try one by one than to look up.
const FEW: usize = 4;

#[derive(Debug)]
pub(crate) struct RuleSet {
    /// The index of the namespace.
    pub namespace: usize,
    /// In the order of the configuration.
    pub rules: Vec<Arc<Rule>>,
    /// Finds them, if they are many.
    classifier: Option<Classifier>,
    /// Whether any of them needs to know a packet's flow.
    pub reads_flows: bool,
}

impl RuleSet {
    /// `None` if none of `all` belongs to the namespace.
    pub(super) fn new(namespace: usize, all: &[Arc<Rule>]) -> Option<Self> {
        let rules: Vec<_> =
            all.iter().filter(|rule| rule.namespace == namespace).cloned().collect();
        let matchers: Vec<_> = rules.iter().map(|rule| &rule.matcher).enumerate().collect();
        let classifier = (rules.len() > FEW).then(|| Classifier::new(&matchers));
        let reads_flows = rules.iter().any(|rule| rule.reads_flow());
        (!rules.is_empty()).then_some(Self { namespace, rules, classifier, reads_flows })
    }

    /// The first rule that `flow` may match and that `takes` agrees to.
    #[inline(always)]
    #[allow(clippy::manual_find, reason = "that would not be inlined")]
    pub fn find(&self, flow: FlowView<'_>, mut takes: impl FnMut(&Rule) -> bool) -> Option<&Rule> {
        if let Some(classifier) = &self.classifier {
            return self.find_among_many(classifier, flow, takes);
        }
        for rule in &self.rules {
            if takes(rule) {
                return Some(rule);
            }
        }
        None
    }

    #[inline(always)]
    fn find_among_many(
        &self,
        classifier: &Classifier,
        flow: FlowView<'_>,
        mut takes: impl FnMut(&Rule) -> bool,
    ) -> Option<&Rule> {
        classifier.find(
            flow,
            #[inline(always)]
            |index| {
                self.rules.get(index).map(|rule| &**rule).filter(
                    #[inline(always)]
                    |rule| takes(rule),
                )
            },
        )
    }
}
