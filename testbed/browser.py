"""Headless Chromium, driven through its DevTools pipe. It can reach only 127.0.0.1."""

import base64
import json
import os
import select
import signal
import socket
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from testbed.collector import eventually
from testbed.programs import PATIENCE, Failure, Json

FLAGS = [
    "--headless",
    "--remote-debugging-pipe",
    # The testbed runs as root, and the browser sees only our own page.
    "--no-sandbox",
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--hide-scrollbars",
    "--disable-background-networking",
    "--disable-component-update",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


class Page:
    """One tab."""

    def __init__(self, pipe: socket.socket) -> None:
        self._pipe, self._unread, self._calls = pipe, b"", 0
        self._session: Json = {}
        self.events: list[Json] = []
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")

    def call(self, method: str, **params: Any) -> Json:
        self._calls += 1
        request = {"id": self._calls, "method": method, "params": params, **self._session}
        self._pipe.sendall(json.dumps(request).encode() + b"\0")
        while (message := self._receive()).get("id") != self._calls:
            self.events.append(message)
        if "error" in message:
            raise Failure(f"{method}: {message['error']}")
        return dict(message["result"])

    def _receive(self) -> Json:
        while b"\0" not in self._unread:
            is_ready = select.select([self._pipe], [], [], PATIENCE)[0]
            if not is_ready or not (more := self._pipe.recv(1 << 20)):
                raise Failure("chromium does not answer; run scripts/setup")
            self._unread += more
        message, _, self._unread = self._unread.partition(b"\0")
        return dict(json.loads(message))

    def open(self, url: str, width: int = 1360, scheme: str = "dark") -> None:
        metrics = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **metrics)
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        self.call("Emulation.setEmulatedMedia", features=features)
        self.call("Page.navigate", url=url)

    def evaluate(self, expression: str) -> Any:
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        if "exceptionDetails" in answer:
            raise Failure(f"{expression}: {answer['result'].get('description')}")
        return answer["result"].get("value")

    def texts(self, selector: str) -> list[str]:
        elements = f"[...document.querySelectorAll({json.dumps(selector)})]"
        return list(self.evaluate(f"{elements}.map(it => it.textContent)"))

    def wait_for(self, selector: str, text: str = "") -> None:
        eventually(lambda: any(text in it for it in self.texts(selector)), f"{selector} {text}")

    def click(self, selector: str) -> None:
        element = f"document.querySelector({json.dumps(selector)})"
        self.evaluate(f"{element}.dispatchEvent(new MouseEvent('click', {{bubbles: true}}))")

    def type(self, selector: str, text: str) -> None:
        """Types over what the field holds."""
        field = f"document.querySelector({json.dumps(selector)})"
        self.evaluate(f"{field}.focus(), {field}.select()")
        self.call("Input.insertText", text=text)

    def screenshot(self) -> bytes:
        """The whole page as PNG."""
        size = self.call("Page.getLayoutMetrics")["cssContentSize"]
        clip = {**size, "scale": 1}
        shot = self.call("Page.captureScreenshot", clip=clip, captureBeyondViewport=True)
        return base64.b64decode(shot["data"])

    def params(self, method: str) -> list[Json]:
        """Of each such event so far."""
        return [event["params"] for event in self.events if event.get("method") == method]


@contextmanager
def page() -> Iterator[Page]:
    ours, theirs = socket.socketpair()
    with ours, tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        # Chromium reads commands from descriptor 3 and answers on 4.
        command = ["sh", "-c", 'exec chromium "$@" 3<&0 4<&0 </dev/null', "sh", *FLAGS]
        with theirs:
            browser = subprocess.Popen(
                [*command, f"--user-data-dir={profile}"],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
        try:
            yield Page(ours)
        finally:
            os.killpg(browser.pid, signal.SIGKILL)
            browser.wait()
