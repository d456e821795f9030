"""nginx and servers that follow it, on loopback. The tests here and the benchmark in benches/fleet share them."""

import json
import os
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
# The caller's proxies and settings must not reach the programs.
ENVIRONMENT = {"PATH": f"{os.environ['PATH']}:/usr/sbin:{ROOT}/target/tools/usr/sbin"}


def eventually(holds: Callable[[], object], what: str, pause: float = 0.02) -> None:
    deadline = time.monotonic() + 60
    while not holds():
        if time.monotonic() > deadline:
            raise TimeoutError(f"never happened: {what}")
        time.sleep(pause)


def run(*command: object, code: int = 0, **options: Any) -> str:
    """Returns the standard output of a command, or its errors if it is expected to fail."""
    words = [str(word) for word in command]
    done = subprocess.run(words, capture_output=True, text=True, check=False, **{"env": ENVIRONMENT, **options})
    if done.returncode != code:
        raise RuntimeError(f"{words} exited with {done.returncode}:\n{done.stdout}{done.stderr}")
    return str(done.stderr if code else done.stdout)


def make_key(directory: Path, name: str = "policy") -> tuple[Path, Path]:
    """Returns the secret key, which has no password, and the public key."""
    secret, public = directory / f"{name}.key", directory / f"{name}.pub"
    run("minisign", "-G", "-W", "-s", secret, "-p", public)
    return secret, public


class Nginx:
    """Serves the directory `www`. `directives` go in its server block, and may turn on TLS."""

    def __init__(self, directory: Path, directives: str = "") -> None:
        self.directory, self.www = directory, directory / "www"
        self.www.mkdir(parents=True)
        with socket.create_server(("127.0.0.1", 0)) as listener:
            self.port: int = listener.getsockname()[1]
        self.has_tls = "ssl_certificate" in directives
        self.url = f"{'https' if self.has_tls else 'http'}://127.0.0.1:{self.port}/policy.tar.gz"
        self.process: subprocess.Popen[bytes] | None = None
        self.start(directives)

    def start(self, directives: str = "") -> None:
        self.stop()
        temporary = " ".join(f"{kind}_temp_path {kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
        (self.directory / "nginx.conf").write_text(f"""
            daemon off; master_process off; pid nginx.pid; events {{}}
            http {{
                {temporary} log_format status $status; access_log access.log status;
                server {{ listen 127.0.0.1:{self.port} {"ssl" if self.has_tls else ""}; root www; {directives} }}
            }}""")
        self.process = subprocess.Popen(["nginx", "-p", self.directory, "-c", "nginx.conf", "-e", "error.log"], env=ENVIRONMENT)
        eventually(self.is_listening, "nginx listens")

    def is_listening(self) -> bool:
        if self.process is None or self.process.poll() is not None:
            raise RuntimeError((self.directory / "error.log").read_text())
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def stop(self) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()

    def publish(self, bundle: bytes) -> None:
        (self.www / ".next").write_bytes(bundle)
        (self.www / ".next").rename(self.www / "policy.tar.gz")

    def statuses(self) -> list[str]:
        return (self.directory / "access.log").read_text().split()


class Server:
    def __init__(self, process: subprocess.Popen[bytes], log: Path) -> None:
        self.process, self.log = process, log

    def events(self, message: str) -> list[dict[str, Any]]:
        if self.process.poll() is not None:
            raise RuntimeError(f"the server ended:\n{self.log.read_text()}")
        return [event for event in map(json.loads, self.log.read_text().split("\n")[:-1]) if event["message"] == message]

    def address(self, protocol: str) -> str:
        """Waits until the server is ready."""
        eventually(lambda: self.events("ready"), "the server is ready")
        return next(str(event["address"]) for event in self.events("listening") if event["protocol"] == protocol)


@contextmanager
def running(command: list[str], log: Path, **options: Any) -> Iterator[Server]:
    with log.open("w") as file, subprocess.Popen(command, stderr=file, **options) as process:
        try:
            yield Server(process, log)
        finally:
            process.kill()


def serving(binary: Path, log: Path, *arguments: object) -> AbstractContextManager[Server]:
    listeners = [f"--{flag}=127.0.0.1:0" for flag in ("listen", "http-listen")]
    command = [str(word) for word in (binary, "serve", "--log-format=json", *listeners, *arguments)]
    return running(command, log, env=ENVIRONMENT)
