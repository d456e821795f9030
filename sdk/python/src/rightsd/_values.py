"""The plain values that describe a check. Their keys are those of a policy test, and a key set to `None` is absent."""

import enum
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from typing import Any, Final, NamedTuple, Protocol, TypeAlias, TypedDict
from uuid import UUID

Id: TypeAlias = str | int | UUID
Ids: TypeAlias = Id | Collection[Id]
Attributes: TypeAlias = Mapping[str, Any]


class Principal(TypedDict, total=False):
    """Who is asking. `roles` are held everywhere, and `contexts` maps each context to the roles held in it."""

    id: Id | None
    roles: Ids | None
    contexts: Mapping[Any, Ids] | None
    active_role: str | None
    attributes: Attributes | None


class Entry(TypedDict, total=False):
    """An ACL entry from the application's database. `allow` may also map rights to their parameters."""

    role: Id | None
    user: Id | None
    allow: str | Collection[str] | Attributes | None
    deny: str | Collection[str] | None
    give: str | Collection[str] | None
    types: Ids | None
    scope: Ids | None
    targets: Ids | None
    sticky: bool | None
    # RFC 3339 text, or a datetime with a time zone.
    until: str | datetime | None


class Ancestor(TypedDict, total=False):
    """A folder or the like that is above a resource, and that the policy does not list."""

    id: Id | None
    acl: Sequence[Entry] | None
    inherit: bool | None
    contexts: Ids | None


class Resource(Ancestor, total=False):
    """What is being accessed. `ancestors` are nearest first, and `parent` is the policy's object above them all."""

    type: str | None
    parent: Id | None
    owners: Ids | None
    view: str | None
    attributes: Attributes | None
    ancestors: Sequence[Ancestor] | None


class Query(TypedDict, total=False):
    """What is being asked, under exactly one key."""

    rights: str
    rights_spec: Attributes
    paths: str | Sequence[str]
    content: str
    rule: str
    all: Sequence["QueryLike"]
    any: Sequence["QueryLike"]
    none: Sequence["QueryLike"]


class HasPrincipal(Protocol):
    def __rightsd_principal__(self) -> Principal: ...


class HasResource(Protocol):
    def __rightsd_resource__(self) -> Resource: ...


class Omitted(enum.Enum):
    """Marks a resource that was left out. `None` cannot, since it is also what a failed look-up of a row returns."""

    OMITTED = enum.auto()


OMITTED: Final = Omitted.OMITTED

# `None` is the anonymous principal.
PrincipalLike: TypeAlias = Id | Principal | HasPrincipal | None
ResourceLike: TypeAlias = Id | Resource | HasResource
# A string is a rights expression.
QueryLike: TypeAlias = str | Query


class Options(TypedDict, total=False):
    """What a check or a look-up takes beside its question. `timeout` is in seconds, for each call to the server."""

    target: Id | None
    env: Attributes | None
    timeout: float | None


class Check(NamedTuple):
    """One item of a batch. Its `principal`, if given, replaces that of the batch."""

    query: QueryLike
    resource: ResourceLike | Omitted = OMITTED
    target: Id | None = None
    env: Attributes | None = None
    principal: PrincipalLike | Omitted = OMITTED
