"""What the client raises, beside TypeError and ValueError for values that it cannot send."""

from ._answers import Decision


class RightsdError(Exception):
    """The base of `Denied` and `CallFailed`."""

    __module__ = "rightsd"


class Denied(RightsdError):
    """`require` got a decision that does not allow. Its text may reveal the policy, so keep it from end users."""

    __module__ = "rightsd"

    def __init__(self, decision: Decision) -> None:
        super().__init__(decision)
        self.decision = decision


class CallFailed(RightsdError):
    """There is no answer. `code` is the name of a gRPC status, such as `UNAVAILABLE` or `DEADLINE_EXCEEDED`."""

    __module__ = "rightsd"

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code, self.message = code, message

    def __str__(self) -> str:
        return f"{self.code}: {self.message}"


def raise_unless_allowed(decision: Decision) -> None:
    if not decision.allowed:
        raise Denied(decision)
