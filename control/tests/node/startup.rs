//! What `ioamd run` says when it cannot start.

use crate::support::{
    Outcome, Sandbox,
    frames::udp,
    nodes::{Node, Role},
    records,
};

const LOOP: &str = "net_pcap0,rx_pcap=in.pcap,infinite_rx=1";

/// Tries a node with this device and these tables, beside an `in.pcap` of 1,000 packets.
fn start(west: &str, tables: &str) -> Outcome {
    let sandbox = Sandbox::new();
    sandbox.write_capture("in.pcap", &records((0..1000).map(|flow| udp(flow, 500))));
    sandbox.write("node.toml", Node { west, tables, ..Node::new(Role::Transit) }.toml());
    sandbox.ioamd("run node.toml --duration 0")
}

#[test]
fn a_missing_driver() {
    start("net_nonesuch0", "")
        .fails(1, &["port \"west\"", "no driver for \"net_nonesuch0\"", "install"]);
}

#[test]
fn an_absent_or_unreadable_capture() {
    start("net_pcap0,rx_pcap=gone.pcap", "")
        .fails(1, &["port \"west\"", "gone.pcap does not exist"]);
    start("net_pcap0,rx_pcap=node.toml", "").fails(1, &["port \"west\"", "node.toml"]);
}

#[test]
fn an_absent_interface() {
    start("net_af_packet0,iface=nonesuch", "").fails(1, &["no network interface \"nonesuch\""]);
}

#[test]
fn a_bad_device_argument() {
    start("net_null0,colour=red", "").fails(1, &["cannot open net_null0", "arguments"]);
}

#[test]
fn an_absent_nic_and_missing_hugepages_each_get_a_sentence() {
    // A pool of terabytes is more than any machine's hugepages.
    let outcome = start("ffff:ff:1f.7", "[dpdk]\nmbufs = 67108864\nmbuf_size = 64512");
    let lines: Vec<_> = outcome.stderr.lines().collect();
    assert_eq!((outcome.code, lines.len()), (Some(1), 2), "{outcome:#?}");
    assert!(lines[0].contains("no PCI device ffff:ff:1f.7"));
    assert!(lines[1].contains("needs hugepages") && lines[1].contains("dpdk-hugepages.py"));
}

#[test]
fn a_pool_too_small_for_a_looped_capture() {
    start(LOOP, "[dpdk]\nmbufs = 1000").fails(1, &["too small to loop 1000", "dpdk.mbufs to 1448"]);
    start(LOOP, "[dpdk]\nmbufs = 1448").succeeds();
    start(LOOP, "[dpdk]\nmbuf_size = 256").fails(1, &["dpdk.mbuf_size to 500"]);
}

#[test]
fn too_little_memory() {
    start(LOOP, "[dpdk]\nmbufs = 67108864\nmbuf_size = 64512").fails(1, &["MiB of memory"]);
    start(LOOP, "[dpdk]\nmbufs = 50000\nargs = ['--no-huge', '-m', '32']")
        .fails(1, &["no room for 50000 mbufs"]);
}

#[test]
fn a_cpu_that_is_not_there() {
    start(LOOP, "[dpdk]\nlcores = [1023]").fails(1, &["CPU 1023", "choose among"]);
}

#[test]
fn bad_dpdk_settings_are_configuration_errors() {
    start(LOOP, "[dpdk]\nargs = ['--nonsense']").fails(2, &["does not accept", "--nonsense"]);
    for (table, phrase) in
        [("args = ['-l', '0']", "dpdk.lcores"), ("lcores = [0, 0]", "twice"), ("mbufs = 1", "64")]
    {
        let outcome = start(LOOP, &format!("[dpdk]\n{table}"));
        assert!(outcome.code == Some(2) && outcome.stderr.contains(phrase), "{outcome:#?}");
    }
}

#[test]
fn outputs_are_kept_off_inputs() {
    start("net_pcap0,rx_pcap=in.pcap,tx_pcap=./in.pcap", "").fails(2, &["same file"]);
    start(LOOP, "[[export]]\nto = 'file:node.toml'").fails(2, &["same file"]);
}

#[test]
fn bad_usage_exits_2() {
    for args in
        ["", "run", "run absent.toml", "run a.toml --duration soon", "replay a.toml in.pcap"]
    {
        assert_eq!(Sandbox::new().ioamd(args).code, Some(2), "ioamd {args}");
    }
}
