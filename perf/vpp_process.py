"""A VPP of our own, with no devices, and its command line."""

import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from testbed.netns import Process, wait_until
from testbed.programs import Failure, run

HUGEPAGES = 128
"""Of 2 MiB, for its heap and its buffers."""

STARTUP = """\
unix {{ nodaemon nosyslog runtime-dir {folder} log {folder}/log cli-listen {folder}/cli.sock }}
api-segment {{ prefix {prefix} }}
socksvr {{ socket-name {folder}/api.sock }}
statseg {{ socket-name {folder}/stats.sock }}
cpu {{ main-core {cpu} }}
memory {{ main-heap-size 192M main-heap-page-size {pages} }}
buffers {{ page-size {pages} }}
plugins {{
  plugin default {{ disable }}
  plugin ioam_plugin.so {{ enable }}
  plugin vxlan-gpe_plugin.so {{ enable }}
}}
"""
"""The ioam plugin does not start without that for VXLAN-GPE."""


@dataclass(frozen=True)
class Installation:
    """The prefix that VPP is installed under, such as /usr."""

    prefix: Path

    @staticmethod
    def at(path: Path) -> "Installation":
        """Takes the prefix, or the vpp program under it."""
        path = path.resolve()
        prefix = path.parent.parent if path.is_file() else path
        for program in ("vpp", "vppctl"):
            if not os.access(prefix / "bin" / program, os.X_OK):
                raise Failure(f"there is no {prefix}/bin/{program}; give --vpp VPP's prefix")
        return Installation(prefix)


@dataclass(frozen=True)
class Console:
    vppctl: Path
    socket: Path

    def ask(self, command: str) -> str:
        return run(self.vppctl, "-s", self.socket, command).stdout

    def configure(self, *commands: str) -> None:
        """VPP has no exit status for a command; one that fails answers with its own name."""
        for command in commands:
            answer = self.ask(command)
            if answer.startswith((command.split()[0], "unknown input")):
                raise Failure(f"VPP refused `{command}`: {answer.strip()}")


@contextmanager
def running(vpp: Installation, cpu: int, hugepages: bool) -> Iterator[Console]:
    # VPP would make up for a lack by reserving more, and never give them back.
    free = Path("/sys/kernel/mm/hugepages/hugepages-2048kB/free_hugepages")
    if hugepages and int(free.read_text()) < HUGEPAGES:
        raise Failure(f"VPP needs {HUGEPAGES} free hugepages; try `dpdk-hugepages.py --setup 1G`")
    prefix = f"ioamd-perf-{secrets.token_hex(4)}"
    with tempfile.TemporaryDirectory(prefix="ioamd-vpp-") as scratch:
        folder, pages = Path(scratch), "2M" if hugepages else "default"
        startup = folder / "startup.conf"
        startup.write_text(STARTUP.format(folder=folder, prefix=prefix, cpu=cpu, pages=pages))
        console = Console(vpp.prefix / "bin/vppctl", folder / "cli.sock")
        process = Process([str(vpp.prefix / "bin/vpp"), "-c", str(startup)], folder / "output")
        try:
            wait_until("VPP listens", lambda: console.socket.exists() or process.has_ended)
            if process.has_ended:
                raise Failure(f"VPP did not start:\n{process.output}")
            if "ioam_plugin.so" not in console.ask("show plugins"):
                raise Failure(f"the VPP in {vpp.prefix} lacks ioam_plugin.so; install that too")
            yield console
        finally:
            process.kill()
            for segment in ("global_vm", "vpe-api"):
                Path(f"/dev/shm/{prefix}-{segment}").unlink(missing_ok=True)
