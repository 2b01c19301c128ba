"""`testbed/domain` brings up a whole domain, and takes it down again."""

import json
import re
import secrets
from urllib.request import ProxyHandler, build_opener

import pytest

from testbed.docker import image
from testbed.netns import wait_until
from testbed.programs import ROOT, run

pytestmark = pytest.mark.image
DOMAIN = ROOT / "testbed/domain"


def fetch(url):
    """The answer, or nothing while the collector is starting."""
    try:
        with build_opener(ProxyHandler({})).open(url, timeout=10) as answer:
            return answer.read().decode()
    except OSError:
        return ""


def test_the_collector_sees_both_paths_through_the_linux_router(monkeypatch):
    project = f"ioamd-{secrets.token_hex(4)}"
    monkeypatch.setenv("COMPOSE_PROJECT_NAME", project)
    monkeypatch.setenv("IOAMD_IMAGE", image())
    monkeypatch.setenv("PAGE_PORT", "")
    monkeypatch.setenv("TRAFFIC_SECONDS", "240")
    try:
        (page,) = re.findall(r"http://127\.0\.0\.1:\d+/", run(DOMAIN, "up", timeout=600).stdout)
        wait_until("the page is served", lambda: "<html" in fetch(page))

        def summary():
            return json.loads(fetch(f"{page}api/summary"))

        def busy_paths():
            return sum(path["packets"] >= 50 for path in summary()["paths"])

        wait_until("there is traffic both ways", lambda: busy_paths() >= 2)
        seen = summary()
        assert sorted(path["nodes"] for path in seen["paths"]) == [[1, 2, 3], [3, 2, 1]]
        links = {(link["from"], link["to"]) for link in seen["links"] if link["delay_ns"]}
        assert links == {(1, 2), (2, 3), (3, 2), (2, 1)}
        for node in ("west", "east"):
            stats = json.loads(run(DOMAIN, "exec", "-T", node, "ioamd", "stats", "--json").stdout)
            for causes in ("dropped", "refused", "malformed"):
                assert not any(stats[causes].values()), stats[causes]
    finally:
        print(run(DOMAIN, "logs", "--tail=20").stdout)
        run(DOMAIN, "down")
    mine = f"--filter=label=com.docker.compose.project={project}"
    assert run("docker", "ps", "--all", "--quiet", mine).stdout == ""
    assert run("docker", "network", "ls", "--quiet", mine).stdout == ""
