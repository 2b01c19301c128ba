"""The image, built once from local bases, and containers that cannot outlast a test."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from testbed.netns import LIFETIME
from testbed.programs import ROOT, Word, run

BARE_DEBIAN = "ioamd-local/debian"
UNPRIVILEGED = ["--cap-drop=ALL", "--security-opt=no-new-privileges"]


@cache
def image() -> str:
    """The image's name. Its release build is also the one in the packages and in Compose."""
    name = "ioamd-local/ioamd"
    run(ROOT / "packaging/build-image", "--name", name, timeout=3600)
    return name


@dataclass(frozen=True)
class Container:
    """A running container. Make one with `container`."""

    name: str

    def run(self, *command: Word, user: str = "") -> str:
        """Runs a command that must succeed, and returns its output."""
        return run("docker", "exec", f"--user={user}", self.name, *command).stdout

    def start(self, *command: Word, user: str = "") -> None:
        run("docker", "exec", "--detach", f"--user={user}", self.name, *command)

    def put(self, source: Path, path: str) -> None:
        run("docker", "cp", source, f"{self.name}:{path}")

    def get(self, path: str, target: Path) -> None:
        run("docker", "cp", f"{self.name}:{path}", target)

    def log(self) -> str:
        done = run("docker", "logs", self.name)
        return done.stdout + done.stderr


@contextmanager
def container(source: str, *options: str, idle: bool = True) -> Iterator[Container]:
    """A container of the image `source` with no network. Unless `idle`, it runs its own command."""
    name = f"ioamd-{secrets.token_hex(4)}"
    command = ["sleep", str(LIFETIME)] if idle else []
    try:
        run("docker", "run", "-d", f"--name={name}", "--network=none", *options, source, *command)
        yield Container(name)
    finally:
        run("docker", "rm", "--force", name)
