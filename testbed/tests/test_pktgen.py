"""The RFC 2544 search against a model of a node, and the files that go with it."""

import re
from xml.etree import ElementTree

import pytest

from perf import work
from perf.pktgen import files, results, veth
from perf.pktgen.search import Trial, search
from testbed import pcap
from testbed.programs import ROOT, Failure, run

LINE = 10_000_000


def model(node, tester=LINE, strays=0):
    """Trials of a second through a node, and from a tester, that manage so many packets."""

    def trial(percent):
        sent = int(min(LINE * percent / 100, tester))
        return Trial(percent, sent, min(sent, node) + strays, sent, LINE)

    return trial


@pytest.mark.parametrize("node", [1_500, 123_456, 5_000_000, LINE - 1])
@pytest.mark.parametrize("resolution", [0.001, 0.01, 0.2])
def test_it_finds_the_nodes_rate_from_below(node, resolution):
    found = search(model(node), resolution)
    assert node / (1 + resolution) - 1 <= found.best.pps <= node
    assert found.limit == "loss"
    assert found.trials < 30


@pytest.mark.parametrize(("tester", "limit"), [(LINE, "line"), (LINE // 4, "tester")])
def test_one_trial_is_enough_if_nothing_is_lost(tester, limit):
    found = search(model(LINE, tester), 0.01)
    assert (found.best.pps, found.limit, found.trials) == (tester, limit, 1)


def test_rates_that_the_tester_cannot_send_are_not_tried():
    found = search(model(30_000, tester=40_000), 0.01)
    assert found.best.pps == pytest.approx(30_000, rel=0.01)
    assert found.trials <= 9


def test_a_node_that_loses_at_every_rate_has_no_throughput():
    found = search(model(0), 0.01)
    assert found.best is None
    table = results.table([results.Result("66", 66, found)])
    assert "| - | - | - | loss at every rate |" in table


def test_counts_that_mean_nothing_are_refused():
    with pytest.raises(Failure, match="sent nothing"):
        search(model(LINE, tester=0), 0.01)
    with pytest.raises(Failure, match="silence whatever else"):
        search(model(LINE, strays=1), 0.01)


def test_the_table_and_the_plot_show_each_size():
    found = [
        results.Result(size, 105, search(model(node), 0.01))
        for size, node in [("66", LINE // 2), ("128", 0), ("imix", LINE)]
    ]
    assert "| 66 | 105 | 5.000 | 5.000 | 50.00% | loss |" in results.table(found)
    labels = {node.text for node in ElementTree.fromstring(results.plot(found, "<a>", "")).iter()}
    assert labels >= {"<a>", "66", "128", "imix", "5", "10"}


def test_each_roles_captures_fit_the_mtu_and_give_its_node_its_work(build, tmp_path):
    sizes = ["--sizes", "66,1454,imix", "--programs", build.folder]
    run(ROOT / "perf/rfc2544", "files", tmp_path, *sizes)
    for role, growth in zip(files.NODES, (0, files.GROWTH, files.GROWTH), strict=True):
        for size, lengths in [("66", {66}), ("1454", {1454}), ("imix", {66, 594, 1454})]:
            capture = tmp_path / f"{role}-{size}.pcap"
            assert {len(frame) + 4 - growth for frame in pcap.read(capture)} == lengths
            stats = build.replay(tmp_path / f"{role}.toml", capture, tmp_path).stats
            for path, share in {"sent": 1, **veth.WORK[role]}.items():
                assert work.count(stats, path) == share * files.FRAMES


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--veth"], "give --pktgen the path"),
        (["--veth", "--sizes", "64"], "expected imix or 66 to 1454"),
        (["--nics", "0000:3b:00.1,0000:3b:00.0"], "the lower first"),
    ],
)
def test_bad_options_are_refused(options, message, tmp_path):
    with pytest.raises(Failure, match=re.escape(message)):
        run(ROOT / "perf/rfc2544", "search", tmp_path, "--pktgen", tmp_path / "none", *options)
