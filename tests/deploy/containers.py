"""Builds the minimal image with buildah, and runs it with runc in a network that has only loopback."""

import ctypes
import json
import os
import platform
import subprocess
import uuid
from dataclasses import dataclass
from pathlib import Path

import pytest
from conftest import ROOT, Server, eventually, run

CLONE_NEWNET = 0x40000000


@dataclass
class Image:
    root: Path
    config: dict


@pytest.fixture(scope="session")
def image(tmp_path_factory):
    storage = tmp_path_factory.mktemp("buildah")
    buildah = ["buildah", "--root", storage / "root", "--runroot", storage / "run", "--storage-driver", "vfs"]
    run(*buildah, "build", "--isolation", "chroot", "--pull-never", "-f", "deploy/static/Dockerfile", "-t", "rightsd", cwd=ROOT)
    container = run(*buildah, "from", "--pull-never", "rightsd").strip()
    config = json.loads(run(*buildah, "inspect", "--type", "image", "rightsd"))["OCIv1"]["config"]
    yield Image(Path(run(*buildah, "mount", container).strip()), config)
    run(*buildah, "rm", container)
    run(*buildah, "rmi", "--all")


@pytest.fixture
def network():
    """Moves the test to a network of its own, so that a manifest's ports and `0.0.0.0` need no change and reach nobody."""
    libc = ctypes.CDLL(None, use_errno=True)
    with open("/proc/thread-self/ns/net") as outer:
        assert libc.unshare(CLONE_NEWNET) == 0, os.strerror(ctypes.get_errno())
        run("ip", "link", "set", "lo", "up")
        yield
        assert libc.setns(outer.fileno(), CLONE_NEWNET) == 0


def default_seccomp():
    """The default profile of Podman and CRI-O, which comes with buildah, for a process that has no capability."""
    profile = json.loads(Path("/usr/share/containers/seccomp.json").read_text())
    machine = {"x86_64": "amd64", "aarch64": "arm64"}[platform.machine()]

    def applies(rule):
        only = rule.get("includes") or {}
        return not only.get("caps") and machine in only.get("arches", [machine])

    return profile | {"syscalls": list(filter(applies, profile["syscalls"]))}


class Container(Server):
    def __init__(self, runc, name, process, log):
        super().__init__(process, log)
        self.runc, self.name = runc, name

    def ready(self):
        eventually(lambda: self.events("ready"), "the server is ready")
        return self

    def execute(self, *command):
        return run(*self.runc, "exec", self.name, *command)

    def signal(self, name):
        run(*self.runc, "kill", self.name, name)

    def stop(self, grace=30):
        self.signal("TERM")
        assert self.process.wait(grace) == 0, self.log.read_text()

    def result(self):
        return self.process.wait(60), self.log.read_text()

    def status(self):
        """What the kernel says of the container's first process."""
        pid = json.loads(run(*self.runc, "state", self.name))["pid"]
        fields = (line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines())
        return {key: value.split() for key, value in fields}


@pytest.fixture
def container(image, network, spawn, tmp_path):
    """Starts the image with a read-only root, no capability and the default seccomp profile."""
    runc, names = ["runc", "--root", tmp_path / "runc"], []

    def start(*arguments, read_only=(), writable=(), env=(), user=None, groups=(), limits=()):
        """`read_only` and `writable` map paths in the container to paths outside it."""
        names.append(f"rightsd-test-{uuid.uuid4()}")
        bundle = tmp_path / names[-1]
        bundle.mkdir()
        # runc makes mount points in the root, so each container gets a tree of its own.
        run("cp", "--archive", "--link", image.root, bundle / "rootfs")
        run("runc", "spec", "--bundle", bundle)
        spec = json.loads((bundle / "config.json").read_text())
        uid, gid = user or map(int, image.config["User"].split(":"))
        spec["root"]["readonly"] = True
        spec["process"] |= {
            "terminal": False,
            "args": image.config["Entrypoint"] + (list(arguments) or image.config["Cmd"]),
            "env": [*image.config["Env"], *env],
            "user": {"uid": uid, "gid": gid, "additionalGids": list(groups)},
            "capabilities": {},
            "noNewPrivileges": True,
        }
        for mounts, mode in [(read_only, "ro"), (writable, "rw")]:
            for inside, outside in dict(mounts).items():
                spec["mounts"].append({"destination": inside, "type": "bind", "source": str(outside), "options": ["bind", mode]})
        spec["linux"]["namespaces"].remove({"type": "network"})
        spec["linux"]["resources"].update(limits)
        spec["linux"]["seccomp"] = default_seccomp()
        (bundle / "config.json").write_text(json.dumps(spec))
        started = spawn(*runc, "run", "--bundle", bundle, names[-1])
        return Container(runc, names[-1], started.process, started.log)

    yield start
    for name in names:
        # A container that has exited is gone already.
        subprocess.run([*runc, "delete", "--force", name], capture_output=True, check=False)
