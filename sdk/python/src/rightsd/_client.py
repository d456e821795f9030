"""The blocking client."""

import functools
import os
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Concatenate, ParamSpec, Self, TypeAlias, Unpack, cast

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
_Waiter: TypeAlias = sharing.Waiter[Future[Decision | None]]

# Checks wait to share a call only while this many are under way. With two, one slow call holds nobody up.
MAX_CALLS = 2


class _Channel:
    """One process's channel, and the checks of its threads that wait for a call."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self.grpc: grpc.Channel = endpoint._open_channel(grpc)
        self._method: Callable[[str], Any] = functools.cache(self.grpc.unary_unary)
        self._lock = threading.Lock()
        self._calls = 0
        self._waiters: deque[_Waiter] = deque()

    def call(self, path: str, request: bytes, timeout: float, traceparent: str | None) -> bytes:
        try:
            answer: bytes = self._method(path)(request, timeout=timeout, metadata=self._endpoint._metadata(traceparent))
        except grpc.RpcError as error:
            raise failure(error) from None
        except ValueError as error:
            # This is how gRPC reports a channel that another thread has closed.
            raise CallFailed("CANCELLED", str(error)) from None
        return answer

    def decide(self, item: bytes, timeout: float, traceparent: str | None) -> Decision:
        if len(item) > sharing.MAX_SHARED_BYTES or is_sampled(traceparent):
            return self._decide_alone(item, timeout, traceparent)
        waiter: _Waiter | None = None
        with self._lock:
            if self._calls < MAX_CALLS:
                self._calls += 1
            else:
                waiter = sharing.Waiter(item, time.monotonic() + timeout, traceparent, Future())
                self._waiters.append(waiter)
        if waiter is not None:
            return self._wait(waiter, timeout)
        try:
            return self._decide_alone(item, timeout, traceparent)
        finally:
            self._send_waiters()

    def _decide_alone(self, item: bytes, timeout: float, traceparent: str | None) -> Decision:
        return operations.decisions(self.call(CHECK, item, timeout, traceparent), 1)[0]

    def _wait(self, waiter: _Waiter, timeout: float) -> Decision:
        try:
            found = waiter.future.result(timeout)
        except TimeoutError:
            raise CallFailed("DEADLINE_EXCEEDED", "Deadline Exceeded") from None
        finally:
            waiter.future.cancel()
        if found is None:
            return self._decide_alone(waiter.item, waiter.deadline - time.monotonic(), waiter.traceparent)
        return found

    def _take_waiters(self) -> list[_Waiter]:
        """Takes the checks for the next call. If there are none, the place of the call that has ended is given up."""
        taken: list[_Waiter] = []
        with self._lock:
            while self._waiters and len(taken) < sharing.MAX_SHARED_ITEMS:
                waiter = self._waiters.popleft()
                if waiter.future.set_running_or_notify_cancel():
                    taken.append(waiter)
            if not taken:
                self._calls -= 1
        return taken

    def _send_waiters(self) -> None:
        """Starts a shared call that belongs to no caller, so that no caller's deadline or interrupt can end it."""
        while waiters := self._take_waiters():
            try:
                call = self._method(CHECK).future(
                    sharing.request(waiters),
                    timeout=max(waiter.deadline for waiter in waiters) - time.monotonic(),
                    metadata=self._endpoint._metadata(sharing.common_traceparent(waiters)),
                )
            except (grpc.RpcError, ValueError):
                # The call could not start, as on a closed channel. Each check meets the cause when it is sent alone.
                sharing.settle(waiters, None)
            else:
                call.add_done_callback(functools.partial(self._finish, waiters))
                return

    def _finish(self, waiters: list[_Waiter], call: Any) -> None:
        try:
            sharing.settle(waiters, call.result() if call.code() == grpc.StatusCode.OK else failure(call))
        finally:
            self._send_waiters()


def _blocking(operation: Callable[P, Operation[T]]) -> Callable[Concatenate["Client", P], T]:
    def method(client: "Client", /, *arguments: P.args, **options: P.kwargs) -> T:
        steps = operation(*arguments, **options)
        try:
            call = next(steps)
            while True:
                try:
                    answer = client._call(call)
                except CallFailed as error:
                    call = steps.throw(error)
                else:
                    call = steps.send(answer)
        except StopIteration as end:
            return cast(T, end.value)

    return operations.named_like(operation, method)


class Client(Endpoint):
    """A blocking client. Make one, and share it among all threads. It may be made before a fork."""

    def _channel(self) -> _Channel:
        process = os.getpid()
        channel: _Channel = self._channels.get(process) or self._channels.setdefault(process, _Channel(self))
        return channel

    def _call(self, call: operations.Call) -> bytes:
        with GATE:
            return self._channel().call(call.path, call.request, self._seconds(call.timeout), self._traceparent())

    def check(
        self, principal: PrincipalLike, query: QueryLike, resource: ResourceLike | Omitted = OMITTED, **options: Unpack[Options]
    ) -> Decision:
        """Decides one check. Leave the resource out to ask for a system right or an absolute path."""
        item, timeout = operations.one_check(principal, query, resource, **options)
        with GATE:
            return self._channel().decide(item, self._seconds(timeout), self._traceparent())

    def allowed(
        self, principal: PrincipalLike, query: QueryLike, resource: ResourceLike | Omitted = OMITTED, **options: Unpack[Options]
    ) -> bool:
        """Returns whether the check is allowed. If there is no answer, it raises `CallFailed`."""
        return self.check(principal, query, resource, **options).allowed

    def require(
        self, principal: PrincipalLike, query: QueryLike, resource: ResourceLike | Omitted = OMITTED, **options: Unpack[Options]
    ) -> None:
        """Raises `Denied` unless the check is allowed."""
        raise_unless_allowed(self.check(principal, query, resource, **options))

    check_many = _blocking(operations.check_many)
    keep_allowed = _blocking(operations.keep_allowed)
    explain = _blocking(operations.explain)
    resolve_contexts = _blocking(operations.resolve_contexts)
    status = _blocking(operations.status)
    filter = _blocking(lookups.filter)
    filter_tree = _blocking(lookups.filter_tree)
    content_filter = _blocking(lookups.content_filter)
    list_access = _blocking(lookups.list_access)
    list_objects = _blocking(lookups.list_objects)
    list_principals = _blocking(lookups.list_principals)
    holders = _blocking(lookups.holders)
    list_rights = _blocking(lookups.list_rights)
    list_roles = _blocking(lookups.list_roles)
    list_permissions = _blocking(lookups.list_permissions)
    list_object_tree = _blocking(lookups.list_object_tree)
    get_acl = _blocking(lookups.get_acl)

    def close(self) -> None:
        """Closes the connection. Calls under way, and later ones, raise `CallFailed`."""
        self._is_closed = True
        if channel := self._channels.pop(os.getpid(), None):
            channel.grpc.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
