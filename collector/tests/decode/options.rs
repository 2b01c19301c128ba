//! The option types beyond RFC 9197's traces, from octets written out here.

use ioam_wire::ipfix::{DEFAULT_ENTERPRISE, IoamElement};
use serde_json::json;

use super::ipfix::Message;
use super::*;

fn hex(text: &str) -> Vec<u8> {
    let digits: Vec<u32> = text.chars().filter_map(|c| c.to_digit(16)).collect();
    digits.chunks(2).map(|pair| (pair[0] << 4 | pair[1]) as u8).collect()
}

/// The first option of a packet that has this one, as `node` would have it read.
fn option(option_type: u8, body: &str, node: &str) -> Value {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, node).unwrap();
    let packet = ipv6(0, &hop_by_hop(59, &[(option_type, &hex(body))]));
    let arguments = ["--json", "--node", file.path().to_str().unwrap()];
    decode(&capture(&[packet], 1500), &arguments).lines()[0]["options"][0].take()
}

#[test]
fn a_segment_shows_places_declining_nodes_and_invalid_fields() {
    // Places 4 to 6; node bits 101; node ID and queue depth behind a valid data bitmap.
    let body = "007b0306 0000002a 8200 30 07 a0000000 \
                8000 3e000006 ffffffff 0000  c000 40000004 00000009 0000";
    let expected = json!({
        "type": "scalable_incremental", "namespace": 123, "carrier": "ipv6", "packet_id": 42,
        "hop_count": 6, "segment_size": 3, "segment_left": 0, "overflow": false, "declined": [5],
        "hops": [
            { "place": 4, "node_id": 4, "hop_limit": 64, "queue_depth": 9 },
            { "place": 6, "node_id": 6, "hop_limit": 62, "queue_depth": null },
        ],
    });
    assert_eq!(option(127, body, ""), expected);
    assert_eq!(option(9, body, "[codes]\nscalable_incremental = 9"), expected);
}

#[test]
fn an_operators_field_needs_the_nodes_file() {
    // Time left, and bit 0 of the third bitmap.
    let body = "007b0201 00000001 0001 00 00 04000001 80000000  fffffff6 0102 0000";
    let node = "[[namespace]]\nid = 123\ndata = 1\n\
                custom = [{ name = 'power', bitmap = 2, bit = 0, size = 2 }]";
    let (known, unknown) = (option(126, body, node), option(126, body, ""));
    assert_eq!([&known["hops"][0]["time_left"], &known["hops"][0]["power"]], [-10, 258]);
    assert_eq!(unknown["hops"][0].get("type_2_0"), Some(&Value::Null));
}

#[test]
fn pot_e2e_and_direct_export_show_their_fields() {
    let pot = option(2, "007b0080 0000000000000005 0000000000000007", "");
    assert_eq!(json!([pot["profile"], pot["random"], pot["cumulative"]]), json!(["odd", 5, 7]));
    let e2e = option(3, "007b7000 00000009 00000001 ffffffff", "");
    let time = json!([e2e["sequence"], e2e["timestamp_seconds"], e2e["timestamp_fraction"]]);
    assert_eq!(time, json!([9, 1, null]));
    let dex = option(4, "007b00c0 80000000 00000015 00000007", "");
    assert_eq!(json!([dex["flow_id"], dex["sequence"], dex["hops"]]), json!([21, 7, []]));
}

#[test]
fn an_option_in_a_carriers_format_ends_where_its_framing_says() {
    let elements = [IoamElement::IncrementalTrace, IoamElement::EncapsulationType];
    let mut message =
        Message::new().template(256, 0, &elements.map(|it| it.under(DEFAULT_ENTERPRISE)));
    let framings = ["010586dd", "31120001", "01040002", "ff000104", "010586dd", "01050002"];
    for (code, framing) in (1..).zip(framings) {
        message = message.record(256, &[&[&hex(framing), TRACE, b"run on"].concat(), &[code]]);
    }
    let lines = json(&message.domain(1));
    let carriers: Vec<_> = lines.iter().map(|line| &line["options"][0]["carrier"]).collect();
    assert_eq!(carriers, ["gre", "ipv6", "vxlan_gpe", "geneve", "geneve_next", "nsh"]);
    let hops = json!([{ "node_id": 1, "hop_limit": 64 }, { "node_id": 2, "hop_limit": 63 }]);
    for option in lines.iter().map(|line| &line["options"][0]) {
        assert_eq!((&option["hops"], option.get("malformed")), (&hops, None));
    }
}

#[test]
fn vpp_exports_2016_options_without_a_template() {
    let options = hex("3b02 3b0a1100 40000001 0000beef 1d060000 00000003 0000");
    let mut record = ipv6(0, &options);
    record.resize(192, 0);
    let lines = json(&[hex("000a00d4 00000000 00000000 00000000 011000c4"), record].concat());
    let [trace, e2e] = [0, 1].map(|index| &lines[0]["options"][index]);
    assert_eq!(json!([trace["type"], trace["namespace"]]), json!(["trace_2016", null]));
    assert_eq!(trace["hops"], json!([{ "node_id": 1, "hop_limit": 64, "namespace_data": 0xbeef }]));
    assert_eq!(e2e["sequence"], 3);
}
