"""What the commands in this folder have in common."""

import argparse
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from fnmatch import fnmatch
from pathlib import Path

from perf.catalog import BY_NAME, ROWS
from perf.model import Row
from testbed.programs import ROOT, TARGET, Build, Failure


@contextmanager
def failing_as(name: str) -> Iterator[None]:
    """Turns what can go wrong into one message and an exit status."""
    try:
        yield
    except (Failure, OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"{name}: {error}")
    except KeyboardInterrupt:
        sys.exit(f"{name}: interrupted")


@contextmanager
def folder(keep: Path | None) -> Iterator[Path]:
    """The folder to be kept, or else a temporary one."""
    with tempfile.TemporaryDirectory(prefix="ioamd-perf-") as scratch:
        path = (keep or Path(scratch)).resolve()
        path.mkdir(parents=True, exist_ok=True)
        yield path


def build(programs: Path | None) -> Build:
    """The programs in that folder, or else a fresh release build."""
    if programs:
        return Build(programs.resolve())
    cargo = ["cargo", "build", "--locked", "--release", "--package", "ioamd"]
    for command in (["scripts/setup", "perf"], cargo):
        subprocess.run(command, cwd=ROOT, stdout=sys.stderr, check=True)
    return Build(TARGET / "release")


def rows(text: str) -> list[Row]:
    patterns = text.split(",")
    for pattern in patterns:
        if not any(fnmatch(name, pattern) for name in BY_NAME):
            raise argparse.ArgumentTypeError(f"no row is {pattern!r}; try {', '.join(BY_NAME)}")
    return [row for row in ROWS if any(fnmatch(row.name, pattern) for pattern in patterns)]


def seconds(text: str) -> float:
    if not re.fullmatch(r"\d*\.?\d+", text) or not 0 < float(text) <= 3600:
        raise argparse.ArgumentTypeError("expected a number above 0 and up to 3600")
    return float(text)
