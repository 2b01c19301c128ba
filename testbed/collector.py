"""Running `ioamscope collect`, always on loopback ports that the system picks."""

import json
import re
import signal
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar
from urllib.request import ProxyHandler, build_opener

from testbed.programs import PATIENCE, Build, Failure, Json, Word, run

T = TypeVar("T")
HTTP = build_opener(ProxyHandler({}))


def eventually(probe: Callable[[], T | None], what: str) -> T:
    """The first true value of `probe`."""
    deadline = time.monotonic() + PATIENCE / 2
    while not (value := probe()):
        if time.monotonic() > deadline:
            raise Failure(f"timed out waiting for {what}")
        time.sleep(0.05)
    return value


def messages(export: Path) -> Iterator[bytes]:
    """The messages of an IPFIX file."""
    data, offset = export.read_bytes(), 0
    while offset < len(data):
        start, offset = offset, offset + int.from_bytes(data[offset + 2 : offset + 4])
        yield data[start:offset]


@dataclass(frozen=True)
class Collected:
    packets: list[Json]
    stats: Json
    text: str


def collect(build: Build, folder: Path, *arguments: Word) -> Collected:
    """Reads files to their end."""
    lines, stats = folder / "packets.jsonl", folder / "stats.json"
    done = run(build.ioamscope, "collect", "--json", lines, "--stats", stats, *arguments)
    packets = [json.loads(line) for line in lines.read_text().splitlines()]
    return Collected(packets, json.loads(stats.read_text()), done.stdout)


@dataclass(frozen=True)
class Running:
    process: subprocess.Popen[bytes]
    log: Path

    def wait_for(self, pattern: str) -> re.Match[str]:
        """Something that it prints."""

        def said() -> re.Match[str] | None:
            if self.process.poll() is not None:
                raise Failure(f"the collector ended: {self.log.read_text()}")
            return re.search(pattern, self.log.read_text())

        return eventually(said, f"the collector to say {pattern!r}")

    def port(self, scheme: str) -> int:
        return int(self.wait_for(rf" on {scheme}://127.0.0.1:(\d+)/?\n")[1])

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.port('http')}"

    def get(self, path: str) -> str:
        with HTTP.open(self.url + path, timeout=PATIENCE) as response:
            return str(response.read().decode())

    def api(self, path: str) -> Any:
        return json.loads(self.get(f"/api/{path}"))

    def wait_for_files(self) -> None:
        self.wait_for("the files are read")

    def stop(self) -> int:
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(PATIENCE)


@contextmanager
def running(build: Build, folder: Path, *arguments: Word) -> Iterator[Running]:
    """A collector with its web page. Give it files, or `--listen`."""
    log = folder / "collector.log"
    command = [build.ioamscope, "collect", "--web", "127.0.0.1:0", *arguments]
    with log.open("wb") as output:
        process = subprocess.Popen([str(word) for word in command], stdout=output, stderr=output)
    try:
        yield Running(process, log)
    finally:
        process.kill()
        process.wait()
