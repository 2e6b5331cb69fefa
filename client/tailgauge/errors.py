"""What the client raises, and how it passes on the service's warnings."""

import inspect
import warnings
from collections.abc import Iterable, Mapping
from typing import Any


class TailgaugeError(Exception):
    """The base of the client's own exceptions."""


class Unreachable(TailgaugeError):  # noqa: N818
    """The service gave no answer."""


class Refusal(TailgaugeError):  # noqa: N818
    """The service said why it gives no result. Each of `errors` has a `field` and a `message`."""

    def __init__(self, problem: Mapping[str, Any]) -> None:
        super().__init__(problem)
        self.status: int = problem["status"]
        self.code: str = problem["code"]
        self.detail: str = problem["detail"]
        self.errors: list[Any] = problem.get("errors", [])

    @property
    def fields(self) -> list[str]:
        return [error["field"] for error in self.errors]

    def __str__(self) -> str:
        lines = [f"{e['field']}: {e['message']}" for e in self.errors] or [self.detail]
        return "\n".join(lines) + f" ({self.status} {self.code})"


class TailgaugeWarning(UserWarning):
    """One of a result's `warnings`. A filter can pick it by its code, with which its text starts,
    or by its severity, for which there is a subclass each.
    """

    severity = "caution"

    @property
    def code(self) -> str:
        return str(self).partition(":")[0]


class SeriousWarning(TailgaugeWarning):
    """The figure may be wrong by a third or more, or answers another question."""

    severity = "serious"


class CautionWarning(TailgaugeWarning):
    """The figure is imprecise, or the service stated no severity, as those up to 1.1.0 do not."""


class NoteWarning(TailgaugeWarning):
    """Says what was done, or what is usual for the method."""

    severity = "note"


def warn_of(found: Iterable[Mapping[str, str]]) -> None:
    """Issues a result's `warnings` as Python warnings, from the line that called the client."""
    categories = {"serious": SeriousWarning, "note": NoteWarning}
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__package__") == __package__:
        level, frame = level + 1, frame.f_back
    for warning in found:
        category = categories.get(warning.get("severity", ""), CautionWarning)
        warnings.warn(f"{warning['code']}: {warning['message']}", category, level)
