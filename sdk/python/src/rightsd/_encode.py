"""Turns plain values into the fields of protobuf messages.

Whatever cannot be sent as it was meant raises here, before any call. A mistyped key that was dropped could be a deny.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from enum import Enum
from typing import Any, TypeAlias
from uuid import UUID

from ._values import OMITTED
from .v1 import policy_pb2

Fields: TypeAlias = dict[str, Any]
Readers: TypeAlias = Mapping[str, Callable[[Any], Any]]

# Protobuf decodes 100 levels of messages. A level of a map takes three of them, and a level of a query two.
MAX_NESTING = 32


def name(value: object) -> str:
    if type(value) is str:
        return value
    if isinstance(value, Enum):
        return name(value.value)
    if isinstance(value, str | int | UUID) and not isinstance(value, bool):
        return str(value)
    raise TypeError(f"expected a string, an integer or a UUID, but found {type(value).__name__}")


def optional_name(value: object) -> str | None:
    return None if value is None else name(value)


def _items(value: object) -> Iterable[Any]:
    if isinstance(value, list | tuple):
        return value
    if isinstance(value, str | bytes | bytearray | Mapping) or not isinstance(value, Iterable):
        raise TypeError(f"expected a list, but found {type(value).__name__}")
    return value


def _names(value: object) -> list[str]:
    """A single name is a list of one, and never a list of its characters."""
    if type(value) is not list and isinstance(value, str | int | UUID | Enum):
        return [name(value)]
    return [name(item) for item in _items(value)]


def _flag(value: object) -> bool:
    # SQLite gives booleans as 0 and 1.
    if isinstance(value, int) and value in (0, 1):
        return bool(value)
    raise TypeError(f"expected True or False, but found {type(value).__name__}")


def _mapping(value: object) -> Mapping[Any, Any]:
    if type(value) is dict or isinstance(value, Mapping):
        return value
    raise TypeError(f"expected a mapping, but found {type(value).__name__}")


def _time(value: object) -> str:
    if isinstance(value, str):
        return value
    if not isinstance(value, datetime):
        raise TypeError(f"expected RFC 3339 text or a datetime, but found {type(value).__name__}")
    offset = value.utcoffset()
    if offset is None:
        raise ValueError("a datetime needs a time zone")
    # RFC 3339 has no form for an offset with seconds, which many zones have for old dates.
    return (value.astimezone(UTC) if offset % timedelta(minutes=1) else value).isoformat()


def _json(value: object, depth: int) -> Any:
    if isinstance(value, Enum):
        return _json(value.value, depth)
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, int | float | Decimal):
        if not math.isfinite(value):
            raise ValueError(f"{value} is not a finite number")
        return float(value)
    if isinstance(value, datetime):
        return _time(value)
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, UUID):
        return str(value)
    if depth >= MAX_NESTING:
        raise ValueError(f"values are nested over {MAX_NESTING} levels deep")
    if isinstance(value, Mapping):
        return {name(key): _json(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        return [_json(item, depth + 1) for item in value]
    raise TypeError(f"a value of type {type(value).__name__} cannot be sent")


def struct(value: object) -> Fields | None:
    return None if value is None else dict(_json(_mapping(value), 0))


def _record(value: object, what: str, readers: Readers) -> Fields:
    fields = {}
    for key, item in _mapping(value).items():
        if key not in readers:
            raise ValueError(f"{what} has no key {key!r}; its keys are {', '.join(readers)}")
        if item is not None:
            try:
                fields[key] = readers[key](item)
            except (TypeError, ValueError) as error:
                kind = TypeError if isinstance(error, TypeError) else ValueError
                raise kind(f"{key!r} of {what}: {error}") from None
    return fields


def _entry(value: object) -> Fields:
    fields = _record(value, "an entry", ENTRY)
    if isinstance(fields.get("allow"), dict):
        fields["allow_spec"] = fields.pop("allow")
    return fields


ENTRY: Readers = {
    "role": name,
    "user": name,
    "allow": lambda value: struct(value) if isinstance(value, Mapping) else _names(value),
    "deny": _names,
    "give": _names,
    "types": _names,
    "scope": _names,
    "targets": _names,
    "sticky": _flag,
    "until": _time,
}
ANCESTOR: Readers = {
    "id": name,
    "acl": lambda value: [_entry(item) for item in _items(value)],
    "inherit": _flag,
    "contexts": _names,
}
RESOURCE: Readers = {
    **ANCESTOR,
    "type": name,
    "parent": name,
    "owners": _names,
    "view": name,
    "attributes": struct,
    "ancestors": lambda value: [_record(item, "an ancestor", ANCESTOR) for item in _items(value)],
}


def _contexts(value: object) -> Fields:
    contexts: Fields = {}
    # The keys 7 and "7" are one context, which gets the roles of both.
    for context, roles in _mapping(value).items():
        contexts.setdefault(name(context), policy_pb2.RoleList()).roles.extend(_names(roles))
    return contexts


PRINCIPAL: Readers = {"id": name, "roles": _names, "contexts": _contexts, "active_role": name, "attributes": struct}


def _described(value: object, what: str, readers: Readers, method: str) -> Fields:
    if type(value) is str:
        return {"id": value}
    if type(value) is dict:
        return _record(value, what, readers)
    if describe := getattr(value, method, None):
        return _record(describe(), what, readers)
    if isinstance(value, Mapping):
        return _record(value, what, readers)
    if isinstance(value, str | int | UUID):
        return {"id": name(value)}
    raise TypeError(f"{what} is an id, a mapping or an object with {method}(), but found {type(value).__name__}")


def principal(value: object) -> Fields:
    return {} if value is None else _described(value, "a principal", PRINCIPAL, "__rightsd_principal__")


def resource(value: object) -> Fields | None:
    return None if value is OMITTED else _described(value, "a resource", RESOURCE, "__rightsd_resource__")


def query(value: object, depth: int = 0) -> Fields:
    if isinstance(value, str | Enum):
        return {"rights": name(value)}
    if depth > MAX_NESTING:
        raise ValueError(f"the query is nested over {MAX_NESTING} levels deep")

    def operands(items: object) -> Fields:
        return {"of": [query(item, depth + 1) for item in _items(items)]}

    readers: Readers = {
        "rights": name,
        "rights_spec": struct,
        "paths": lambda paths: "\n".join(_names(paths)),
        "content": name,
        "rule": name,
        **dict.fromkeys(["all", "any", "none"], operands),
    }
    fields = _record(value, "a query", readers)
    if len(fields) != 1:
        raise ValueError(f"a query has exactly one of the keys {', '.join(readers)}")
    return fields


def item(asked: object, on: object, target: object, env: object, who: object) -> bytes:
    """A CheckRequest with one item. Protobuf reads such requests, laid end to end, as one request with all their items."""
    request = policy_pb2.CheckRequest()
    request.checks.add(
        query=query(asked),
        resource=resource(on),
        target=optional_name(target),
        env=struct(env),
        principal=None if who is OMITTED else principal(who),
    )
    return request.SerializeToString()
