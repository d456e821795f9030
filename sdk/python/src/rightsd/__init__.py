"""The client of rightsd.

    client = rightsd.Client()
    if client.allowed("ann", "read", {"type": "document", "id": 7, "owners": ["ann"]}):
        ...

`Client` blocks, and `AsyncClient` has the same methods for asyncio.
"""

from ._answers import Access, ContentFilter, Decision, Decisions, Filter, FilterTree, Objects, Principals, Undecided
from ._async_client import AsyncClient
from ._client import Client
from ._errors import CallFailed, Denied, RightsdError
from ._explanation import Explanation
from ._values import Ancestor, Check, Entry, Principal, PrincipalLike, Query, QueryLike, Resource, ResourceLike

__all__ = [
    "Access",
    "Ancestor",
    "AsyncClient",
    "CallFailed",
    "Check",
    "Client",
    "ContentFilter",
    "Decision",
    "Decisions",
    "Denied",
    "Entry",
    "Explanation",
    "Filter",
    "FilterTree",
    "Objects",
    "Principal",
    "PrincipalLike",
    "Principals",
    "Query",
    "QueryLike",
    "Resource",
    "ResourceLike",
    "RightsdError",
    "Undecided",
]
