"""A ClickHouse server of a test's own, on loopback."""

import socket
import subprocess
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import Request

from testbed.collector import HTTP, eventually
from testbed.programs import PATIENCE, ROOT, Failure

PASSWORD = "only for this test"
SETTINGS = """<yandex>
  <logger><console>1</console><level>warning</level></logger>
  <listen_host>127.0.0.1</listen_host>
  <http_port>{port}</http_port>
  <path>{folder}/data/</path>
  <timezone>UTC</timezone>
  <mark_cache_size>67108864</mark_cache_size>
  <users_config>config.xml</users_config>
  <profiles><default/></profiles>
  <quotas><default/></quotas>
  <users><default>
    <password>{password}</password>
    <networks><ip>127.0.0.1</ip></networks>
    <profile>default</profile>
    <quota>default</quota>
  </default></users>
</yandex>
"""


class Server:
    """It keeps its port and its data from one start to the next."""

    def __init__(self, folder: Path) -> None:
        # The socket never listens. It keeps others off the port while the server is down.
        self._holder = socket.socket()
        self._holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._holder.bind(("127.0.0.1", 0))
        port = self._holder.getsockname()[1]
        self.url, self._folder = f"http://127.0.0.1:{port}", folder
        self._process: subprocess.Popen[bytes] | None = None
        settings = SETTINGS.format(port=port, folder=folder, password=PASSWORD)
        (folder / "config.xml").write_text(settings)

    def start(self) -> None:
        log = self._folder / "clickhouse.log"
        command = [
            f"{ROOT}/.venv/bin/clickhouse-server",
            f"--config-file={self._folder}/config.xml",
        ]
        with log.open("ab") as output:
            process = subprocess.Popen(command, cwd=self._folder, stdout=output, stderr=output)
        self._process = process

        def is_up() -> bool:
            if process.poll() is not None:
                raise Failure(f"ClickHouse ended: {log.read_text()}")
            try:
                return self.query("SELECT 1") == [["1"]]
            except OSError:
                return False

        eventually(is_up, "ClickHouse to start")

    def kill(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()

    def close(self) -> None:
        self.kill()
        self._holder.close()

    def query(self, sql: str) -> list[list[str]]:
        headers = {"X-ClickHouse-User": "default", "X-ClickHouse-Key": PASSWORD}
        try:
            with HTTP.open(Request(self.url, sql.encode(), headers), timeout=PATIENCE) as response:
                return [line.split("\t") for line in response.read().decode().splitlines()]
        except HTTPError as error:
            raise Failure(f"{sql}: {error.read().decode()}") from None
