"""Configurations of the three nodes of a domain, for rows to build on."""

from perf.model import INPUT, OUTPUT
from testbed.frames import DST_MAC

NAMESPACE, SECOND_NAMESPACE = 123, 124
MAC = DST_MAC.hex(":")
WEST, EAST = "2001:db8:a::1/64", "2001:db8:b::1/64"
WEST_IPV4, EAST_IPV4 = "192.0.2.1/25", "192.0.2.129/25"


def ingress(*tables: str, namespace: str = "") -> str:
    """The encapsulating node, with further tables and further keys of its [[namespace]]."""
    return _node(1, [], [NAMESPACE], tables, namespace)


def transit(*tables: str, namespace: str = "") -> str:
    return _node(2, [NAMESPACE], [NAMESPACE], tables, namespace)


def egress(*tables: str, namespace: str = "") -> str:
    return _node(3, [NAMESPACE], [], tables, namespace)


def rule(*keys: str, namespace: int = NAMESPACE) -> str:
    """An [[encap]] table with these lines."""
    return "\n".join(["[[encap]]", f"namespace = {namespace}", *keys])


def routing(node: str) -> str:
    """The same node with ports that route. Both have the MAC address that frames are sent to."""
    for peer, addresses in (("east", [WEST, WEST_IPV4]), ("west", [EAST, EAST_IPV4])):
        node = node.replace(f'peer = "{peer}"', f"mac = '{MAC}'\naddresses = {addresses}")
    return node


def route(to: str, via: str | list[str]) -> str:
    return f"[[route]]\nto = '{to}'\nvia = {via!r}"


def neighbour(address: str) -> str:
    return f"[[neighbour]]\naddress = '{address}'\nmac = '{MAC}'"


def in_two_namespaces(node: str) -> str:
    """The same node, whose ports face SECOND_NAMESPACE wherever they face NAMESPACE."""
    node = node.replace(
        f"namespaces = {[NAMESPACE]}", f"namespaces = {[NAMESPACE, SECOND_NAMESPACE]}"
    )
    return f"{node}\n\n[[namespace]]\nid = {SECOND_NAMESPACE}\n"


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
