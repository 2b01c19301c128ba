"""A running pktgen that sends on its first port and counts on its second.

Commands go to its standard input. Counters come from DPDK's telemetry socket, where they are
exact and current, which those on its screen are not.
"""

import json
import os
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from perf import line_rate
from perf.pktgen.files import mean_frame
from perf.pktgen.search import Trial
from testbed.netns import wait_until
from testbed.programs import PATIENCE, Failure, Json

SETUP = Path(__file__).with_name("setup.pkt")
SEND, RECEIVE = 0, 1


@dataclass(frozen=True)
class Setup:
    pktgen: Path
    cpus: Sequence[int]
    """For its command line, for sending and for receiving."""
    eal: Sequence[str]
    """The arguments that give it two ports and its memory."""
    wrapper: Sequence[str] = ()

    def command(self, capture: Path) -> list[str]:
        lcores = ",".join(f"{lcore}@{cpu}" for lcore, cpu in enumerate(self.cpus))
        # Two lcores on one CPU would take turns for milliseconds, and so lose frames.
        shared = self.cpus[1] == self.cpus[2]
        # pktgen has one timer for all lcores that send, so only one may.
        own = ["-P", "-m", "1.[0-1]" if shared else "[2:1].[0-1]", "-s", f"{SEND}:{capture}"]
        return [*self.wrapper, str(self.pktgen), "--lcores", lcores, *self.eal, "--", *own]


class Tester:
    def __init__(
        self, process: subprocess.Popen[bytes], telemetry: socket.socket, frame: float
    ) -> None:
        self._process, self._telemetry, self._frame = process, telemetry, frame

    def trial(self, percent: float, seconds: float, settle: float) -> Trial:
        link = self._ask(f"/ethdev/link_status,{SEND}")
        if link["status"] != "UP":
            raise Failure("the link of pktgen's first port is down")
        sent, received = self.counts()
        self.type(f"set {SEND} rate {percent:.6f}", f"start {SEND}")
        wait_until("pktgen sends", lambda: self.counts()[0] > sent)
        start, at_start = time.monotonic(), self.counts()[0]
        time.sleep(seconds)
        pps = (self.counts()[0] - at_start) / (time.monotonic() - start)
        self.type(f"stop {SEND}")
        wait_until("pktgen stops", lambda: self._is_quiet(settle))
        all_sent, all_received = self.counts()
        line_pps = line_rate.pps(link["speed"] / 1000, self._frame)
        return Trial(percent, all_sent - sent, all_received - received, pps, line_pps)

    def type(self, *commands: str) -> None:
        assert self._process.stdin
        self._process.stdin.write("".join(f"{command}\r" for command in commands).encode())

    def counts(self) -> tuple[int, int]:
        """Frames sent and received so far."""
        sender, receiver = (self._ask(f"/ethdev/stats,{port}") for port in (SEND, RECEIVE))
        return sender["opackets"], receiver["ipackets"]

    def _is_quiet(self, seconds: float) -> bool:
        before = self.counts()[0]
        time.sleep(seconds)
        return self.counts()[0] == before

    def _ask(self, query: str) -> Json:
        self._telemetry.send(query.encode())
        reply = self._telemetry.recv(1 << 16)
        answer: Json | None = json.loads(reply)[query.partition(",")[0]] if reply else None
        if not answer:
            raise Failure(f"pktgen has no answer to {query}; it needs two ports")
        return answer


@contextmanager
def running(setup: Setup, capture: Path) -> Iterator[Tester]:
    with tempfile.TemporaryDirectory(prefix="ioamd-pktgen-") as scratch:
        log = Path(scratch) / "output"
        with log.open("wb") as output:
            process = subprocess.Popen(
                [*setup.command(capture), "-f", str(SETUP)],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                cwd=scratch,
                env={**os.environ, "RUNTIME_DIRECTORY": scratch},
                start_new_session=True,
            )
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as telemetry:
                _connect(telemetry, process, log)
                yield Tester(process, telemetry, mean_frame(capture))
        finally:
            _end(process)


def _connect(telemetry: socket.socket, process: subprocess.Popen[bytes], log: Path) -> None:
    def output() -> str:
        return log.read_text(errors="replace").replace("\x1b", "")

    wait_until("pktgen is ready", lambda: process.poll() is not None or "Pktgen:/>" in output())
    path = next(log.parent.glob("**/dpdk_telemetry.v2"), None)
    if process.poll() is not None or not path:
        problem = "did not start" if process.poll() is not None else "has no telemetry socket"
        raise Failure(f"pktgen {problem}:\n{output()[-2000:]}")
    telemetry.settimeout(PATIENCE)
    telemetry.connect(str(path))
    telemetry.recv(1 << 16)  # its greeting


def _end(process: subprocess.Popen[bytes]) -> None:
    """Lets it stop its ports, as a NIC left running would go on writing to memory."""
    with suppress(subprocess.TimeoutExpired):
        process.communicate(b"stop all\rquit\r", timeout=10)
    if process.poll() is None:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
