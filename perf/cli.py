"""Measures ioamd beside dpdk-testpmd, VPP, Linux and itself, in interleaved rounds."""

import argparse
import json
import os
import re
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from perf import command, line_rate, linux, plot, report
from perf.bench import Bench, Sample
from perf.catalog import BY_NAME, ROWS
from perf.model import DEFAULT_TESTPMD, LINUX, TESTPMD, VPP, Row
from perf.peer_rows import VppRow
from perf.vpp import Vpp
from perf.vpp_process import Installation
from testbed.programs import Failure, Json


def main() -> None:
    args = _parser().parse_args()
    with command.failing_as("perf/run"), command.folder(args.keep) as folder:
        installation = Installation.at(args.vpp) if args.vpp else None
        rows = _runnable(args.rows, bool(installation), args.together)
        if args.plot:
            # A bad path should not cost a whole run.
            args.plot.touch()
        bench = Bench(command.build(args.programs), folder, args.seconds, args.hugepages)
        vpp = Vpp(installation, bench) if installation else None
        if args.keep:
            _print_commands(bench, rows)
        if args.rounds:
            _print_results(bench, _measure(bench, vpp, rows, args), args)


def _runnable(rows: Sequence[Row], has_vpp: bool, together: bool) -> list[Row]:
    obstacles = {VPP: None if has_vpp else "there is no --vpp", LINUX: linux.obstacle()}
    if together:
        peers = [row.against for row in rows if row.against not in (TESTPMD, DEFAULT_TESTPMD)]
        obstacles = dict.fromkeys(peers, "--together is for testpmd")
    for peer, obstacle in obstacles.items():
        if obstacle and any(row.against == peer for row in rows):
            print(f"leaving out the comparison with {peer}: {obstacle}", file=sys.stderr)
    if runnable := [row for row in rows if not obstacles.get(row.against)]:
        return runnable
    raise Failure("no row is left")


def _parser() -> argparse.ArgumentParser:
    epilog = f"rows: {', '.join(BY_NAME)}"
    parser = argparse.ArgumentParser(prog="perf/run", description=__doc__, epilog=epilog)
    add = parser.add_argument
    rows = [row for row in ROWS if not row.is_base]
    add("--rows", type=command.rows, default=rows, help="names or patterns: transit,mixed-*")
    add("--rounds", type=_rounds, default=5, help="default 5; 0 with --keep only makes the files")
    add("--seconds", type=command.seconds, default=1.0, help="of each run; default 1")
    add("--hugepages", action="store_true", help="for both sides, in place of ordinary pages")
    add("--together", action="store_true", help="ioamd and testpmd share a CPU, to cancel noise")
    add("--keep", type=Path, metavar="DIR", help="leave the files here, and print the commands")
    add("--programs", type=Path, metavar="DIR", help="run the ioamd in DIR, and build nothing")
    add("--vpp", type=Path, metavar="PATH", help="the prefix of an installed VPP, such as /usr")
    add("--plot", type=Path, metavar="FILE.svg", help="also draw the ratios")
    layout = parser.add_mutually_exclusive_group().add_argument
    layout("--json", action="store_true", help="print JSON, with every round's ratio")
    layout("--markdown", action="store_true", help="print Markdown, with the cores for line rate")
    return parser


def _rounds(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError("expected a whole number")
    return int(text)


def _print_commands(bench: Bench, rows: Sequence[Row]) -> None:
    for row in rows:
        print(f"# {row.name}\n{shlex.join(bench.ioamd_command(row))}", file=sys.stderr)
        if row.against == TESTPMD:
            print(shlex.join(bench.testpmd_command(row)), file=sys.stderr)


def _measure(
    bench: Bench, vpp: Vpp | None, rows: Sequence[Row], args: argparse.Namespace
) -> list[Json]:
    """Runs each row next to its peer in every round. They take turns at going first."""

    def peer(row: Row) -> Sample:
        if vpp and isinstance(row, VppRow):
            return vpp.sample(row)
        if row.against == LINUX:
            return linux.sample(bench, row)
        if row.against in (TESTPMD, DEFAULT_TESTPMD):
            return bench.testpmd(row)
        return bench.ioamd(BY_NAME[row.against])

    pairs: dict[str, list[tuple[Sample, Sample]]] = {row.name: [] for row in rows}
    for index in range(args.rounds):
        print(f"round {index + 1} of {args.rounds}, load {os.getloadavg()[0]:.1f}", file=sys.stderr)
        for row in rows:
            if args.together:
                ours, theirs = bench.together(row)
            elif index % 2:
                theirs, ours = peer(row), bench.ioamd(row)
            else:
                ours, theirs = bench.ioamd(row), peer(row)
            pairs[row.name].append((ours, theirs))
    return [report.summary(row, pairs[row.name]) for row in rows]


def _print_results(bench: Bench, rows: list[Json], args: argparse.Namespace) -> None:
    model = re.search(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    cpu = model[1] if model else os.uname().machine
    pages = "hugepages" if args.hugepages else "ordinary pages"
    setting = f"{cpu}, {len(bench.cpus)} CPUs, {pages}."
    setting += f" Medians of {args.rounds} rounds of {args.seconds:g} s."
    if args.together:
        setting += " Each side has half of one CPU."
    if args.plot:
        args.plot.write_text(plot.ratios(rows, setting))
    if args.json:
        method = {key: vars(args)[key] for key in ("rounds", "seconds", "hugepages", "together")}
        print(json.dumps({"cpu": cpu, "cpus": len(bench.cpus), **method, "rows": rows}, indent=2))
        return
    print(f"{setting}\n\n{report.table(rows, args.markdown)}")
    if args.markdown and not args.together and (cores := line_rate.table(bench, rows)):
        print(f"\n{cores}")
