//! Which targets get a report.
//!
//! Within a group, rendezvous hashing picks one: the choice follows from the flow and the members'
//! URLs alone, and a member that comes or goes moves only its own share of the flows.

use ioam_config::export::Export;
use ioam_pipelines::Report;

/// Targets of which exactly one gets each report. A mirror is a group of one.
pub struct Group {
    /// Each one's place among the targets, and the hash of its URL.
    members: Vec<(usize, u64)>,
}

impl Group {
    pub fn all(targets: &[Export]) -> Vec<Self> {
        let mut groups: Vec<Self> = Vec::new();
        for (index, target) in targets.iter().enumerate() {
            let member = (index, hash(&target.to.to_string()));
            let is_its = |group: &&mut Self| {
                target.shard.is_some() && targets[group.members[0].0].shard == target.shard
            };
            match groups.iter_mut().find(is_its) {
                Some(group) => group.members.push(member),
                None => groups.push(Self { members: vec![member] }),
            }
        }
        groups
    }

    /// The target that gets every report, if there is no choice.
    pub fn sole(&self) -> Option<usize> {
        if let [(index, _)] = self.members[..] { Some(index) } else { None }
    }

    #[inline]
    pub fn pick(&self, report: Report) -> usize {
        let flow = report.flow().map_or(0, |flow| flow.hash());
        let best = self.members.iter().max_by_key(|(_, url)| mix(flow ^ url));
        best.map_or(0, |&(index, _)| index)
    }
}

/// Nodes of different releases must agree, so neither this nor [`mix`] may ever change.
fn hash(url: &str) -> u64 {
    url.bytes().fold(0, |hash, octet| mix(hash ^ u64::from(octet)))
}

/// The finaliser of SplitMix64. It is a bijection, so members with different hashes never tie.
#[inline]
fn mix(bits: u64) -> u64 {
    let bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ bits >> 31
}
