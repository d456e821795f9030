"""Keeps gRPC usable in a forked child.

gRPC prepares for a fork only if no other thread is inside it. Otherwise it skips that step, and the child's first call
hangs or aborts. So a fork waits for the blocking calls under way, and holds new ones back until it is done.
"""

import gc
import os
import threading
import weakref
from typing import Protocol

from ._errors import CallFailed

WAIT_SECONDS = 5.0


class LoopUser(Protocol):
    """A client for asyncio. gRPC keeps a thread of its own busy for as long as such a client has a channel."""

    def _drop_ended_loops(self) -> None: ...

    def _has_channel(self) -> bool: ...


class _Gate:
    """Is entered around each blocking call."""

    def __init__(self) -> None:
        self._loop_users: weakref.WeakSet[LoopUser] = weakref.WeakSet()
        self._has_loop_garbage = self._is_broken = False
        self._reset()

    def _reset(self) -> None:
        self._lock = threading.Lock()
        self._changed = threading.Condition(self._lock)
        self._calls = self._forks = 0
        self._was_quiet = True

    def __enter__(self) -> None:
        with self._lock:
            while self._forks:
                self._changed.wait()
            self._calls += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._calls -= 1
            if self._forks:
                self._changed.notify_all()

    def watch(self, user: LoopUser) -> None:
        self._loop_users.add(user)
        self._has_loop_garbage = True

    def before_fork(self) -> None:
        with self._lock:
            self._forks += 1
            is_idle = self._changed.wait_for(lambda: not self._calls, WAIT_SECONDS)
        users = list(self._loop_users)
        for user in users:
            user._drop_ended_loops()
        is_open = any(user._has_channel() for user in users)
        if self._has_loop_garbage and not is_open:
            # gRPC's thread ends with the last of its asyncio objects, and those refer to each other.
            gc.collect()
            self._has_loop_garbage = False
        self._was_quiet = is_idle and not is_open

    def after_fork_in_parent(self) -> None:
        with self._lock:
            self._forks -= 1
            self._changed.notify_all()

    def after_fork_in_child(self) -> None:
        self._is_broken |= not self._was_quiet
        self._reset()

    def check_usable(self) -> None:
        if self._is_broken:
            message = "this process was forked while its parent had an open AsyncClient or a stalled call, which breaks gRPC"
            raise CallFailed("FAILED_PRECONDITION", f"{message}; fork earlier, or use the start method `spawn`")


GATE = _Gate()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=GATE.before_fork, after_in_parent=GATE.after_fork_in_parent, after_in_child=GATE.after_fork_in_child
    )
