"""Warnings about a book's limit on VaR or ES."""

from collections.abc import Iterable

from app.core.notices.base import Notice
from app.schemas.books import Limit


def limit_caveats(limit: Limit | None, verdicts: Iterable[bool | None] = ()) -> list[Notice]:
    """Warns of a limit that may not be the one meant. `verdicts` are `within_limit` by level."""
    if limit is None:
        return []
    if limit.value < 0:
        fact = f"The limit is {limit.value:,.15g}, so only a book that gains in its tail keeps it."
        advice = f"A loss is positive here: for a loss of that size, send {-limit.value:.15g}."
        return [Notice("negative_limit", fact, advice)]
    if {True, False} <= set(verdicts):
        fact = "The limit names no level, and is kept at one level but broken at another."
        return [Notice("limit_level_unclear", fact, "Give the limit its level.")]
    return []
