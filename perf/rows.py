"""What is measured: name, node, traffic, the work to be done per packet, goal and peer."""

from perf import traffic
from perf.model import Row, Traffic
from perf.nodes import egress, ingress, rule, transit

ENTRIES, REMOVED = "namespaces.*.entries", "namespaces.*.decapsulated"
WRITES = {ENTRIES: 1}
ADDS = {ENTRIES: 1, "namespaces.*.encapsulated": 1}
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

PLAIN = Traffic(traffic.smallest)
TRACED = PLAIN.through(ingress(rule(TRACE)))
ARRIVING = TRACED.through(transit())
MIXED = Traffic(traffic.mixed)
MIXED_TRACED = MIXED.through(ingress(*MIXED_RULES))

ROWS = [
    Row("transit", transit(), TRACED, WRITES, 0.90),
    Row("encapsulation", ingress(rule(TRACE)), PLAIN, ADDS, 0.80),
    Row("decapsulation", egress(), ARRIVING, REMOVES, 0.80),
    Row("incremental-transit", transit(), PLAIN.through(ingress(rule(INCREMENTAL))), WRITES, 0.75),
    Row("unmatched", ingress(to("2001:db8:3::/48")), PLAIN, {ENTRIES: 0}, 1.0),
    Row("export-all", egress(EXPORT), ARRIVING, REPORTS, 0.6, against="decapsulation"),
    Row("1-rule", ingress(to("2001:db8:2::/48")), PLAIN, ADDS),
    Row("1000-rules", ingress(*MANY_RULES), PLAIN, ADDS, 0.6, against="1-rule"),
    Row("2-workers", transit(), TRACED, WRITES, 1.8, against="transit", workers=2),
    Row("mixed-encapsulation", ingress(*MIXED_RULES), MIXED, {ENTRIES: MIXED_SHARE}),
    Row("mixed-transit", transit(), MIXED_TRACED, {ENTRIES: MIXED_SHARE}),
    Row("mixed-decapsulation", egress(), MIXED_TRACED.through(transit()), {REMOVED: MIXED_SHARE}),
]
