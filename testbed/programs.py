"""Running ioamd, ioamscope and other tools to their end."""

import json
import os
import shlex
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
TARGET = ROOT / os.environ.get("CARGO_TARGET_DIR", "target")
PATIENCE = 120.0
"""Seconds that anything may take. Workers busy-poll, so a small machine is slow while they run."""

Word = str | int | Path
Json = dict[str, Any]


class Failure(Exception):
    """Something that was run did not do its job. The message is complete."""


def run(*command: Word, timeout: float = PATIENCE) -> subprocess.CompletedProcess[str]:
    """Runs a command that must succeed, and captures what it prints."""
    words = [str(word) for word in command]
    try:
        done = subprocess.run(
            words, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=timeout
        )
    except FileNotFoundError:
        raise Failure(f"{words[0]} is missing; run scripts/setup and `cargo build`") from None
    except subprocess.TimeoutExpired:
        raise Failure(f"`{shlex.join(words)}` did not end within {timeout:g} s") from None
    if done.returncode:
        output = (done.stdout + done.stderr).rstrip()
        raise Failure(f"`{shlex.join(words)}` exited with {done.returncode}:\n{output}")
    return done


def read_stats(path: Path) -> Json:
    """A `--stats` file, which must account for every packet and every mbuf."""
    stats: Json = json.loads(path.read_text())
    left = stats["sent"] + stats["consumed"] + sum(stats["dropped"].values())
    if stats["received"] + stats["generated"] != left:
        raise Failure(f"the counters do not add up: {stats}")
    if any(pool["in_use"] for pool in stats["pools"]):
        raise Failure(f"mbufs have leaked: {stats['pools']}")
    return stats


@dataclass(frozen=True)
class Replayed:
    """What a replay left behind."""

    capture: Path
    export: Path
    stats: Json
    summary: str


@dataclass(frozen=True)
class Build:
    """The folder that holds the two programs."""

    folder: Path = TARGET / "debug"

    @property
    def ioamd(self) -> Path:
        return self.folder / "ioamd"

    @property
    def ioamscope(self) -> Path:
        return self.folder / "ioamscope"

    def replay(self, node: Path, capture: Path, folder: Path, *options: str) -> Replayed:
        """Passes `capture` through `node`. The outputs go to `folder`, named after the node."""
        out, export, stats = (folder / f"{node.stem}.{end}" for end in ("pcap", "ipfix", "json"))
        outputs: list[Word] = [out, "--export", export, "--stats", stats]
        done = run(self.ioamd, "replay", node, capture, *outputs, *options)
        return Replayed(out, export, read_stats(stats), done.stderr.strip())

    def decode(self, path: Path) -> list[Json]:
        """The packets of a capture, or the records of an export."""
        lines = run(self.ioamscope, "decode", "--json", path).stdout.splitlines()
        return [json.loads(line) for line in lines]
