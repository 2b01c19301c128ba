"""Configurations of the three nodes of a domain, for rows to build on."""

from perf.model import INPUT, OUTPUT

NAMESPACE = 123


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
