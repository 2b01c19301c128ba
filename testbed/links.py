"""A chain of real nodes, replayed one after another over links that delay and lose packets."""

import struct
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from testbed import chain
from testbed.programs import Build

START_NS = 1_700_000_000 * 10**9

Timed = tuple[int, bytes]
"""A frame, after its time in nanoseconds since 1970."""
Link = Callable[[int], Iterable[int]]
"""Gives, for the nth packet on a link, the delay of each copy that arrives."""

_HEADER = struct.pack("<IHHIIII", 0xA1B23C4D, 2, 4, 0, 0, 256 * 1024, 1)
_RECORD = struct.Struct("<4I")


def steady(delay_ns: int, lose_every: int = 0) -> Link:
    """A link that loses the middle packet of each `lose_every`."""
    return lambda n: [] if lose_every and n % lose_every == lose_every // 2 else [delay_ns]


@dataclass(frozen=True)
class Chain:
    """Bumps in the wire with these node IDs. The first adds what the `encap` lines ask for."""

    nodes: Sequence[int]
    encap: str
    links: Mapping[int, Link] = field(default_factory=dict)
    """By the node that they leave. Any other takes 20 µs."""
    settings: Mapping[int, str] = field(default_factory=dict)
    """Further lines of a node's `[[namespace]]`."""

    def configuration(self, node: int) -> str:
        is_first = node == self.nodes[0]
        rest = self.settings.get(node, "") + (chain.rule(self.encap) if is_first else "")
        return chain.node(node, rest, first=is_first, last=node == self.nodes[-1])

    def run(self, build: Build, folder: Path, traffic: Iterable[Timed]) -> list[Path]:
        """Passes `traffic` through every node, and returns their exports."""
        folder.mkdir(exist_ok=True)
        exports = []
        for node in self.nodes:
            file, arriving = folder / f"{node}.toml", folder / f"to-{node}.pcap"
            file.write_text(self.configuration(node))
            _write(arriving, sorted(traffic))
            replayed = build.replay(file, arriving, folder, "--capture-time")
            exports.append(replayed.export)
            link = self.links.get(node, steady(20_000))
            left = enumerate(_read(replayed.capture))
            traffic = [(time + delay, frame) for n, (time, frame) in left for delay in link(n)]
        return exports


def paced(frames: Iterable[bytes], gap_ns: int = 10**6, start_ns: int = START_NS) -> list[Timed]:
    return [(start_ns + n * gap_ns, frame) for n, frame in enumerate(frames)]


def _write(path: Path, traffic: Iterable[Timed]) -> None:
    records = (_RECORD.pack(*divmod(time, 10**9), len(it), len(it)) + it for time, it in traffic)
    path.write_bytes(_HEADER + b"".join(records))


def _read(path: Path) -> Iterator[Timed]:
    data, offset = path.read_bytes(), len(_HEADER)
    unit_ns = 1 if data[:4] == _HEADER[:4] else 1000
    while offset < len(data):
        seconds, fraction, length, _ = _RECORD.unpack_from(data, offset)
        offset += _RECORD.size + length
        yield seconds * 10**9 + fraction * unit_ns, data[offset - length : offset]
