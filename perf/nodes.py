"""Configurations of the three nodes of a domain, for rows to build on."""

from perf.model import INPUT, OUTPUT
from testbed.frames import DST_MAC

NAMESPACE = 123
MAC = DST_MAC.hex(":")
WEST, EAST = "2001:db8:a::1/64", "2001:db8:b::1/64"


def ingress(*tables: str, namespace: str = "") -> str:
    """The encapsulating node, with further tables and further keys of its [[namespace]]."""
    return _node(1, [], [NAMESPACE], tables, namespace)


def transit(*tables: str, namespace: str = "") -> str:
    return _node(2, [NAMESPACE], [NAMESPACE], tables, namespace)


def egress(*tables: str, namespace: str = "") -> str:
    return _node(3, [NAMESPACE], [], tables, namespace)


def rule(*keys: str) -> str:
    """An [[encap]] table with these lines."""
    return "\n".join(["[[encap]]", f"namespace = {NAMESPACE}", *keys])


def routing(node: str) -> str:
    """The same node with ports that route. Both have the MAC address that frames are sent to."""
    for peer, address in (("east", WEST), ("west", EAST)):
        node = node.replace(f'peer = "{peer}"', f"mac = '{MAC}'\naddresses = ['{address}']")
    return node


def _node(id: int, west: list[int], east: list[int], tables: tuple[str, ...], keys: str) -> str:
    return f"""\
[node]
id = {id}
id_wide = {id}

[[port]]
name = "west"
device = "{INPUT}"
id = {id}1
peer = "east"
namespaces = {west}
mtu = 1900

[[port]]
name = "east"
device = "{OUTPUT}"
id = {id}2
peer = "west"
namespaces = {east}
mtu = 1900

[[namespace]]
id = {NAMESPACE}
{keys}
""" + "\n\n".join(tables)
