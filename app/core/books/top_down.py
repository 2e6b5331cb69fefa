"""Euler contributions (Tasche 2008) under a model that sees only a portfolio's total loss.

Every such model scales with the positions, so its slopes, times the positions, add up to its risk.
The slopes hold the filter's parameters, whose response to one position is mostly noise.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from app.core.books.engine import Allocation, Gauge
from app.core.forecasting.model import Model
from app.core.laws.measures import Measures
from app.core.notices.errors import RiskError
from app.core.numerics.arrays import Floats
from app.core.numerics.seeds import Stream

# Of the total's size. Small enough to keep the days in order, and far above a fit's tolerance.
_STEP = 1e-4


class TotalGauge(Gauge):
    """Measures a book by the mean of some models of its total. A profile is its past losses."""

    def __init__(self, models: Sequence[Model], unit_losses: Floats, stream: Stream) -> None:
        """`unit_losses` is (periods, units), oldest first."""
        self.models, self.parts, self.stream = models, (unit_losses,), stream

    def on(self, units: Floats) -> Gauge:
        return TotalGauge(self.models, units, self.stream)

    def measure(self, profiles: Floats, measures: Measures) -> Floats:
        each = [[_alone(m, x, measures, self.stream) for m in self.models] for x in profiles]
        return np.asarray(np.mean(each, axis=1))

    def allocate(self, profile: Floats, level: float) -> Allocation:
        measures = Measures((level,))
        var, es = self.measure(profile[None], measures)[0].tolist()
        return Allocation(var, es, *self.slopes(profile, measures).T)

    def slopes(self, profile: Floats, measures: Measures) -> Floats:
        """Gives (units, measures): how fast each figure rises with the position in each unit."""
        marginal = np.zeros((self.parts[0].shape[1], measures.size))
        for model in self.models:
            risk = _with_parameters_held(model, profile, measures, self.stream)
            for column, losses in enumerate(self.parts[0].T):
                if losses.any():
                    step = _STEP * (_size(profile) or 1.0) / _size(losses)
                    rise = risk(profile + step * losses) - risk(profile - step * losses)
                    marginal[column] += rise / (2 * step)
        return marginal / len(self.models)


def adding_up_to(totals: Floats, parts: Floats) -> Floats:
    """Spreads what ties and tolerances leave over among the parts, by their sizes."""
    sizes = np.abs(parts).sum(axis=0)
    shares = np.divide(np.abs(parts), sizes, out=np.zeros_like(parts), where=sizes > 0)
    return np.asarray(parts + shares * (totals - parts.sum(axis=0)))


def _size(losses: Floats) -> float:
    return float(np.sqrt(np.mean(losses**2)))


def _with_parameters_held(
    model: Model, total: Floats, measures: Measures, stream: Stream
) -> Callable[[Floats], Floats]:
    if model.filter is None:
        return lambda losses: model.forecast(losses, measures, stream).values
    fit = model.filter.fit(total)
    # A fitted tail hangs on the one day at its threshold, so the residuals' tail sets the shares.
    steady = model if model.estimator.takes_filters_law else Model(model.filter)
    own, steadied = (
        each.forecast_from(fit, fit.path, total, measures, stream).values
        for each in (model, steady)
    )
    ratios = np.divide(own, steadied, out=np.ones_like(own), where=steadied != 0)

    def risk(losses: Floats) -> Floats:
        # The parameters that have a unit follow the size of the losses.
        scale = _size(losses) / _size(total)
        alike = losses / scale
        found = steady.forecast_from(fit, fit.run(alike), alike, measures, stream)
        return np.asarray(scale * ratios * found.values)

    return risk


def _alone(model: Model, losses: Floats, measures: Measures, stream: Stream) -> Floats:
    """As in a rolling run, a series that the model cannot fit gets the historical estimate."""
    with suppress(RiskError):
        if np.isfinite(values := model.forecast(losses, measures, stream).values).all():
            return values
    return Model().forecast(losses, measures, stream).values
