"""Warnings. Data, a fit, a law and an answer each give their own, and `gather` collects them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, get_args

from app.core.notices.catalogue import USUAL_SEVERITY, Severity

_SEVERITIES = get_args(Severity)


@dataclass(frozen=True, init=False)
class Notice:
    """A warning that travels with a result. Its `code` is in the catalogue.

    `fact` says what was found, in words that suit any reader, and `advice` what a caller of the
    API can do about it. Both are whole sentences. `subjects` are the names of the series,
    instruments or books that it is about. `severity` is by default the code's usual one.
    """

    code: str
    fact: str
    advice: str
    subjects: tuple[str, ...]
    severity: Severity

    def __init__(
        self,
        code: str,
        message: str = "",
        advice: str = "",
        subjects: Iterable[str] = (),
        severity: Severity | None = None,
        *,
        fact: str = "",
    ) -> None:
        """The second argument is the fact. It was released under the name `message`."""
        vars(self).update(
            code=code,
            fact=message or fact,
            advice=advice,
            subjects=tuple(subjects),
            severity=severity or USUAL_SEVERITY.get(code, "caution"),
        )

    @property
    def message(self) -> str:
        """The fact, and then the advice."""
        return f"{self.fact} {self.advice}" if self.advice else self.fact

    def within(self, context: str, subjects: Iterable[str] = ()) -> "Notice":
        """The same warning, said of one model or book. Its fact then begins "context: "."""
        named = dict.fromkeys([*subjects, *self.subjects])
        return replace(self, fact=f"{context}: {self.fact}", subjects=tuple(named))


class Subject(Protocol):
    """Anything that has warnings of its own, such as data, a fit, a law or an answer."""

    @property
    def notices(self) -> Sequence[Notice]: ...


def gather(*sources: Subject | Iterable[Notice]) -> list[Notice]:
    """Lists the warnings of all the sources, each once and in the order given."""
    found: dict[Notice, None] = {}
    for source in sources:
        for notice in source if hasattr(source, "__iter__") else source.notices:
            found[notice] = None
    return list(found)


def ranked_by_severity(notices: Iterable[Notice]) -> list[Notice]:
    """Lists each warning once, the most severe first.

    One is left out if a more severe one of its code names all its subjects.
    """
    kept: list[Notice] = []
    for notice in sorted(dict.fromkeys(notices), key=lambda n: _SEVERITIES.index(n.severity)):
        worse = (n for n in kept if n.code == notice.code and n.severity != notice.severity)
        if not (notice.subjects and any(set(notice.subjects) <= set(n.subjects) for n in worse)):
            kept.append(notice)
    return kept
