"""Chains of replayed nodes, each a bump in the wire on the edge of, or within, namespace 123."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from testbed import pcap
from testbed.programs import Build, Replayed

NAMESPACE = 123


def node(id: int, rest: str = "", *, first: bool = False, last: bool = False) -> str:
    """A node's configuration. `rest` continues its [[namespace]] table."""
    ports = [("west", "east", not first), ("east", "west", not last)]
    tables = [
        f"[[port]]\nname = '{name}'\ndevice = 'net_null{index}'\nid = {id}{index}\n"
        f"peer = '{peer}'\nnamespaces = {[NAMESPACE] if inside else []}\nmtu = 1800\n"
        for index, (name, peer, inside) in enumerate(ports, 1)
    ]
    return f"[node]\nid = {id}\n{''.join(tables)}[[namespace]]\nid = {NAMESPACE}\n{rest}\n"


def rule(*keys: str) -> str:
    """An [[encap]] table with these lines."""
    return "\n".join(["", "[[encap]]", f"namespace = {NAMESPACE}", *keys, ""])


def domain(rests: Sequence[str]) -> list[str]:
    """Nodes 1, 2 and so on of one path through the domain."""
    return [
        node(id, rest, first=id == 1, last=id == len(rests)) for id, rest in enumerate(rests, 1)
    ]


def replay(build: Build, folder: Path, nodes: Iterable[str], frames: list[bytes]) -> list[Replayed]:
    """Sends `frames` through `nodes`, on the capture's clock."""
    capture, replays = pcap.write(folder / "input.pcap", frames), []
    for place, text in enumerate(nodes, 1):
        config = folder / f"{place}.toml"
        config.write_text(text)
        replays.append(build.replay(config, capture, folder, "--capture-time"))
        capture = replays[-1].capture
    return replays
