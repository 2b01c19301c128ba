"""Nodes that route the varied traffic, or switch it by its labels."""

from itertools import cycle

from perf.nodes import egress, ingress, neighbour, route, routing, transit
from perf.users import DUAL_STACK, SITES, site
from perf.varied_traffic import SERVICE_LABELS, TRANSPORT_LABELS

NEXT_HOPS = {
    6: [f"2001:db8:b::1{index}" for index in range(8)],
    4: [f"192.0.2.13{index}" for index in range(8)],
}
PATHS = 4
"""Of equal cost, to each site."""
SWAPPED = 1000
"""What the transit node adds to a transport label."""

_SITES = [(version, index) for version in DUAL_STACK for index in range(SITES)]
_NEIGHBOURS = [neighbour(address) for addresses in NEXT_HOPS.values() for address in addresses]
_ROUTES = [
    route(site(version, index), NEXT_HOPS[version][index % PATHS :][:PATHS])
    for version, index in _SITES
]


def ip_routers(*rules: str) -> list[str]:
    """The three nodes of a path, of which the first has these rules."""
    return _routers(ingress(*rules, *_ROUTES), transit(*_ROUTES), egress(*_ROUTES))


def label_switches(*rules: str) -> list[str]:
    """The first pushes two labels by policy, the second swaps one, and the last pops both."""
    policies = [
        f"[[policy]]\nmatch = {{ dst = '{site(*to)}' }}\nsegments = {labels}\nvia = '{via}'"
        for to, via, *labels in zip(
            _SITES, cycle(NEXT_HOPS[4]), cycle(TRANSPORT_LABELS), cycle(SERVICE_LABELS)
        )
    ]
    swaps = [
        f"[[label]]\nlabel = {label}\nswap = {label + SWAPPED}\nvia = '{via}'"
        for label, via in zip(TRANSPORT_LABELS, cycle(NEXT_HOPS[4]))
    ]
    own = [*(label + SWAPPED for label in TRANSPORT_LABELS), *SERVICE_LABELS]
    pops = [f"[[label]]\nlabel = {label}" for label in own]
    return _routers(ingress(*rules, *policies), transit(*swaps), egress(*pops, *_ROUTES))


def _routers(*nodes: str) -> list[str]:
    return ["\n\n".join([routing(node), *_NEIGHBOURS]) for node in nodes]
