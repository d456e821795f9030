"""The asyncio client."""

import asyncio
import functools
import os
import time
from collections.abc import Callable, Coroutine, Generator
from typing import Any, Concatenate, NoReturn, ParamSpec, Self, TypeAlias, Unpack, cast

import grpc

from . import _lookups as lookups
from . import _operations as operations
from . import _sharing as sharing
from ._answers import Decision
from ._connection import Endpoint, failure, is_sampled
from ._errors import CallFailed, raise_unless_allowed
from ._fork import GATE
from ._operations import CHECK, Operation, T
from ._values import OMITTED, Omitted, Options, PrincipalLike, QueryLike, ResourceLike

P = ParamSpec("P")
_Waiter: TypeAlias = sharing.Waiter[asyncio.Future[Decision | None]]


class _Pending(Coroutine[Any, Any, T]):
    """A coroutine with no truth value. A plain one is true, so a forgotten `await` would allow everything."""

    __slots__ = ("_inner",)

    def __init__(self, inner: Coroutine[Any, Any, T]) -> None:
        self._inner = inner

    def __bool__(self) -> NoReturn:
        self._inner.close()
        raise TypeError("this call to rightsd has no answer yet; put `await` before it")

    def __await__(self) -> Generator[Any, Any, T]:
        return self._inner.__await__()

    def send(self, value: Any) -> Any:
        return self._inner.send(value)

    def throw(self, *error: Any) -> Any:
        return self._inner.throw(*error)

    def close(self) -> None:
        self._inner.close()


class _Channel:
    """One event loop's channel.

    A check that finds no other under way is sent at once. Other checks are sent at the loop's next turn, together with those
    that have the same timeout and are not in another recorded trace. No check ever waits for another call to end.
    """

    def __init__(self, endpoint: Endpoint, loop: asyncio.AbstractEventLoop) -> None:
        self._endpoint, self._loop = endpoint, loop
        self.grpc: grpc.aio.Channel = endpoint._open_channel(grpc.aio)
        self._method: Callable[[str], Any] = functools.cache(self.grpc.unary_unary)
        self._checks = 0
        self._gathering: dict[tuple[float, str | None], list[_Waiter]] = {}
        # The loop keeps only weak references to its tasks.
        self._tasks: set[asyncio.Task[None]] = set()

    async def call(self, path: str, request: bytes, timeout: float, traceparent: str | None) -> bytes:
        try:
            answer: bytes = await self._method(path)(request, timeout=timeout, metadata=self._endpoint._metadata(traceparent))
        except grpc.RpcError as error:
            raise failure(error) from None
        except (asyncio.CancelledError, grpc.aio.UsageError):
            # Closing a channel cancels its calls, which must not look as if their callers had been cancelled.
            task = asyncio.current_task()
            if self._endpoint._is_closed and not (task and task.cancelling()):
                raise CallFailed("CANCELLED", "the client is closed") from None
            raise
        return answer

    async def decide(self, item: bytes, timeout: float, traceparent: str | None) -> Decision:
        self._checks += 1
        try:
            if self._checks > 1 and len(item) <= sharing.MAX_SHARED_BYTES:
                waiter: _Waiter = sharing.Waiter(item, time.monotonic() + timeout, traceparent, self._loop.create_future())
                self._gather(waiter, (timeout, traceparent if is_sampled(traceparent) else None))
                if (found := await waiter.future) is not None:
                    return found
                timeout = waiter.deadline - time.monotonic()
            return operations.decisions(await self.call(CHECK, item, timeout, traceparent), 1)[0]
        finally:
            self._checks -= 1

    def _gather(self, waiter: _Waiter, key: tuple[float, str | None]) -> None:
        if not self._gathering:
            self._loop.call_soon(self._send_gathered)
        self._gathering.setdefault(key, []).append(waiter)

    def _send_gathered(self) -> None:
        groups, self._gathering = self._gathering, {}
        for group in groups.values():
            wanted = [waiter for waiter in group if not waiter.future.done()]
            for start in range(0, len(wanted), sharing.MAX_SHARED_ITEMS):
                task = self._loop.create_task(self._send(wanted[start : start + sharing.MAX_SHARED_ITEMS]))
                self._tasks.add(task)
                task.add_done_callback(self._tasks.discard)

    async def _send(self, waiters: list[_Waiter]) -> None:
        """Makes a shared call in a task of its own, so that no caller's cancellation can end it."""
        answer: bytes | CallFailed | None = None
        try:
            timeout = waiters[-1].deadline - time.monotonic()
            answer = await self.call(CHECK, sharing.request(waiters), timeout, sharing.common_traceparent(waiters))
        except CallFailed as error:
            answer = error
        finally:
            sharing.settle(waiters, answer)


def _awaitable(operation: Callable[P, Operation[T]]) -> Callable[Concatenate["AsyncClient", P], Coroutine[Any, Any, T]]:
    def method(client: "AsyncClient", /, *arguments: P.args, **options: P.kwargs) -> Coroutine[Any, Any, T]:
        return _Pending(client._run(operation(*arguments, **options)))

    return operations.named_like(operation, method)


class AsyncClient(Endpoint):
    """A client for asyncio. Make one, and share it among all tasks. It may be made before its event loop, or a fork."""

    def _channel(self) -> _Channel:
        loop = asyncio.get_running_loop()
        channel: _Channel | None = self._channels.get((os.getpid(), loop))
        if channel is None:
            self._drop_ended_loops()
            GATE.watch(self)
            channel = self._channels[os.getpid(), loop] = _Channel(self, loop)
        return channel

    def _drop_ended_loops(self) -> None:
        for process, loop in list(self._channels):
            if process == os.getpid() and loop.is_closed():
                self._channels.pop((process, loop), None)

    def _has_channel(self) -> bool:
        return bool(self._channels)

    async def _run(self, steps: Operation[T]) -> T:
        try:
            call = next(steps)
            while True:
                try:
                    answer = await self._channel().call(call.path, call.request, self._seconds(call.timeout), self._traceparent())
                except CallFailed as error:
                    call = steps.throw(error)
                else:
                    call = steps.send(answer)
        except StopIteration as end:
            return cast(T, end.value)

    async def _decide(self, read: Callable[[Decision], T], item: bytes, timeout: float | None) -> T:
        return read(await self._channel().decide(item, self._seconds(timeout), self._traceparent()))

    def check(
        self, principal: PrincipalLike, query: QueryLike, resource: ResourceLike | Omitted = OMITTED, **options: Unpack[Options]
    ) -> Coroutine[Any, Any, Decision]:
        """Decides one check. Leave the resource out to ask for a system right or an absolute path."""
        return _Pending(self._decide(lambda found: found, *operations.one_check(principal, query, resource, **options)))

    def allowed(
        self, principal: PrincipalLike, query: QueryLike, resource: ResourceLike | Omitted = OMITTED, **options: Unpack[Options]
    ) -> Coroutine[Any, Any, bool]:
        """Returns whether the check is allowed. If there is no answer, it raises `CallFailed`."""
        return _Pending(self._decide(bool, *operations.one_check(principal, query, resource, **options)))

    def require(
        self, principal: PrincipalLike, query: QueryLike, resource: ResourceLike | Omitted = OMITTED, **options: Unpack[Options]
    ) -> Coroutine[Any, Any, None]:
        """Raises `Denied` unless the check is allowed."""
        return _Pending(self._decide(raise_unless_allowed, *operations.one_check(principal, query, resource, **options)))

    check_many = _awaitable(operations.check_many)
    keep_allowed = _awaitable(operations.keep_allowed)
    explain = _awaitable(operations.explain)
    resolve_contexts = _awaitable(operations.resolve_contexts)
    status = _awaitable(operations.status)
    filter = _awaitable(lookups.filter)
    filter_tree = _awaitable(lookups.filter_tree)
    content_filter = _awaitable(lookups.content_filter)
    list_access = _awaitable(lookups.list_access)
    list_objects = _awaitable(lookups.list_objects)
    list_principals = _awaitable(lookups.list_principals)
    holders = _awaitable(lookups.holders)
    list_rights = _awaitable(lookups.list_rights)
    list_roles = _awaitable(lookups.list_roles)
    list_permissions = _awaitable(lookups.list_permissions)
    list_object_tree = _awaitable(lookups.list_object_tree)
    get_acl = _awaitable(lookups.get_acl)

    async def close(self) -> None:
        """Closes the running loop's connection. Calls under way, and later ones, raise `CallFailed`."""
        self._is_closed = True
        if channel := self._channels.pop((os.getpid(), asyncio.get_running_loop()), None):
            await channel.grpc.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()
