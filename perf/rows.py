"""What is measured: name, node, traffic, the work to be done per packet, goal and peer."""

from collections.abc import Iterable
from dataclasses import replace
from ipaddress import IPv6Address
from itertools import cycle

from perf import traffic
from perf.model import DEFAULT_TESTPMD, PROFILES, Row, Traffic
from perf.nodes import egress, ingress, neighbour, route, routing, rule, transit

ADDED, REMOVED = "namespaces.*.encapsulated", "namespaces.*.decapsulated"
ENTRIES = "namespaces.*.entries"
WRITES = {ENTRIES: 1}
ADDS = {ENTRIES: 1, ADDED: 1}
# The last node writes its entry only for a report, as nothing else would ever show it.
REMOVES = {REMOVED: 1}
REPORTS = {REMOVED: 1, ENTRIES: 1, "reports.made": 1}

ENTRY_16 = "fields = ['node_id', 'interfaces', 'timestamp_seconds', 'timestamp_fraction']"
TRACE = f"trace = {{ {ENTRY_16}, hops = 3 }}"
INCREMENTAL = f"trace = {{ kind = 'incremental', {ENTRY_16}, hops = 3 }}"
# Reports are encoded and written, and no disk or collector sets the pace.
EXPORT = "[[export]]\nto = 'file:/dev/null'"


def to(prefix: str) -> str:
    return rule(f"match = {{ dst = '{prefix}', protocol = 'udp' }}", TRACE)


MANY_RULES = [to(f"{traffic.subnet(index)}/64") for index in range(traffic.SUBNETS)]

# One for each of the first ports of the mixed traffic. Packets to the other ports stay plain.
MIXED_TRACES = [
    TRACE,
    INCREMENTAL,
    "trace = { fields = ['node_id'], hops = 8 }",
    "trace = { kind = 'incremental', fields = ['node_id', 'interfaces'] }",
    "trace = { fields = ['node_id_wide', 'interfaces_wide', 'namespace_data'], hops = 4 }",
    "trace = { fields = ['node_id', 'transit_delay', 'queue_depth'], hops = 5 }",
]
MIXED_RULES = [
    rule(f"match = {{ dst_port = {port} }}", trace)
    for port, trace in zip(traffic.MIXED_PORTS, MIXED_TRACES, strict=False)
]
MIXED_SHARE = len(MIXED_TRACES) / len(traffic.MIXED_PORTS)

SEGMENTS = f"trace = {{ {ENTRY_16}, segment = 3, valid_nodes = true }}"
# IPv4 has room for one entry of 16 octets, so the first node leaves it to the second.
IPV4 = rule("carrier = 'ipv4'", f"trace = {{ {ENTRY_16}, hops = 1 }}")
MPLS = rule("carrier = 'mpls'", TRACE)
DEX = rule(f"dex = {{ {ENTRY_16} }}")
NUMBERED = rule(TRACE, "e2e = {}")
NUMBERING = ingress(NUMBERED).replace("[node]", f"[node]\nflows = {traffic.MANY_FLOWS}")


def proving(place: int) -> str:
    return f"pot = {{ profiles = '{PROFILES}/node-{place}.pot' }}"


def router(prefixes: Iterable[str]) -> str:
    """A node that routes `prefixes` eastward, by one of 16 neighbours each."""
    hosts = [f"2001:db8:b::1{index:x}" for index in range(16)]
    tables = [*map(route, prefixes, cycle(hosts)), *map(neighbour, hosts)]
    return routing(ingress(rule(TRACE), *tables))


FEW_ROUTES = router(f"{0x2000 + (n << 9):x}::/7" if n < 8 else f"300{n}::/16" for n in range(10))
MANY_ROUTES = router(f"{IPv6Address(prefix << 80)}/48" for prefix in traffic.route_prefixes())

PLAIN = Traffic(traffic.smallest)
TRACED = PLAIN.through(ingress(rule(TRACE)))
ARRIVING = TRACED.through(transit())
SEGMENTED = PLAIN.through(ingress(rule(SEGMENTS)))
PROVEN = PLAIN.through(ingress(rule(TRACE, "pot = {}", "e2e = {}"), namespace=proving(1)))
PROVES = {ENTRIES: 1, "namespaces.*.pot_updated": 1}
PLAIN_IPV4, PLAIN_MPLS = Traffic(traffic.smallest_ipv4), Traffic(traffic.smallest_mpls)
IN_IPV4 = PLAIN_IPV4.through(ingress(IPV4, namespace="participate = false"))
IN_MPLS = PLAIN_MPLS.through(ingress(MPLS))
EVERY_DEX = "report = { dex_rate = 1_000_000_000 }"
EXPORTING = transit(EXPORT, namespace=EVERY_DEX)
TWO_PROTOCOLS = Traffic(traffic.tcp_and_udp).through(ingress(rule(TRACE)))
MIXED = Traffic(traffic.mixed)
MIXED_TRACED = MIXED.through(ingress(*MIXED_RULES))

ROWS = [
    Row("transit", transit(), TRACED, WRITES, 0.90, instruction_goal=90),
    Row("encapsulation", ingress(rule(TRACE)), PLAIN, ADDS, 0.80, instruction_goal=130),
    Row("decapsulation", egress(), ARRIVING, REMOVES, 0.80),
    Row("incremental-transit", transit(), PLAIN.through(ingress(rule(INCREMENTAL))), WRITES, 0.75),
    Row("segment-transit", transit(), SEGMENTED, WRITES, 0.75),
    Row("ipv4-transit", transit(), IN_IPV4, WRITES, 0.75),
    Row("mpls-transit", transit(), IN_MPLS, WRITES, 0.75),
    Row("unmatched", ingress(to("2001:db8:3::/48")), PLAIN, {ENTRIES: 0}, 1.0),
    Row(
        "export-all",
        egress(EXPORT),
        ARRIVING,
        REPORTS,
        0.6,
        against="decapsulation",
        instruction_goal=380,
    ),
    Row("segment-cost", transit(), SEGMENTED, WRITES, 0.5, against="transit"),
    Row("pot-e2e-cost", transit(namespace=proving(2)), PROVEN, PROVES, 0.5, against="transit"),
    Row("dex-cost", EXPORTING, PLAIN.through(ingress(DEX)), {"reports.made": 1}, against="transit"),
    Row("ipv4-cost", transit(), IN_IPV4, WRITES, 0.85, against="transit"),
    Row("mpls-cost", transit(), IN_MPLS, WRITES, 0.85, against="transit"),
    Row("ipv4-encapsulation", ingress(IPV4), PLAIN_IPV4, ADDS, against="encapsulation"),
    Row("mpls-encapsulation", ingress(MPLS), PLAIN_MPLS, ADDS, against="encapsulation"),
    Row("ipv4-decapsulation", egress(), IN_IPV4, REMOVES, against="decapsulation"),
    Row("mpls-decapsulation", egress(), IN_MPLS, REMOVES, against="decapsulation"),
    # The looped capture always has a full burst waiting, which is overload.
    Row("no-shedding", ingress(NUMBERED), PLAIN, ADDS, is_base=True),
    Row(
        "shedding",
        ingress(NUMBERED, "[shedding]"),
        PLAIN,
        {"namespaces.*.shed": 0.999},
        1.0,
        against="no-shedding",
    ),
    Row("10-routes", FEW_ROUTES, Traffic(traffic.routed), ADDS, is_base=True),
    Row("100000-routes", MANY_ROUTES, Traffic(traffic.routed), ADDS, 0.6, against="10-routes"),
    Row("1024-flows", NUMBERING, Traffic(traffic.few_flows), ADDS, is_base=True),
    Row("million-flows", NUMBERING, Traffic(traffic.many_flows), ADDS, 0.6, against="1024-flows"),
    Row("1-rule", ingress(to("2001:db8:2::/48")), PLAIN, ADDS, is_base=True),
    Row("1000-rules", ingress(*MANY_RULES), PLAIN, ADDS, 0.6, against="1-rule"),
    Row("2-workers", transit(), TRACED, WRITES, 1.8, against="transit", workers=2),
    Row("tcp-and-udp-transit", transit(), TWO_PROTOCOLS, WRITES),
    Row("mixed-encapsulation", ingress(*MIXED_RULES), MIXED, {ENTRIES: MIXED_SHARE}),
    Row("mixed-transit", transit(), MIXED_TRACED, {ENTRIES: MIXED_SHARE}),
    Row("mixed-decapsulation", egress(), MIXED_TRACED.through(transit()), {REMOVED: MIXED_SHARE}),
]
ROWS += [
    replace(row, name=f"default-{row.name}", against=DEFAULT_TESTPMD, instruction_goal=None)
    for row in ROWS[:3]
]
