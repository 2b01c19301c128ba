"""Network namespaces with unique names, and programs in them that cannot outlast a test.

with Network() as network:
    a, b = network.namespace("a"), network.namespace("b")
    link(a.port("east", "2001:db8::1/64"), b.port("west", "2001:db8::2/64"))
    a.run("ping", "-c1", "2001:db8::2")
"""

import ctypes
import os
import secrets
import shlex
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from testbed.programs import PATIENCE, Failure, Word, run

LIFETIME = 300
"""Seconds after which a started program is killed, even if the test was killed before it."""
_CLONE_NEWNET = 0x40000000


def wait_until(what: str, condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise Failure(f"gave up waiting until {what}")
        time.sleep(0.02)


class Process:
    """A program in the background."""

    def __init__(self, command: list[str], log: Path, lifetime: int = LIFETIME) -> None:
        self._name, self._log = shlex.join(command), log
        with log.open("wb") as output:
            self._child = subprocess.Popen(
                ["timeout", "--foreground", "--signal=KILL", str(lifetime), *command],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )

    @property
    def output(self) -> str:
        """All that it has printed so far."""
        return self._log.read_text(errors="replace")

    @property
    def pid(self) -> int:
        """The program's own, rather than that of the `timeout` around it."""
        return int(Path(f"/proc/{self._child.pid}/task/{self._child.pid}/children").read_text())

    @property
    def has_ended(self) -> bool:
        return self._child.poll() is not None

    def wait_for(self, text: str) -> None:
        """Waits until it has printed `text`."""
        with suppress(Failure):
            wait_until(text, lambda: text in self.output or self._child.poll() is not None)
        if text not in self.output:
            raise Failure(f"`{self._name}` did not print {text!r}:\n{self.output}")

    def stop(self, expected: int = 0) -> str:
        """Sends SIGTERM, after which it must exit as `expected`. Returns its output."""
        self._child.terminate()
        if (status := self._child.wait(PATIENCE)) != expected:
            raise Failure(f"`{self._name}` exited with {status}:\n{self.output}")
        return self.output

    def kill(self) -> None:
        if self._child.poll() is None:
            os.killpg(self._child.pid, signal.SIGKILL)
            self._child.wait()


class Namespace:
    """A host. Make one with `Network.namespace`."""

    def __init__(self, name: str, cleanup: ExitStack) -> None:
        self.name, self._cleanup = name, cleanup
        run("ip", "netns", "add", name)
        cleanup.callback(run, "ip", "netns", "delete", name)
        # Addresses are usable at once, without duplicate address detection.
        self.sysctl("net.ipv6.conf.default.accept_dad", 0)
        self.ip("link set lo up")

    def run(self, *command: Word) -> str:
        """Runs a command that must succeed, and returns its output."""
        return run("ip", "netns", "exec", self.name, *command).stdout

    def start(self, *command: Word) -> Process:
        """Starts a program, which is killed with the network unless it was stopped before."""
        folder = self._cleanup.enter_context(tempfile.TemporaryDirectory())
        words = ["ip", "netns", "exec", self.name, *map(str, command)]
        process = Process(words, Path(folder) / "output")
        self._cleanup.callback(process.kill)
        return process

    def ip(self, arguments: str) -> str:
        return run("ip", "-netns", self.name, *arguments.split()).stdout

    def sysctl(self, key: str, value: int) -> None:
        with self.entered():
            Path("/proc/sys", *key.split(".")).write_text(str(value))

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Moves this thread here for a while. Sockets that it makes stay here."""
        with (
            Path("/proc/thread-self/ns/net").open("rb") as home,
            Path("/run/netns", self.name).open("rb") as here,
        ):
            _setns(here.fileno())
            try:
                yield
            finally:
                _setns(home.fileno())

    def port(self, name: str, *addresses: str) -> "Port":
        """An end for `link`. The kernel is silent on one without addresses, as af_packet needs."""
        return Port(self, name, addresses)


@dataclass(frozen=True)
class Port:
    namespace: Namespace
    name: str
    addresses: tuple[str, ...]


def link(one: Port, other: Port, mtu: int = 1500) -> None:
    """Joins two ports by a veth pair that carries whole frames with finished checksums."""
    peer = f"peer name {other.name} mtu {mtu} netns {other.namespace.name}"
    one.namespace.ip(f"link add name {one.name} mtu {mtu} type veth {peer}")
    for port in (one, other):
        host = port.namespace
        host.run("ethtool", "-K", port.name, "tx", "off", "tso", "off", "gso", "off", "gro", "off")
        if not port.addresses:
            host.sysctl(f"net.ipv6.conf.{port.name}.disable_ipv6", 1)
        for address in port.addresses:
            host.ip(f"address add {address} dev {port.name}")
        host.ip(f"link set dev {port.name} up")


class Network:
    """Owns namespaces and their programs, and removes them all when its `with` ends."""

    def __init__(self) -> None:
        if os.geteuid():
            raise Failure("network namespaces need root; use scripts/test, or sudo")
        self._prefix = f"ioamd-{secrets.token_hex(4)}"
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def namespace(self, name: str) -> Namespace:
        return Namespace(f"{self._prefix}-{name}", self._cleanup)


def _setns(descriptor: int) -> None:
    if ctypes.CDLL(None, use_errno=True).setns(descriptor, _CLONE_NEWNET):
        error = ctypes.get_errno()
        raise OSError(error, f"setns: {os.strerror(error)}")
