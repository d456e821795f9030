from google.protobuf import struct_pb2 as _struct_pb2
from rightsd.v1 import policy_pb2 as _policy_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Dialect(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    DIALECT_UNSPECIFIED: _ClassVar[Dialect]
    DIALECT_POSTGRES: _ClassVar[Dialect]
    DIALECT_SQLITE: _ClassVar[Dialect]

class Placeholders(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    PLACEHOLDERS_UNSPECIFIED: _ClassVar[Placeholders]
    PLACEHOLDERS_NAMED: _ClassVar[Placeholders]
    PLACEHOLDERS_PERCENT: _ClassVar[Placeholders]

class Rows(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    ROWS_UNSPECIFIED: _ClassVar[Rows]
    ROWS_NONE: _ClassVar[Rows]
    ROWS_SOME: _ClassVar[Rows]
    ROWS_ALL_VALID: _ClassVar[Rows]
    ROWS_ALL: _ClassVar[Rows]

class AclState(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    ACL_STATE_UNSPECIFIED: _ClassVar[AclState]
    ACL_STATE_INHERITED_ONLY: _ClassVar[AclState]
    ACL_STATE_INHERITED_AND_LOCAL: _ClassVar[AclState]
    ACL_STATE_INHERITANCE_BROKEN: _ClassVar[AclState]

class NameKind(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    NAME_KIND_UNSPECIFIED: _ClassVar[NameKind]
    NAME_KIND_OBJECT: _ClassVar[NameKind]
    NAME_KIND_USER: _ClassVar[NameKind]
    NAME_KIND_ROLE: _ClassVar[NameKind]
    NAME_KIND_TYPE: _ClassVar[NameKind]
    NAME_KIND_CONTENT_TYPE: _ClassVar[NameKind]
    NAME_KIND_RIGHT: _ClassVar[NameKind]
    NAME_KIND_RULE: _ClassVar[NameKind]
    NAME_KIND_CONTEXT: _ClassVar[NameKind]
    NAME_KIND_VIEW: _ClassVar[NameKind]
    NAME_KIND_LOCAL_ROLE: _ClassVar[NameKind]
DIALECT_UNSPECIFIED: Dialect
DIALECT_POSTGRES: Dialect
DIALECT_SQLITE: Dialect
PLACEHOLDERS_UNSPECIFIED: Placeholders
PLACEHOLDERS_NAMED: Placeholders
PLACEHOLDERS_PERCENT: Placeholders
ROWS_UNSPECIFIED: Rows
ROWS_NONE: Rows
ROWS_SOME: Rows
ROWS_ALL_VALID: Rows
ROWS_ALL: Rows
ACL_STATE_UNSPECIFIED: AclState
ACL_STATE_INHERITED_ONLY: AclState
ACL_STATE_INHERITED_AND_LOCAL: AclState
ACL_STATE_INHERITANCE_BROKEN: AclState
NAME_KIND_UNSPECIFIED: NameKind
NAME_KIND_OBJECT: NameKind
NAME_KIND_USER: NameKind
NAME_KIND_ROLE: NameKind
NAME_KIND_TYPE: NameKind
NAME_KIND_CONTENT_TYPE: NameKind
NAME_KIND_RIGHT: NameKind
NAME_KIND_RULE: NameKind
NAME_KIND_CONTEXT: NameKind
NAME_KIND_VIEW: NameKind
NAME_KIND_LOCAL_ROLE: NameKind

class Page(_message.Message):
    __slots__ = ("size", "token")
    SIZE_FIELD_NUMBER: _ClassVar[int]
    TOKEN_FIELD_NUMBER: _ClassVar[int]
    size: int
    token: str
    def __init__(self, size: _Optional[int] = ..., token: _Optional[str] = ...) -> None: ...

class Undecided(_message.Message):
    __slots__ = ("count", "first")
    COUNT_FIELD_NUMBER: _ClassVar[int]
    FIRST_FIELD_NUMBER: _ClassVar[int]
    count: int
    first: _policy_pb2.Decision
    def __init__(self, count: _Optional[int] = ..., first: _Optional[_Union[_policy_pb2.Decision, _Mapping]] = ...) -> None: ...

class ListAccessRequest(_message.Message):
    __slots__ = ("principal", "resource", "target", "env", "page")
    PRINCIPAL_FIELD_NUMBER: _ClassVar[int]
    RESOURCE_FIELD_NUMBER: _ClassVar[int]
    TARGET_FIELD_NUMBER: _ClassVar[int]
    ENV_FIELD_NUMBER: _ClassVar[int]
    PAGE_FIELD_NUMBER: _ClassVar[int]
    principal: _policy_pb2.Principal
    resource: _policy_pb2.Resource
    target: str
    env: _struct_pb2.Struct
    page: Page
    def __init__(self, principal: _Optional[_Union[_policy_pb2.Principal, _Mapping]] = ..., resource: _Optional[_Union[_policy_pb2.Resource, _Mapping]] = ..., target: _Optional[str] = ..., env: _Optional[_Union[_struct_pb2.Struct, _Mapping]] = ..., page: _Optional[_Union[Page, _Mapping]] = ...) -> None: ...

class ListAccessResponse(_message.Message):
    __slots__ = ("rights", "content", "rules", "paths", "next_page_token", "revision", "undecided", "local_roles")
    RIGHTS_FIELD_NUMBER: _ClassVar[int]
    CONTENT_FIELD_NUMBER: _ClassVar[int]
    RULES_FIELD_NUMBER: _ClassVar[int]
    PATHS_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    UNDECIDED_FIELD_NUMBER: _ClassVar[int]
    LOCAL_ROLES_FIELD_NUMBER: _ClassVar[int]
    rights: _containers.RepeatedCompositeFieldContainer[GrantedRight]
    content: _containers.RepeatedScalarFieldContainer[str]
    rules: _containers.RepeatedScalarFieldContainer[str]
    paths: _containers.RepeatedScalarFieldContainer[str]
    next_page_token: str
    revision: str
    undecided: Undecided
    local_roles: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, rights: _Optional[_Iterable[_Union[GrantedRight, _Mapping]]] = ..., content: _Optional[_Iterable[str]] = ..., rules: _Optional[_Iterable[str]] = ..., paths: _Optional[_Iterable[str]] = ..., next_page_token: _Optional[str] = ..., revision: _Optional[str] = ..., undecided: _Optional[_Union[Undecided, _Mapping]] = ..., local_roles: _Optional[_Iterable[str]] = ...) -> None: ...

class GrantedRight(_message.Message):
    __slots__ = ("code", "grantable", "unrestricted", "grants", "modifiers")
    CODE_FIELD_NUMBER: _ClassVar[int]
    GRANTABLE_FIELD_NUMBER: _ClassVar[int]
    UNRESTRICTED_FIELD_NUMBER: _ClassVar[int]
    GRANTS_FIELD_NUMBER: _ClassVar[int]
    MODIFIERS_FIELD_NUMBER: _ClassVar[int]
    code: str
    grantable: bool
    unrestricted: bool
    grants: _containers.RepeatedCompositeFieldContainer[_struct_pb2.Struct]
    modifiers: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, code: _Optional[str] = ..., grantable: _Optional[bool] = ..., unrestricted: _Optional[bool] = ..., grants: _Optional[_Iterable[_Union[_struct_pb2.Struct, _Mapping]]] = ..., modifiers: _Optional[_Iterable[str]] = ...) -> None: ...

class ListObjectsRequest(_message.Message):
    __slots__ = ("principal", "query", "type", "under", "target", "env", "page")
    PRINCIPAL_FIELD_NUMBER: _ClassVar[int]
    QUERY_FIELD_NUMBER: _ClassVar[int]
    TYPE_FIELD_NUMBER: _ClassVar[int]
    UNDER_FIELD_NUMBER: _ClassVar[int]
    TARGET_FIELD_NUMBER: _ClassVar[int]
    ENV_FIELD_NUMBER: _ClassVar[int]
    PAGE_FIELD_NUMBER: _ClassVar[int]
    principal: _policy_pb2.Principal
    query: _policy_pb2.Query
    type: str
    under: str
    target: str
    env: _struct_pb2.Struct
    page: Page
    def __init__(self, principal: _Optional[_Union[_policy_pb2.Principal, _Mapping]] = ..., query: _Optional[_Union[_policy_pb2.Query, _Mapping]] = ..., type: _Optional[str] = ..., under: _Optional[str] = ..., target: _Optional[str] = ..., env: _Optional[_Union[_struct_pb2.Struct, _Mapping]] = ..., page: _Optional[_Union[Page, _Mapping]] = ...) -> None: ...

class ListObjectsResponse(_message.Message):
    __slots__ = ("ids", "undecided", "next_page_token", "revision", "warnings")
    IDS_FIELD_NUMBER: _ClassVar[int]
    UNDECIDED_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    ids: _containers.RepeatedScalarFieldContainer[str]
    undecided: Undecided
    next_page_token: str
    revision: str
    warnings: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, ids: _Optional[_Iterable[str]] = ..., undecided: _Optional[_Union[Undecided, _Mapping]] = ..., next_page_token: _Optional[str] = ..., revision: _Optional[str] = ..., warnings: _Optional[_Iterable[str]] = ...) -> None: ...

class ListPrincipalsRequest(_message.Message):
    __slots__ = ("query", "resource", "target", "env", "page", "skip_roles", "skip_users", "by_local_role")
    QUERY_FIELD_NUMBER: _ClassVar[int]
    RESOURCE_FIELD_NUMBER: _ClassVar[int]
    TARGET_FIELD_NUMBER: _ClassVar[int]
    ENV_FIELD_NUMBER: _ClassVar[int]
    PAGE_FIELD_NUMBER: _ClassVar[int]
    SKIP_ROLES_FIELD_NUMBER: _ClassVar[int]
    SKIP_USERS_FIELD_NUMBER: _ClassVar[int]
    BY_LOCAL_ROLE_FIELD_NUMBER: _ClassVar[int]
    query: _policy_pb2.Query
    resource: _policy_pb2.Resource
    target: str
    env: _struct_pb2.Struct
    page: Page
    skip_roles: bool
    skip_users: bool
    by_local_role: bool
    def __init__(self, query: _Optional[_Union[_policy_pb2.Query, _Mapping]] = ..., resource: _Optional[_Union[_policy_pb2.Resource, _Mapping]] = ..., target: _Optional[str] = ..., env: _Optional[_Union[_struct_pb2.Struct, _Mapping]] = ..., page: _Optional[_Union[Page, _Mapping]] = ..., skip_roles: _Optional[bool] = ..., skip_users: _Optional[bool] = ..., by_local_role: _Optional[bool] = ...) -> None: ...

class ListPrincipalsResponse(_message.Message):
    __slots__ = ("roles", "users", "undecided", "next_page_token", "revision", "warnings", "incomplete", "holdings")
    ROLES_FIELD_NUMBER: _ClassVar[int]
    USERS_FIELD_NUMBER: _ClassVar[int]
    UNDECIDED_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    INCOMPLETE_FIELD_NUMBER: _ClassVar[int]
    HOLDINGS_FIELD_NUMBER: _ClassVar[int]
    roles: _containers.RepeatedScalarFieldContainer[str]
    users: _containers.RepeatedScalarFieldContainer[str]
    undecided: Undecided
    next_page_token: str
    revision: str
    warnings: _containers.RepeatedScalarFieldContainer[str]
    incomplete: _containers.RepeatedScalarFieldContainer[str]
    holdings: _containers.RepeatedCompositeFieldContainer[Holding]
    def __init__(self, roles: _Optional[_Iterable[str]] = ..., users: _Optional[_Iterable[str]] = ..., undecided: _Optional[_Union[Undecided, _Mapping]] = ..., next_page_token: _Optional[str] = ..., revision: _Optional[str] = ..., warnings: _Optional[_Iterable[str]] = ..., incomplete: _Optional[_Iterable[str]] = ..., holdings: _Optional[_Iterable[_Union[Holding, _Mapping]]] = ...) -> None: ...

class Holding(_message.Message):
    __slots__ = ("role", "user", "local_role", "includes", "through", "object", "until", "file", "line", "request_path", "inherited")
    ROLE_FIELD_NUMBER: _ClassVar[int]
    USER_FIELD_NUMBER: _ClassVar[int]
    LOCAL_ROLE_FIELD_NUMBER: _ClassVar[int]
    INCLUDES_FIELD_NUMBER: _ClassVar[int]
    THROUGH_FIELD_NUMBER: _ClassVar[int]
    OBJECT_FIELD_NUMBER: _ClassVar[int]
    UNTIL_FIELD_NUMBER: _ClassVar[int]
    FILE_FIELD_NUMBER: _ClassVar[int]
    LINE_FIELD_NUMBER: _ClassVar[int]
    REQUEST_PATH_FIELD_NUMBER: _ClassVar[int]
    INHERITED_FIELD_NUMBER: _ClassVar[int]
    role: str
    user: str
    local_role: str
    includes: _containers.RepeatedScalarFieldContainer[str]
    through: str
    object: str
    until: str
    file: str
    line: int
    request_path: str
    inherited: bool
    def __init__(self, role: _Optional[str] = ..., user: _Optional[str] = ..., local_role: _Optional[str] = ..., includes: _Optional[_Iterable[str]] = ..., through: _Optional[str] = ..., object: _Optional[str] = ..., until: _Optional[str] = ..., file: _Optional[str] = ..., line: _Optional[int] = ..., request_path: _Optional[str] = ..., inherited: _Optional[bool] = ...) -> None: ...

class GetContentFilterRequest(_message.Message):
    __slots__ = ("principal", "type", "permission", "page")
    PRINCIPAL_FIELD_NUMBER: _ClassVar[int]
    TYPE_FIELD_NUMBER: _ClassVar[int]
    PERMISSION_FIELD_NUMBER: _ClassVar[int]
    PAGE_FIELD_NUMBER: _ClassVar[int]
    principal: _policy_pb2.Principal
    type: str
    permission: str
    page: Page
    def __init__(self, principal: _Optional[_Union[_policy_pb2.Principal, _Mapping]] = ..., type: _Optional[str] = ..., permission: _Optional[str] = ..., page: _Optional[_Union[Page, _Mapping]] = ...) -> None: ...

class GetContentFilterResponse(_message.Message):
    __slots__ = ("all_contexts", "contexts", "views", "without_context", "next_page_token", "revision", "incomplete")
    ALL_CONTEXTS_FIELD_NUMBER: _ClassVar[int]
    CONTEXTS_FIELD_NUMBER: _ClassVar[int]
    VIEWS_FIELD_NUMBER: _ClassVar[int]
    WITHOUT_CONTEXT_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    INCOMPLETE_FIELD_NUMBER: _ClassVar[int]
    all_contexts: bool
    contexts: _containers.RepeatedScalarFieldContainer[str]
    views: _containers.RepeatedScalarFieldContainer[str]
    without_context: bool
    next_page_token: str
    revision: str
    incomplete: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, all_contexts: _Optional[bool] = ..., contexts: _Optional[_Iterable[str]] = ..., views: _Optional[_Iterable[str]] = ..., without_context: _Optional[bool] = ..., next_page_token: _Optional[str] = ..., revision: _Optional[str] = ..., incomplete: _Optional[_Iterable[str]] = ...) -> None: ...

class GetFilterRequest(_message.Message):
    __slots__ = ("principal", "query", "type", "target", "env", "table", "dialect", "placeholders", "first_parameter", "allow_inexact")
    PRINCIPAL_FIELD_NUMBER: _ClassVar[int]
    QUERY_FIELD_NUMBER: _ClassVar[int]
    TYPE_FIELD_NUMBER: _ClassVar[int]
    TARGET_FIELD_NUMBER: _ClassVar[int]
    ENV_FIELD_NUMBER: _ClassVar[int]
    TABLE_FIELD_NUMBER: _ClassVar[int]
    DIALECT_FIELD_NUMBER: _ClassVar[int]
    PLACEHOLDERS_FIELD_NUMBER: _ClassVar[int]
    FIRST_PARAMETER_FIELD_NUMBER: _ClassVar[int]
    ALLOW_INEXACT_FIELD_NUMBER: _ClassVar[int]
    principal: _policy_pb2.Principal
    query: _policy_pb2.Query
    type: str
    target: str
    env: _struct_pb2.Struct
    table: _struct_pb2.Struct
    dialect: Dialect
    placeholders: Placeholders
    first_parameter: int
    allow_inexact: bool
    def __init__(self, principal: _Optional[_Union[_policy_pb2.Principal, _Mapping]] = ..., query: _Optional[_Union[_policy_pb2.Query, _Mapping]] = ..., type: _Optional[str] = ..., target: _Optional[str] = ..., env: _Optional[_Union[_struct_pb2.Struct, _Mapping]] = ..., table: _Optional[_Union[_struct_pb2.Struct, _Mapping]] = ..., dialect: _Optional[_Union[Dialect, str]] = ..., placeholders: _Optional[_Union[Placeholders, str]] = ..., first_parameter: _Optional[int] = ..., allow_inexact: _Optional[bool] = ...) -> None: ...

class GetFilterResponse(_message.Message):
    __slots__ = ("rows", "tree", "sql", "parameters", "exact", "inexact_parts", "warnings", "revision")
    ROWS_FIELD_NUMBER: _ClassVar[int]
    TREE_FIELD_NUMBER: _ClassVar[int]
    SQL_FIELD_NUMBER: _ClassVar[int]
    PARAMETERS_FIELD_NUMBER: _ClassVar[int]
    EXACT_FIELD_NUMBER: _ClassVar[int]
    INEXACT_PARTS_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    rows: Rows
    tree: FilterNode
    sql: str
    parameters: _containers.RepeatedCompositeFieldContainer[_struct_pb2.Value]
    exact: bool
    inexact_parts: _containers.RepeatedScalarFieldContainer[str]
    warnings: _containers.RepeatedScalarFieldContainer[str]
    revision: str
    def __init__(self, rows: _Optional[_Union[Rows, str]] = ..., tree: _Optional[_Union[FilterNode, _Mapping]] = ..., sql: _Optional[str] = ..., parameters: _Optional[_Iterable[_Union[_struct_pb2.Value, _Mapping]]] = ..., exact: _Optional[bool] = ..., inexact_parts: _Optional[_Iterable[str]] = ..., warnings: _Optional[_Iterable[str]] = ..., revision: _Optional[str] = ...) -> None: ...

class FilterNode(_message.Message):
    __slots__ = ("op", "of", "field", "values")
    class Op(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = ()
        OP_UNSPECIFIED: _ClassVar[FilterNode.Op]
        OP_TRUE: _ClassVar[FilterNode.Op]
        OP_FALSE: _ClassVar[FilterNode.Op]
        OP_ALL: _ClassVar[FilterNode.Op]
        OP_ANY: _ClassVar[FilterNode.Op]
        OP_NOT: _ClassVar[FilterNode.Op]
        OP_SOME_ENTRY: _ClassVar[FilterNode.Op]
        OP_SOME_ANCESTOR: _ClassVar[FilterNode.Op]
        OP_SOME_NEARER_ANCESTOR: _ClassVar[FilterNode.Op]
        OP_IN: _ClassVar[FilterNode.Op]
        OP_NOT_IN: _ClassVar[FilterNode.Op]
        OP_ANY_IN: _ClassVar[FilterNode.Op]
        OP_ANY_NOT_IN: _ClassVar[FilterNode.Op]
        OP_LESS: _ClassVar[FilterNode.Op]
        OP_LESS_OR_EQUAL: _ClassVar[FilterNode.Op]
        OP_GREATER: _ClassVar[FilterNode.Op]
        OP_GREATER_OR_EQUAL: _ClassVar[FilterNode.Op]
        OP_STARTS_WITH: _ClassVar[FilterNode.Op]
        OP_ENDS_WITH: _ClassVar[FilterNode.Op]
        OP_CONTAINS: _ClassVar[FilterNode.Op]
        OP_PRESENT: _ClassVar[FilterNode.Op]
        OP_READABLE: _ClassVar[FilterNode.Op]
        OP_IS_TEXT: _ClassVar[FilterNode.Op]
        OP_IS_LIST: _ClassVar[FilterNode.Op]
        OP_MISTYPED: _ClassVar[FilterNode.Op]
    OP_UNSPECIFIED: FilterNode.Op
    OP_TRUE: FilterNode.Op
    OP_FALSE: FilterNode.Op
    OP_ALL: FilterNode.Op
    OP_ANY: FilterNode.Op
    OP_NOT: FilterNode.Op
    OP_SOME_ENTRY: FilterNode.Op
    OP_SOME_ANCESTOR: FilterNode.Op
    OP_SOME_NEARER_ANCESTOR: FilterNode.Op
    OP_IN: FilterNode.Op
    OP_NOT_IN: FilterNode.Op
    OP_ANY_IN: FilterNode.Op
    OP_ANY_NOT_IN: FilterNode.Op
    OP_LESS: FilterNode.Op
    OP_LESS_OR_EQUAL: FilterNode.Op
    OP_GREATER: FilterNode.Op
    OP_GREATER_OR_EQUAL: FilterNode.Op
    OP_STARTS_WITH: FilterNode.Op
    OP_ENDS_WITH: FilterNode.Op
    OP_CONTAINS: FilterNode.Op
    OP_PRESENT: FilterNode.Op
    OP_READABLE: FilterNode.Op
    OP_IS_TEXT: FilterNode.Op
    OP_IS_LIST: FilterNode.Op
    OP_MISTYPED: FilterNode.Op
    OP_FIELD_NUMBER: _ClassVar[int]
    OF_FIELD_NUMBER: _ClassVar[int]
    FIELD_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    op: FilterNode.Op
    of: _containers.RepeatedCompositeFieldContainer[FilterNode]
    field: str
    values: _containers.RepeatedCompositeFieldContainer[_struct_pb2.Value]
    def __init__(self, op: _Optional[_Union[FilterNode.Op, str]] = ..., of: _Optional[_Iterable[_Union[FilterNode, _Mapping]]] = ..., field: _Optional[str] = ..., values: _Optional[_Iterable[_Union[_struct_pb2.Value, _Mapping]]] = ...) -> None: ...

class ListRightsRequest(_message.Message):
    __slots__ = ("type", "page")
    TYPE_FIELD_NUMBER: _ClassVar[int]
    PAGE_FIELD_NUMBER: _ClassVar[int]
    type: str
    page: Page
    def __init__(self, type: _Optional[str] = ..., page: _Optional[_Union[Page, _Mapping]] = ...) -> None: ...

class ListRightsResponse(_message.Message):
    __slots__ = ("rights", "next_page_token", "revision")
    RIGHTS_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    rights: _containers.RepeatedCompositeFieldContainer[RightDescription]
    next_page_token: str
    revision: str
    def __init__(self, rights: _Optional[_Iterable[_Union[RightDescription, _Mapping]]] = ..., next_page_token: _Optional[str] = ..., revision: _Optional[str] = ...) -> None: ...

class RightDescription(_message.Message):
    __slots__ = ("code", "label", "group", "comment", "has_grantable", "parameters", "choice", "choice_label", "implies", "types")
    CODE_FIELD_NUMBER: _ClassVar[int]
    LABEL_FIELD_NUMBER: _ClassVar[int]
    GROUP_FIELD_NUMBER: _ClassVar[int]
    COMMENT_FIELD_NUMBER: _ClassVar[int]
    HAS_GRANTABLE_FIELD_NUMBER: _ClassVar[int]
    PARAMETERS_FIELD_NUMBER: _ClassVar[int]
    CHOICE_FIELD_NUMBER: _ClassVar[int]
    CHOICE_LABEL_FIELD_NUMBER: _ClassVar[int]
    IMPLIES_FIELD_NUMBER: _ClassVar[int]
    TYPES_FIELD_NUMBER: _ClassVar[int]
    code: str
    label: str
    group: str
    comment: str
    has_grantable: bool
    parameters: _containers.RepeatedCompositeFieldContainer[ParameterDescription]
    choice: str
    choice_label: str
    implies: _containers.RepeatedScalarFieldContainer[str]
    types: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, code: _Optional[str] = ..., label: _Optional[str] = ..., group: _Optional[str] = ..., comment: _Optional[str] = ..., has_grantable: _Optional[bool] = ..., parameters: _Optional[_Iterable[_Union[ParameterDescription, _Mapping]]] = ..., choice: _Optional[str] = ..., choice_label: _Optional[str] = ..., implies: _Optional[_Iterable[str]] = ..., types: _Optional[_Iterable[str]] = ...) -> None: ...

class ParameterDescription(_message.Message):
    __slots__ = ("name", "type", "comment", "required", "range_from", "range_to", "choices", "unrestricted_when_absent")
    NAME_FIELD_NUMBER: _ClassVar[int]
    TYPE_FIELD_NUMBER: _ClassVar[int]
    COMMENT_FIELD_NUMBER: _ClassVar[int]
    REQUIRED_FIELD_NUMBER: _ClassVar[int]
    RANGE_FROM_FIELD_NUMBER: _ClassVar[int]
    RANGE_TO_FIELD_NUMBER: _ClassVar[int]
    CHOICES_FIELD_NUMBER: _ClassVar[int]
    UNRESTRICTED_WHEN_ABSENT_FIELD_NUMBER: _ClassVar[int]
    name: str
    type: str
    comment: str
    required: bool
    range_from: int
    range_to: int
    choices: _containers.RepeatedScalarFieldContainer[str]
    unrestricted_when_absent: bool
    def __init__(self, name: _Optional[str] = ..., type: _Optional[str] = ..., comment: _Optional[str] = ..., required: _Optional[bool] = ..., range_from: _Optional[int] = ..., range_to: _Optional[int] = ..., choices: _Optional[_Iterable[str]] = ..., unrestricted_when_absent: _Optional[bool] = ...) -> None: ...

class ListRolesRequest(_message.Message):
    __slots__ = ("page", "search", "related_to", "with_content")
    PAGE_FIELD_NUMBER: _ClassVar[int]
    SEARCH_FIELD_NUMBER: _ClassVar[int]
    RELATED_TO_FIELD_NUMBER: _ClassVar[int]
    WITH_CONTENT_FIELD_NUMBER: _ClassVar[int]
    page: Page
    search: str
    related_to: str
    with_content: bool
    def __init__(self, page: _Optional[_Union[Page, _Mapping]] = ..., search: _Optional[str] = ..., related_to: _Optional[str] = ..., with_content: _Optional[bool] = ...) -> None: ...

class ListRolesResponse(_message.Message):
    __slots__ = ("roles", "next_page_token", "revision")
    ROLES_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    roles: _containers.RepeatedCompositeFieldContainer[RoleDescription]
    next_page_token: str
    revision: str
    def __init__(self, roles: _Optional[_Iterable[_Union[RoleDescription, _Mapping]]] = ..., next_page_token: _Optional[str] = ..., revision: _Optional[str] = ...) -> None: ...

class RoleDescription(_message.Message):
    __slots__ = ("name", "includes", "permissions", "except_permissions", "content", "system_rights", "file", "line", "contexts", "local")
    class ContextsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _policy_pb2.RoleList
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_policy_pb2.RoleList, _Mapping]] = ...) -> None: ...
    NAME_FIELD_NUMBER: _ClassVar[int]
    INCLUDES_FIELD_NUMBER: _ClassVar[int]
    PERMISSIONS_FIELD_NUMBER: _ClassVar[int]
    EXCEPT_PERMISSIONS_FIELD_NUMBER: _ClassVar[int]
    CONTENT_FIELD_NUMBER: _ClassVar[int]
    SYSTEM_RIGHTS_FIELD_NUMBER: _ClassVar[int]
    FILE_FIELD_NUMBER: _ClassVar[int]
    LINE_FIELD_NUMBER: _ClassVar[int]
    CONTEXTS_FIELD_NUMBER: _ClassVar[int]
    LOCAL_FIELD_NUMBER: _ClassVar[int]
    name: str
    includes: _containers.RepeatedScalarFieldContainer[str]
    permissions: _containers.RepeatedScalarFieldContainer[str]
    except_permissions: _containers.RepeatedScalarFieldContainer[str]
    content: _containers.RepeatedCompositeFieldContainer[ContentGrant]
    system_rights: AclEntry
    file: str
    line: int
    contexts: _containers.MessageMap[str, _policy_pb2.RoleList]
    local: bool
    def __init__(self, name: _Optional[str] = ..., includes: _Optional[_Iterable[str]] = ..., permissions: _Optional[_Iterable[str]] = ..., except_permissions: _Optional[_Iterable[str]] = ..., content: _Optional[_Iterable[_Union[ContentGrant, _Mapping]]] = ..., system_rights: _Optional[_Union[AclEntry, _Mapping]] = ..., file: _Optional[str] = ..., line: _Optional[int] = ..., contexts: _Optional[_Mapping[str, _policy_pb2.RoleList]] = ..., local: _Optional[bool] = ...) -> None: ...

class ContentGrant(_message.Message):
    __slots__ = ("type", "permissions")
    TYPE_FIELD_NUMBER: _ClassVar[int]
    PERMISSIONS_FIELD_NUMBER: _ClassVar[int]
    type: str
    permissions: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, type: _Optional[str] = ..., permissions: _Optional[_Iterable[str]] = ...) -> None: ...

class ListPermissionsRequest(_message.Message):
    __slots__ = ("search", "under", "page", "relative_to_type")
    SEARCH_FIELD_NUMBER: _ClassVar[int]
    UNDER_FIELD_NUMBER: _ClassVar[int]
    PAGE_FIELD_NUMBER: _ClassVar[int]
    RELATIVE_TO_TYPE_FIELD_NUMBER: _ClassVar[int]
    search: str
    under: str
    page: Page
    relative_to_type: str
    def __init__(self, search: _Optional[str] = ..., under: _Optional[str] = ..., page: _Optional[_Union[Page, _Mapping]] = ..., relative_to_type: _Optional[str] = ...) -> None: ...

class ListPermissionsResponse(_message.Message):
    __slots__ = ("nodes", "next_page_token", "revision")
    NODES_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    nodes: _containers.RepeatedCompositeFieldContainer[PermissionNode]
    next_page_token: str
    revision: str
    def __init__(self, nodes: _Optional[_Iterable[_Union[PermissionNode, _Mapping]]] = ..., next_page_token: _Optional[str] = ..., revision: _Optional[str] = ...) -> None: ...

class PermissionNode(_message.Message):
    __slots__ = ("path", "leaf", "relative_path")
    PATH_FIELD_NUMBER: _ClassVar[int]
    LEAF_FIELD_NUMBER: _ClassVar[int]
    RELATIVE_PATH_FIELD_NUMBER: _ClassVar[int]
    path: str
    leaf: bool
    relative_path: str
    def __init__(self, path: _Optional[str] = ..., leaf: _Optional[bool] = ..., relative_path: _Optional[str] = ...) -> None: ...

class ListObjectTreeRequest(_message.Message):
    __slots__ = ("under", "levels", "page", "search", "start_at")
    UNDER_FIELD_NUMBER: _ClassVar[int]
    LEVELS_FIELD_NUMBER: _ClassVar[int]
    PAGE_FIELD_NUMBER: _ClassVar[int]
    SEARCH_FIELD_NUMBER: _ClassVar[int]
    START_AT_FIELD_NUMBER: _ClassVar[int]
    under: str
    levels: int
    page: Page
    search: str
    start_at: str
    def __init__(self, under: _Optional[str] = ..., levels: _Optional[int] = ..., page: _Optional[_Union[Page, _Mapping]] = ..., search: _Optional[str] = ..., start_at: _Optional[str] = ...) -> None: ...

class ListObjectTreeResponse(_message.Message):
    __slots__ = ("objects", "next_page_token", "revision")
    OBJECTS_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    objects: _containers.RepeatedCompositeFieldContainer[ObjectNode]
    next_page_token: str
    revision: str
    def __init__(self, objects: _Optional[_Iterable[_Union[ObjectNode, _Mapping]]] = ..., next_page_token: _Optional[str] = ..., revision: _Optional[str] = ...) -> None: ...

class ObjectNode(_message.Message):
    __slots__ = ("id", "type", "parent", "state", "descendants", "owners", "contexts")
    ID_FIELD_NUMBER: _ClassVar[int]
    TYPE_FIELD_NUMBER: _ClassVar[int]
    PARENT_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    DESCENDANTS_FIELD_NUMBER: _ClassVar[int]
    OWNERS_FIELD_NUMBER: _ClassVar[int]
    CONTEXTS_FIELD_NUMBER: _ClassVar[int]
    id: str
    type: str
    parent: str
    state: AclState
    descendants: int
    owners: _containers.RepeatedScalarFieldContainer[str]
    contexts: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, id: _Optional[str] = ..., type: _Optional[str] = ..., parent: _Optional[str] = ..., state: _Optional[_Union[AclState, str]] = ..., descendants: _Optional[int] = ..., owners: _Optional[_Iterable[str]] = ..., contexts: _Optional[_Iterable[str]] = ...) -> None: ...

class GetAclRequest(_message.Message):
    __slots__ = ("object", "page", "cut_off", "with_ancestors")
    OBJECT_FIELD_NUMBER: _ClassVar[int]
    PAGE_FIELD_NUMBER: _ClassVar[int]
    CUT_OFF_FIELD_NUMBER: _ClassVar[int]
    WITH_ANCESTORS_FIELD_NUMBER: _ClassVar[int]
    object: str
    page: Page
    cut_off: bool
    with_ancestors: bool
    def __init__(self, object: _Optional[str] = ..., page: _Optional[_Union[Page, _Mapping]] = ..., cut_off: _Optional[bool] = ..., with_ancestors: _Optional[bool] = ...) -> None: ...

class GetAclResponse(_message.Message):
    __slots__ = ("object", "entries", "next_page_token", "revision", "ancestors")
    OBJECT_FIELD_NUMBER: _ClassVar[int]
    ENTRIES_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    ANCESTORS_FIELD_NUMBER: _ClassVar[int]
    object: ObjectNode
    entries: _containers.RepeatedCompositeFieldContainer[AclEntry]
    next_page_token: str
    revision: str
    ancestors: _containers.RepeatedCompositeFieldContainer[ObjectNode]
    def __init__(self, object: _Optional[_Union[ObjectNode, _Mapping]] = ..., entries: _Optional[_Iterable[_Union[AclEntry, _Mapping]]] = ..., next_page_token: _Optional[str] = ..., revision: _Optional[str] = ..., ancestors: _Optional[_Iterable[_Union[ObjectNode, _Mapping]]] = ...) -> None: ...

class AclEntry(_message.Message):
    __slots__ = ("role", "deny", "full_control", "rights", "types", "scopes", "targets", "sticky", "when", "origin_object", "origin_type", "file", "line", "user", "inheritance_broken_at", "give", "until", "ended")
    ROLE_FIELD_NUMBER: _ClassVar[int]
    DENY_FIELD_NUMBER: _ClassVar[int]
    FULL_CONTROL_FIELD_NUMBER: _ClassVar[int]
    RIGHTS_FIELD_NUMBER: _ClassVar[int]
    TYPES_FIELD_NUMBER: _ClassVar[int]
    SCOPES_FIELD_NUMBER: _ClassVar[int]
    TARGETS_FIELD_NUMBER: _ClassVar[int]
    STICKY_FIELD_NUMBER: _ClassVar[int]
    WHEN_FIELD_NUMBER: _ClassVar[int]
    ORIGIN_OBJECT_FIELD_NUMBER: _ClassVar[int]
    ORIGIN_TYPE_FIELD_NUMBER: _ClassVar[int]
    FILE_FIELD_NUMBER: _ClassVar[int]
    LINE_FIELD_NUMBER: _ClassVar[int]
    USER_FIELD_NUMBER: _ClassVar[int]
    INHERITANCE_BROKEN_AT_FIELD_NUMBER: _ClassVar[int]
    GIVE_FIELD_NUMBER: _ClassVar[int]
    UNTIL_FIELD_NUMBER: _ClassVar[int]
    ENDED_FIELD_NUMBER: _ClassVar[int]
    role: str
    deny: bool
    full_control: bool
    rights: _struct_pb2.Struct
    types: _containers.RepeatedScalarFieldContainer[str]
    scopes: _containers.RepeatedScalarFieldContainer[str]
    targets: _containers.RepeatedScalarFieldContainer[str]
    sticky: bool
    when: str
    origin_object: str
    origin_type: str
    file: str
    line: int
    user: str
    inheritance_broken_at: str
    give: _containers.RepeatedScalarFieldContainer[str]
    until: str
    ended: bool
    def __init__(self, role: _Optional[str] = ..., deny: _Optional[bool] = ..., full_control: _Optional[bool] = ..., rights: _Optional[_Union[_struct_pb2.Struct, _Mapping]] = ..., types: _Optional[_Iterable[str]] = ..., scopes: _Optional[_Iterable[str]] = ..., targets: _Optional[_Iterable[str]] = ..., sticky: _Optional[bool] = ..., when: _Optional[str] = ..., origin_object: _Optional[str] = ..., origin_type: _Optional[str] = ..., file: _Optional[str] = ..., line: _Optional[int] = ..., user: _Optional[str] = ..., inheritance_broken_at: _Optional[str] = ..., give: _Optional[_Iterable[str]] = ..., until: _Optional[str] = ..., ended: _Optional[bool] = ...) -> None: ...

class ListUsersRequest(_message.Message):
    __slots__ = ("search", "role", "page")
    SEARCH_FIELD_NUMBER: _ClassVar[int]
    ROLE_FIELD_NUMBER: _ClassVar[int]
    PAGE_FIELD_NUMBER: _ClassVar[int]
    search: str
    role: str
    page: Page
    def __init__(self, search: _Optional[str] = ..., role: _Optional[str] = ..., page: _Optional[_Union[Page, _Mapping]] = ...) -> None: ...

class ListUsersResponse(_message.Message):
    __slots__ = ("users", "next_page_token", "revision")
    USERS_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    users: _containers.RepeatedCompositeFieldContainer[UserDescription]
    next_page_token: str
    revision: str
    def __init__(self, users: _Optional[_Iterable[_Union[UserDescription, _Mapping]]] = ..., next_page_token: _Optional[str] = ..., revision: _Optional[str] = ...) -> None: ...

class UserDescription(_message.Message):
    __slots__ = ("id", "roles", "contexts", "manager", "attributes")
    class ContextsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _policy_pb2.RoleList
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_policy_pb2.RoleList, _Mapping]] = ...) -> None: ...
    ID_FIELD_NUMBER: _ClassVar[int]
    ROLES_FIELD_NUMBER: _ClassVar[int]
    CONTEXTS_FIELD_NUMBER: _ClassVar[int]
    MANAGER_FIELD_NUMBER: _ClassVar[int]
    ATTRIBUTES_FIELD_NUMBER: _ClassVar[int]
    id: str
    roles: _containers.RepeatedScalarFieldContainer[str]
    contexts: _containers.MessageMap[str, _policy_pb2.RoleList]
    manager: str
    attributes: _struct_pb2.Struct
    def __init__(self, id: _Optional[str] = ..., roles: _Optional[_Iterable[str]] = ..., contexts: _Optional[_Mapping[str, _policy_pb2.RoleList]] = ..., manager: _Optional[str] = ..., attributes: _Optional[_Union[_struct_pb2.Struct, _Mapping]] = ...) -> None: ...

class ListHeldRolesRequest(_message.Message):
    __slots__ = ("user", "page")
    USER_FIELD_NUMBER: _ClassVar[int]
    PAGE_FIELD_NUMBER: _ClassVar[int]
    user: str
    page: Page
    def __init__(self, user: _Optional[str] = ..., page: _Optional[_Union[Page, _Mapping]] = ...) -> None: ...

class ListHeldRolesResponse(_message.Message):
    __slots__ = ("user", "roles", "next_page_token", "revision")
    USER_FIELD_NUMBER: _ClassVar[int]
    ROLES_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    user: UserDescription
    roles: _containers.RepeatedCompositeFieldContainer[HeldRole]
    next_page_token: str
    revision: str
    def __init__(self, user: _Optional[_Union[UserDescription, _Mapping]] = ..., roles: _Optional[_Iterable[_Union[HeldRole, _Mapping]]] = ..., next_page_token: _Optional[str] = ..., revision: _Optional[str] = ...) -> None: ...

class HeldRole(_message.Message):
    __slots__ = ("role", "context", "through", "given_in_context")
    ROLE_FIELD_NUMBER: _ClassVar[int]
    CONTEXT_FIELD_NUMBER: _ClassVar[int]
    THROUGH_FIELD_NUMBER: _ClassVar[int]
    GIVEN_IN_CONTEXT_FIELD_NUMBER: _ClassVar[int]
    role: str
    context: str
    through: str
    given_in_context: bool
    def __init__(self, role: _Optional[str] = ..., context: _Optional[str] = ..., through: _Optional[str] = ..., given_in_context: _Optional[bool] = ...) -> None: ...

class ListNamesRequest(_message.Message):
    __slots__ = ("kind", "search", "page")
    KIND_FIELD_NUMBER: _ClassVar[int]
    SEARCH_FIELD_NUMBER: _ClassVar[int]
    PAGE_FIELD_NUMBER: _ClassVar[int]
    kind: NameKind
    search: str
    page: Page
    def __init__(self, kind: _Optional[_Union[NameKind, str]] = ..., search: _Optional[str] = ..., page: _Optional[_Union[Page, _Mapping]] = ...) -> None: ...

class ListNamesResponse(_message.Message):
    __slots__ = ("names", "next_page_token", "revision")
    NAMES_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    names: _containers.RepeatedScalarFieldContainer[str]
    next_page_token: str
    revision: str
    def __init__(self, names: _Optional[_Iterable[str]] = ..., next_page_token: _Optional[str] = ..., revision: _Optional[str] = ...) -> None: ...
