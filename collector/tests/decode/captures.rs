//! Packets in captures.

use std::process::Stdio;

use proptest::prelude::*;
use proptest::test_runner::{RngSeed, TestRunner};
use serde_json::json;

use super::*;

fn traced(options: &[(u8, &[u8])]) -> Vec<u8> {
    ipv6(0, &[hop_by_hop(17, options), udp(5, 6, b"payload")].concat())
}

#[test]
fn every_field_that_linux_wrote_is_read() {
    let lines = json(&fs::read(fixture("linux-after.pcap")).unwrap());
    assert_eq!(lines.len(), 34);
    assert!(lines.iter().all(|line| !line.to_string().contains("malformed")));
    let expected = json!([{
        "node_id": 2, "hop_limit": 63, "ingress": 21, "egress": 22,
        "timestamp_seconds": 1_797_747_731, "timestamp_fraction": 40372, "transit_delay": null,
        "namespace_data": 0xdead_beef_u32, "queue_depth": 0, "checksum_complement": null,
        "node_id_wide": 2222, "ingress_wide": 2121, "egress_wide": 2222,
        "namespace_data_wide": 0x0afe_c0ca_f00d_c0de_u64, "buffer_occupancy": null,
        "snapshot": { "schema": 7, "text": "hello", "hex": "68656c6c6f000000" },
    }]);
    assert_eq!(lines[23]["options"][0]["hops"], expected);
    assert_eq!(
        lines[8]["options"][0]["hops"],
        json!([{ "node_id": null, "hop_limit": 63, "node_id_wide": 2222 }])
    );
    assert_eq!(lines[25]["options"][0]["overflow"], true);
}

#[test]
fn tshark_sees_the_same_nodes_newest_first() {
    let path = fixture("linux-after.pcap");
    let fields = ["-Tfields", "-eipv6.opt.ioam.trace.node.id", "-r"];
    let tshark = Command::new("tshark").args(fields).arg(&path).output().unwrap();
    let ids = |line: &Value| {
        let hops = line["options"]
            .as_array()
            .unwrap()
            .iter()
            .flat_map(|option| option["hops"].as_array().unwrap().iter().rev());
        hops.filter_map(|hop| Some(format!("{:#08x}", hop["node_id"].as_u64()?)))
            .collect::<Vec<_>>()
            .join(",")
            + "\n"
    };
    let ours: String = json(&fs::read(path).unwrap()).iter().map(ids).collect();
    assert_eq!(ours, String::from_utf8(tshark.stdout).unwrap());
}

#[test]
fn text_shows_the_flow_and_the_path() {
    let tunnel = ipv6(0, &[hop_by_hop(41, &[(1, TRACE)]), ipv6(17, &udp(5, 6, b""))].concat());
    let expected = "\
packet 1  1970-01-01T00:00:00.000000000Z  udp [::1]:5 > [::2]:6  in tunnel ::1 > ::2  126 octets
  incremental, namespace 123, path 1 > 2, trace_type 0x800000, free_octets 20
    node_id  hop_limit
          1         64
          2         63
";
    assert_eq!(decode(&capture(&[tunnel], 1500), &[]).out, expected);
}

#[test]
fn malformed_packets_show_their_cause() {
    let lines = json(&fs::read(fixture("malformed-ipv6.pcap")).unwrap());
    let cause = |line: &Value| line["options"].get(0).unwrap_or(line)["malformed"]["cause"].clone();
    let causes = "node_len remaining_len header_length option_length short_option alignment truncated_header";
    assert_eq!(lines.iter().map(cause).collect::<Vec<_>>(), causes.split(' ').collect::<Vec<_>>());
}

#[test]
fn a_snapped_packet_is_not_blamed() {
    let packets = [traced(&[(1, TRACE)]), ipv6(17, &udp(5, 6, &[0; 100]))];
    let lines = json(&capture(&packets, 86));
    assert_eq!(lines[0]["options"][0]["hops"][0]["node_id"], 1);
    assert_eq!(lines[1]["options"], json!([]));
    assert!(lines.iter().all(|line| line.get("malformed").is_none()));
    assert_eq!(json(&capture(&packets, 60))[0]["malformed"]["cause"], "snapped");
}

#[test]
fn a_snapshot_cannot_drive_the_terminal() {
    let body = [&[0, 1, 0, 0, 0, 0, 2, 0, 2, 0, 0, 9][..], b"\x1b[2J\n\"\xc2\x9b"].concat();
    let file = capture(&[traced(&[(1, &body)])], 1500);
    assert!(decode(&file, &[]).out.ends_with("9:\"\\u{1b}[2J\\n\\\"\\u{9b}\"\n"));
    assert_eq!(json(&file)[0]["options"][0]["hops"][0]["snapshot"]["text"], "\x1b[2J\n\"\u{9b}");
}

#[test]
fn a_cut_off_file_warns_and_a_wrong_one_fails() {
    let file = fs::read(fixture("linux-after.pcap")).unwrap();
    let run = decode(&file[..file.len() - 1], &["--json"]);
    assert_eq!(run.lines().len(), 33);
    assert!(run.err.contains("cut off after 33 whole packets"));

    let run = decode(b"[node]\n", &[]);
    assert_eq!((run.code, run.err.lines().count()), (Some(1), 1));
    assert!(run.err.contains("a text file"));
    assert_eq!(decode(&file, &["--jsno"]).code, Some(2));
}

#[test]
fn a_closed_pipe_is_quiet() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let input = fs::File::open(fixture("linux-after.pcap")).unwrap();
    let output =
        command().arg("-").stdin(input).stdout(writer).stderr(Stdio::piped()).output().unwrap();
    assert_eq!((output.status.code(), &output.stderr[..]), (Some(0), &b""[..]));
}

#[test]
fn any_damage_still_yields_a_line_for_each_packet() {
    let sound = traced(&[(1, TRACE), (0, &[0, 1, 0, 0, 0, 0, 2, 0, 1, 0, 0, 9, 1, 2, 3, 4])]);
    let damage = prop::collection::vec((0..sound.len(), any::<u8>()), 1..4);
    let packet = damage.prop_map(|damage| {
        let mut packet = sound.clone();
        damage.into_iter().for_each(|(at, octet)| packet[at] = octet);
        packet
    });
    let config = ProptestConfig {
        cases: 4,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    };
    let check = |packets: Vec<Vec<u8>>| {
        let file = capture(&packets, 1500);
        prop_assert_eq!(json(&file).len(), packets.len());
        prop_assert_eq!(decode(&file, &[]).code, Some(0));
        Ok(())
    };
    TestRunner::new(config).run(&prop::collection::vec(packet, 1000), check).unwrap();
}
