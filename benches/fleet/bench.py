"""Many servers follow one signed bundle on nginx under light load. How long until the last has switched?

Each server has one caller, which asks ten times a second whether a user may read. Only every other version of the
policy allows it, so each answer is checked against the revision that it names. A server has switched when its caller
first gets an answer from the new revision, so the times include up to a tenth of a second of waiting for that call.
"""

import argparse
import json
import os
import random
import signal
import statistics
import sys
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from http.client import HTTPConnection, HTTPException
from pathlib import Path

from fleet import Nginx, Server, eventually, make_key, run, serving

BINARY = Path(os.environ["BENCH_RIGHTSD"])
OBJECTS = 1_000
CALL_INTERVAL = 0.1
CHECK = json.dumps({"principal": {"id": "ada"}, "checks": [{"query": {"rights": "read"}, "resource": {"id": "doc-7"}}]})


class Publisher:
    def __init__(self, directory: Path, nginx: Nginx) -> None:
        self.directory, self.nginx = directory, nginx
        self.secret_key, self.public_key = make_key(directory)
        # For each revision, whether it allows the check.
        self.allows: dict[str, bool] = {}

    def publish(self) -> tuple[str, float]:
        """Publishes a new version, and returns its revision and the time at which it was put in place."""
        number = len(self.allows)
        acl = [{"role": "staff", "allow": ["read" if number % 2 else "write"]}]
        policy = {
            "types": {"document": {}},
            "roles": {"staff": {}},
            "users": {"ada": {"roles": ["staff"]}, f"user-{number}": {}},
            "objects": {f"doc-{at}": {"type": "document", "acl": acl} for at in range(OBJECTS)},
        }
        (self.directory / "policy.json").write_text(json.dumps(policy))
        report = run(BINARY, "bundle", "policy.json", "--signing-key", self.secret_key, "--output=json", cwd=self.directory)
        revision = json.loads(report)["revision"]
        self.allows[revision] = bool(number % 2)
        published = time.monotonic()
        self.nginx.publish((self.directory / "policy.tar.gz").read_bytes())
        return revision, published


@dataclass
class Caller:
    server: Server
    allows: dict[str, bool]
    first_seen: dict[str, float] = field(default_factory=dict)
    checks: int = 0
    failures: int = 0

    def call_until(self, stop: threading.Event) -> None:
        connection = HTTPConnection(self.server.address("http"), timeout=10)
        stop.wait(random.uniform(0, CALL_INTERVAL))
        while not stop.wait(CALL_INTERVAL):
            self.checks += 1
            try:
                connection.request("POST", "/v1/check", CHECK, {"content-type": "application/json"})
                answer = json.load(connection.getresponse())
                self.first_seen.setdefault(answer["revision"], time.monotonic())
                expected = "REASON_GRANTED" if self.allows[answer["revision"]] else "REASON_NO_GRANT"
                self.failures += answer["decisions"][0]["reason"] != expected
            except (OSError, HTTPException, KeyError, ValueError):
                self.failures += 1
                connection.close()
        connection.close()


@dataclass
class Result:
    half: float
    last: float
    checks: int
    failures: int


@contextmanager
def fleet_under_load(publisher: Publisher, size: int, flags: list[str]) -> Iterator[list[Caller]]:
    with ExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        common = ["--policy", publisher.nginx.url, "--trusted-key", publisher.public_key, "--workers=1", *flags]
        servers = [serving(BINARY, directory / f"{at}.log", *common, "--cache-dir", directory / str(at)) for at in range(size)]
        callers = [Caller(stack.enter_context(server), publisher.allows) for server in servers]
        stop = threading.Event()
        for caller in callers:
            thread = threading.Thread(target=caller.call_until, args=[stop])
            thread.start()
            stack.callback(thread.join)
        stack.callback(stop.set)
        eventually(lambda: all(caller.first_seen for caller in callers), "every server answers")
        yield callers


def roll_out(publisher: Publisher, callers: list[Caller], sends_sighup: bool) -> Result:
    checks = sum(caller.checks for caller in callers)
    revision, published = publisher.publish()
    for caller in callers if sends_sighup else []:
        caller.server.process.send_signal(signal.SIGHUP)
    eventually(lambda: all(revision in caller.first_seen for caller in callers), "every server switches")
    times = [caller.first_seen[revision] - published for caller in callers]
    failures = sum(caller.failures for caller in callers)
    return Result(statistics.median(times), max(times), sum(caller.checks for caller in callers) - checks, failures)


def spread(values: list[float]) -> str:
    return f"{statistics.median(values):.2f} s ({min(values):.2f} to {max(values):.2f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--servers", type=int, default=50)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    ways = {"Polling every 10 s (the default)": [], "Polling every 1 s": ["--poll-interval=1s"], "SIGHUP": ["--poll-interval=1h"]}
    results: dict[str, list[Result]] = defaultdict(list)
    with ExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        nginx = Nginx(directory / "nginx")
        stack.callback(nginx.stop)
        publisher = Publisher(directory, nginx)
        publisher.publish()
        for _ in range(options.rounds):
            for way, flags in ways.items():
                with fleet_under_load(publisher, options.servers, flags) as callers:
                    results[way].append(roll_out(publisher, callers, way == "SIGHUP"))

    print(f"{options.servers} servers, a signed policy of {OBJECTS:,} objects, median and range of {options.rounds} rounds.\n")
    print("| How servers learn of it | Half have switched | The last has switched | Checks meanwhile | Failed or wrong |")
    print("|---|---|---|---|---|")
    for way, rounds in results.items():
        half, last = spread([it.half for it in rounds]), spread([it.last for it in rounds])
        print(f"| {way} | {half} | {last} | {sum(it.checks for it in rounds):,} | {sum(it.failures for it in rounds)} |")
    sys.exit(any(it.failures for rounds in results.values() for it in rounds))


if __name__ == "__main__":
    main()
