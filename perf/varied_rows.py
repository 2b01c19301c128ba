"""The rows on varied traffic, against testpmd. `--rows 'varied-*'` selects them."""

from collections.abc import Callable, Mapping, Sequence

from perf import varied_traffic as traffic
from perf.model import ROLES, Row, Traffic
from perf.nodes import SECOND_NAMESPACE, egress, in_two_namespaces, ingress, rule, transit
from perf.rows import (
    ADDED,
    ADDS,
    DEX,
    ENTRIES,
    ENTRY_16,
    EVERY_DEX,
    EXPORT,
    INCREMENTAL,
    MPLS,
    PROVES,
    REMOVED,
    REMOVES,
    TRACE,
    WRITES,
    proving,
)
from perf.users import DUAL_STACK, HTTPS_PORT, SERVICES
from perf.varied_routers import ip_routers, label_switches

Work = Mapping[str, float]

# Goals against testpmd: in transit, at an edge, and where every packet is reported.
IN_TRANSIT, AT_EDGE, REPORTING = 0.6, 0.45, 0.3
ANY = 600
"""The goal in instructions of a row that has none of its own."""
REPORTED, NUMBERS = "reports.made", "namespaces.*.e2e_received"


def row(name: str, node: str, arriving: Traffic, work: Work, goal: float, instructions: int) -> Row:
    return Row(f"varied-{name}", node, arriving, work, goal, instruction_goal=instructions)


def path(
    name: str,
    frames: Callable[[], list[bytes]],
    nodes: Sequence[str],
    work: Sequence[Work] = (ADDS, WRITES, REMOVES),
    instructions: Sequence[int] = (ANY, ANY, ANY),
) -> list[Row]:
    """A row for each of three nodes, which gets what the nodes before it have sent."""
    return [
        row(
            f"{name}-{role}",
            nodes[at],
            Traffic(frames, tuple(nodes[:at])),
            work[at],
            goal,
            instructions[at],
        )
        for at, (role, goal) in enumerate(zip(ROLES, (AT_EDGE, IN_TRANSIT, AT_EDGE), strict=True))
    ]


def domain(*rules: str, namespace: str = "") -> list[str]:
    """Three bumps in the wire, of which the first has these rules."""
    return [
        ingress(*rules, namespace=namespace),
        transit(namespace=namespace),
        egress(namespace=namespace),
    ]


def carrying(carrier: str) -> list[str]:
    return domain(rule(f"carrier = '{carrier}'", TRACE))


def traced(share: float) -> list[Work]:
    """The work of three nodes where this share of the packets gets a trace."""
    return [dict.fromkeys(work, share) for work in (ADDS, WRITES, REMOVES)]


# IPv4 has room for three entries of 8 octets.
IPV4_TRACE = ["carrier = 'ipv4'", "trace = { fields = ['node_id', 'interfaces'], hops = 3 }"]
BOTH_VERSIONS = [rule(TRACE), rule(*IPV4_TRACE)]

# All HTTPS over IPv6 is traced and numbered, and every fourth of the other packets is traced.
EVERY = 4
SAMPLING = [
    rule(f"match = {{ protocol = 'tcp', dst_port = {HTTPS_PORT} }}", TRACE, "e2e = {}"),
    rule(f"sample = {{ every = {EVERY} }}", TRACE),
    rule(f"sample = {{ every = {EVERY} }}", *IPV4_TRACE),
]
NUMBERED = DUAL_STACK[6] * SERVICES["https"]
SAMPLED = NUMBERED + (1 - NUMBERED) / EVERY
SAMPLING_NODES = [ingress(*SAMPLING), transit(), egress(EXPORT)]
SAMPLING_WORK = [
    *traced(SAMPLED)[:2],
    {REMOVED: SAMPLED + NUMBERED, NUMBERS: NUMBERED, ENTRIES: SAMPLED, REPORTED: SAMPLED},
]

OUTER_HEADER = rule("tunnel = { src = '2001:db8:a::1', dst = '2001:db8:c::1', ipv4 = true }", TRACE)

IPV6 = Traffic(traffic.ipv6)
# The first two nodes fill the segment.
FULL_SEGMENTS = IPV6.through(ingress(rule(f"trace = {{ {ENTRY_16}, segment = 2 }}")), transit())
RESETS = {"namespaces.*.segments": 1, ENTRIES: 1, REPORTED: 1}
EXPORTS = {"namespaces.*.dex_exported": 1, REPORTED: 1}
DEX_INGRESS, DEX_TRANSIT = (
    ingress(DEX, EXPORT, namespace=EVERY_DEX),
    transit(EXPORT, namespace=EVERY_DEX),
)
WATCHING = transit(EXPORT, namespace="report = { congestion = 512 }")

TWO_NAMESPACES = [
    in_two_namespaces(node) for node in domain(rule(TRACE), rule(TRACE, namespace=SECOND_NAMESPACE))
]
TWO_NAMESPACES_WORK: list[Work] = [{ADDED: 2, ENTRIES: 2}, {ENTRIES: 2}, {REMOVED: 2}]

# Of an IPv4 datagram, only the first fragment takes options.
REFUSED = DUAL_STACK[4] * (1 - 1 / traffic.FRAGMENTS)
FRAGMENTS_WORK = traced(1 - REFUSED)
FRAGMENTS_WORK[0] = {**FRAGMENTS_WORK[0], "refused.*": REFUSED, "refused.fragment": REFUSED}

PROVING = [
    ingress(rule(TRACE, "pot = {}"), namespace=proving(1)),
    transit(namespace=proving(2)),
    egress(namespace=proving(3)),
]
PROVING_WORK: list[Work] = [ADDS | PROVES, PROVES, {REMOVED: 2, "namespaces.*.pot_passed": 1}]

EXTENDED = rule(
    "trace = { fields = ['node_id', 'bandwidth', 'gap', 'jitter'], hops = 3, "
    "valid_nodes = true, valid_data = true }"
)
FORMAT_2016 = domain(
    rule(
        "carrier = 'ipv6_2016'",
        "trace = { fields = ['node_id', 'interfaces', 'timestamp_fraction', 'namespace_data'], "
        "hops = 3 }",
    ),
    namespace="format_2016 = {}",
)

ROWS = [
    *path("dual-stack", traffic.dual_stack, SAMPLING_NODES, SAMPLING_WORK, (300, 150, 300)),
    *path("outer-header", traffic.dual_stack, domain(OUTER_HEADER), instructions=(300, ANY, 250)),
    *path("srv6", traffic.srv6, domain(rule(TRACE)), instructions=(250, 200, ANY)),
    *path("mpls", traffic.mpls_vpn, domain(MPLS), instructions=(250, 100, ANY)),
    *path("geneve", traffic.geneve, carrying("geneve"), instructions=(ANY, 250, ANY)),
    row("segment-reset", transit(EXPORT), FULL_SEGMENTS, RESETS, REPORTING, 450),
    row("dex-encapsulation", DEX_INGRESS, IPV6, {ADDED: 1, **EXPORTS}, REPORTING, 550),
    row("dex-transit", DEX_TRANSIT, IPV6.through(ingress(DEX)), EXPORTS, REPORTING, ANY),
    row(
        "congestion-transit",
        WATCHING,
        IPV6.through(ingress(rule(TRACE))),
        {ENTRIES: 1, REPORTED: 0},
        IN_TRANSIT,
        120,
    ),
    *path("two-namespaces", traffic.ipv6, TWO_NAMESPACES, TWO_NAMESPACES_WORK),
    *path("qinq", traffic.qinq, domain(*BOTH_VERSIONS)),
    *path("fragments", traffic.fragments, domain(*BOTH_VERSIONS), FRAGMENTS_WORK),
    *path("gre", traffic.gre, carrying("gre")),
    *path("nsh", traffic.nsh, carrying("nsh")),
    *path("vxlan-gpe", traffic.vxlan_gpe, carrying("vxlan_gpe")),
    *path("incremental", traffic.ipv6, domain(rule(INCREMENTAL))),
    *path("pot", traffic.ipv6, PROVING, PROVING_WORK),
    *path("extended", traffic.ipv6, domain(EXTENDED)),
    *path("2016", traffic.ipv6, FORMAT_2016),
    *path("routing", traffic.untagged, ip_routers(*BOTH_VERSIONS)),
    *path("label-switching", traffic.untagged, label_switches(MPLS)),
]
