"""An explanation, and its print in the form that `rightsd explain` has."""

from collections.abc import Iterator
from dataclasses import dataclass

from ._answers import Decision, printable
from .v1 import policy_pb2

_OUTCOMES = {policy_pb2.OUTCOME_PASSED: "passed", policy_pb2.OUTCOME_FAILED: "failed"}
_EFFECTS = {policy_pb2.EFFECT_ALLOWS: "allows", policy_pb2.EFFECT_DENIES: "denies"}


@dataclass(frozen=True)
class Explanation:
    """A decision with its causes. It is true only if the check is allowed, and `print` shows it as a tree."""

    decision: Decision
    roles: list[str]
    trace: policy_pb2.Step | None

    def __bool__(self) -> bool:
        return self.decision.allowed

    def __str__(self) -> str:
        steps = _lines(self.trace) if self.trace else []
        return "\n".join(map(printable, [str(self.decision), f"roles: {', '.join(self.roles) or 'none'}", *steps]))


def _evidence_line(evidence: policy_pb2.Evidence) -> str:
    location = evidence.request_path or f"{evidence.file}:{evidence.line}"
    word = "gives" if evidence.gives and evidence.effect in _EFFECTS else _EFFECTS.get(evidence.effect, "skipped")
    return f"{word} {location}: {evidence.summary}"


def _lines(step: policy_pb2.Step) -> Iterator[str]:
    yield f"{_OUTCOMES.get(step.outcome, 'undecided')}: {step.summary}"
    branches = [
        *([_evidence_line(evidence)] for evidence in step.evidence),
        *(list(_lines(operand)) for operand in step.steps),
        *([f"hint: {hint}"] for hint in step.hints),
    ]
    for number, (first, *rest) in enumerate(branches, 1):
        fork, indent = ("└─ ", "   ") if number == len(branches) else ("├─ ", "│  ")
        yield fork + first
        yield from (indent + line for line in rest)
