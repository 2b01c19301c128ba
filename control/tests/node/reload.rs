//! SIGHUP and `ioamd reload`.

use std::{fs, io::Write};

use crate::support::{
    Sandbox,
    live::{assert_unbroken, count},
    nodes::{LOOP, Node, Role::*, hairpin},
};

const EXPORT: &str = "[[export]]\nto = 'file:out.ipfix'\n";

#[test]
fn sighup_adds_a_namespace_and_a_rule_and_the_others_keep_their_counts() {
    let sandbox = Sandbox::with_traffic();
    let node = sandbox.start(&hairpin(""));
    node.sees_rise("/namespaces/123/e2e_received");
    let first = "[[namespace]]\nid = 7\n[[encap]]\nname = 'new'\nnamespace = 7\ne2e = {}";
    sandbox.write("node.toml", hairpin(first).replace("[123]", "[7, 123]"));
    node.process.signal("HUP");
    node.process.wait_for_log("reloaded node.toml");
    node.sees_rise("/namespaces/7/e2e_received");

    let stats = node.stop();
    assert_unbroken(&stats);
    assert_eq!(stats["rules"][1]["name"], "numbered");
    assert_eq!(stats["rules"][1]["applied"], stats["ports"]["west"]["received"]);
    assert!(count(&stats, "/rules/0/applied") < count(&stats, "/rules/1/applied"));
}

#[test]
fn a_node_gains_an_export_target_changes_it_and_loses_it() {
    let sandbox = Sandbox::with_traffic();
    let node = sandbox.start(&hairpin(""));
    assert_eq!(node.sees_rise("/sent")["reports"]["made"], 0);
    for file in ["out.ipfix", "next.ipfix"] {
        let reloaded = node.reload(&hairpin(&EXPORT.replace("out.ipfix", file))).succeeds();
        assert_eq!(reloaded.stdout, "reloaded node.toml\n");
        assert_eq!(node.sees_rise("/export/0/sent")["export"][0]["to"], format!("file:{file}"));
    }
    node.reload(&hairpin("")).succeeds();
    let made = node.stats()["reports"]["made"].take();
    node.sees_rise("/sent");
    let stats = node.stop();
    assert_eq!(stats["reports"]["made"], made);
    assert_unbroken(&stats);
}

#[test]
fn a_route_is_added_and_withdrawn() {
    let router = |routes: &str| {
        format!(
            "node.id = 1\n\
             neighbour = [{{ address = '2001:db8:9::2', mac = '02:00:00:00:00:09' }}]\n\
             route = [{routes}]\n\
             [[port]]\nname = 'west'\ndevice = '{LOOP}'\naddresses = '2001:db8:8::1/64'\n\
             mac = '02:00:00:00:00:02'\n\
             [[port]]\nname = 'east'\ndevice = 'net_null0,no-rx=1'\naddresses = '2001:db8:9::1/64'"
        )
    };
    let sandbox = Sandbox::with_traffic();
    let node = sandbox.start(&router(""));
    node.sees_rise("/dropped/no_route");
    node.reload(&router("{ to = '2001:db8:2::/48', via = '2001:db8:9::2' }")).succeeds();
    let dropped = node.stats()["dropped"].take();
    assert_eq!(node.sees_rise("/ports/east/sent")["dropped"], dropped);
    node.reload(&router("")).succeeds();
    node.sees_rise("/dropped/no_route");
    node.stop();
}

#[test]
fn proof_of_transit_profiles_are_read_again() {
    let sandbox = Sandbox::with_traffic();
    let with_keys = |node: Node, file: &str| {
        node.toml()
            .replace("id = 123\n[[port]]", &format!("id = 123\npot.profiles = '{file}'\n[[port]]"))
    };
    for folder in ["old", "new"] {
        sandbox.ioamd(&format!("pot-keygen {folder} --nodes 2")).succeeds();
    }
    let first = with_keys(Node { tables: "pot = {}", ..Node::new(Encapsulate) }, "new/node-1.pot");
    let (proved, _) = sandbox.replay(&first, &sandbox.read_capture("in.pcap"), "");
    sandbox.write_capture("in.pcap", &proved);

    let node =
        sandbox.start(&with_keys(Node { west: LOOP, ..Node::new(Decapsulate) }, "old/node-2.pot"));
    assert_eq!(node.sees_rise("/namespaces/123/pot_failed")["namespaces"]["123"]["pot_passed"], 0);
    fs::rename(sandbox.path("new/node-2.pot"), sandbox.path("old/node-2.pot")).unwrap();
    node.ioamd("reload").succeeds();
    let failed = count(&node.stats(), "/namespaces/123/pot_failed");
    node.sees_rise("/namespaces/123/pot_passed");
    assert_eq!(node.stop()["namespaces"]["123"]["pot_failed"], failed);
}

#[test]
fn a_bad_file_leaves_the_old_configuration_running_and_says_why() {
    let sandbox = Sandbox::with_traffic();
    let node = sandbox.start(&hairpin(EXPORT));
    let unknown_key = hairpin(EXPORT).replace("e2e =", "e2f =");
    node.reload(&unknown_key).fails(2, &["running as before", "node.toml:15", "e2f"]);
    node.reload(&hairpin("[[export]]\nto = 'file:in.pcap'")).fails(2, &["in.pcap"]);
    node.reload(&hairpin("[[export]]\nto = 'file:no/out'"))
        .fails(1, &["cannot export to file:no/out"]);
    fs::remove_file(sandbox.path("node.toml")).unwrap();
    node.process.signal("HUP");
    node.process.wait_for_log("running as before: node.toml: cannot be read");

    node.wait_until("all are counted", |stats| stats["reloads"]["failed"] == 4);
    let stats = node.sees_rise("/export/0/sent");
    assert_eq!(stats["export"][0]["to"], "file:out.ipfix");
    assert_eq!(stats["reloads"]["last_failed"], true);
    node.reload(&hairpin(EXPORT)).succeeds();
    let stats = node.stop();
    assert_eq!(stats["reloads"]["last_failed"], false);
    assert_unbroken(&stats);
}

#[test]
fn every_change_that_needs_a_restart_is_named() {
    let sandbox = Sandbox::new();
    let usual = Node::new(Transit);
    let node = sandbox.start(&usual.toml());
    let refused = |config: String, names: &[&str]| {
        node.reload(&config).fails(2, &[names, &["needs a restart"]].concat());
    };
    refused(Node::new(Decapsulate).toml(), &["node.id"]);
    refused(usual.toml().replace("[node]", "[node]\nflows = 64"), &["node.flows"]);
    let swapped = Node { west: usual.east, east: usual.west, ..usual };
    refused(swapped.toml(), &["port[0].device (it was \"net_null0,no-rx=1\")", "port[1].device"]);
    refused(Node { mtu: 1985, ..usual }.toml(), &["port[0].mtu", "1984"]);
    let tables = "[[port]]\nname = 'third'\ndevice = 'net_null2'\npeer = 'west'\n\
                  [dpdk]\nmbufs = 4096\nidle_sleep_us = 1\n\
                  [control]\nmetrics = '127.0.0.1:0'\nsocket = 'other'";
    let names = [
        "number of ports",
        "dpdk.mbufs",
        "dpdk.idle_sleep_us",
        "control.metrics",
        "control.socket",
    ];
    refused(Node { tables, ..usual }.toml(), &names);

    node.reload(&Node { mtu: 1984, ..usual }.toml().replace("'west'", "'left'")).succeeds();
    assert_eq!(node.stop()["ports"]["left"]["received"], 0);
}

#[test]
fn reports_are_exported_while_a_file_is_slow_to_load() {
    let sandbox = Sandbox::with_traffic();
    let node = sandbox.start(&hairpin(EXPORT));
    fs::remove_file(sandbox.path("node.toml")).unwrap();
    let mut file = sandbox.pipe("node.toml");
    let reload = sandbox.spawn("reload");
    // More than a pipe holds, so the node is reading by the time that this is written.
    file.write_all("# padding\n".repeat(20_000).as_bytes()).unwrap();
    assert_eq!(node.sees_rise("/export/0/sent")["reloads"]["done"], 0);
    file.write_all(hairpin(EXPORT).as_bytes()).unwrap();
    drop(file);
    reload.wait().succeeds();
    assert_unbroken(&node.stop());
}
