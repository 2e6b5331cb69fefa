"""Rolls an allocation model through a portfolio."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from app.core.books.base import AllocationFit, AllocationModel, OnMarket
from app.core.books.held import JointLaw, hold, with_total
from app.core.costs import markets as cost
from app.core.costs.forecasts import own_window
from app.core.costs.operations import allocating
from app.core.filters.plausibility import require_plausible_spreads
from app.core.history.portfolio import Portfolio
from app.core.laws.caveats import Answer
from app.core.laws.measures import Measures
from app.core.markets.laws import ScenarioLaw
from app.core.notices.base import gather
from app.core.notices.errors import RiskError
from app.core.numerics.arrays import Floats
from app.core.numerics.seeds import Stream
from app.core.rolling.schedule import Log, Schedule
from app.core.rolling.windows import Windows


class RolledAllocation(NamedTuple):
    risk: Floats
    """(forecasts, 1 + series, 2): VaR and ES of the total, and then of each series alone."""
    quantiles: Floats
    """(forecasts, 1 + series, probes): their laws, up to location and scale."""
    contributions: Floats
    """(forecasts, series): to ES."""
    log: Log


def seconds_each(model: AllocationModel, schedule: Schedule, series: int) -> float:
    size = schedule.typical_window
    carried = min(schedule.refit_every, schedule.forecasts) // 2
    held = model.carry_seconds(size + carried, series) if schedule.refit_every > 1 else 0.0
    return held + cost.rolled_day(
        size + carried, series, model.seconds(size, series) / schedule.refit_every
    )


def window_seconds(model: AllocationModel, windows: Windows) -> float:
    """`seconds_each`, with the blocks or the paths of a horizon."""
    horizon, series = windows.horizon, len(windows.portfolio.names)
    seconds = seconds_each(model, windows.block_schedule, series)
    if horizon.is_blocks:
        seconds += own_window(windows.schedule.typical_window, series, is_blocks=True)
    if horizon.paths:
        seconds += model.horizon_seconds(horizon, series) + allocating(horizon.paths, series, 0)
    return seconds


def can_be_held(model: AllocationModel, windows: Windows) -> bool:
    """Whether a fit can serve later days. Paths start from the state at the fit's own end."""
    return not windows.horizon.paths and (windows.holdings is None or isinstance(model, OnMarket))


def roll_windows(
    model: AllocationModel,
    windows: Windows,
    level: float,
    probes: Floats,
    stream: Stream,
    span: range,
) -> RolledAllocation:
    """Every window's paths draw from `stream` as a single request's would, so the two agree."""
    schedule, horizon = windows.schedule, windows.horizon
    keeps_rows = windows.slide and (windows.holdings is None or isinstance(model, OnMarket))
    days, log = [], Log()
    fit: AllocationFit | None = None
    refitted = 0

    def read(law: JointLaw, scale: float) -> tuple[Floats, Floats, Floats]:
        found = law.allocate(level)
        risk = np.vstack([(found.var, found.es), law.standalone(level)])
        return scale * risk, law.tail_quantiles(probes), scale * found.marginal_es * law.positions

    def held(fit: AllocationFit, index: int, window: Portfolio) -> JointLaw:
        if horizon.is_blocks:
            return fit.run(window)
        return fit.carry(windows.during(index, schedule.since(refitted, index)))

    for index in span:
        window = windows.series(index)
        try:
            law = None
            if fit is not None and not schedule.is_refit(index) and _covers(fit, window):
                with suppress(RiskError):
                    law = _checked(held(fit, index, window), window)
            if fit is None or law is None:
                before = fit if schedule.refit_every == 1 and keeps_rows else None
                fit, refitted = before.advance(window) if before else model.fit(window), index
                log.note(fit.notices)
                law = _checked(fit.law, window)
                if horizon.paths:
                    law = fit.over(horizon, stream.child())
            if index == schedule.forecasts - 1:
                worth = window.periods if horizon.is_blocks else horizon.paths or math.inf
                answer = Answer(np.array(law.allocate(level)[:2]), Measures((level,)), worth)
                log.note_last(gather(fit.examine(), law, answer))
            days.append(read(law, horizon.scale))
        except RiskError as error:
            fit = None
            log.fail(index, error)
            scale = 1.0 if horizon.is_blocks else math.sqrt(horizon.periods)
            days.append(read(hold(ScenarioLaw(window.unit_losses), window.positions), scale))
    risk, quantiles, contributions = (np.array(column) + 0.0 for column in zip(*days, strict=True))
    return RolledAllocation(risk, quantiles, contributions, log)


def _covers(fit: AllocationFit, window: Portfolio) -> bool:
    """A fit is checked only for the series that were held when it was made."""
    then, now = fit.portfolio.positions, window.positions
    return then is now or not now[then == 0].any()


def _checked(law: JointLaw, window: Portfolio) -> JointLaw:
    centres, deviations = law.spreads()
    require_plausible_spreads(centres, deviations, with_total(window.unit_losses, window.positions))
    return law
