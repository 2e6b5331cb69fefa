"""A book with a trade, and with any multiple of it.

ES is convex in the multiple, and far out it grows as the ES of the trade alone does. That bounds
both searches, which follow its tangents and run for all trades at once.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from app.core.books.gauges import Gauge
from app.core.laws.measures import Measures
from app.core.numerics.arrays import ROUNDING_NOISE, Bools, Floats

USUAL_STEPS = 25
"""About how many evaluations of ES the searches for the best and the largest multiple take."""
# Halving alone would narrow a range to its rounding in this many steps.
_MOST_STEPS = 64
# A search ends this close to its goal, as a share of the book's risk.
_CLOSE = 1e-13
# A kernel ES is only nearly subadditive, so the ranges are wider than theory asks.
_SLACK = 4.0
# Where ES falls for ever, a multiple this many times the book's size is as good as any.
_FAR = 1e6


class Sizing(NamedTuple):
    """The (trades,) multiples that make ES least, and that just keep a limit. NaN is none."""

    best_multiple: Floats
    best_es: Floats
    largest_multiple: Floats


class _Tangent(NamedTuple):
    multiple: Floats
    es: Floats
    slope: Floats

    def unless(self, chosen: Bools, other: "_Tangent") -> "_Tangent":
        return _Tangent(*np.where(chosen, other, self))


@dataclass(frozen=True)
class Trial:
    """A book's (size,) profile and its trades' (trades, size) profiles, each tried alone."""

    gauge: Gauge
    level: float
    book: Floats
    trades: Floats

    def profiles(self, multiples: Floats | float = 1.0) -> Floats:
        """Gives the book's profile with each trade. A perfect hedge leaves exactly zero."""
        profiles = self.book + np.reshape(multiples, (-1, 1)) * self.trades
        reach = np.maximum(profiles.max(axis=1), -profiles.min(axis=1))
        profiles[reach <= ROUNDING_NOISE * np.abs(self.book).max()] = 0.0
        return np.asarray(profiles)

    def _es_of(self, profiles: Floats) -> Floats:
        return self.gauge.measure(profiles, Measures((self.level,)))[:, 1]

    def _tangent_at(self, multiples: Floats) -> _Tangent:
        profiles = self.book + multiples[:, None] * self.trades
        return _Tangent(multiples, *self.gauge.es_and_slope(profiles, self.trades, self.level))

    def sizing(self, es_limit: float | None) -> Sizing:
        """Finds each trade's best multiple, and its largest within the limit if there is one."""
        rates = self.gauge.es_rate(
            np.vstack([self.book, -self.book, self.trades, -self.trades]), self.level
        )
        own, opposite, (bought, sold) = rates[0], rates[1], rates[2:].reshape(2, -1)
        # A trade whose ES is not positive can be had without end, so no multiple is best.
        has_best = (bought > 0) & (sold > 0)
        # By subadditivity, ES(book + m trade) >= m ES(trade) - ES(-book).
        rise, fall = (np.where(es > 0, es, np.inf) for es in (bought, sold))
        size = abs(own) + abs(opposite) + self.gauge.blur
        reach = np.where(has_best, _SLACK * size, 0.0)
        best = self._least(-reach / fall, reach / rise, _CLOSE * size)
        best_es, largest = self._es_of(self.profiles(best)), np.full(best.size, np.nan)
        if es_limit is not None:
            size += abs(es_limit)
            inside = np.where(has_best, best, -_FAR * size / rise)
            exists = (bought > 0) & (self._es_of(self.profiles(inside)) <= es_limit)
            beyond = np.where(exists, _SLACK * size / rise, inside)
            found = self._last_within(es_limit, inside, beyond, _CLOSE * size)
            largest[exists] = found[exists] + 0.0
        best, best_es = (np.where(has_best, values + 0.0, np.nan) for values in (best, best_es))
        return Sizing(best, best_es, largest)

    def _least(self, lowest: Floats, highest: Floats, close: float) -> Floats:
        """Tries where the tangents at the two ends meet, until ES lies on them (Kelley 1960)."""
        low, high = self._tangent_at(lowest), self._tangent_at(highest)
        best, is_open = lowest, lowest < highest
        for _ in range(_MOST_STEPS):
            if not is_open.any():
                break
            width, turn = high.multiple - low.multiple, high.slope - low.slope
            step = _ratio(low.es - high.es + high.slope * width, turn)
            meets = (step >= 0) & (step <= width)
            step = np.where(meets, step, width / 2)
            tried = self._tangent_at(low.multiple + step)
            best = np.where(is_open, tried.multiple, best)
            is_least = meets & (np.abs(tried.es - low.es - low.slope * step) <= close)
            is_open = is_open & ~is_least & (tried.slope != 0)
            low, high = low.unless(tried.slope < 0, tried), high.unless(tried.slope > 0, tried)
        return best

    def _last_within(self, limit: float, inside: Floats, beyond: Floats, close: float) -> Floats:
        """Newton's method from outside. It aims just under the limit, so rounding keeps that."""
        outside, is_open = self._tangent_at(beyond), inside < beyond
        for _ in range(_MOST_STEPS):
            if not is_open.any():
                break
            aim = outside.multiple - _ratio(outside.es - limit + close, outside.slope)
            is_between = (inside < aim) & (aim < outside.multiple)
            tried = self._tangent_at(np.where(is_between, aim, (inside + outside.multiple) / 2))
            keeps = tried.es <= limit
            inside = np.where(is_open & keeps, tried.multiple, inside)
            is_open = is_open & ~(is_between & keeps & (tried.es >= limit - 2 * close))
            outside = outside.unless(~keeps, tried)
        return inside


def _ratio(above: Floats, below: Floats) -> Floats:
    """NaN unless `below` is positive."""
    return above / np.where(below > 0, below, np.nan)
