import datetime

from google.protobuf import struct_pb2 as _struct_pb2
from google.protobuf import timestamp_pb2 as _timestamp_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Reason(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    REASON_UNSPECIFIED: _ClassVar[Reason]
    REASON_GRANTED: _ClassVar[Reason]
    REASON_NO_GRANT: _ClassVar[Reason]
    REASON_DENIED: _ClassVar[Reason]
    REASON_UNKNOWN_RIGHT: _ClassVar[Reason]
    REASON_UNKNOWN_PERMISSION: _ClassVar[Reason]
    REASON_UNKNOWN_TYPE: _ClassVar[Reason]
    REASON_UNKNOWN_OBJECT: _ClassVar[Reason]
    REASON_UNKNOWN_RULE: _ClassVar[Reason]
    REASON_ROLE_NOT_HELD: _ClassVar[Reason]
    REASON_INVALID_CHECK: _ClassVar[Reason]
    REASON_CONDITION_ERROR: _ClassVar[Reason]

class Outcome(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    OUTCOME_UNSPECIFIED: _ClassVar[Outcome]
    OUTCOME_PASSED: _ClassVar[Outcome]
    OUTCOME_FAILED: _ClassVar[Outcome]
    OUTCOME_UNDECIDED: _ClassVar[Outcome]

class Effect(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    EFFECT_UNSPECIFIED: _ClassVar[Effect]
    EFFECT_ALLOWS: _ClassVar[Effect]
    EFFECT_DENIES: _ClassVar[Effect]
    EFFECT_SKIPPED: _ClassVar[Effect]
REASON_UNSPECIFIED: Reason
REASON_GRANTED: Reason
REASON_NO_GRANT: Reason
REASON_DENIED: Reason
REASON_UNKNOWN_RIGHT: Reason
REASON_UNKNOWN_PERMISSION: Reason
REASON_UNKNOWN_TYPE: Reason
REASON_UNKNOWN_OBJECT: Reason
REASON_UNKNOWN_RULE: Reason
REASON_ROLE_NOT_HELD: Reason
REASON_INVALID_CHECK: Reason
REASON_CONDITION_ERROR: Reason
OUTCOME_UNSPECIFIED: Outcome
OUTCOME_PASSED: Outcome
OUTCOME_FAILED: Outcome
OUTCOME_UNDECIDED: Outcome
EFFECT_UNSPECIFIED: Effect
EFFECT_ALLOWS: Effect
EFFECT_DENIES: Effect
EFFECT_SKIPPED: Effect

class Principal(_message.Message):
    __slots__ = ("id", "roles", "contexts", "active_role", "attributes")
    class ContextsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: RoleList
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[RoleList, _Mapping]] = ...) -> None: ...
    ID_FIELD_NUMBER: _ClassVar[int]
    ROLES_FIELD_NUMBER: _ClassVar[int]
    CONTEXTS_FIELD_NUMBER: _ClassVar[int]
    ACTIVE_ROLE_FIELD_NUMBER: _ClassVar[int]
    ATTRIBUTES_FIELD_NUMBER: _ClassVar[int]
    id: str
    roles: _containers.RepeatedScalarFieldContainer[str]
    contexts: _containers.MessageMap[str, RoleList]
    active_role: str
    attributes: _struct_pb2.Struct
    def __init__(self, id: _Optional[str] = ..., roles: _Optional[_Iterable[str]] = ..., contexts: _Optional[_Mapping[str, RoleList]] = ..., active_role: _Optional[str] = ..., attributes: _Optional[_Union[_struct_pb2.Struct, _Mapping]] = ...) -> None: ...

class RoleList(_message.Message):
    __slots__ = ("roles",)
    ROLES_FIELD_NUMBER: _ClassVar[int]
    roles: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, roles: _Optional[_Iterable[str]] = ...) -> None: ...

class Resource(_message.Message):
    __slots__ = ("id", "type", "parent", "owners", "contexts", "view", "attributes", "acl", "inherit", "ancestors")
    ID_FIELD_NUMBER: _ClassVar[int]
    TYPE_FIELD_NUMBER: _ClassVar[int]
    PARENT_FIELD_NUMBER: _ClassVar[int]
    OWNERS_FIELD_NUMBER: _ClassVar[int]
    CONTEXTS_FIELD_NUMBER: _ClassVar[int]
    VIEW_FIELD_NUMBER: _ClassVar[int]
    ATTRIBUTES_FIELD_NUMBER: _ClassVar[int]
    ACL_FIELD_NUMBER: _ClassVar[int]
    INHERIT_FIELD_NUMBER: _ClassVar[int]
    ANCESTORS_FIELD_NUMBER: _ClassVar[int]
    id: str
    type: str
    parent: str
    owners: _containers.RepeatedScalarFieldContainer[str]
    contexts: _containers.RepeatedScalarFieldContainer[str]
    view: str
    attributes: _struct_pb2.Struct
    acl: _containers.RepeatedCompositeFieldContainer[BroughtEntry]
    inherit: bool
    ancestors: _containers.RepeatedCompositeFieldContainer[Ancestor]
    def __init__(self, id: _Optional[str] = ..., type: _Optional[str] = ..., parent: _Optional[str] = ..., owners: _Optional[_Iterable[str]] = ..., contexts: _Optional[_Iterable[str]] = ..., view: _Optional[str] = ..., attributes: _Optional[_Union[_struct_pb2.Struct, _Mapping]] = ..., acl: _Optional[_Iterable[_Union[BroughtEntry, _Mapping]]] = ..., inherit: _Optional[bool] = ..., ancestors: _Optional[_Iterable[_Union[Ancestor, _Mapping]]] = ...) -> None: ...

class Ancestor(_message.Message):
    __slots__ = ("id", "acl", "inherit", "contexts")
    ID_FIELD_NUMBER: _ClassVar[int]
    ACL_FIELD_NUMBER: _ClassVar[int]
    INHERIT_FIELD_NUMBER: _ClassVar[int]
    CONTEXTS_FIELD_NUMBER: _ClassVar[int]
    id: str
    acl: _containers.RepeatedCompositeFieldContainer[BroughtEntry]
    inherit: bool
    contexts: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, id: _Optional[str] = ..., acl: _Optional[_Iterable[_Union[BroughtEntry, _Mapping]]] = ..., inherit: _Optional[bool] = ..., contexts: _Optional[_Iterable[str]] = ...) -> None: ...

class BroughtEntry(_message.Message):
    __slots__ = ("role", "user", "allow", "deny", "types", "scope", "targets", "sticky", "allow_spec", "give", "until")
    ROLE_FIELD_NUMBER: _ClassVar[int]
    USER_FIELD_NUMBER: _ClassVar[int]
    ALLOW_FIELD_NUMBER: _ClassVar[int]
    DENY_FIELD_NUMBER: _ClassVar[int]
    TYPES_FIELD_NUMBER: _ClassVar[int]
    SCOPE_FIELD_NUMBER: _ClassVar[int]
    TARGETS_FIELD_NUMBER: _ClassVar[int]
    STICKY_FIELD_NUMBER: _ClassVar[int]
    ALLOW_SPEC_FIELD_NUMBER: _ClassVar[int]
    GIVE_FIELD_NUMBER: _ClassVar[int]
    UNTIL_FIELD_NUMBER: _ClassVar[int]
    role: str
    user: str
    allow: _containers.RepeatedScalarFieldContainer[str]
    deny: _containers.RepeatedScalarFieldContainer[str]
    types: _containers.RepeatedScalarFieldContainer[str]
    scope: _containers.RepeatedScalarFieldContainer[str]
    targets: _containers.RepeatedScalarFieldContainer[str]
    sticky: bool
    allow_spec: _struct_pb2.Struct
    give: _containers.RepeatedScalarFieldContainer[str]
    until: str
    def __init__(self, role: _Optional[str] = ..., user: _Optional[str] = ..., allow: _Optional[_Iterable[str]] = ..., deny: _Optional[_Iterable[str]] = ..., types: _Optional[_Iterable[str]] = ..., scope: _Optional[_Iterable[str]] = ..., targets: _Optional[_Iterable[str]] = ..., sticky: _Optional[bool] = ..., allow_spec: _Optional[_Union[_struct_pb2.Struct, _Mapping]] = ..., give: _Optional[_Iterable[str]] = ..., until: _Optional[str] = ...) -> None: ...

class Query(_message.Message):
    __slots__ = ("rights", "paths", "content", "rights_spec", "rule", "all", "any", "none")
    RIGHTS_FIELD_NUMBER: _ClassVar[int]
    PATHS_FIELD_NUMBER: _ClassVar[int]
    CONTENT_FIELD_NUMBER: _ClassVar[int]
    RIGHTS_SPEC_FIELD_NUMBER: _ClassVar[int]
    RULE_FIELD_NUMBER: _ClassVar[int]
    ALL_FIELD_NUMBER: _ClassVar[int]
    ANY_FIELD_NUMBER: _ClassVar[int]
    NONE_FIELD_NUMBER: _ClassVar[int]
    rights: str
    paths: str
    content: str
    rights_spec: _struct_pb2.Struct
    rule: str
    all: QueryList
    any: QueryList
    none: QueryList
    def __init__(self, rights: _Optional[str] = ..., paths: _Optional[str] = ..., content: _Optional[str] = ..., rights_spec: _Optional[_Union[_struct_pb2.Struct, _Mapping]] = ..., rule: _Optional[str] = ..., all: _Optional[_Union[QueryList, _Mapping]] = ..., any: _Optional[_Union[QueryList, _Mapping]] = ..., none: _Optional[_Union[QueryList, _Mapping]] = ...) -> None: ...

class QueryList(_message.Message):
    __slots__ = ("of",)
    OF_FIELD_NUMBER: _ClassVar[int]
    of: _containers.RepeatedCompositeFieldContainer[Query]
    def __init__(self, of: _Optional[_Iterable[_Union[Query, _Mapping]]] = ...) -> None: ...

class CheckItem(_message.Message):
    __slots__ = ("query", "resource", "target", "principal", "env")
    QUERY_FIELD_NUMBER: _ClassVar[int]
    RESOURCE_FIELD_NUMBER: _ClassVar[int]
    TARGET_FIELD_NUMBER: _ClassVar[int]
    PRINCIPAL_FIELD_NUMBER: _ClassVar[int]
    ENV_FIELD_NUMBER: _ClassVar[int]
    query: Query
    resource: Resource
    target: str
    principal: Principal
    env: _struct_pb2.Struct
    def __init__(self, query: _Optional[_Union[Query, _Mapping]] = ..., resource: _Optional[_Union[Resource, _Mapping]] = ..., target: _Optional[str] = ..., principal: _Optional[_Union[Principal, _Mapping]] = ..., env: _Optional[_Union[_struct_pb2.Struct, _Mapping]] = ...) -> None: ...

class CheckRequest(_message.Message):
    __slots__ = ("principal", "checks")
    PRINCIPAL_FIELD_NUMBER: _ClassVar[int]
    CHECKS_FIELD_NUMBER: _ClassVar[int]
    principal: Principal
    checks: _containers.RepeatedCompositeFieldContainer[CheckItem]
    def __init__(self, principal: _Optional[_Union[Principal, _Mapping]] = ..., checks: _Optional[_Iterable[_Union[CheckItem, _Mapping]]] = ...) -> None: ...

class CheckResponse(_message.Message):
    __slots__ = ("decisions", "revision")
    DECISIONS_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    decisions: _containers.RepeatedCompositeFieldContainer[Decision]
    revision: str
    def __init__(self, decisions: _Optional[_Iterable[_Union[Decision, _Mapping]]] = ..., revision: _Optional[str] = ...) -> None: ...

class CheckStreamRequest(_message.Message):
    __slots__ = ("principal", "checks")
    PRINCIPAL_FIELD_NUMBER: _ClassVar[int]
    CHECKS_FIELD_NUMBER: _ClassVar[int]
    principal: Principal
    checks: _containers.RepeatedCompositeFieldContainer[CheckItem]
    def __init__(self, principal: _Optional[_Union[Principal, _Mapping]] = ..., checks: _Optional[_Iterable[_Union[CheckItem, _Mapping]]] = ...) -> None: ...

class CheckStreamResponse(_message.Message):
    __slots__ = ("decisions", "revision")
    DECISIONS_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    decisions: _containers.RepeatedCompositeFieldContainer[Decision]
    revision: str
    def __init__(self, decisions: _Optional[_Iterable[_Union[Decision, _Mapping]]] = ..., revision: _Optional[str] = ...) -> None: ...

class Decision(_message.Message):
    __slots__ = ("allowed", "reason", "message")
    ALLOWED_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    allowed: bool
    reason: Reason
    message: str
    def __init__(self, allowed: _Optional[bool] = ..., reason: _Optional[_Union[Reason, str]] = ..., message: _Optional[str] = ...) -> None: ...

class ExplainRequest(_message.Message):
    __slots__ = ("principal", "checks")
    PRINCIPAL_FIELD_NUMBER: _ClassVar[int]
    CHECKS_FIELD_NUMBER: _ClassVar[int]
    principal: Principal
    checks: _containers.RepeatedCompositeFieldContainer[CheckItem]
    def __init__(self, principal: _Optional[_Union[Principal, _Mapping]] = ..., checks: _Optional[_Iterable[_Union[CheckItem, _Mapping]]] = ...) -> None: ...

class ExplainResponse(_message.Message):
    __slots__ = ("explanations", "revision")
    EXPLANATIONS_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    explanations: _containers.RepeatedCompositeFieldContainer[Explanation]
    revision: str
    def __init__(self, explanations: _Optional[_Iterable[_Union[Explanation, _Mapping]]] = ..., revision: _Optional[str] = ...) -> None: ...

class Explanation(_message.Message):
    __slots__ = ("decision", "roles", "trace")
    DECISION_FIELD_NUMBER: _ClassVar[int]
    ROLES_FIELD_NUMBER: _ClassVar[int]
    TRACE_FIELD_NUMBER: _ClassVar[int]
    decision: Decision
    roles: _containers.RepeatedScalarFieldContainer[str]
    trace: Step
    def __init__(self, decision: _Optional[_Union[Decision, _Mapping]] = ..., roles: _Optional[_Iterable[str]] = ..., trace: _Optional[_Union[Step, _Mapping]] = ...) -> None: ...

class Step(_message.Message):
    __slots__ = ("summary", "outcome", "evidence", "hints", "steps")
    SUMMARY_FIELD_NUMBER: _ClassVar[int]
    OUTCOME_FIELD_NUMBER: _ClassVar[int]
    EVIDENCE_FIELD_NUMBER: _ClassVar[int]
    HINTS_FIELD_NUMBER: _ClassVar[int]
    STEPS_FIELD_NUMBER: _ClassVar[int]
    summary: str
    outcome: Outcome
    evidence: _containers.RepeatedCompositeFieldContainer[Evidence]
    hints: _containers.RepeatedScalarFieldContainer[str]
    steps: _containers.RepeatedCompositeFieldContainer[Step]
    def __init__(self, summary: _Optional[str] = ..., outcome: _Optional[_Union[Outcome, str]] = ..., evidence: _Optional[_Iterable[_Union[Evidence, _Mapping]]] = ..., hints: _Optional[_Iterable[str]] = ..., steps: _Optional[_Iterable[_Union[Step, _Mapping]]] = ...) -> None: ...

class Evidence(_message.Message):
    __slots__ = ("effect", "summary", "role", "object", "file", "line", "user", "request_path", "gives")
    EFFECT_FIELD_NUMBER: _ClassVar[int]
    SUMMARY_FIELD_NUMBER: _ClassVar[int]
    ROLE_FIELD_NUMBER: _ClassVar[int]
    OBJECT_FIELD_NUMBER: _ClassVar[int]
    FILE_FIELD_NUMBER: _ClassVar[int]
    LINE_FIELD_NUMBER: _ClassVar[int]
    USER_FIELD_NUMBER: _ClassVar[int]
    REQUEST_PATH_FIELD_NUMBER: _ClassVar[int]
    GIVES_FIELD_NUMBER: _ClassVar[int]
    effect: Effect
    summary: str
    role: str
    object: str
    file: str
    line: int
    user: str
    request_path: str
    gives: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, effect: _Optional[_Union[Effect, str]] = ..., summary: _Optional[str] = ..., role: _Optional[str] = ..., object: _Optional[str] = ..., file: _Optional[str] = ..., line: _Optional[int] = ..., user: _Optional[str] = ..., request_path: _Optional[str] = ..., gives: _Optional[_Iterable[str]] = ...) -> None: ...

class ResolveContextsRequest(_message.Message):
    __slots__ = ("principal", "resource")
    PRINCIPAL_FIELD_NUMBER: _ClassVar[int]
    RESOURCE_FIELD_NUMBER: _ClassVar[int]
    principal: Principal
    resource: Resource
    def __init__(self, principal: _Optional[_Union[Principal, _Mapping]] = ..., resource: _Optional[_Union[Resource, _Mapping]] = ...) -> None: ...

class ResolveContextsResponse(_message.Message):
    __slots__ = ("contexts", "revision")
    CONTEXTS_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    contexts: _containers.RepeatedScalarFieldContainer[str]
    revision: str
    def __init__(self, contexts: _Optional[_Iterable[str]] = ..., revision: _Optional[str] = ...) -> None: ...

class GetStatusRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class GetStatusResponse(_message.Message):
    __slots__ = ("revision", "loaded_at", "loads", "reload_error", "stale_since", "stale_cause", "signed_at", "signing_key", "cache_error")
    REVISION_FIELD_NUMBER: _ClassVar[int]
    LOADED_AT_FIELD_NUMBER: _ClassVar[int]
    LOADS_FIELD_NUMBER: _ClassVar[int]
    RELOAD_ERROR_FIELD_NUMBER: _ClassVar[int]
    STALE_SINCE_FIELD_NUMBER: _ClassVar[int]
    STALE_CAUSE_FIELD_NUMBER: _ClassVar[int]
    SIGNED_AT_FIELD_NUMBER: _ClassVar[int]
    SIGNING_KEY_FIELD_NUMBER: _ClassVar[int]
    CACHE_ERROR_FIELD_NUMBER: _ClassVar[int]
    revision: str
    loaded_at: _timestamp_pb2.Timestamp
    loads: int
    reload_error: str
    stale_since: _timestamp_pb2.Timestamp
    stale_cause: str
    signed_at: _timestamp_pb2.Timestamp
    signing_key: str
    cache_error: str
    def __init__(self, revision: _Optional[str] = ..., loaded_at: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., loads: _Optional[int] = ..., reload_error: _Optional[str] = ..., stale_since: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., stale_cause: _Optional[str] = ..., signed_at: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., signing_key: _Optional[str] = ..., cache_error: _Optional[str] = ...) -> None: ...
