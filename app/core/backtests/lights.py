"""The traffic lights of VaR and ES, and the tests that rest on the same two laws."""

from typing import NamedTuple

import numpy as np
from scipy import special

from app.core.backtests import coverage, depths, overlap
from app.core.backtests.coverage import TrafficLight, Zone
from app.core.backtests.forecasts import Forecasts
from app.core.backtests.outcome import Outcome

YEAR = 250
"""The business days that a supervisor counts."""
_OVERLAP_NOTE = f"{overlap.ZONES_NOTE} The factors exist for one-day losses only."


class EsTrafficLight(NamedTuple):
    zone: Zone
    statistic: float
    expected: float
    cumulative_probability: float
    note: str | None = None


def var_light(forecasts: Forecasts, last: int | None = None) -> TrafficLight:
    """Gives the Basel traffic light for VaR, over all days or only the `last` so many."""
    hits, tail = forecasts.hits[-last:] if last else forecasts.hits, forecasts.tail
    count = int(np.count_nonzero(hits))
    if forecasts.horizon == 1:
        return coverage.traffic_light(count, hits.size, tail)
    chances = overlap.count_chances(hits.size, tail, forecasts.horizon)
    reached = min(float(chances[: count + 1].sum()), 1.0)
    return TrafficLight(coverage.zone_of(reached, count), reached, None, None, _OVERLAP_NOTE)


def es_light(forecasts: Forecasts) -> EsTrafficLight | None:
    """Gives Costanzino and Curran's (2018) traffic light for ES.

    It rests on the sum of `Forecasts.depths`, and is None where the forecasts have none.
    """
    if forecasts.depths is None:
        return None
    total = float(forecasts.depths.sum())
    reached, expected = _cumulative(total, forecasts), forecasts.days * forecasts.tail / 2
    note = overlap.ZONES_NOTE if forecasts.horizon > 1 else None
    return EsTrafficLight(coverage.zone_of(reached, total), total, expected, reached, note)


def _cumulative(total: float, forecasts: Forecasts) -> float:
    if forecasts.horizon == 1:
        return depths.cumulative(total, forecasts.days, forecasts.tail)
    return overlap.depth_cumulative(total, forecasts.days, forecasts.tail, forecasts.horizon)


def mean_depth_test(total: float, forecasts: Forecasts) -> Outcome:
    """Du and Escanciano's unconditional test: the chance of a sum as far from its mean."""
    days, tail = forecasts.days, forecasts.tail
    low, high = sorted((total, days * tail - total))
    p_value = min(_cumulative(low, forecasts) + 1 - _cumulative(high, forecasts), 1.0)
    statistic = depths.unconditional_statistic(total, days, tail)
    return Outcome(statistic, p_value, details={"mean": total / days})


def count_tests(forecasts: Forecasts) -> dict[str, Outcome]:
    """The binomial test and Kupiec's."""
    count, days, tail = forecasts.hit_days.size, forecasts.days, forecasts.tail
    kupiec = coverage.kupiec(count, days, tail)
    if forecasts.horizon == 1:
        return {"binomial": coverage.binomial(count, days, tail), "kupiec": kupiec}
    chances = overlap.count_chances(days, tail, forecasts.horizon)
    counts = np.arange(chances.size)
    ratios = special.rel_entr(counts, days * tail) + special.rel_entr(
        days - counts, days * (1 - tail)
    )
    as_far = min(float(chances[2 * ratios >= kupiec.statistic - 1e-9].sum()), 1.0)
    nearer_end = float(min(chances[: count + 1].sum(), chances[count:].sum(), 0.5))
    return {
        "binomial": Outcome(count, 2 * nearer_end, overlap.NOTE),
        "kupiec": Outcome(kupiec.statistic, as_far, overlap.NOTE),
    }
