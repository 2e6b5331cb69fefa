"""Judges a caller's own forecasts. The chunks are batches of the tests' resamples."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from app.core.backtests import battery, lights, overlap, scores
from app.core.backtests.battery import Battery, Forecasts
from app.core.backtests.checks import run_checks
from app.core.backtests.outcome import Outcome
from app.core.backtests.verdict import FEW_EXPECTED, has_wrong_sign, summarise
from app.core.costs import backtests as cost
from app.core.costs import memory
from app.core.costs.frozen import frozen_batches, nominal
from app.core.history.calendar import Calendar
from app.core.history.series import SMALLEST
from app.core.history.source import Source
from app.core.laws import caveats
from app.core.laws.levels import exact_tail, tail_probability
from app.core.notices.base import Notice, gather
from app.core.notices.errors import RiskError
from app.core.numerics.arrays import Bools, Floats, require_observations
from app.core.numerics.lazy import lazy
from app.operations.base import Operation, Part, Plan
from app.operations.daily import aligned, load_for_backtest
from app.schemas.backtest import (
    Backtest,
    BacktestRequest,
    BacktestResult,
    CheckResult,
    EsTrafficLight,
    LatestYear,
    Scores,
    TestResult,
    TrafficLight,
)
from app.schemas.base import quoted, suggestion, warnings_of

_WRONG_SIGN = Notice(
    "wrong_sign",
    "VaR is negative and nearly always exceeded, so it seems to have the wrong sign.",
    "A loss is positive here: send VaR and ES as positive numbers.",
)
_SEND_HORIZON = "If each loss is over several periods, send their number as horizon."
# Rounding, and a historical law's steps, put a few days on different sides of the level.
_MOST_DISAGREEING = 0.25
# A VaR that has only the wrong sign is seldom this many times the largest loss or gain.
_IN_SCALE = 1.5
# In a wider tail than this, a right VaR may well be both negative and exceeded.
_WIDEST_TAIL = 0.1
# A smaller share of days without risk, such as holidays, hardly moves the expected count.
_FEW_IDLE = 0.1


class BacktestPlan(Plan[BacktestResult]):
    """Backtests forecasts that the caller sends. A chunk is one batch of resamples."""

    def __init__(self, request: BacktestRequest, seed: int, source: Source | None = None) -> None:
        super().__init__(request, seed)
        self.request = request
        if request.marks:
            message = "A backtest has only past losses, which no mark changes. Leave it out."
            raise RiskError(message, "marks")
        held_only = not request.contributions
        self.loaded, self._amounts, blank = load_for_backtest(request, source, held_only=held_only)
        self.blank: Bools | None = blank
        """Where nulls count as violations, the losses that are not known."""
        if request.horizon > 1 and self.loaded.sample.quotes.kind == "prices":
            raise RiskError(
                "Prices give losses over one period, and the forecasts are for a horizon. "
                "Send each horizon's loss as losses, pnl or returns, or use /v1/rolling-backtest.",
                "horizon",
            )
        self.notices = list(self.loaded.notices)
        portfolio, tail = self.loaded.portfolio, tail_probability(request.level)
        self.bytes, self.seconds = 2 * portfolio.unit_losses.nbytes, 0.0
        if valuations := self.loaded.valuations(self._amounts):
            # Revaluing every day is work, which must wait until the plan is run.
            days = self._aligned("var", request.var).size
            hits = math.ceil(days * tail)
            self.seconds = days * valuations.seconds(1)
            self.bytes += memory.tables(4, days, len(portfolio.names) + len(valuations.levels))
        else:
            days, hits = self.forecasts.losses.size, int(self.forecasts.hits.sum())
        sizes = days, hits, request.level, len(request.contributions or ())
        each = battery.resample_seconds(*sizes)
        self.seconds += cost.of_sent_forecasts(days) + request.resamples * each
        self.seconds += cost.overlapping_null(request.horizon, tail)
        self.batches = frozen_batches(request.resamples, nominal(battery.resample_seconds, *sizes))
        self.chunks = len(self.batches)

    @lazy
    def _checked(self) -> tuple[Forecasts, list[str] | None]:
        forecasts, dates = self._forecasts()
        self._check(forecasts.complete)
        return forecasts, dates

    @lazy
    def forecasts(self) -> Forecasts:
        """The forecasts, and the losses that they are judged on."""
        return self._checked[0]

    @lazy
    def dates(self) -> list[str] | None:
        """When each of those losses ends."""
        return self._checked[1]

    def _aligned(self, field: str, sent: list[float | None]) -> Floats:
        places = aligned(len(sent), self.loaded, "forecasts", field)
        values = np.array(sent, dtype=float)[places]
        if self.request.missing in ("reject", "carry") and np.isnan(values).any():
            message = 'This forecast is null. Fill it in, or set missing to "drop" or "violation".'
            raise RiskError(message, f"{field}[{places[np.isnan(values)].min()}]")
        return values

    def _forecasts(self) -> tuple[Forecasts, list[str] | None]:
        request, portfolio = self.request, self.loaded.portfolio
        sent = {"var": request.var, "es": request.es, "volatility": request.volatility}
        sent["pit"] = request.pit
        series = {name: self._aligned(name, values) for name, values in sent.items() if values}
        errors, (total, units) = {}, self.loaded.realised_losses(self._amounts)
        for name, values in (request.contributions or {}).items():
            if name not in portfolio.names:
                message = f"There is no series {quoted(name)}; {suggestion(name, portfolio.names)}"
                raise RiskError(message, f"contributions.{name}")
            losses = units[:, portfolio.names.index(name)]
            errors[name] = losses - self._aligned(f"contributions.{name}", values)
        if self.blank is not None:
            total = np.where(self.blank, np.nan, total)
        forecasts = Forecasts(
            total, request.level, **series, contribution_errors=errors, horizon=request.horizon
        )
        kept, dates = forecasts.has_every_figure, portfolio.dates
        require_observations(int(kept.sum()), 2, "A backtest")
        if kept.all():
            return forecasts, dates
        if self.blank is not None:
            message = (
                f"{np.isnan(total + forecasts.var).sum()} days lack a loss or a VaR, and count as "
                f"violations. The ES tests and the scores leave out the {(~kept).sum()} days that "
                "lack any figure."
            )
            self.notices.append(Notice("missing_violations", message))
            return forecasts, dates
        message = f"Dropped {kept.size - kept.sum()} losses, which lacked a forecast."
        self.notices.append(Notice("missing_dropped", message))
        return forecasts.complete, dates and [dates[i] for i in np.flatnonzero(kept)]

    def _check(self, forecasts: Forecasts) -> None:
        var, es = forecasts.var, forecasts.es
        is_below = np.zeros(var.size, bool) if es is None else es < var - 1e-9 * np.abs(var)
        if has_wrong_sign(forecasts):
            if is_below.any() or _is_right_but_for_sign(forecasts):
                raise RiskError(_WRONG_SIGN.message, "var")
            self.notices.append(_WRONG_SIGN)
        else:
            self.notices += _sign_caveats(forecasts)
        if is_below.any():
            raise RiskError(
                f"ES is below VaR on {is_below.sum()} days, first on day {is_below.argmax()} "
                "counting from 0. Check that the two are not swapped, and have the same sign.",
                "es",
            )
        if forecasts.volatility is not None and forecasts.volatility.min() < SMALLEST:
            raise RiskError("Every volatility must be positive.", "volatility")
        self.notices += overlap.caveats(forecasts.losses, forecasts.horizon, _SEND_HORIZON)
        self.notices += _pit_caveats(forecasts) + idle_caveats(forecasts)
        errors = forecasts.contribution_errors
        if es is not None and len(errors) == len(self.loaded.portfolio.names):
            gap = np.abs(forecasts.losses - np.sum(list(errors.values()), axis=0) - es).max()
            if gap > 1e-3 * np.abs(es).max():
                message = "The contributions do not add up to the ES forecasts."
                self.notices.append(Notice("contributions_do_not_add_up", message))

    @lazy
    def battery(self) -> Battery:
        return Battery(self.forecasts)

    def run_chunk(self, index: int) -> Part:
        return {"tally": self.battery.simulate(len(self.batches[index]), self.stream.child(index))}

    def merge(self, parts: Sequence[Part]) -> BacktestResult:
        asked = self.request
        outcomes = self.battery.conclude((part["tally"] for part in parts), self.stream.child())
        found = present_backtest(self.forecasts, outcomes, self.request.significance, self.dates)
        days = self.forecasts.days / asked.horizon
        general = backtest_caveats(asked.level, asked.resamples, asked.significance, days)
        notices = gather(self, general)
        used = self.loaded.data_used
        if self.dates:
            used = used.model_copy(update={"first_date": self.dates[0], "as_of": self.dates[-1]})
        return BacktestResult(
            **dict(found), data_used=used, seed=self.stream.seed, warnings=warnings_of(notices)
        )


def _is_right_but_for_sign(forecasts: Forecasts) -> bool:
    """Where every day violates, the sign is only blamed for a VaR of the losses' own scale."""
    losses, flipped = forecasts.losses, replace(forecasts, var=-forecasts.var)
    is_in_scale = np.median(flipped.var) < _IN_SCALE * np.abs(losses).max()
    is_plain = not forecasts.hits.all() or (is_in_scale and losses.min() < 0 < losses.max())
    return bool(is_plain and flipped.hits.mean() < 0.25)


def _sign_caveats(forecasts: Forecasts) -> list[Notice]:
    """Warns if VaR's sign changes during the record. A right negative VaR is seldom exceeded."""
    is_negative = forecasts.var < 0
    days, exceeded = int(is_negative.sum()), int(forecasts.hits[is_negative].sum())
    if forecasts.tail > _WIDEST_TAIL or 2 * exceeded <= days:
        return []
    message = (
        f"VaR is negative on {days} days, first on day {is_negative.argmax()} counting from 0, and "
        f"is exceeded on {exceeded} of them."
    )
    return [Notice("implausible_var", message, "Check their sign: a loss is positive here.")]


def _pit_caveats(forecasts: Forecasts) -> list[Notice]:
    if (pit := forecasts.pit) is None:
        return []
    hits, beyond = forecasts.hits, pit > forecasts.level
    if (differing := int((hits != beyond).sum())) <= 1 + _MOST_DISAGREEING * (hits | beyond).sum():
        return []
    fact = f"On {differing} days pit and var disagree on whether there was a violation."
    advice = "Check that they come from the same forecasts."
    if hits.any() and np.median(pit[hits]) < 0.5:
        advice = "It seems to be that of returns or P&L: send 1 - pit."
    return [Notice("pit_disagrees", fact, advice)]


def idle_caveats(forecasts: Forecasts) -> list[Notice]:
    """A day on which nothing is held cannot be a violation, and so flatters the others."""
    idle = int(np.count_nonzero((forecasts.var == 0) & (forecasts.losses == 0)))
    if not _FEW_IDLE * forecasts.days < idle < forecasts.days:
        return []
    message = (
        f"On {idle} of {forecasts.days} days both VaR and the loss are zero, as if nothing was "
        "held. They count as days without a violation, so too low a VaR may pass: the other days "
        f"should have about {(forecasts.days - idle) * forecasts.tail:.1f} violations."
    )
    return [Notice("days_without_risk", message)]


def backtest_caveats(
    level: float, resamples: int, significance: float, days: float
) -> list[Notice]:
    """Warns of a backtest with too little power. `days` counts losses that do not overlap."""
    notices = caveats.level_caveats((level,))
    if (expected := days * tail_probability(level)) < FEW_EXPECTED:
        message = (
            f"Only {expected:.3g} separate violations are expected, so the tests have little "
            "power, and chi-square p-values are rough. The verdict does not rest on those."
        )
        notices.append(Notice("few_expected_violations", message))
    if (resamples + 1) * significance < 1:
        message = f"With {resamples} resamples the simulated tests can never reject."
        notices.append(Notice("few_resamples", message))
    return notices


def present_backtest(
    forecasts: Forecasts, outcomes: dict[str, Outcome], significance: float, dates: list[str] | None
) -> Backtest:
    results = {
        key: TestResult(**outcome._asdict(), reject=outcome.rejects(significance))
        for key, outcome in outcomes.items()
    }
    days, hit_days, sized = forecasts.days, forecasts.hit_days.tolist(), forecasts.complete
    light, es_light = lights.var_light(forecasts), lights.es_light(sized)
    is_daily = not dates or Calendar.read(dates[-lights.YEAR :])[0].period(slice(None)) == "day"
    if not is_daily and light.plus_factor is not None:
        note = "The factors exist for daily losses only."
        light = light._replace(plus_factor=None, frtb_multiplier=None, note=note)
    fz = scores.fz_losses(sized)
    checks = run_checks(forecasts, outcomes, significance)
    grade, sentence = summarise(forecasts, checks)
    return Backtest(
        observations=days,
        violations=len(hit_days),
        expected_violations=float(days * exact_tail(forecasts.level)),
        violation_indices=hit_days,
        violation_dates=dates and [dates[day] for day in hit_days],
        traffic_light=TrafficLight(**light._asdict()),
        latest_year=_latest_year(forecasts) if is_daily else None,
        es_traffic_light=es_light and EsTrafficLight(**es_light._asdict()),
        tests={key: result for key, result in results.items() if not key.startswith(":")},
        contribution_tests={name: results[f":{name}"] for name in forecasts.contribution_errors},
        scores=Scores(
            quantile_loss=scores.quantile_losses(sized).mean(),
            fz_loss=None if fz is None else fz.mean(),
            note="fz_loss needs ES forecasts, all of them positive." if fz is None else None,
        ),
        checks={name: CheckResult(**check._asdict()) for name, check in checks.items()},
        grade=grade,
        verdict=sentence,
    )


def _latest_year(forecasts: Forecasts) -> LatestYear | None:
    if forecasts.days < lights.YEAR:
        return None
    light, hits = lights.var_light(forecasts, lights.YEAR), forecasts.hits[-lights.YEAR :]
    return LatestYear(**light._asdict(), violations=int(hits.sum()))


BACKTEST = Operation(
    "backtest", "Judge your own VaR and ES forecasts", BacktestRequest, BacktestResult, BacktestPlan
)
