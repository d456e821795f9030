"""What both clients need to let concurrent checks share a call.

Each check is encoded by its own caller, with its own principal, so sharing a call is joining bytes. A lone check is sent
at once, and nothing is kept after its answer.
"""

import asyncio
import concurrent.futures
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from google.protobuf.message import DecodeError

from ._answers import Decision
from ._errors import CallFailed
from ._operations import decisions

F = TypeVar("F", bound=asyncio.Future[Decision | None] | concurrent.futures.Future[Decision | None])

# A larger check goes alone, so that a full shared call is always under the server's limit of 4 MiB.
MAX_SHARED_BYTES = 16_000
MAX_SHARED_ITEMS = 250
# The server refuses a whole call with one of these if one item is at fault.
_ITEM_FAULTS = {"INVALID_ARGUMENT", "OUT_OF_RANGE", "RESOURCE_EXHAUSTED"}


@dataclass(slots=True)
class Waiter(Generic[F]):
    """A check that waits for a shared call. Its future gets the decision, or `None` if the check must be sent alone."""

    item: bytes
    deadline: float
    traceparent: str | None
    future: F


def request(waiters: Sequence[Waiter[F]]) -> bytes:
    return b"".join([waiter.item for waiter in waiters])


def common_traceparent(waiters: Sequence[Waiter[F]]) -> str | None:
    """A call has one header, which must not put a check into another caller's trace."""
    traceparents = {waiter.traceparent for waiter in waiters}
    return traceparents.pop() if len(traceparents) == 1 else None


def _outcomes(answer: bytes | CallFailed | None, count: int) -> Sequence[Decision | CallFailed | None]:
    if isinstance(answer, bytes):
        try:
            return decisions(answer, count)
        except (CallFailed, DecodeError):
            answer = None
    if isinstance(answer, CallFailed) and answer.code not in _ITEM_FAULTS:
        return [CallFailed(answer.code, answer.message) for _ in range(count)]
    return [None] * count


def settle(waiters: Sequence[Waiter[F]], answer: bytes | CallFailed | None) -> None:
    """Deals the answer or the failure of a shared call out to those who still wait. Each gets an exception of its own.

    `None` means that the call ended with neither, so each check is sent alone.
    """
    for waiter, outcome in zip(waiters, _outcomes(answer, len(waiters)), strict=True):
        if waiter.future.done():
            continue
        if isinstance(outcome, CallFailed):
            waiter.future.set_exception(outcome)
        else:
            waiter.future.set_result(outcome)
