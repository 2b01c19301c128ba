"""The web page, in headless Chromium."""

from urllib.error import HTTPError
from urllib.request import Request

import pytest

from testbed import browser
from testbed.collector import HTTP, running
from testbed.frames import frame, udp
from testbed.links import Chain, paced, steady


@pytest.fixture(scope="module")
def page():
    with browser.page() as page:
        yield page


@pytest.fixture(scope="module")
def collector(build, tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    encap = 'trace = { fields = ["node_id", "timestamp_fraction"], segment = 1 }'
    chain = Chain(range(1, 6), encap, {2: steady(5_000_000), 4: steady(20_000, lose_every=4)})
    frames = (frame(f"2001:db8:1::{n % 4}", "2001:db8:2::2", udp(n % 4, 9)) for n in range(40))
    # One flow loses all of its packets but the last.
    traffic = paced([*frames, frame("2001:db8:1::2", "2001:db8:2::2", udp(2, 9))])
    with running(build, folder, *chain.run(build, folder, traffic)) as it:
        it.wait_for_files()
        yield it


def test_the_page_shows_what_is_wrong_and_needs_nothing_from_outside(page, collector):
    page.open(collector.url)
    page.wait_for("#flow td")
    assert page.texts(".node .id") == list("12345")
    assert page.texts(".link.slow text") == ["5 ms", "41 pkts"]
    assert page.texts(".link.loss text") == ["20 µs", "10 lost"]
    assert page.texts("#findings .loss") == ["loss10 packets lost on link 4 → 5"]
    assert page.texts(".tile strong")[:3] == ["31", "10", "5.06 ms"]
    assert page.texts(".link-name") == ["Link 2 → 3"] * 2
    assert page.evaluate("document.querySelector('#series .curve').getBBox().width") > 200

    page.click('[data-link="1 → 2"]')
    page.wait_for("#quantiles text", "20 µs")
    requests = [it["request"]["url"] for it in page.params("Network.requestWillBeSent")]
    assert len(requests) > 8 and all(url.startswith(collector.url) for url in requests)
    assert page.params("Runtime.exceptionThrown") + page.params("Log.entryAdded") == []


def test_a_flow_is_found_and_shown_hop_by_hop(page, collector):
    page.open(collector.url, width=420, scheme="light")
    page.wait_for("#matches", "4 found")
    assert page.evaluate("document.documentElement.scrollWidth") == 420
    page.type("#search", "udp 2001:db8:1::3")
    page.wait_for("#matches", "1 found")
    page.click("#flows tbody tr")
    assert page.texts("#flow-name") == ["udp [2001:db8:1::3]:3 > [2001:db8:2::2]:9"]
    assert page.texts("#flow td:nth-child(1)") == list("12345")
    assert page.texts("#flow td:nth-child(2)") == ["", "20 µs", "5 ms", "20 µs", "20 µs"]

    page.type("#search", "<b>bold</b>")
    page.wait_for("#matches.loss", '"<b>bold</b>" is not an address')
    assert page.texts("b") == []


@pytest.mark.parametrize(
    ("words", "matches"),
    [("", 4), ("9", 4), ("2001:db8:1::/127", 2), ("lost", 1), ("node:6", 0), ("node:5+tcp", 0)],
)
def test_each_kind_of_search_term(words, matches, collector):
    assert collector.api(f"flows?q={words}")["matches"] == matches


def test_on_loopback_other_host_names_are_refused(collector):
    with pytest.raises(HTTPError, match="403"):
        HTTP.open(Request(collector.url, headers={"Host": "example.test"}))


def test_the_page_says_when_there_is_no_data_and_no_collector(page, build, tmp_path):
    with running(build, tmp_path, "--listen", "udp://127.0.0.1:0") as collector:
        page.open(collector.url)
        page.wait_for("#status", "Waiting for reports")
        page.wait_for("#topology", "No paths yet")
    page.wait_for("#status", "does not answer")
