"""Warnings that a request's `positions` may not hold what its sender thinks."""

from collections.abc import Iterable, Mapping

import numpy as np

from app.core.history.misreadings import position_caveats
from app.core.history.sample import Sample
from app.core.history.source import Source
from app.core.notices.base import Notice
from app.core.notices.quoting import quoted_list
from app.schemas.books import Holding
from app.schemas.data import Data


def meaning_caveats(data: Data, source: Source, sample: Sample) -> list[Notice]:
    """Lists them for the request's own book."""
    amounts = data.positions if data.quantities is None else data.quantities
    has_positions = data.quantities is None or isinstance(data.positions, dict)
    notices = _of_positions(data.positions, sample, source) if has_positions else []
    if source.unread and not isinstance(amounts, dict):
        fact = (
            f"One amount is held in every series but {quoted_list(source.unread)}, "
            "which could not be read from the dataset's file."
        )
        advice = "Correct the file and store it again, or name the series to hold."
        notices.append(Notice("series_unread", fact, advice, source.unread))
    return notices


def holdings_caveats(
    holdings: Iterable[Holding], sample: Sample, source: Source | None = None
) -> list[Notice]:
    """Lists them for many books at once, by the largest position that any has in each series."""
    quotes = sample.quotes
    if quotes.kind != "prices" or (quotes.is_relative and not quotes.absolute):
        return []
    largest: dict[str, float] = {}
    for holding in holdings:
        for name, amount in (holding.positions or {}).items():
            largest[name] = max(amount, largest.get(name, 0.0), key=abs)
    return _of_positions(largest, sample, source)


def _of_positions(
    sent: float | Mapping[str, float], sample: Sample, source: Source | None
) -> list[Notice]:
    """Only a series that is held as it is can be mistaken. A position in an instrument is money."""
    quotes, units = sample.quotes, source.units if source else None
    if quotes.kind != "prices":
        return []
    if quotes.is_relative and not quotes.absolute and (units or not quotes.is_single):
        return []
    if not isinstance(sent, Mapping):
        return position_caveats(sample, np.full(len(quotes.names), sent))
    positions, instruments = np.zeros(len(quotes.names)), units.terms.instruments if units else {}
    for name in quotes.absolute or quotes.names:
        if name in sent and name in quotes.column_of and name not in instruments:
            positions[quotes.column_of[name]] = sent[name]
    return position_caveats(sample, positions)
