"""Finds a node's highest rate without loss (RFC 2544) with your own Pktgen-DPDK."""

import argparse
import re
import shutil
import sys
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from perf import command
from perf.pktgen import files, results, tester, veth
from perf.pktgen.search import Trial, search
from testbed.programs import Build, Failure

PLACEHOLDERS = ("0000:3b:00.0", "0000:3b:00.1")


def main() -> None:
    args = _parser().parse_args()
    with command.failing_as("perf/rfc2544"), command.folder(None) as scratch:
        args.folder.mkdir(parents=True, exist_ok=True)
        args.action(args, scratch)


def _files(args: argparse.Namespace, scratch: Path) -> None:
    build = command.build(args.programs)
    for size in args.sizes:
        files.write_captures(build, size, args.folder, scratch)
    for role in files.NODES:
        files.write_node(args.folder / f"{role}.toml", role, PLACEHOLDERS)
    print(f"wrote ROLE.toml and ROLE-SIZE.pcap in {args.folder}; put your NICs in the former")


def _search(args: argparse.Namespace, scratch: Path) -> None:
    pktgen = shutil.which(args.pktgen)
    if not pktgen:
        raise Failure(f"{args.pktgen} is not a program; give --pktgen the path of pktgen itself")
    args.pktgen = Path(pktgen).resolve()
    args.seconds = args.seconds or (1 if args.veth else 60)
    if args.veth and args.seconds + args.settle > veth.MAX_SECONDS:
        raise Failure(f"with --veth, keep --seconds plus --settle within {veth.MAX_SECONDS:g}")
    build = command.build(args.programs)
    title = f"Highest rate without loss: {args.role}"
    devices = "net_af_packet on veth pairs" if args.veth else " to ".join(args.nics)
    setting = f"{devices}; trials of {args.seconds:g} s, to within {args.resolution:g}%."
    found = []
    for size in args.sizes:
        found.append(_search_size(args, build, size, scratch))
        # After each size, so that an interruption loses little of a run that can take hours.
        text = f"{title}. {setting}\n\n{results.table(found)}\n"
        (args.folder / f"{args.role}.md").write_text(text)
        (args.folder / f"{args.role}.svg").write_text(results.plot(found, title, setting))
    print(text, end="")


def _search_size(
    args: argparse.Namespace, build: Build, size: str, scratch: Path
) -> results.Result:
    capture = files.write_captures(build, size, scratch, scratch)[args.role]
    with _bed(args, build, scratch) as setup, tester.running(setup, capture) as pktgen:

        def trial(percent: float) -> Trial:
            done = pktgen.trial(percent, args.seconds, args.settle)
            outcome = f"{done.pps / 1e6:.3f} Mpps, lost {done.sent - done.received} of {done.sent}"
            print(f"{size} at {percent:.3g}%: {outcome}", file=sys.stderr)
            return done

        throughput = search(trial, args.resolution / 100)
    return results.Result(size, files.mean_frame(capture), throughput)


def _bed(
    args: argparse.Namespace, build: Build, scratch: Path
) -> AbstractContextManager[tester.Setup]:
    if args.veth:
        return veth.bed(build, args.pktgen, args.role, scratch)
    # DPDK numbers NICs by their addresses, whatever the order of its arguments.
    eal = ["--huge-unlink", "--file-prefix", scratch.name, "-a", args.nics[0], "-a", args.nics[1]]
    return nullcontext(tester.Setup(args.pktgen, args.cpus, eal))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="perf/rfc2544", description=__doc__)
    actions = parser.add_subparsers(required=True, metavar="{files,search}")
    writer = actions.add_parser("files", help="write each role's configuration and captures")
    writer.set_defaults(action=_files)
    searcher = actions.add_parser("search", help="search, and write ROLE.md and ROLE.svg")
    searcher.set_defaults(action=_search)
    for add in (writer.add_argument, searcher.add_argument):
        add("folder", type=Path, help="for what it writes")
        add("--sizes", type=_sizes, default=files.SIZES, help=f"default {','.join(files.SIZES)}")
        add("--programs", type=Path, metavar="DIR", help="run the ioamd in DIR, and build nothing")
    add = searcher.add_argument
    add("--pktgen", required=True, metavar="PATH", help="the pktgen program")
    add("--role", choices=files.NODES, default="transit", help="of the node; default transit")
    bed = searcher.add_mutually_exclusive_group(required=True).add_argument
    bed("--nics", type=_nics, metavar="SEND,RECEIVE", help="PCI addresses, cabled to your node")
    bed("--veth", action="store_true", help="run a node here, in a network namespace")
    add("--cpus", type=_cpus, default=[0, 1, 2], help="pktgen's three with --nics; default 0,1,2")
    add("--seconds", type=command.seconds, help="of each trial; default 60, or 1 with --veth")
    add("--settle", type=command.seconds, default=2, help="seconds for late frames; default 2")
    add("--resolution", type=_percent, default=1, help="per cent of the result; default 1")
    return parser


def _sizes(text: str) -> list[str]:
    for size in text.split(","):
        if size != files.IMIX and not (
            size.isdecimal() and files.SMALLEST <= int(size) <= files.LARGEST
        ):
            expected = f"{files.IMIX} or {files.SMALLEST} to {files.LARGEST}"
            raise argparse.ArgumentTypeError(f"expected {expected}, not {size!r}")
    return text.split(",")


def _nics(text: str) -> list[str]:
    address = r"[0-9a-f]{4}:[0-9a-f]{2}:[0-9a-f]{2}\.[0-7]"
    nics = text.lower().split(",")
    if not re.fullmatch(f"{address},{address}", text.lower()) or nics[0] >= nics[1]:
        example = ",".join(PLACEHOLDERS)
        raise argparse.ArgumentTypeError(f"expected two addresses, the lower first: {example}")
    return nics


def _cpus(text: str) -> list[int]:
    if not re.fullmatch(r"\d+,\d+,\d+", text):
        raise argparse.ArgumentTypeError("expected three: for commands, to send, and to receive")
    return [int(cpu) for cpu in text.split(",")]


def _percent(text: str) -> float:
    if not re.fullmatch(r"\d*\.?\d+", text) or not 0.01 <= float(text) <= 100:
        raise argparse.ArgumentTypeError("expected a number from 0.01 to 100")
    return float(text)
