"""The look-ups and filters, as operations. Each look-up returns its whole list, from one revision of the policy."""

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias, Unpack

from . import _encode as encode
from ._answers import Access, ContentFilter, Filter, FilterTree, Objects, Placeholders, Principals, Undecided, decision
from ._errors import CallFailed
from ._operations import M, Operation, call
from ._values import OMITTED, Attributes, Omitted, Options, PrincipalLike, QueryLike, ResourceLike
from .v1 import lookup_pb2 as pb

Dialect: TypeAlias = Literal["postgres", "sqlite"]

PAGE_SIZE = 10_000
# How often a list is started, if the policy keeps changing between its pages.
ATTEMPTS = 3

_DIALECTS = {"postgres": pb.DIALECT_POSTGRES, "sqlite": pb.DIALECT_SQLITE}
_PLACEHOLDERS = {"named": pb.PLACEHOLDERS_NAMED, "percent": pb.PLACEHOLDERS_PERCENT, "native": pb.PLACEHOLDERS_UNSPECIFIED}
_ROWS = {pb.ROWS_NONE: "none", pb.ROWS_ALL_VALID: "all_valid", pb.ROWS_ALL: "all"}


def _facts(options: Options) -> encode.Fields:
    if unknown := options.keys() - Options.__optional_keys__:
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    return {"target": encode.optional_name(options.get("target")), "env": encode.struct(options.get("env"))}


def _pages(request: Any, answer: type[M], timeout: float | None) -> Operation[M]:
    whole: Any = answer()
    request.page.CopyFrom(pb.Page(size=PAGE_SIZE))
    while True:
        page: Any = yield from call("LookupService", request, answer, timeout)
        # Merging appends the lists but replaces everything else, so the count of undecided items is added by hand.
        if hasattr(page, "undecided") and whole.undecided.count:
            whole.undecided.count += page.undecided.count
            page.ClearField("undecided")
        whole.MergeFrom(page)
        if not page.next_page_token:
            whole.ClearField("next_page_token")
            merged: M = whole
            return merged
        request.page.token = page.next_page_token


def _whole(request: Any, answer: type[M], timeout: float | None) -> Operation[M]:
    for _ in range(ATTEMPTS - 1):
        try:
            return (yield from _pages(request, answer, timeout))
        except CallFailed as error:
            if error.code != "ABORTED":
                raise
    return (yield from _pages(request, answer, timeout))


def _undecided(found: pb.ListAccessResponse | pb.ListObjectsResponse | pb.ListPrincipalsResponse) -> Undecided | None:
    return Undecided(found.undecided.count, decision(found.undecided.first, found.revision)) if found.undecided.count else None


def list_access(
    principal: PrincipalLike, resource: ResourceLike | Omitted = OMITTED, **options: Unpack[Options]
) -> Operation[Access]:
    """Lists what the principal may do with the resource."""
    request = pb.ListAccessRequest(principal=encode.principal(principal), resource=encode.resource(resource), **_facts(options))
    found = yield from _whole(request, pb.ListAccessResponse, options.get("timeout"))
    rights = {right.code: right for right in found.rights}
    return Access(
        rights,
        list(found.content),
        list(found.rules),
        list(found.paths),
        _undecided(found),
        found.revision,
        list(found.local_roles),
    )


def list_objects(
    principal: PrincipalLike, query: QueryLike, *, type: str = "", under: str = "", **options: Unpack[Options]
) -> Operation[Objects]:
    """Lists the policy's objects on which the query passes."""
    request = pb.ListObjectsRequest(
        principal=encode.principal(principal), query=encode.query(query), type=type, under=under, **_facts(options)
    )
    found = yield from _whole(request, pb.ListObjectsResponse, options.get("timeout"))
    return Objects(list(found.ids), _undecided(found), list(dict.fromkeys(found.warnings)), found.revision)


def _principals(resource: ResourceLike | Omitted, options: Options, **fields: Any) -> Operation[Principals]:
    request = pb.ListPrincipalsRequest(resource=encode.resource(resource), **fields, **_facts(options))
    found = yield from _whole(request, pb.ListPrincipalsResponse, options.get("timeout"))
    warnings = list(dict.fromkeys(found.warnings))
    return Principals(
        list(found.roles),
        list(found.users),
        _undecided(found),
        warnings,
        found.revision,
        list(found.incomplete),
        list(found.holdings),
    )


def list_principals(
    query: QueryLike, resource: ResourceLike | Omitted = OMITTED, **options: Unpack[Options]
) -> Operation[Principals]:
    """Lists the roles and users that pass the query on the resource."""
    return (yield from _principals(resource, options, query=encode.query(query)))


def holders(resource: ResourceLike, **options: Unpack[Options]) -> Operation[Principals]:
    """Lists the roles and users that hold a local role on the resource. `holdings` says which role, and why."""
    return (yield from _principals(resource, options, by_local_role=True))


def content_filter(
    principal: PrincipalLike, permission: str, type: str, *, timeout: float | None = None
) -> Operation[ContentFilter]:
    """Lists the contexts and views in which the principal has a content permission."""
    request = pb.GetContentFilterRequest(principal=encode.principal(principal), type=type, permission=permission)
    found = yield from _whole(request, pb.GetContentFilterResponse, timeout)
    return ContentFilter(
        found.all_contexts, list(found.contexts), list(found.views), found.without_context, found.revision, list(found.incomplete)
    )


def list_rights(*, type: str = "", timeout: float | None = None) -> Operation[list[pb.RightDescription]]:
    """Lists the rights that the policy declares."""
    return list((yield from _whole(pb.ListRightsRequest(type=type), pb.ListRightsResponse, timeout)).rights)


def list_roles(*, timeout: float | None = None) -> Operation[list[pb.RoleDescription]]:
    """Lists the roles that the policy defines."""
    return list((yield from _whole(pb.ListRolesRequest(), pb.ListRolesResponse, timeout)).roles)


def list_permissions(*, search: str = "", under: str = "", timeout: float | None = None) -> Operation[list[pb.PermissionNode]]:
    """Lists the nodes of the permission tree, depth-first."""
    request = pb.ListPermissionsRequest(search=search, under=under)
    return list((yield from _whole(request, pb.ListPermissionsResponse, timeout)).nodes)


def list_object_tree(*, under: str = "", levels: int = 0, timeout: float | None = None) -> Operation[list[pb.ObjectNode]]:
    """Lists the policy's objects, depth-first."""
    request = pb.ListObjectTreeRequest(under=under, levels=levels)
    return list((yield from _whole(request, pb.ListObjectTreeResponse, timeout)).objects)


def get_acl(object: str, *, timeout: float | None = None) -> Operation[list[pb.AclEntry]]:
    """Lists the entries in force on an object of the policy, nearest first."""
    return list((yield from _whole(pb.GetAclRequest(object=object), pb.GetAclResponse, timeout)).entries)


def _get_filter(
    principal: PrincipalLike, query: QueryLike, table: object, options: Options, **fields: Any
) -> Operation[pb.GetFilterResponse]:
    fields |= _facts(options)
    request = pb.GetFilterRequest(
        principal=encode.principal(principal), query=encode.query(query), table=encode.struct(table), **fields
    )
    return call("LookupService", request, pb.GetFilterResponse, options.get("timeout"))


def _selection(found: pb.GetFilterResponse) -> encode.Fields:
    return {
        "rows": _ROWS.get(found.rows, "some"),
        "exact": found.exact,
        "inexact_parts": list(found.inexact_parts),
        "warnings": list(found.warnings),
        "revision": found.revision,
    }


def _choice(what: str, word: str, choices: Mapping[str, int]) -> int:
    if word not in choices:
        raise ValueError(f"`{what}` is one of {', '.join(choices)}, but found {word!r}")
    return choices[word]


def _parameter(value: Any) -> Any:
    # Numbers stay floats, since some drivers refuse a list that mixes them with integers.
    kind = value.WhichOneof("kind")
    if kind == "list_value":
        return [_parameter(item) for item in value.list_value.values]
    return None if kind == "null_value" else getattr(value, kind)


def filter(
    principal: PrincipalLike,
    query: QueryLike,
    type: str,
    table: Attributes,
    *,
    dialect: Dialect = "postgres",
    placeholders: Placeholders = "named",
    first_parameter: int = 1,
    allow_inexact: bool = False,
    **options: Unpack[Options],
) -> Operation[Filter]:
    """Returns SQL that selects the rows on which the query passes. `table` says where a row's fields are."""
    found = yield from _get_filter(
        principal,
        query,
        table,
        options,
        type=type,
        dialect=_choice("dialect", dialect, _DIALECTS),
        placeholders=_choice("placeholders", placeholders, _PLACEHOLDERS),
        first_parameter=first_parameter,
        allow_inexact=allow_inexact,
    )
    parameters = [_parameter(value) for value in found.parameters]
    return Filter(sql=found.sql, parameters=parameters, placeholders=placeholders, **_selection(found))


def filter_tree(
    principal: PrincipalLike,
    query: QueryLike,
    type: str,
    table: Attributes | None = None,
    *,
    allow_inexact: bool = False,
    **options: Unpack[Options],
) -> Operation[FilterTree]:
    """Returns the filter as a tree that is independent of any database."""
    found = yield from _get_filter(principal, query, table, options, type=type, allow_inexact=allow_inexact)
    return FilterTree(tree=found.tree, **_selection(found))
