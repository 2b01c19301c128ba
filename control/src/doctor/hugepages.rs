//! Checks that enough hugepages are free.

use super::{case::Case, finding::Finding};
use crate::startup::host::MIB;

pub(super) fn check(case: &Case) -> Vec<Finding> {
    let (free, needed) = (case.host.free_hugepages() / MIB, case.memory.div_ceil(MIB));
    vec![match case.host.check_hugepages(case.memory) {
        _ if !case.wants_hugepages() => Finding::Fine("this node runs without them".into()),
        Ok(()) => Finding::Fine(format!("{free} MiB are free, and {needed} MiB needed")),
        Err(error) if case.is_configured => Finding::Fault(error.to_string()),
        Err(_) => Finding::Warning(format!(
            "{free} MiB are free, and a node with NICs needs about {needed}; reserve them with \
             `dpdk-hugepages.py --setup 1G`"
        )),
    }]
}
