"""Counts a worker's instructions per packet, without DPDK's, and holds them to budget.json."""

import argparse
import json
import sys
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from perf import callgrind, command, report
from perf.bench import Bench
from perf.catalog import BY_NAME
from testbed.programs import Failure

BUDGET = Path(__file__).with_name("budget.json")
TOLERANCE = 0.05
"""Runs of one build agree far more closely. This leaves room for another compiler or libc."""


def main() -> None:
    args = _parser().parse_args()
    with command.failing_as("perf/instructions"), command.folder(args.keep) as folder:
        budget: dict[str, float] = json.loads(BUDGET.read_text())
        if unknown := budget.keys() - BY_NAME:
            raise Failure(f"{BUDGET} names rows that are gone; remove {', '.join(sorted(unknown))}")
        rows = args.rows or [BY_NAME[name] for name in budget]
        bench = Bench(command.build(args.programs), folder, 0, hugepages=False)
        nodes = [bench.node(row, pinned=False, dpdk_keys=callgrind.RING) for row in rows]
        with ThreadPoolExecutor(len(bench.cpus)) as pool:
            found = pool.map(lambda row, node: callgrind.count(bench, row, node), rows, nodes)
            counts = {row.name: round(count, 1) for row, count in zip(rows, found, strict=True)}
        print(table(counts, budget))
        if args.keep:
            print(f"\nby function: callgrind_annotate {folder}/ROW.callgrind", file=sys.stderr)
        if args.update:
            BUDGET.write_text(json.dumps(budget | counts, indent=2) + "\n")
        else:
            check(counts, budget)


def table(counts: Mapping[str, float], budget: Mapping[str, float]) -> str:
    cells = [["Row", "Instructions", "Budget", "Change", "Goal"]]
    for name, count in counts.items():
        allowed = budget.get(name)
        comparison = [f"{allowed:.1f}", f"{count / allowed - 1:+.1%}"] if allowed else ["", ""]
        goal = BY_NAME[name].instruction_goal
        verdict = f"{goal} {'met' if count <= goal else 'missed'}" if goal else ""
        cells.append([name, f"{count:.1f}", *comparison, verdict])
    return report.layout(cells, markdown=False)


def check(counts: Mapping[str, float], budget: Mapping[str, float]) -> None:
    over = [name for name in counts if counts[name] > budget.get(name, 1e9) * (1 + TOLERANCE)]
    if over:
        raise Failure(
            f"more than {TOLERANCE:.0%} over budget: {', '.join(over)}. See where with --keep DIR, "
            "or accept it with --update"
        )


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="perf/instructions", description=__doc__)
    add = parser.add_argument
    add("--rows", type=command.rows, help="as for perf/run; by default those with a budget")
    add("--update", action="store_true", help="make these counts the budget")
    add("--keep", type=Path, metavar="DIR", help="leave each row's profile here")
    add("--programs", type=Path, metavar="DIR", help="run the ioamd in DIR, and build nothing")
    return parser
