"""What the two rolling operations share. A chunk is one model on a run of windows."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import starmap
from typing import Any

import numpy as np

from app.core.backtests import battery, overlap, scores, shortfall
from app.core.backtests.battery import Battery, Forecasts
from app.core.books.base import AllocationModel, OnMarket
from app.core.books.checks import YARDSTICK, BookChecks
from app.core.books.plausibility import models_total
from app.core.costs import backtests as cost
from app.core.costs import memory
from app.core.costs.frozen import nominal
from app.core.forecasting.averaging import quoted_model
from app.core.history.portfolio import Portfolio
from app.core.history.source import Source
from app.core.laws import caveats
from app.core.laws.levels import tail_probability
from app.core.markets.horizon import Horizon
from app.core.notices.base import Notice, gather
from app.core.notices.errors import (
    CombinationError,
    ConstantSeriesError,
    FitError,
    MagnitudeError,
    RiskError,
    TooFewObservationsError,
)
from app.core.numerics.arrays import Floats
from app.core.numerics.lazy import lazy
from app.core.rolling.portfolios import can_be_held, window_seconds
from app.core.rolling.schedule import Log, Schedule
from app.core.rolling.windows import Windows
from app.operations.backtest import backtest_caveats, idle_caveats, present_backtest
from app.operations.base import AnyResult, Part, Plan, require_room, within_model
from app.operations.daily import load_with_holdings
from app.operations.forecast_start import from_forecast_start
from app.operations.horizons import OverHorizon
from app.schemas.base import quoted, warnings_of
from app.schemas.rolling import FailedWindow, NextForecast, RankedModel, RollingFields

# A branch of the random stream that no model's forecasts use.
_JUDGING = 100
_OWN_SERIES = "it is fitted to the book as that is held each day"
_SEND_SINGLE_PERIODS = "If they do, send single periods and a horizon instead."


class RollingPlan(Plan[AnyResult]):
    """Loads a book, splits each model's windows into chunks, and backtests and ranks the models."""

    held_only = False
    """Whether the answer needs only the series that are held."""
    models: Mapping[str, object]
    """Each model that is rolled, by name."""

    def __init__(self, request: RollingFields, seed: int, source: Source | None = None) -> None:
        super().__init__(request, seed)
        self.asked = request = from_forecast_start(request, source)
        self.loaded, holdings = load_with_holdings(request, source, held_only=self.held_only)
        self.portfolio, self.loading_notices = self.loaded.portfolio, list(self.loaded.notices)
        periods, window, horizon = self.portfolio.periods, request.window, request.horizon
        if periods < window + horizon + 1:
            raise TooFewObservationsError(
                f"A window of {window} leaves fewer than two of the {periods - horizon + 1} losses "
                "to forecast. Use a shorter window, or send more data.",
                "window",
            )
        self.schedule = Schedule(periods, window, request.expanding, request.refit_every)
        self.probes = tail_probability(request.level) * shortfall.TAIL_PROBES
        valuations = self.loaded.valuations(holdings)
        self.every_window = Windows(
            self.portfolio, self.schedule, request.horizon_of(False), holdings, valuations
        )
        self.days = periods - window - horizon + 1
        """How many forecasts have a loss to be judged on."""
        copies = 2 + (horizon > 1) + 2 * (holdings is not None)
        self.bytes = copies * self.portfolio.unit_losses.nbytes
        self.dates = self.portfolio.dates and self.portfolio.dates[window + horizon - 1 :]
        self.loading_notices += overlap.caveats(self.portfolio.total, 1, _SEND_SINGLE_PERIODS)
        self.seconds = cost.overlapping_null(horizon, tail_probability(request.level))
        if valuations:
            factors = len(valuations.levels)
            self.seconds += self.days * valuations.seconds(1)
            self.bytes += memory.tables(4, periods, len(self.portfolio.names) + factors)
        self.windows: dict[str, Windows] = {}
        self.work: list[tuple[str, range]] = []

    @lazy
    def _realised(self) -> tuple[Floats, Floats]:
        return self.every_window.realised()

    @lazy
    def losses(self) -> Floats:
        """The book's (days,) realised losses."""
        return self._realised[0]

    @lazy
    def unit_losses(self) -> Floats:
        """The (days, series) realised losses of its positions."""
        return self._realised[1]

    def windows_for(self, has_dynamics: bool) -> Windows:
        horizon, window = self.asked.horizon_of(has_dynamics), self.asked.window
        needed = horizon.periods + 1 if horizon.overlaps else 2 * horizon.periods
        if horizon.is_blocks and window < needed:
            message = f"Blocks of {horizon.periods} periods need a window of at least {needed}."
            raise TooFewObservationsError(message, "window")
        return replace(self.every_window, horizon=horizon)

    def refitted_daily(self, name: str, windows: Windows, why: str) -> Windows:
        """For a model whose fit cannot serve a later day."""
        if self.schedule.refit_every > 1:
            fact = f"{quoted_model(name)} is refitted every period: {why}."
            advice = "It ignores refit_every."
            self.loading_notices.append(Notice("refitted_daily", fact, advice, [name]))
        return replace(windows, schedule=replace(self.schedule, refit_every=1))

    def note_method(
        self, name: str, windows: Windows, compounds_paths: bool, filters_total: bool = True
    ) -> None:
        if (horizon := windows.horizon).method is None:
            return
        over = OverHorizon(self.portfolio, horizon)
        found = over.method_caveats(self.asked.window / horizon.periods, compounds_paths)
        found += over.autocorrelation_caveats(filters_total)
        self.loading_notices += [notice.within(quoted_model(name), [name]) for notice in found]

    def add_model(
        self,
        name: str,
        seconds_each: float,
        backtests: int,
        windows: Windows | None = None,
        work: float | None = None,
    ) -> None:
        """Adds a model's chunks, and the time of its forecasts and of so many backtests.

        Where a run is cut moves its answers, so `work`, a forecast's nominal seconds, decides that.
        """
        days, level = self.days, self.asked.level
        self.windows[name] = windows = windows or self.every_window
        each = battery.resample_seconds(days, days * tail_probability(level), level, 1)
        self.seconds += self.schedule.forecasts * seconds_each + cost.RANKING
        self.seconds += backtests * (cost.of_rolled_forecasts(days) + self.asked.resamples * each)
        self.answer_bytes += backtests * (memory.BACKTEST + 4 * memory.FIGURE * days)
        self.work += [(name, span) for span in windows.schedule.chunks(work or seconds_each)]
        self.chunks = len(self.work)

    def add_book_model(
        self, name: str, model: AllocationModel, has_dynamics: bool, backtests: int
    ) -> None:
        """Adds a model that measures the book and each of its series, as `add_model` does."""
        windows = self.windows_for(has_dynamics)
        if windows.valuations and not isinstance(model, OnMarket):
            message = "It has no joint law of the risk factors to revalue. Use bekk or dcc."
            raise CombinationError(message, f"models.{name}.type")
        if not can_be_held(model, windows):
            why = "its paths need a fit to that day" if windows.horizon.paths else _OWN_SERIES
            windows = self.refitted_daily(name, windows, why)
        if windows.valuations:
            paths, units = windows.horizon.paths, len(self.portfolio.names)
            require_room(paths * units, "paths", "Ask for fewer paths, or hold fewer instruments.")
            self.bytes += memory.tables(3, paths, units)
        self.note_method(name, windows, model.compounds_paths, models_total(model))
        # One window may be flat or singular. If it is too short, they all are.
        with within_model(name), suppress(ConstantSeriesError, FitError):
            model.require_enough(self._last_window(windows))
        work = nominal(window_seconds, model, windows)
        self.add_model(name, window_seconds(model, windows), backtests, windows, work)

    def _last_window(self, windows: Windows) -> Portfolio:
        """The plan's own portfolio is the last day's, so no instrument need be valued again."""
        return replace(windows, holdings=None, valuations=None).series(self.schedule.forecasts - 1)

    @abstractmethod
    def roll(self, name: str, span: range) -> Any:
        """A named tuple of arrays with a row for each forecast, and a `log`."""

    def run_chunk(self, index: int) -> Part:
        name, span = self.work[index]
        with within_model(name):
            rolled = self.roll(name, span)
        return {**rolled._asdict(), "log": vars(rolled.log)}

    def gather(
        self, name: str, parts: Sequence[Part], notices: list[Notice]
    ) -> tuple[dict[str, Floats], list[FailedWindow]]:
        """One model's arrays, whole, and its failures. Adds its caveats to `notices`."""
        own = [part for (model, _), part in zip(self.work, parts, strict=True) if model == name]
        log, windows = Log(), self.schedule.forecasts
        for part in own:
            log.extend(Log(**part["log"]))
        if len(log.failures) == windows:
            message = f"No window could be fitted. In the first: {log.failures[0][2]}"
            raise FitError(message, f"models.{name}")
        # The forecasts whose horizons run past the data are left out, but for the very last.
        judged = self.losses.size
        failures = [
            (min(index, judged), code, reason)
            for index, code, reason in log.failures
            if index < judged or index == windows - 1
        ]
        who, general = quoted_model(name), self._general_caveats()
        if failures:
            fact = (
                f"{who} gave no sound forecast for {len(failures)} of {windows} windows, which got "
                "the historical estimate instead."
            )
            notices.append(Notice("failed_windows", fact, "See failed_windows.", [name]))
        for code, (count, message) in log.notices.items():
            context = f"{who}, in {count} of {windows} windows"
            notices.append(log.notice(code, message).within(context, [name]))
        for found in starmap(log.notice, log.last):
            if found.code not in log.notices and found not in general:
                notices.append(found.within(f"{who}, in the last window", [name]))
        last = self.windows[name]
        book = replace(last, horizon=Horizon()).series(windows - 1)
        for found in self._last_book_caveats(name, book, last.horizon):
            notices.append(found.within(f"{who}, in the last window", [name]))
        dates = dict(enumerate(self.dates or ()))
        failed = [
            FailedWindow(index=index, date=dates.get(index), code=code, reason=reason)
            for index, code, reason in failures
        ]
        arrays = {
            key: np.concatenate([part[key] for part in own]) for key in own[0] if key != "log"
        }
        if judged < windows - 1:
            arrays = {key: np.delete(rows, slice(judged, -1), 0) for key, rows in arrays.items()}
        return arrays, failed

    def _last_book_caveats(self, name: str, book: Portfolio, horizon: Horizon) -> list[Notice]:
        """Checks the last window's book, as the routes for one date would."""
        market = getattr(self.models[name], "market", None)

        def es() -> float:
            assert market is not None
            try:
                return float(OnMarket(market).fit(book).law.measure(YARDSTICK)[1])
            except RiskError:
                return math.nan

        return BookChecks(market, horizon).of(book, es)

    def _general_caveats(self) -> list[Notice]:
        """Those that hold for every model."""
        asked = self.asked
        apart = self.losses.size / asked.horizon
        return gather(
            backtest_caveats(asked.level, asked.resamples, asked.significance, apart),
            caveats.tail_size_caveats(asked.window, (asked.level,)),
        )

    def judge(
        self, losses: Floats, risk: Floats, quantiles: Floats, **further: Any
    ) -> tuple[Forecasts, dict[str, Any]]:
        """Backtests (forecasts, 2) VaR and ES, and gives the fields of their `ForecastPath`."""
        var, es = risk[:-1].T.copy()
        asked = self.asked
        further |= {"tail_quantiles": quantiles[:-1], "horizon": asked.horizon}
        forecasts = Forecasts(losses, asked.level, var, es, **further)
        if forecasts.depths is not None and np.isnan(forecasts.depths).any():
            message = "The forecasts' quantiles are not finite at this level. Use one such as 0.99."
            raise MagnitudeError(message, "level")
        outcomes = Battery(forecasts).run(asked.resamples, self.stream.child(_JUDGING))
        return forecasts, {
            "var": var.tolist(),
            "es": es.tolist(),
            "next": NextForecast(var=risk[-1, 0], es=risk[-1, 1]),
            "backtest": present_backtest(forecasts, outcomes, asked.significance, self.dates),
        }

    def shared_fields(self, judged: dict[str, Forecasts], notices: list[Notice]) -> dict[str, Any]:
        asked = self.asked
        for name, forecasts in judged.items():
            notices += idle_caveats(forecasts)
            if forecasts.es is not None and (below := int((forecasts.es < forecasts.var).sum())):
                message = f"{quoted(name)} put ES below VaR on {below} days, as smoothing can."
                notices.append(Notice("es_below_var", message, subjects=[name]))
        joint = {name: fz for name, f in judged.items() if (fz := scores.fz_losses(f)) is not None}
        is_joint = len(joint) == len(judged)
        daily = joint if is_joint else {n: scores.quantile_losses(f) for n, f in judged.items()}
        ranks = scores.rank(daily, self.stream.child(_JUDGING), asked.horizon)
        ranking = []
        for place, found in enumerate(ranks, start=1):
            is_in = None if np.isnan(p := found.confidence_set_p_value) else p > asked.significance
            ranking.append(RankedModel(**found._asdict(), rank=place, in_confidence_set=is_in))
        return {
            "observations": self.portfolio.periods,
            "data_used": self.loaded.data_used,
            "level": asked.level,
            "horizon": asked.horizon,
            "dates": self.dates,
            "losses": self.losses.tolist(),
            "ranked_by": "fz_loss" if is_joint else "quantile_loss",
            "ranking": ranking,
            "seed": self.stream.seed,
            "warnings": warnings_of(gather(self.loading_notices, self._general_caveats(), notices)),
        }
