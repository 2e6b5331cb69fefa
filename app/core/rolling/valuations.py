"""A book of instruments on each day of a run, valued at that day's levels and on its date."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache

import numpy as np

from app.core.books.revalued import Revalued
from app.core.costs.books import revaluing
from app.core.instruments.operator import LossOperator
from app.core.instruments.state import State, Today
from app.core.notices.base import Notice
from app.core.notices.errors import RiskError
from app.core.notices.quoting import quoted, quoted_list
from app.core.numerics.arrays import Bools, Floats
from app.core.numerics.lazy import lazy

# Seconds to set one day up, and to work out one instrument's dates, rates and value on it.
_DAY, _VALUING = 1e-4, 2e-4


@dataclass(frozen=True)
class Valuations:
    """Values a book as each of the last periods of its history begins, and as the last one ends.

    An instrument is valued only on the days when it is held, so it may expire within the run. The
    closes that options' volatilities refer to stay those of the last day.
    """

    last: Revalued
    """Has the units, the factors' history and the last day's market. Its positions are not used."""
    levels: Floats
    """(factors, days): each factor's level on each day."""
    dates: Sequence[str] | None
    amounts: Floats
    """(days, units): what is held from each day on."""
    counted: Bools
    """(units,): whether the amounts are quantities. The others are positions."""

    def on(self, day: int) -> tuple[LossOperator, Floats]:
        """Gives that day's loss operator, and its (units,) positions."""
        operator, steady = self._operator(day), self._steady
        operator.values[steady] = operator.prices[steady] = self._steady_values[day]
        operator.takes_positions[steady] = operator.is_valued[steady] = True
        operator.value(np.flatnonzero(self._is_revalued[day]))
        return operator, operator.positions_of(
            self.amounts[day], np.arange(steady.size), self.counted
        )

    def during(self, day: int, periods: slice) -> Revalued:
        """That day's book, under the factors' moves in those periods."""
        (operator, positions), factors = self.on(day), self.last.factors.during(periods)
        losses = self._steady_history[:, periods] * (positions != 0)[:, None]
        operator.revalue(factors.unit_losses.T, np.flatnonzero(self._is_revalued[day]), losses)
        return Revalued.of(factors, operator, positions, losses)

    def over(self, day: int, periods: slice, horizon: int, overlapping: bool) -> Revalued:
        """As `during`, with the moves joined into blocks of `horizon` periods."""
        factors = self.last.factors.during(periods).over(horizon, overlapping)
        return Revalued.of(factors, *self.on(day))

    def realised(self, horizon: int = 1) -> Floats:
        """Gives each position's (days - horizon, units) loss from the moves that followed a day."""
        factors, steady, days = self.last.factors, self._steady, len(self.amounts) - horizon
        moves = factors.over(horizon, True) if horizon > 1 else factors
        falls, positions = moves.unit_losses[-days:].T, self.amounts[:days].copy()
        losses = self._steady_losses(falls)
        positions[:, steady] *= np.where(self.counted[steady], self._steady_values[:days], 1.0)
        for day in np.flatnonzero(self._is_revalued[:days].any(axis=1)).tolist():
            (operator, positions[day]), one = self.on(day), slice(day, day + 1)
            operator.revalue(falls[:, one], np.flatnonzero(self._is_revalued[day]), losses[:, one])
        return np.asarray(losses.T * positions + 0.0)

    def seconds(self, scenarios: int = 0, is_history: bool = True) -> float:
        """Estimates the time to value one day's book, and to revalue it in so many scenarios.

        Scenarios that are the history's own periods cost less than others.
        """
        each_day = self._is_revalued.sum() / len(self.amounts)
        revalued = each_day if is_history else np.count_nonzero(self.amounts) / len(self.amounts)
        copying = 2e-9 * scenarios * self.counted.size + 1e-7 * len(self.levels)
        return float(_DAY + copying + each_day * _VALUING + revalued * revaluing(scenarios, 1))

    def require_alive(self) -> None:
        """Refuses an instrument that is still held once it has expired, matured or been paid."""
        names, operator_on = self.last.names, lru_cache(16)(self._operator)

        def refusal(column: int, day: int) -> RiskError | None:
            try:
                operator_on(day).value(np.array([column]))
            except RiskError as error:
                return error
            return None

        for column in np.flatnonzero(self._is_revalued.any(axis=0)).tolist():
            days = np.flatnonzero(self.amounts[:, column]).tolist()
            if (error := refusal(column, days[-1])) is None:
                continue
            if self.dates is None:
                raise error
            first = next(day for day in days if refusal(column, day))
            raise RiskError(
                f"{quoted(names[column])} is still held on {self.dates[first]}, when it has "
                "expired or been paid. Hold none of it from then on, or set an earlier end.",
                error.field,
            )

    @property
    def notices(self) -> list[Notice]:
        """Warns of what is held, but cannot be valued on another day than it was described for."""
        held, units = np.flatnonzero(self.amounts.any(axis=0)), self.last.operator.units
        names = [units.names[c] for c in held.tolist() if not units.instruments[c].follows_market]
        if not names:
            return []
        fact = (
            f"The sensitivities of {quoted_list(names)} cannot follow the market, so "
            "every day has the same ones, in its forecast and in its loss."
        )
        advice = "Describe the instruments by their terms, or hold newer ones as time passes."
        return [Notice("stale_sensitivities", fact, advice, names)]

    def _operator(self, day: int) -> LossOperator:
        last = self.last.operator
        return LossOperator(last.units, self._today(day), last.days_passing)

    def _today(self, day: int) -> Today:
        levels = dict(zip(self.last.factors.names, self.levels[:, day].tolist(), strict=True))
        when = date.fromisoformat(self.dates[day][:10]) if self.dates else None
        return replace(self.last.operator.today, levels=levels, date=when)

    @lazy
    def _steady(self) -> Bools:
        """The (units,) that are products of prices, so that their returns are the same on any day.

        Most of a large book is such, and is valued for all days at once.
        """
        operator, has_price = self.last.operator, (self.levels > 0).all(axis=1)
        is_price = self.last.factors.compounding & has_price
        is_product = operator.compounds & ~operator.units.depending_on(~is_price)
        return np.asarray(is_product & self.amounts.any(axis=0))

    @lazy
    def _is_revalued(self) -> Bools:
        """(days, units): whether a unit must be valued on that day itself."""
        return np.asarray((self.amounts != 0) & ~self._steady)

    @lazy
    def _steady_values(self) -> Floats:
        """The (days, steady units) value of one unit."""
        units, columns = self.last.operator.units, np.flatnonzero(self._steady).tolist()

        def fall(series: str) -> Floats:
            levels = self.levels[units.factors[series]]
            return np.asarray(1 - levels / levels[-1])

        state = State(self._today(-1), len(self.amounts), fall)
        values = [units.instruments[column].value(state) for column in columns]
        return np.reshape(values, (len(columns), state.size)).T

    def _steady_losses(self, falls: Floats) -> Floats:
        """Their (units, scenarios) losses under (factors, scenarios) falls. Others' are zero."""
        operator, columns = self._operator(-1), np.flatnonzero(self._steady)
        losses = np.zeros((self.counted.size, falls.shape[1]))
        operator.value(columns)
        operator.revalue(falls, columns, losses)
        return losses

    @lazy
    def _steady_history(self) -> Floats:
        return self._steady_losses(self.last.factors.unit_losses.T)
