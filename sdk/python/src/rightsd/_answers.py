"""What the client returns."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, NoReturn, TypeAlias

from .v1 import lookup_pb2, policy_pb2

Rows: TypeAlias = Literal["none", "some", "all_valid", "all"]
Placeholders: TypeAlias = Literal["named", "percent", "native"]

_REASONS = {number: name.removeprefix("REASON_") for name, number in policy_pb2.Reason.items()}
_ACTIVE_CHARACTERS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Escapes line breaks, terminal controls and direction overrides."""
    return _ACTIVE_CHARACTERS.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


@dataclass(slots=True)
class Decision:
    """The answer to one check. It is true only if the check is allowed."""

    allowed: bool
    # Such as `GRANTED`, `NO_GRANT` or `DENIED`.
    reason: str
    # Names the cause when the check could not be decided.
    message: str
    revision: str

    def __bool__(self) -> bool:
        return self.allowed

    def __str__(self) -> str:
        cause = f": {printable(self.message)}" if self.message else ""
        return f"{'ALLOW' if self.allowed else 'DENY'} ({self.reason}){cause}"


def decision(message: policy_pb2.Decision, revision: str) -> Decision:
    # A newer server may have reasons that this client does not know.
    return Decision(message.allowed, _REASONS.get(message.reason, "UNSPECIFIED"), message.message, revision)


class NotADecision:
    """Any object is true by default, so `if client.check_many(...)` would otherwise let everybody in."""

    def __bool__(self) -> NoReturn:
        raise TypeError(f"{type(self).__name__} is neither true nor false; test what it holds")


class Decisions(NotADecision, list[Decision]):
    """The decisions of a batch, in the order of its checks. Test them with `all` or `any`."""


class Undecided(NamedTuple):
    """How many items a list leaves out because their checks could not be decided, and the decision of the first."""

    items: int
    first: Decision


@dataclass(frozen=True)
class Objects:
    """The policy's objects that pass a query. Iterating gives their ids."""

    ids: list[str]
    undecided: Undecided | None
    warnings: list[str]
    revision: str

    def __iter__(self) -> Iterator[str]:
        return iter(self.ids)

    def __len__(self) -> int:
        return len(self.ids)


@dataclass(frozen=True)
class Principals(NotADecision):
    """The policy's roles and users that pass a query on a resource, or that hold a local role on it."""

    roles: list[str]
    users: list[str]
    undecided: Undecided | None
    warnings: list[str]
    revision: str
    # Why users may pass who are not listed.
    incomplete: list[str] = field(default_factory=list)
    # Each way in which one of these roles and users holds a local role on the resource.
    holdings: list[lookup_pb2.Holding] = field(default_factory=list)


@dataclass(frozen=True)
class Access(NotADecision):
    """What a principal may do with a resource. `rights` maps each code to the details of its grants."""

    rights: dict[str, lookup_pb2.GrantedRight]
    content: list[str]
    rules: list[str]
    paths: list[str]
    undecided: Undecided | None
    revision: str
    local_roles: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class ContentFilter(NotADecision):
    """Where a principal has a content permission."""

    all_contexts: bool
    contexts: list[str]
    views: list[str]
    without_context: bool
    revision: str
    # Why content may pass that this filter leaves out.
    incomplete: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Selection(NotADecision):
    rows: Rows
    # If this is false, the filter selects too many rows, and each must still be checked.
    exact: bool
    inexact_parts: list[str]
    warnings: list[str]
    revision: str


@dataclass(frozen=True)
class Filter(_Selection):
    """A boolean SQL expression that selects the rows on which a query passes."""

    sql: str
    parameters: list[Any]
    placeholders: Placeholders

    @property
    def named_parameters(self) -> dict[str, Any]:
        """The parameters under the names that `named` placeholders have."""
        return {f"rightsd_{number}": value for number, value in enumerate(self.parameters, 1)}


@dataclass(frozen=True)
class FilterTree(_Selection):
    """A filter for a store that does not speak SQL."""

    tree: lookup_pb2.FilterNode
