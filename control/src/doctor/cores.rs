//! Checks that each worker has a core to itself.

use std::collections::BTreeSet;

use super::{
    case::Case,
    finding::Finding::{self, Fault, Fine, Warning},
};
use crate::startup::host::Host;

const CPUS: &str = "sys/devices/system/cpu";

pub(super) type Cpus = BTreeSet<usize>;

/// The CPUs in a file that reads like `0-3,8`.
pub(super) fn cpus_in(host: &Host, path: &str) -> Cpus {
    let range = |text: &str| {
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        Some(usize::from(first.parse::<u16>().ok()?)..=last.parse::<u16>().ok()?.into())
    };
    host.read(path).split(',').filter_map(range).flatten().collect()
}

/// The same notation, which the kernel's command line takes too.
pub(super) fn listed(cpus: &Cpus) -> String {
    let cpus = Vec::from_iter(cpus.iter().copied());
    let runs = cpus.chunk_by(|cpu, next| cpu + 1 == *next).map(|run| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    });
    runs.collect::<Vec<_>>().join(",")
}

pub(super) fn check(case: &Case) -> Vec<Finding> {
    let cpus = |file: &str| cpus_in(&case.host, &format!("{CPUS}/{file}"));
    let (online, isolated) = (cpus("online"), cpus("isolated"));
    let workers: Cpus = case.dpdk.lcores.iter().copied().collect();
    let isolate =
        |cpus: &str| format!("boot with `isolcpus={cpus} nohz_full={cpus} rcu_nocbs={cpus}`");
    if workers.is_empty() {
        return vec![match (listed(&isolated), case.is_configured) {
            (none, _) if none.is_empty() => Warning(format!(
                "no CPU is isolated, so other work can delay packets; {}, and list those CPUs in \
                 dpdk.lcores",
                isolate("LIST")
            )),
            (some, true) => {
                Warning(format!("the worker is not pinned; choose dpdk.lcores among {some}"))
            }
            (some, false) => Fine(format!("CPUs {some} are isolated")),
        }];
    }
    let absent = &workers - &online;
    if !absent.is_empty() {
        let (absent, online) = (listed(&absent), listed(&online));
        return vec![Fault(format!(
            "CPUs {absent} are not online; choose dpdk.lcores among {online}"
        ))];
    }
    if workers == online {
        let cure = "leave one CPU out of dpdk.lcores, and isolate the others";
        return vec![Warning(format!(
            "the workers leave no CPU for export and the kernel; {cure}"
        ))];
    }

    let (shared, ticking) = (&workers - &isolated, &workers - &cpus("nohz_full"));
    let all = listed(&workers);
    let mut findings = vec![if !shared.is_empty() {
        Warning(format!(
            "CPUs {} are not isolated from other work; {}",
            listed(&shared),
            isolate(&all)
        ))
    } else if !ticking.is_empty() {
        Warning(format!("CPUs {} get the timer's interrupts; {}", listed(&ticking), isolate(&all)))
    } else {
        Fine(format!("CPUs {all} are isolated"))
    }];
    let core_of =
        |cpu: &usize| &cpus(&format!("cpu{cpu}/topology/thread_siblings_list")) & &workers;
    let crowded: BTreeSet<Cpus> =
        workers.iter().map(core_of).filter(|core| core.len() > 1).collect();
    findings.extend(crowded.iter().map(|core| {
        let cure = "keep one of them in dpdk.lcores; `lscpu -e` shows the cores";
        Warning(format!("CPUs {} are threads of one core; {cure}", listed(core)))
    }));
    findings
}
