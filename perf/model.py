"""What a row of the benchmark is made of."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

TESTPMD, VPP, LINUX = "testpmd", "VPP", "Linux"
DEFAULT_TESTPMD = "default testpmd"
"""With its own burst size, cache and pool. TESTPMD is given ioamd's, and is the faster for it."""

ROLES = ["encapsulation", "transit", "decapsulation"]
"""Of nodes 1, 2 and 3."""

INPUT, OUTPUT = "@INPUT@", "@OUTPUT@"
"""A node's TOML names its devices by these, the input first. It has no [dpdk] table."""

PROFILES = "pot"
"""The folder, beside each node's TOML, with node-1.pot to node-3.pot of a path of three."""


@dataclass(frozen=True)
class Traffic:
    """Plain frames, and the nodes that they are replayed through before they are looped."""

    frames: Callable[[], list[bytes]]
    upstream: tuple[str, ...] = ()

    def through(self, *nodes: str) -> "Traffic":
        return Traffic(self.frames, self.upstream + nodes)


@dataclass(frozen=True)
class Row:
    name: str
    node: str
    traffic: Traffic
    work: Mapping[str, float]
    """Counters of `--stats`, and what each must be per packet. A `*` in a path sums over all."""
    goal: float | None = None
    against: str = TESTPMD
    """testpmd or Linux on this row's traffic, VPP in the same role, or the name of another row."""
    workers: int = 1
    is_base: bool = False
    """Whether it is only there for another row to be compared with."""
    instruction_goal: int | None = None
    """The most that the worker's own code should take for a packet."""

    @property
    def counts_receiving(self) -> bool:
        """Whether the time in the receive driver, which here makes the packets, is in the rate."""
        return self.against not in (VPP, LINUX)
