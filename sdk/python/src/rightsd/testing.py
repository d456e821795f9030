"""Starts a real server for tests."""

import json
import os
import shutil
import subprocess
import sysconfig
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self, TypeAlias

from ._connection import FilePath
from ._errors import RightsdError

__all__ = ["Policy", "Server", "find_binary"]

# The path of a policy's file or directory, or the content of one file.
Policy: TypeAlias = FilePath | Mapping[str, Any]


def find_binary() -> str:
    """Returns RIGHTSD_BINARY, or else the command that was installed with this package, or else the one on PATH."""
    found = os.environ.get("RIGHTSD_BINARY") or shutil.which("rightsd", path=sysconfig.get_path("scripts"))
    if found := found or shutil.which("rightsd"):
        return found
    raise RightsdError("the rightsd command is not on PATH; install it, or set RIGHTSD_BINARY to its path")


class Server:
    """Runs `rightsd serve` on a free loopback port, and is ready when it is made. `flags` are further flags of that command."""

    def __init__(self, policy: Policy, *flags: str, listen: str = "127.0.0.1:0", timeout: float = 60.0) -> None:
        binary = find_binary()
        self._directory = tempfile.TemporaryDirectory(prefix="rightsd-")
        self._log = Path(self._directory.name, "log")
        if isinstance(policy, Mapping):
            content, policy = json.dumps(dict(policy), indent=1), Path(self._directory.name, "policy.json")
            policy.write_text(content)
        command = [binary, "serve", f"--policy={os.fspath(policy)}", f"--listen={listen}", "--log-format=json", *flags]
        # Settings that are meant for a deployed server must not reach this one.
        variables = {name: value for name, value in os.environ.items() if not name.startswith(("RIGHTSD_", "OTEL_"))}
        with self._log.open("w") as log:
            self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=variables)
        try:
            self.address = self._wait_until_ready(time.monotonic() + timeout)
        except BaseException:
            self.stop()
            raise

    @property
    def log(self) -> str:
        """What the running server has logged so far, as lines of JSON."""
        return self._log.read_text(encoding="utf-8", errors="replace")

    def _wait_until_ready(self, deadline: float) -> str:
        while self.process.poll() is None and time.monotonic() < deadline:
            events = [json.loads(line) for line in self.log.split("\n")[:-1] if line.startswith("{")]
            if any(event.get("message") == "ready" for event in events):
                return str(next(event["address"] for event in events if event.get("protocol") == "grpc"))
            time.sleep(0.01)
        raise RightsdError(f"the server did not start:\n{self.log}")

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()
        self._directory.cleanup()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
