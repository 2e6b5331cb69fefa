"""Each series through its own filter. One that cannot be filtered spoils no other."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from app.core.filters.base import FilterFit
from app.core.filters.diagnostics import MANY_REPEATS, SHORT_SAMPLE, WILD_RESIDUAL
from app.core.filters.ewma import Ewma
from app.core.filters.plausibility import COLLAPSED_VOLATILITY
from app.core.history.series import Findings, History
from app.core.markets.conditional import COLLAPSE
from app.core.notices.catalogue import WARNINGS
from app.core.notices.errors import ConstantSeriesError, RiskError
from app.core.notices.quoting import quoted
from app.core.numerics.arrays import ROUNDING_NOISE, Floats, spans
from app.core.numerics.compiled import kernel
from app.core.numerics.spreading import spread

_VANISHES = "Its volatility vanishes, as after a long flat stretch."
_LOST_RESIDUAL = 1e50
# Losses whose range is this share of their size are plainly not constant.
_VARIES = 1e-6
# A fit takes four times its losses' memory, so only some are made before they are read.
_PERIODS_HELD, _FEWEST_FITS_HELD = 100_000, 8

_FACTS = {
    "series_not_fitted": "{}: constant, so there is no volatility to filter. Every scenario has "
    "that same loss.",
    "volatility_collapse": COLLAPSE,
    "extreme_residual": "One loss is many times its volatility, and may drive the result: {}.",
    "repeated_losses": "Over a quarter of the losses of {} are zero, as with stale prices. A "
    "filter assumes a continuous law.",
}
_ADVICE = {
    "volatility_collapse": "Set a volatility_floor.",
    "extreme_residual": "Check for a bad price or a flat stretch.",
    "repeated_losses": "Compare with the historical model.",
}


class Readings:
    """Each series after its own filter: its next mean and volatility, and its scenarios.

    `scenarios` is (series, periods): the next mean + the next volatility * each residual. A series
    without a filter keeps its own losses, with a mean of 0 and a volatility of 1.
    """

    def __init__(self, history: History, volatility_floor: float) -> None:
        self.names, self.losses = history.names, np.ascontiguousarray(history.unit_losses.T)
        series, periods = self.losses.shape
        self.scenarios = np.empty((series, periods))
        self.means, self.volatilities = np.zeros(series), np.ones(series)
        self.is_filtered = np.zeros(series, bool)
        self.sizes = np.sqrt(np.einsum("ij,ij->i", self.losses, self.losses) / periods)
        """Root mean squares."""
        self.floors = volatility_floor * self.sizes
        self.saved: list[Any] = [None] * series
        """What restores each fit. The fits themselves would take four times the memory."""
        self.parameters: dict[int, Any] = {}
        self.failures: dict[int, str] = {}
        self.unconverged: list[int] = []
        self._said: dict[str, dict[int, str]] = defaultdict(dict)

    def by_ewma(self, decay: float, reversion: float = 0.0) -> "Readings":
        found = _ewma(self.losses, decay, reversion, self.sizes, self.floors, self.scenarios)
        volatilities, wildest, zeros, ranges = found
        is_constant = ranges <= ROUNDING_NOISE * self.sizes
        self.is_filtered = kept = ~is_constant & (wildest < _LOST_RESIDUAL) & (volatilities > 0)
        self.volatilities[kept] = volatilities[kept]
        for column in np.flatnonzero(~kept).tolist():
            self._leave_out(column, None if is_constant[column] else _VANISHES)
        self._examine(self.sizes, wildest, zeros)
        return self

    def by_fits(self, fit_of: Callable[[int], FilterFit], seconds_each: float = 0.0) -> "Readings":
        """Reads each column's fit. They are spread over cores, if each takes long enough."""

        def attempt(column: int) -> FilterFit | RiskError:
            try:
                fit = fit_of(column)
                _ = fit.path, fit.notices  # Either may refuse.
            except RiskError as error:
                return error
            return fit

        series, periods = self.losses.shape
        scales, wildest, zeros = np.zeros((3, series))
        for columns in spans(series, max(_FEWEST_FITS_HELD, _PERIODS_HELD // periods)):
            for column, fit in zip(columns, spread(attempt, columns, seconds_each), strict=True):
                if isinstance(fit, RiskError):
                    is_constant = isinstance(fit, ConstantSeriesError)
                    self._leave_out(column, None if is_constant else fit.message)
                    continue
                self._keep(column, fit)
                scales[column], wildest[column] = fit.units.scale, np.abs(fit.path.residuals).max()
                zeros[column] = periods - np.count_nonzero(self.losses[column])
        self._examine(scales, wildest, zeros)
        return self

    @property
    def findings(self) -> list[Findings]:
        return self.worded(self._said)

    def worded(self, said: dict[str, dict[int, str]]) -> list[Findings]:
        """Turns code -> column -> how the series is listed into one `Findings` for each code."""
        return [
            Findings(
                code,
                _FACTS.get(code, "{}: " + WARNINGS[code]),
                words,
                _ADVICE.get(code, ""),
                self.names,
            )
            for code, words in said.items()
        ]

    def _keep(self, column: int, fit: FilterFit) -> None:
        path = fit.path
        self.means[column], self.is_filtered[column] = path.next_mean, True
        self.volatilities[column] = volatility = max(path.next_volatility, self.floors[column])
        self.scenarios[column] = path.next_mean + volatility * path.residuals
        self.saved[column], self.parameters[column] = fit.save(), fit.parameters
        if not fit.converged:
            self.unconverged.append(column)
        # A collapse is judged later, after the floor.
        collapse = fit.volatility_caveats if fit.has_collapsed else []
        for notice in fit.notices:
            if notice not in collapse:
                self._say(notice.code, column)
        if bounds := fit.bounds_met:
            self._say("parameter_on_bound", column, "; ".join(bounds))
        if fit.model.has_parameters and path.residuals.size < SHORT_SAMPLE:
            self._say("short_sample", column)

    def _leave_out(self, column: int, failure: str | None) -> None:
        self.scenarios[column] = self.losses[column]
        if failure:
            self.failures[column] = failure
        else:
            self._say("series_not_fitted", column)

    def _examine(self, scales: Floats, wildest: Floats, zeros: Floats) -> None:
        periods, kept = self.losses.shape[1], self.is_filtered
        for column in np.flatnonzero(kept & (self.volatilities < COLLAPSED_VOLATILITY * scales)):
            self._say("volatility_collapse", column)
        wild = np.flatnonzero(kept & (wildest > WILD_RESIDUAL))
        for column in wild[np.argsort(-wildest[wild])]:
            self._say("extreme_residual", column, f"{wildest[column]:.3g} times")
        for column in np.flatnonzero(kept & (zeros > max(MANY_REPEATS * periods, 7))):
            self._say("repeated_losses", column)

    def _say(self, code: str, column: int | np.integer[Any], detail: str = "") -> None:
        name = quoted(self.names[column])
        self._said[code][int(column)] = f"{name} ({detail})" if detail else name


def ewma_scenarios(losses: Floats, ewma: Ewma) -> tuple[Floats, bool]:
    """Rescales each row of (series, periods) losses to its next volatility.

    It also says whether every row could be filtered. If not, the scenarios mean nothing.
    """
    losses = np.require(losses, float, ["C", "W"])
    sizes = np.sqrt(np.einsum("ij,ij->i", losses, losses) / losses.shape[1])
    scenarios, floors = np.empty(losses.shape), np.zeros(len(losses))
    found = _ewma(losses, ewma.decay, ewma.reversion, sizes, floors, scenarios)
    return scenarios, all(
        volatility > 0 and wildest < _LOST_RESIDUAL and spread > _VARIES * size
        for (volatility, wildest, _, spread), size in zip(
            found.T.tolist(), sizes.tolist(), strict=True
        )
    )


@kernel
def _ewma(
    losses: Floats, decay: float, reversion: float, sizes: Floats, floors: Floats, scenarios: Floats
) -> Floats:
    """Fills `scenarios`. Gives the next volatilities, wildest residuals, zeros and ranges.

    The filter's own code takes five times as long for many series, most of it in Python.
    """
    series, periods = losses.shape
    found = np.empty((4, series))
    memory, news = (1 - reversion) * decay, (1 - reversion) * (1 - decay)
    for i in range(series):
        row, out = losses[i], scenarios[i]
        variance, zeros, low, high = sizes[i] ** 2, 0, row[0], row[0]
        pull = reversion * variance
        for t in range(periods):
            out[t] = variance
            variance = memory * variance + (news * row[t] ** 2 + pull)
            low, high, zeros = min(low, row[t]), max(high, row[t]), zeros + (row[t] == 0)
        volatility, squares, wildest = max(math.sqrt(variance), floors[i]), 0.0, 0.0
        for t in range(periods):
            residual = row[t] / math.sqrt(out[t])
            out[t], squares = volatility * residual, squares + residual**2
        for t in range(periods):
            wildest = max(wildest, abs(out[t]))
        found[0, i], found[1, i] = volatility, wildest / volatility if squares >= 0 else math.inf
        found[2, i], found[3, i] = zeros, high - low
    return found
