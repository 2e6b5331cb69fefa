"""Rolls an allocation model through a portfolio."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from app.core.books.base import AllocationFit, AllocationModel, HeldFit, OnMarket
from app.core.books.held import JointLaw, hold, with_total
from app.core.books.revalued import Revalued, hold_portfolio
from app.core.books.totals import TotalMarket
from app.core.costs import markets as cost
from app.core.costs.forecasts import own_window
from app.core.costs.operations import allocating
from app.core.filters.plausibility import require_plausible_spreads
from app.core.history.portfolio import Portfolio
from app.core.laws.caveats import Answer
from app.core.laws.measures import Measures
from app.core.markets.laws import MarketLaw, ScenarioLaw
from app.core.notices.base import Notice, gather
from app.core.numerics.arrays import Floats
from app.core.numerics.seeds import Stream
from app.core.numerics.spreading import spread
from app.core.rolling.driver import Roller, Row
from app.core.rolling.schedule import COLD_EVERY, Log, Schedule
from app.core.rolling.windows import Windows


class RolledAllocation(NamedTuple):
    """A run of forecasts for a book and each of its series, in the units of the book's loss."""

    risk: Floats
    """(forecasts, 1 + series, 2): VaR and ES of the total, and then of each series alone."""
    quantiles: Floats
    """(forecasts, 1 + series, probes): their laws, up to location and scale."""
    contributions: Floats
    """(forecasts, series): to ES."""
    log: Log


def seconds_each(model: AllocationModel, schedule: Schedule, series: int) -> float:
    """Estimates the seconds that one single-period forecast of so many series takes."""
    size = schedule.typical_window
    carried = min(schedule.refit_every, schedule.forecasts) // 2
    held = model.carry_seconds(size + carried, series) if schedule.refit_every > 1 else 0.0
    return held + cost.rolled_day(
        size + carried, series, model.seconds(size, series) / schedule.refit_every
    )


def fitted_series(model: AllocationModel, portfolio: Portfolio) -> int:
    """Counts the series that a model is fitted to: a market's are the book's risk factors."""
    return len((portfolio.history if isinstance(model, OnMarket) else portfolio).names)


def window_seconds(model: AllocationModel, windows: Windows) -> float:
    """Estimates the seconds that `roll_windows` takes for one forecast, over its horizon."""
    horizon, series = windows.horizon, len(windows.portfolio.names)
    fitted, size = fitted_series(model, windows.portfolio), windows.block_schedule.typical_window
    seconds = seconds_each(model, windows.block_schedule, fitted)
    if windows.valuations:
        seconds += windows.revaluing_seconds(size + horizon.paths) + cost.rolled_day(
            size, series, 0
        )
    if totals := _of_totals(model):
        seconds += 2 * (1 + series) * totals.book_seconds(size, horizon)
        seconds += totals.book_seconds(size, horizon, series)
    if horizon.is_blocks:
        seconds += own_window(windows.schedule.typical_window, series, is_blocks=True)
    if horizon.paths:
        seconds += model.horizon_seconds(horizon, fitted) + allocating(horizon.paths, series, 0)
    return seconds


def can_be_held(model: AllocationModel, windows: Windows) -> bool:
    """Whether a fit can serve later days, so that the model need not be refitted daily.

    It cannot if paths are simulated, as they start from the fit's last day, if the fit depends on
    holdings that change, or if each book is fitted as it is measured.
    """
    return not (windows.horizon.paths or _of_totals(model)) and _lasts(model, windows)


def _of_totals(model: AllocationModel) -> TotalMarket | None:
    market = getattr(model, "market", None)
    return market if isinstance(market, TotalMarket) else None


def _lasts(model: AllocationModel, windows: Windows) -> bool:
    """Whether a fit stays valid in the next day's holdings."""
    return windows.holdings is None or isinstance(model, OnMarket)


def roll_windows(
    model: AllocationModel,
    windows: Windows,
    level: float,
    probes: Floats,
    stream: Stream,
    span: range,
) -> RolledAllocation:
    """Forecasts a book's VaR, ES and contributions at `level`, for the windows in `span`.

    `probes` are the (probes,) tail probabilities at which each forecast's quantiles are kept.
    The span is cut into pieces that each begin with a fresh fit, so that any core can take one.
    """
    schedule, series, log = windows.schedule, len(windows.portfolio.names), Log()

    def roll(piece: range) -> tuple[list[Floats], Log]:
        roller = _BookRoller(schedule, Measures((level,)), probes, stream, model, windows)
        return roller.roll(piece, [1 + series, 2], [1 + series, probes.size], [series]), roller.log

    size = schedule.refit_every * math.ceil(COLD_EVERY / schedule.refit_every)
    pieces = spread(roll, [span[first : first + size] for first in range(0, len(span), size)])
    for _, later in pieces:
        log.extend(later)
    columns = zip(*(figures for figures, _ in pieces), strict=True)
    # Adding zero turns -0.0 into 0.0.
    return RolledAllocation._make([*(np.concatenate(column) + 0.0 for column in columns), log])


@dataclass
class _BookRoller(Roller[Portfolio, AllocationFit]):
    """Each window is a portfolio, and each forecast is read off its series' joint law."""

    model: AllocationModel
    windows: Windows
    _latest: JointLaw = field(init=False)
    _window: Portfolio = field(init=False)

    def window(self, index: int) -> Portfolio:
        self._window = self.windows.series(index)
        return self._window

    def refit(self, index: int, window: Portfolio) -> tuple[AllocationFit, Row]:
        windows, horizon = self.windows, self.windows.horizon
        follows = self.schedule.refit_every == 1 and windows.slide and _lasts(self.model, windows)
        fit = self.fit.advance(window) if self.fit and follows else self.model.fit(window)
        self.log.note(fit.notices)
        if isinstance(fit, HeldFit) and isinstance(window, Revalued):
            _require_plausible_factors(fit.market.law, window)
        else:
            _require_plausible(fit.law, window)
        law = fit.over(horizon, self.stream.child()) if horizon.paths else fit.law
        return fit, self._row(law, horizon.scale)

    def hold(self, fit: AllocationFit, index: int, window: Portfolio) -> Row | None:
        # A fit is checked only for the series that were held when it was made.
        then, now = fit.portfolio.positions, window.positions
        if then is not now and now[then == 0].any():
            return None
        horizon, since = self.windows.horizon, self.schedule.since(self.refitted_at, index)
        if isinstance(fit, HeldFit) and isinstance(window, Revalued):
            if horizon.is_blocks:
                market = fit.market.run(window.history)
            else:
                market = fit.market.carry(self._factors.during(since).history)
            _require_plausible_factors(market, window)
            return self._row(hold_portfolio(market, window), horizon.scale)
        law = fit.run(window) if horizon.is_blocks else fit.carry(self.windows.during(index, since))
        _require_plausible(law, window)
        return self._row(law, horizon.scale)

    @property
    def _factors(self) -> Portfolio:
        assert isinstance(self.windows.portfolio, Revalued)
        return self.windows.portfolio.factors

    def fall_back(self, window: Portfolio) -> Row:
        scale = 1.0 if self.windows.horizon.is_blocks else math.sqrt(self.windows.horizon.periods)
        return self._row(hold(ScenarioLaw(window.unit_losses), window.positions), scale)

    def examine(self, index: int, risk: Floats) -> list[Notice]:
        if self.fit is None:
            return []
        horizon, law = self.windows.horizon, self._latest
        size = self.window(index).periods if horizon.is_blocks else horizon.paths or math.inf
        risk = np.array(law.allocate(self.measures.levels[0])[:2])
        answer = Answer(risk, self.measures, size, horizon.method == "non_overlapping")
        return gather(self.fit.examine(), law.review(self.measures), answer)

    def _row(self, law: JointLaw, scale: float) -> Row:
        self._latest, level = law, self.measures.levels[0]
        found = law.allocate(level)
        risk = np.vstack([(found.var, found.es), law.standalone(level)])
        if np.isnan(risk).any():
            plain = hold(ScenarioLaw(self._window.unit_losses), law.positions).standalone(level)
            growth = math.sqrt(self.windows.horizon.periods) if self.windows.horizon.paths else 1.0
            risk[1:] = np.where(np.isnan(risk[1:]), growth * plain, risk[1:])
            fact = "The model did not fit a series alone, which got the historical estimate."
            self.log.note([Notice("standalone_not_fitted", fact)])
        contributions = scale * found.marginal_es * law.positions
        return scale * risk, law.tail_quantiles(self.probes), contributions


def _require_plausible_factors(law: MarketLaw, window: Revalued) -> None:
    """An option's risk may rightly be far from that in its window, so the factors are checked."""
    factors = replace(window.factors, positions=window.series_held.astype(float))
    _require_plausible(hold(law, factors.positions), factors)


def _require_plausible(law: JointLaw, window: Portfolio) -> None:
    centres, deviations = law.spreads()
    require_plausible_spreads(centres, deviations, with_total(window.unit_losses, window.positions))
