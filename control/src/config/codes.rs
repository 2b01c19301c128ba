//! The code points by which a node finds options, for those who show its packets.

use ioam_pipelines::config::Settings;
use ioam_wire::Codes;

pub(super) fn in_use(settings: &Settings) -> Codes {
    let (chosen, usual) = (&settings.codes, Codes::default());
    let legacy = settings.namespace.iter().find(|namespace| namespace.format_2016.is_some());
    Codes {
        scalable_preallocated: chosen.scalable_preallocated.unwrap_or(usual.scalable_preallocated),
        scalable_incremental: chosen.scalable_incremental.unwrap_or(usual.scalable_incremental),
        ipv4_option: chosen.ipv4_option.unwrap_or(usual.ipv4_option),
        mpls_labels: chosen.mpls_labels.unwrap_or(usual.mpls_labels),
        mpls_ordinary: chosen.mpls_ordinary.map(|ordinary| (ordinary.label, ordinary.flow_word)),
        vxlan_gpe_port: chosen.vxlan_gpe_port.unwrap_or(usual.vxlan_gpe_port),
        vxlan_gpe_protocol: chosen.vxlan_gpe_protocol.unwrap_or(usual.vxlan_gpe_protocol),
        geneve_port: chosen.geneve_port.unwrap_or(usual.geneve_port),
        geneve_class: chosen.geneve_class.unwrap_or(usual.geneve_class),
        ether_type: chosen.ether_type.unwrap_or(usual.ether_type),
        legacy_types: chosen.types_2016.unwrap_or(usual.legacy_types),
        legacy_namespace: legacy.map(|namespace| namespace.id),
    }
}
