"""One policy for both servers: an owner or an admin may read a document."""

import json
import os
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

RIGHTSD_POLICY = {
    "roles": {"member": {}, "admin": {}},
    "types": {"document": {"acl": [{"role": role, "allow": ["read"]} for role in ("system:owner", "admin")]}},
}
_ALLOW = {"actions": ["read"], "effect": "EFFECT_ALLOW"}
CERBOS_POLICY = {
    "apiVersion": "api.cerbos.dev/v1",
    "resourcePolicy": {
        "version": "default",
        "resource": "document",
        "rules": [
            {**_ALLOW, "roles": ["admin"]},
            {**_ALLOW, "roles": ["*"], "condition": {"match": {"expr": "R.attr.owner == P.id"}}},
        ],
    },
}


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def cerbos(directory: Path) -> Iterator[str]:
    """Serves with telemetry, metrics, audit and request logs off, and gives the address."""
    (directory / "policies").mkdir()
    (directory / "policies/document.json").write_text(json.dumps(CERBOS_POLICY))
    port = _free_port()
    settings = {
        "server": {
            "grpcListenAddr": f"127.0.0.1:{port}",
            "httpListenAddr": f"127.0.0.1:{_free_port()}",
            "metricsEnabled": False,
            "requestLimits": {"maxResourcesPerRequest": 100},
        },
        "storage": {"driver": "disk", "disk": {"directory": str(directory / "policies"), "watchForChanges": False}},
        "telemetry": {"disabled": True},
    }
    (directory / "cerbos.yaml").write_text(json.dumps(settings))
    command = [os.environ["BENCH_CERBOS"], "server", "--log-level=error", f"--config={directory}/cerbos.yaml"]
    with subprocess.Popen(command, env=os.environ | {"CERBOS_NO_TELEMETRY": "1"}) as process:
        try:
            deadline = time.monotonic() + 60
            while not _is_listening(port):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError("Cerbos did not start")
                time.sleep(0.05)
            yield f"127.0.0.1:{port}"
        finally:
            process.kill()
