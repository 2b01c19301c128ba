//! The control socket, and `ioamd stats`, `top` and `set`.

use std::{
    fs::{self, Permissions},
    io::{Read, Write},
    os::unix::fs::PermissionsExt,
};

use serde_json::Value;

use crate::support::{
    Sandbox,
    live::count,
    nodes::{LOOP, Node, Role::*, hairpin},
    wait_until,
};

const ASLEEP: &str = "[dpdk]\nidle_sleep_us = 1000\n";

fn idle(tables: &str) -> String {
    Node { tables: &format!("{ASLEEP}{tables}"), ..Node::new(Transit) }.toml()
}

#[test]
fn stats_and_top_show_a_running_node() {
    let sandbox = Sandbox::with_traffic();
    let node = sandbox.start(&hairpin(""));
    let earlier = node.sees_rise("/sent");
    let stats: Value =
        serde_json::from_str(&sandbox.ioamd("stats --json").succeeds().stdout).unwrap();
    assert!(count(&stats, "/received") >= count(&earlier, "/received"));
    assert_eq!(stats["received"], stats["sent"], "a worker's figures are of one moment");
    let busy = stats["workers"][0]["busy_seconds"].as_f64().unwrap();
    assert!(0.0 < busy && busy < 1.1 * stats["seconds"].as_f64().unwrap());

    let table = sandbox.ioamd("stats").succeeds().stdout;
    for part in
        ["port ring", "worker 0, ", "e2e_received", "rule numbered of namespace 123", "latency"]
    {
        assert!(table.contains(part), "{part:?} is not in:\n{table}");
    }
    assert!(!table.contains("e2e_lost") && !table.contains("per second"), "{table}");
    let top = sandbox.ioamd("top --count 2 --interval 0.1").succeeds().stdout;
    assert_eq!((top.matches("per second").count(), top.contains('\x1b')), (2, false));
    node.stop();
}

#[test]
fn a_field_is_set_on_the_wire_and_outlives_a_reload() {
    let sandbox = Sandbox::with_traffic();
    let trace = "{ fields = ['node_id'], custom = ['heat'], hops = 1 }";
    let custom = "id = 123\ncustom = [{ name = 'heat', bitmap = 2, bit = 0, size = 4 }]\n[[port]]";
    let config = Node { west: LOOP, trace, ..Node::new(Encapsulate) }.toml();
    let node = sandbox.start(&config.replace("id = 123\n[[port]]", custom));
    let last_word =
        || node.ioamd("trace 1").succeeds().stdout.split_whitespace().last().unwrap().to_owned();
    assert_eq!(last_word(), "ffffffff");
    for (value, word) in [("0x1234", "00001234"), ("none", "ffffffff"), ("-2", "fffffffe")] {
        node.ioamd(&format!("set 123 heat {value}")).succeeds();
        assert_eq!(last_word(), word);
    }
    node.ioamd("reload").succeeds();
    node.ioamd("set 123 heat 4294967296").fails(2, &["out of range", "4294967295"]);
    node.ioamd("set 123 cold 1").fails(2, &["no field \"cold\""]);
    node.ioamd("set 9 heat 1").fails(2, &["namespace 9 is not defined"]);
    assert_eq!(last_word(), "fffffffe");
    node.stop();
}

#[test]
fn nodes_that_name_no_socket_run_side_by_side_and_commands_do_not_guess() {
    let sandbox = Sandbox::new();
    sandbox.ioamd("stats").fails(1, &["no node is running", "--socket"]);
    let first = sandbox.start(&idle(""));
    let second = sandbox.start_command(&mut sandbox.command("run node.toml"));
    sandbox.ioamd("reload").fails(2, &["several nodes", "run/node-2.sock", "run/node-2.2.sock"]);
    let mode = |path: &str| fs::metadata(sandbox.path(path)).unwrap().permissions().mode() & 0o777;
    assert_eq!((mode("run"), mode("run/node-2.sock")), (0o700, 0o600));

    // Killed, it leaves its socket behind.
    drop(second);
    sandbox.ioamd("reload").succeeds();
    assert_eq!(first.stop()["reloads"]["done"], 1);
    assert!(!sandbox.path("run/node-2.sock").exists());
    sandbox.ioamd("stats --socket run/node-2.2.sock").fails(1, &["no node is running on"]);
}

#[test]
fn a_default_folder_that_others_can_write_to_costs_only_the_socket() {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("run")).unwrap();
    fs::set_permissions(sandbox.path("run"), Permissions::from_mode(0o777)).unwrap();
    let node = sandbox.start(&idle(""));
    node.process.wait_for_log("there is no control socket");
    assert!(!sandbox.path("run/node-2.sock").exists());
    node.stop();
}

#[test]
fn a_socket_that_cannot_be_made_is_explained() {
    let sandbox = Sandbox::new();
    sandbox.write("notes", "precious");
    let long = "s".repeat(108);
    for (path, code, why) in
        [("notes", 1, "is not a socket"), ("no/s", 1, "is missing"), (&long, 2, "107")]
    {
        sandbox.write("node.toml", idle(&format!("[control]\nsocket = '{path}'")));
        sandbox.ioamd("run node.toml").fails(code, &[why, "control.socket"]);
    }
    assert_eq!(sandbox.read("notes"), b"precious");
}

#[test]
fn bad_requests_are_refused_and_hold_up_no_other() {
    let sandbox = Sandbox::new();
    let node = sandbox.start(&idle(""));
    let mut silent = node.connect();
    silent.write_all(b"{").unwrap();
    assert!(node.ask("dance")["refused"].as_str().unwrap().contains("not understood"));
    node.ioamd(&format!("set 123 {} 1", "x".repeat(5000))).fails(2, &["over 4096 octets"]);
    let mut answer = String::new();
    silent.read_to_string(&mut answer).unwrap();
    assert!(answer.contains("no request came within 5 s"), "{answer}");
    node.stop();
}

#[test]
fn only_a_worker_that_is_told_to_sleeps() {
    let sandbox = Sandbox::new();
    let sleeps = |process: u32| {
        let threads = fs::read_dir(format!("/proc/{process}/task")).unwrap();
        let mut statuses =
            threads.map(|it| fs::read_to_string(it.unwrap().path().join("status")).unwrap());
        let status = statuses.find(|status| status.contains("ioamd-worker0")).unwrap();
        let switches =
            status.lines().find_map(|line| line.strip_prefix("voluntary_ctxt_switches:"));
        switches.unwrap().trim().parse::<u64>().unwrap()
    };
    let node = sandbox.start(&idle(""));
    wait_until("it has slept often", || sleeps(node.process.id()) > 100);
    node.ioamd("reload").succeeds();
    node.stop();

    let node = sandbox.start(&Node::new(Transit).toml());
    node.wait_until("it has run a while", |stats| stats["seconds"].as_f64().unwrap() > 0.3);
    assert!(sleeps(node.process.id()) < 50);
    node.stop();
}
