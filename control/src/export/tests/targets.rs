//! Several targets, and changes to them.

use super::*;

#[test]
fn shards_depend_only_on_the_flow_and_the_urls() {
    let picks = |names: &[char], options: &[Ioam]| -> String {
        let member = |name| target(format!("udp://{name}.example"), "shard = 'x'");
        let groups = Group::all(&names.iter().map(member).collect::<Vec<_>>());
        let pick = |port| {
            let report = report_of(&frame(options, port));
            names[groups[0].pick(Reports(&report).next().unwrap())]
        };
        (0..150).map(pick).collect()
    };
    let three = picks(&['a', 'b', 'c'], &[TRACE]);
    assert_eq!(three, picks(&['c', 'a', 'b'], &[DEX]));
    assert!("abc".chars().all(|name| three.matches(name).count() > 30), "{three}");
    let two = picks(&['a', 'b'], &[TRACE]);
    assert!(three.chars().zip(two.chars()).all(|(before, after)| before == after || before == 'c'));
    // Nodes of different releases have to agree.
    assert_eq!(&three[..24], "bababababccabcacbbcbaabb");
}

#[test]
fn a_group_shares_what_a_mirror_gets_whole() {
    let dir = tempfile::tempdir().unwrap();
    let file = |name, keys| target(to_file(&dir.path().join(name)).to, keys);
    let targets = [file("a", "shard = 'x'"), file("b", ""), file("c", "shard = 'x'")];
    let mut exporter = Exporter::open(&targets, &plan()).unwrap();
    (0..60).for_each(|port| exporter.export(&report_of(&frame(&[TRACE], port)).repeat(100)));
    exporter.finish().unwrap();
    let sent: Vec<u64> = exporter.stats().iter().map(|stats| stats.sent).collect();
    assert_eq!((sent[0] + sent[2], sent[1], sent[0] % 100), (6000, 6000, 0));
    assert!(sent[0] > 0 && sent[2] > 0);
}

#[test]
fn reconfiguring_keeps_opens_and_flushes_targets() {
    let dir = tempfile::tempdir().unwrap();
    let path = |name: &str| dir.path().join(name);
    let file = |name, keys| target(to_file(&path(name)).to, keys);
    let old = [file("kept", ""), file("removed", ""), file("changed", "overwrite = true")];
    let mut exporter = Exporter::open(&old, &plan()).unwrap();
    exporter.export(&report(&[TRACE]));

    let changed = file("changed", "overwrite = true\npayload = 1");
    let error = exporter.reconfigure(&[changed.clone(), file("no/dir", "")], &plan()).unwrap_err();
    assert!(error.to_string().contains("no/dir"));
    exporter.export(&report(&[TRACE]).repeat(2));

    exporter.reconfigure(&[file("new", ""), changed, file("kept", "")], &plan()).unwrap();
    exporter.export(&report(&[TRACE]).repeat(4));
    exporter.finish().unwrap();
    assert_eq!(exporter.stats().iter().map(|it| it.sent).collect::<Vec<_>>(), [4, 4, 7]);
    let names = ["kept", "removed", "changed.1", "changed", "new"];
    assert_eq!(names.map(|name| count_reports(&fs::read(path(name)).unwrap())), [7, 3, 3, 4, 4]);
}

#[test]
fn options_records_follow_the_sampling_settings() {
    let rule = |name: &str, sample: &str| {
        format!(
            "[[encap]]\nname = '{name}'\nnamespace = 123\ncarrier = 'ipv6'\nsample = {{ {sample} }}\n\
             trace = {{ fields = ['node_id'], hops = 1 }}\n"
        )
    };
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("a.ipfix");
    let (targets, first) = ([to_file(&path)], plan_with(&rule("web", "every = 10, take = 3")));
    let mut exporter = Exporter::open(&targets, &first).unwrap();
    exporter.reconfigure(&targets, &first).unwrap();
    let rules = rule("web", "probability = 0.25") + &rule("voice", "interval = '5ms'");
    exporter.reconfigure(&targets, &plan_with(&rules)).unwrap();
    exporter.finish().unwrap();

    let dump = ipfix_dump(&fs::read(&path).unwrap(), &["--data"]);
    for text in [
        "selectorAlgorithm : 1 (305) samplingPacketInterval : 3 (306) samplingPacketSpace : 7",
        "selectorAlgorithm : 4 (311) samplingProbability : 0.25",
        "selectorId : 2 (301) selectionSequenceId : 123",
        "voice (304) selectorAlgorithm : 2",
        "samplingTimeSpace : 5000",
        "notSentFlowTotalCount : 0",
    ] {
        assert_eq!(dump.matches(text).count(), 1, "{text} in {dump}");
    }
    assert!(tshark(&path).contains("voice"));
}
