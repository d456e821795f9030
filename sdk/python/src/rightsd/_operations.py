"""Batches and explanations, written once for both clients.

An operation is a generator that does no I/O. It yields each call that it needs, is sent the bytes of the answer or thrown
the call's failure, and returns its result. `Client` and `AsyncClient` each turn it into a method.
"""

import inspect
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any, NamedTuple, TypeAlias, TypeVar, Unpack

from google.protobuf.message import Message

from . import _encode as encode
from ._answers import Decision, Decisions, decision
from ._errors import CallFailed
from ._explanation import Explanation
from ._values import OMITTED, Attributes, Check, Id, Omitted, Options, PrincipalLike, QueryLike, ResourceLike
from .v1 import policy_pb2

T = TypeVar("T")
C = TypeVar("C", bound=Callable[..., object])
M = TypeVar("M", bound=Message)

CHECK = "/rightsd.v1.PolicyService/Check"
# The server's limits on one request.
MAX_ITEMS = 10_000
MAX_BYTES = 4 << 20


class Call(NamedTuple):
    path: str
    request: bytes
    timeout: float | None


Operation: TypeAlias = Generator[Call, bytes, T]


def named_like(operation: Callable[..., object], method: C) -> C:
    """Gives a client's method the name, the documentation and the parameters of its operation, for `help`."""
    own, given = inspect.signature(method), inspect.signature(operation)
    signature = inspect.Signature([next(iter(own.parameters.values())), *given.parameters.values()])
    method.__name__ = method.__qualname__ = operation.__name__
    method.__doc__ = operation.__doc__
    vars(method)["__signature__"] = signature
    return method


def one_check(
    principal: object, query: object, resource: object, *, target: object = None, env: object = None, timeout: float | None = None
) -> tuple[bytes, float | None]:
    """Returns the encoded check, and its timeout."""
    return encode.item(query, resource, target, env, principal), timeout


def call(service: str, request: Message, answer: type[M], timeout: float | None) -> Operation[M]:
    method = type(request).__name__.removesuffix("Request")
    return answer.FromString((yield Call(f"/rightsd.v1.{service}/{method}", request.SerializeToString(), timeout)))


def decisions(answer: bytes, expected: int) -> list[Decision]:
    response = policy_pb2.CheckResponse.FromString(answer)
    if len(response.decisions) != expected:
        raise CallFailed("INTERNAL", f"the server gave {len(response.decisions)} decisions for {expected} checks")
    revision = response.revision
    return [decision(message, revision) for message in response.decisions]


def _batches(items: Iterable[bytes], room: int) -> Iterator[list[bytes]]:
    batch: list[bytes] = []
    size = 0
    for item in items:
        if batch and (len(batch) == MAX_ITEMS or size + len(item) > room):
            yield batch
            batch, size = [], 0
        batch.append(item)
        size += len(item)
    if batch:
        yield batch


def _encoded(check: object) -> bytes:
    if not isinstance(check, tuple):
        raise TypeError(f"an item of a batch is a Check or a (query, resource) tuple, but found {type(check).__name__}")
    return encode.item(*Check(*check))


def check_many(
    principal: PrincipalLike, checks: Iterable[Check | tuple[QueryLike, ResourceLike]], *, timeout: float | None = None
) -> Operation[Decisions]:
    """Decides the checks in order. A batch that is over the server's limits is sent as several calls."""
    head = policy_pb2.CheckRequest(principal=encode.principal(principal)).SerializeToString()
    found = Decisions()
    for batch in _batches(map(_encoded, checks), MAX_BYTES - len(head)):
        found += decisions((yield Call(CHECK, b"".join([head, *batch]), timeout)), len(batch))
    return found


def keep_allowed(
    principal: PrincipalLike,
    query: QueryLike,
    items: Iterable[T],
    *,
    resource: Callable[[T], ResourceLike] | None = None,
    target: Id | None = None,
    env: Attributes | None = None,
    timeout: float | None = None,
) -> Operation[list[T]]:
    """Returns the items on which the query passes. `resource` describes an item that is not a resource itself."""
    items = list(items)
    resources: Iterable[Any] = map(resource, items) if resource else items
    found = yield from check_many(principal, (Check(query, each, target, env) for each in resources), timeout=timeout)
    return [item for item, is_allowed in zip(items, found, strict=True) if is_allowed]


def explain(
    principal: PrincipalLike, query: QueryLike, resource: ResourceLike | Omitted = OMITTED, **options: Unpack[Options]
) -> Operation[Explanation]:
    """Decides as `check` does, and says why."""
    item, timeout = one_check(principal, query, resource, **options)
    request = policy_pb2.ExplainRequest.FromString(item)
    response = yield from call("PolicyService", request, policy_pb2.ExplainResponse, timeout)
    [found] = response.explanations
    trace = found.trace if found.HasField("trace") else None
    return Explanation(decision(found.decision, response.revision), list(found.roles), trace)


def resolve_contexts(principal: PrincipalLike, resource: ResourceLike, *, timeout: float | None = None) -> Operation[list[str]]:
    """Returns the contexts that new content gets when its creator names none."""
    request = policy_pb2.ResolveContextsRequest(principal=encode.principal(principal), resource=encode.resource(resource))
    return list((yield from call("PolicyService", request, policy_pb2.ResolveContextsResponse, timeout)).contexts)


def status(*, timeout: float | None = None) -> Operation[policy_pb2.GetStatusResponse]:
    """Returns the revision in force, and the outcome of the last reload."""
    return call("PolicyService", policy_pb2.GetStatusRequest(), policy_pb2.GetStatusResponse, timeout)
