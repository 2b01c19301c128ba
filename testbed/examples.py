"""Sends a capture through the nodes of an example, and prints what each of them reports."""

import argparse
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

from testbed import pcap, sample
from testbed.programs import ROOT, Build, Failure, run

FOLDER = ROOT / "examples"
EXPECTED = "expected.txt"


def names() -> list[str]:
    return sorted(path.name for path in FOLDER.iterdir() if path.is_dir())


def transcript(name: str, outputs: Path, build: Build) -> str:
    """Replays the example's nodes in order, each on the output of the one before."""
    example = shutil.copytree(FOLDER / name, outputs / name, dirs_exist_ok=True)
    nodes = sorted(example.glob("[0-9]*.toml"))
    if not nodes:
        raise Failure(
            f"{FOLDER / name} has no node files; name them 1-NAME.toml, 2-NAME.toml and so on"
        )
    own = example / sample.PATH.name
    capture = own if own.exists() else sample.PATH
    entered = pcap.read(capture)
    lines = []
    for node in nodes:
        for words in re.findall(r"^# before: ioamd (.*)", node.read_text(), re.MULTILINE):
            run("env", "-C", example, build.ioamd, *shlex.split(words))
        options = " ".join(re.findall(r"^# replay:(.*)", node.read_text(), re.MULTILINE))
        replayed = build.replay(node, capture, outputs, "--capture-time", *shlex.split(options))
        lines.append(f"{node.stem}: {replayed.summary}")
        if replayed.stats["reports"]["made"]:
            decoded = run(build.ioamscope, "decode", "--node", node, replayed.export)
            lines += ["", decoded.stdout.rstrip(), ""]
        capture = replayed.capture
    left = pcap.read(capture)
    intact = sum(frame in left for frame in entered)
    lines.append(f"{intact} of {len(entered)} packets left as they entered, byte for byte.")
    return "\n".join(lines) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/demo", description=__doc__)
    parser.add_argument("name", nargs="?", default="trace", choices=names(), help="default: trace")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="leave each node's outputs in DIR")
    args = parser.parse_args()
    try:
        with tempfile.TemporaryDirectory() as scratch:
            outputs = args.keep or Path(scratch)
            outputs.mkdir(parents=True, exist_ok=True)
            print(transcript(args.name, outputs, Build()), end="")
    except (Failure, OSError, ValueError) as error:
        sys.exit(f"demo: {error}")


if __name__ == "__main__":
    main()
