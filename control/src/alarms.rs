//! Logs links that go down and workers that stall, and their recovery.

use std::{collections::BTreeSet, time::Duration};

use crate::node::Node;

/// The time between looks.
const PERIOD: Duration = Duration::from_secs(1);

/// What was wrong at the last look.
#[derive(Debug, Default)]
pub(crate) struct Alarms {
    checked: Duration,
    raised: BTreeSet<String>,
}

impl Alarms {
    /// Has a look, if it is time to after `elapsed` of forwarding.
    pub fn check(&mut self, node: &Node, elapsed: Duration) {
        if elapsed < self.checked + PERIOD {
            return;
        }
        let ports = node.config.ports.iter().zip(node.live.devices());
        let links = ports.filter(|(_, device)| !device.link_is_up);
        let links = links.map(|(port, _)| format!("the link of port {:?} is down", port.name));
        let stalls = node.monitor.workers().enumerate().filter(|(_, worker)| worker.is_stalled());
        let stalls = stalls.map(|(index, _)| format!("worker {index} has stalled"));
        let raised: BTreeSet<String> = links.chain(stalls).collect();
        raised.difference(&self.raised).for_each(|alarm| tracing::warn!("{alarm}"));
        self.raised.difference(&raised).for_each(|alarm| tracing::info!("cleared: {alarm}"));
        *self = Self { checked: elapsed, raised };
    }
}
