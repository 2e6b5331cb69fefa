"""Warnings that a request's `positions` or `quantities` may not hold what its sender thinks."""

from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from app.core.history.misreadings import position_caveats
from app.core.history.sample import Sample
from app.core.history.source import Source
from app.core.instruments.linear import Asset
from app.core.notices.base import Notice
from app.core.notices.quoting import listing, quoted, quoted_list
from app.core.numerics.arrays import Floats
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


def split_caveats(
    source: Source, dates: Sequence[str], quantities: Mapping[str, Floats]
) -> list[Notice]:
    """Warns of share counts that jump with a recorded split, as they do in a fund's own books.

    The prices before a split have been divided already, so the earlier counts are then too small.
    Each name has a quantity for each of the ISO `dates`, which run oldest first.
    """
    instruments, found = source.units.terms.instruments if source.units else {}, {}
    for name, held in quantities.items():
        own = instruments.get(name, Asset(name))
        splits = source.splits.get(own.series, {}) if isinstance(own, Asset) else {}
        for date, ratio in splits.items():
            if not 0 < (first := bisect_left(dates, date)) < len(dates):
                continue
            # Books may show the new count a day late, and a small trade may come with it.
            before, after = held[first - 1], held[first : first + 2]
            if (
                np.abs(after - ratio * before) < abs(before) * min(abs(ratio - 1), ratio) / 4
            ).any():
                found[name] = f"{quoted(name)} (ratio {ratio:g} on {date})"
    if not found:
        return []
    fact = (
        "A quantity jumps with a split, though the earlier prices are adjusted already: "
        f"{listing(list(found.values()))}."
    )
    advice = "Unless that was a trade, multiply the earlier quantities by the ratio."
    return [Notice("quantity_not_split", fact, advice, list(found)[:100])]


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
