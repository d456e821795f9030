"""Filters for SQLAlchemy.

visible = client.filter(user, "read", "document", describe({"id": Document.id, "owner": Document.owner}))
session.scalars(select(Document).where(where(visible)))
"""

import re
from collections.abc import Mapping
from typing import Any

from sqlalchemy import BindParameter, ClauseElement, TextClause, bindparam, text
from sqlalchemy.dialects import postgresql, sqlite

from ._answers import Filter
from ._lookups import Dialect

__all__ = ["describe", "where"]

# What SQLAlchemy would take for a parameter in the table's own SQL, such as the end of the literal ' :x'.
_OTHER_NAME = re.compile(r"(?<![:\w\\]):(?!rightsd_\d+\b)(?=\w+(?![:\w]))")


def where(filter: Filter) -> TextClause:
    """Returns the filter as an expression for `where`, `and_` and `or_`. One statement may hold several."""
    if filter.placeholders != "named":
        raise ValueError(f"SQLAlchemy needs a filter with named placeholders, but this one has {filter.placeholders} ones")
    parameters: list[BindParameter[Any]] = [
        bindparam(name, value, unique=True) for name, value in filter.named_parameters.items()
    ]
    return text("(" + _OTHER_NAME.sub(r"\\:", filter.sql) + ")").bindparams(*parameters)


def describe(table: Mapping[str, Any], dialect: Dialect = "postgres") -> dict[str, Any]:
    """Returns a table's description with each SQLAlchemy column or expression in it written as SQL."""
    dialects: dict[str, Any] = {"postgres": postgresql.dialect, "sqlite": sqlite.dialect}
    # The named style leaves percent signs alone. They are doubled later, if the statement's driver needs that.
    compiler = dialects[dialect](paramstyle="named")

    def written(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: written(item) for key, item in value.items()}
        element = value.__clause_element__() if hasattr(value, "__clause_element__") else value
        if isinstance(element, ClauseElement):
            return str(element.compile(dialect=compiler, compile_kwargs={"literal_binds": True}))
        return value

    return dict(written(table))
