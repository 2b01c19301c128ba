"""The Debian packages, as the image was made from them."""

import configparser
import json
import re
import shlex

import pytest

from testbed.docker import BARE_DEBIAN, UNPRIVILEGED, container, image
from testbed.netns import wait_until
from testbed.programs import ROOT, run

pytestmark = pytest.mark.image
each_package = pytest.mark.parametrize("name", ["ioamd", "ioamscope"])


@pytest.fixture(scope="module")
def debs(tmp_path_factory):
    """Holds NAME.deb, and its content in NAME/."""
    folder = tmp_path_factory.mktemp("debs")
    with container(image()) as box:
        box.get("/packages/.", folder)
    for deb in list(folder.glob("*.deb")):
        name = deb.name.split("_")[0]
        run("dpkg-deb", "--extract", deb.rename(folder / f"{name}.deb"), folder / name)
    return folder


def unit_of(debs, name):
    return debs / name / f"lib/systemd/system/{name}.service"


def service_of(debs, name):
    unit = configparser.ConfigParser(strict=False, interpolation=None)
    unit.read(unit_of(debs, name))
    return unit["Service"]


def test_ioamscope_installs_without_dpdk_finds_paths_and_purges(debs, build, tmp_path):
    capture = ROOT / "examples/traffic.pcap"
    for node in sorted((ROOT / "examples/trace").glob("*.toml")):
        last = build.replay(node, capture, tmp_path)
        capture = last.capture
    with container(BARE_DEBIAN) as box:
        box.put(debs / "ioamscope.deb", "/")
        box.put(last.export, "/in.ipfix")
        box.run("dpkg", "--install", "/ioamscope.deb")
        assert "librte" not in box.run("dpkg-query", "--show")
        box.run("ioamscope", "collect", "/in.ipfix", "--stats=/tmp/out.json", user="ioamscope")
        paths = json.loads(box.run("cat", "/tmp/out.json"))["paths"]
        assert [path["nodes"] for path in paths] == [[1, 2, 3]]
        box.run("dpkg", "--purge", "ioamscope")
        assert box.run("find", "/etc", "/usr", "-name", "*ioamscope*") == ""


def test_the_services_commands_start_and_reload_as_their_users(debs):
    node, collector = service_of(debs, "ioamd"), service_of(debs, "ioamscope")
    # The folder and the variable that systemd makes of RuntimeDirectory.
    runtime = f"/run/{node['RuntimeDirectory']}"
    options = [f"--tmpfs={runtime}:uid=469,mode=750", f"--env=RUNTIME_DIRECTORY={runtime}"]
    with container(image(), *UNPRIVILEGED, *options) as box:
        arguments = collector["EnvironmentFile"].lstrip("-")
        script = f". {arguments}; exec {collector['ExecStart']} 2>/tmp/collector"
        box.start("sh", "-c", script, user=collector["User"])
        box.start("sh", "-c", f"exec {node['ExecStart']} >/tmp/node 2>&1", user=node["User"])

        def logs():
            return box.run("sh", "-c", "cat /tmp/collector /tmp/node || true")

        wait_until("both run", lambda: "is forwarding" in logs() and "web page on" in logs())
        box.run("sed", "-i", 's/"all"/"renamed"/', "/etc/ioamd/node.toml", user="root")
        box.run(*shlex.split(node["ExecReload"]), user=node["User"])
        rules = json.loads(box.run("ioamd", "stats", "--json"))["rules"]
        assert [rule["name"] for rule in rules] == ["renamed"]


@each_package
def test_systemd_accepts_the_unit_and_finds_it_hardened(debs, name, tmp_path):
    unit = tmp_path / f"{name}.service"
    unit.write_text(unit_of(debs, name).read_text().replace("/usr/bin", f"{debs}/{name}/usr/bin"))
    verified = run("systemd-analyze", "verify", "--man=no", unit)
    assert unit.name not in verified.stdout + verified.stderr
    run("systemd-analyze", "security", "--offline=true", "--threshold=25", unit)


@each_package
def test_an_upgrade_keeps_the_configuration(debs, name):
    files = [path for path in (debs / name / "etc").rglob("*") if path.is_file()]
    kept = run("dpkg-deb", "--info", debs / f"{name}.deb", "conffiles").stdout.split()
    assert kept == [f"/{path.relative_to(debs / name)}" for path in files] != []


@each_package
def test_each_command_has_a_manual_page_and_completions(debs, name):
    usr = debs / name / "usr"
    listing = run(usr / "bin" / name, "--help").stdout.split("Commands:")[1].split("\n\n")[0]
    commands = set(re.findall(r"^  (\S+)", listing, re.MULTILINE)) - {"help"}
    assert "manuals" in commands
    for command in commands:
        page = run("man", "--local-file", usr / f"share/man/man1/{name}-{command}.1.gz").stdout
        assert f"SYNOPSIS {name} {command}" in " ".join(page.split())

    script = f". {usr}/share/bash-completion/completions/{name}; COMP_WORDS=({name} ''); "
    script += f"COMP_CWORD=1; _{name} {name} '' {name}; echo ${{COMPREPLY[@]}}"
    assert commands <= set(run("bash", "-c", script).stdout.split())
    for path in (f"zsh/vendor-completions/_{name}", f"fish/vendor_completions.d/{name}.fish"):
        text = (usr / "share" / path).read_text()
        assert all(command in text for command in commands)


def test_the_packaged_node_keeps_to_its_instructions_per_packet(debs):
    programs = debs / "ioamd/usr/bin"
    assert "transit" in run(ROOT / "perf/instructions", "--programs", programs, timeout=900).stdout
