"""Forks as a pre-forking web server does. The parent's clients are `idle`, `used` before the fork, or `busy` during it."""

import asyncio
import os
import signal
import sys
import threading
import traceback
from concurrent.futures import ThreadPoolExecutor

import rightsd

address, parent = sys.argv[1:]
blocking, awaiting, done = rightsd.Client(address), rightsd.AsyncClient(address), threading.Event()


def ask(_=None):
    assert blocking.allowed("ann", "read", "handbook")
    assert not blocking.allowed("bo", "read", "handbook")


def ask_in_every_way():
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(ask, range(32)))
    assert asyncio.run(awaiting.allowed("ann", "read", "handbook"))


def keep_asking():
    while not done.is_set():
        ask()


if parent != "idle":
    ask_in_every_way()
with ThreadPoolExecutor(4) as background:
    load = [background.submit(keep_asking) for _ in range(4 if parent == "busy" else 0)]
    try:
        for _ in range(5):
            if (child := os.fork()) == 0:
                signal.alarm(20)
                sys.excepthook = lambda *error: (traceback.print_exception(*error), os._exit(1))
                ask_in_every_way()
                os._exit(0)
            assert os.waitpid(child, 0)[1] == 0
    finally:
        done.set()
for each in load:
    each.result()
ask_in_every_way()


async def fork_inside_a_loop():
    """gRPC cannot work in this child, which must get an error in place of a crash."""
    assert await awaiting.allowed("ann", "read", "handbook")
    if (child := os.fork()) == 0:
        try:
            ask()
        except rightsd.CallFailed as error:
            os._exit(0 if "was forked" in error.message else 1)
        os._exit(1)
    assert (await asyncio.to_thread(os.waitpid, child, 0))[1] == 0
    assert await awaiting.allowed("ann", "read", "handbook")


asyncio.run(fork_inside_a_loop())
