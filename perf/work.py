"""Checks, from a run's statistics, that the node did what its row is said to measure."""

from typing import Any

from perf.model import Row
from testbed.programs import Failure, Json

EVERY_ROW = {"sent": 1, "malformed.*": 0, "refused.*": 0, "namespaces.*.overflowed": 0}


def count(value: Any, path: str) -> int:
    """The counter at a dotted path, in which `*` sums over all of a table or list."""
    if not path:
        return int(value)
    key, _, rest = path.partition(".")
    if key != "*":
        return count(value[key], rest)
    items = value.values() if isinstance(value, dict) else value
    return sum(count(item, rest) for item in items)


def check(row: Row, stats: Json) -> None:
    packets = stats["received"]
    if not all(worker["received"] for worker in stats["workers"]):
        raise Failure(f"{row.name}: a worker received nothing; raise --seconds")
    for path, share in {**EVERY_ROW, **row.work}.items():
        try:
            found = count(stats, path)
        except KeyError:
            raise Failure(f"{row.name}: the statistics have no {path}") from None
        # A fraction is that of traffic in random order, which the run leaves in mid-loop.
        slack = 0 if share == int(share) else 0.01 * packets + 3 * packets**0.5
        if abs(found - share * packets) > slack:
            raise Failure(f"{row.name}: {path} is {found} for {packets} packets, not {share} each")
    reports = stats["reports"]
    for target in stats["export"]:
        if reports["made"] != reports["lost"] + target["sent"] + target["lost"]:
            raise Failure(f"{row.name}: reports are unaccounted for: {reports}, {target}")
