"""Turns an array of measures into the `estimates` and `spectral` of a result."""

import math
from collections.abc import Sequence

from app.core.notices.base import Notice
from app.core.numerics.arrays import Floats
from app.core.numerics.moments import moments, weighted_moments
from app.core.resampling.bounds import Bounds
from app.schemas.base import interval_of
from app.schemas.risk import Bias, MonteCarloError, RiskEstimate, SpectralEstimate, Summary
from app.schemas.spectra import MeasureFields


def present(
    asked: MeasureFields,
    values: Floats,
    bounds: Sequence[Bounds] = (),
    bias: Floats | None = None,
    simulation_errors: Floats | None = None,
) -> tuple[list[RiskEstimate], list[SpectralEstimate]]:
    """Presents `values`, laid out as `Measures` says, with their intervals, bias and errors.

    `bounds` may stop short: some intervals cover only VaR, or only VaR and ES.
    """
    count, figures = len(asked.levels), values.tolist()
    intervals = [*map(interval_of, bounds), *[None] * (values.size - len(bounds))]
    estimates = [
        RiskEstimate(
            level=level,
            var=figures[i],
            es=figures[count + i],
            var_interval=intervals[i],
            es_interval=intervals[count + i],
            bias=None if bias is None else Bias(var=bias[i], es=bias[count + i]),
            monte_carlo_standard_error=MonteCarloError.of(simulation_errors, i),
        )
        for i, level in enumerate(asked.levels)
    ]
    spectral = [
        SpectralEstimate(
            type=spectrum.type,
            value=figures[i],
            interval=intervals[i],
            bias=None if bias is None else bias[i],
        )
        for i, spectrum in enumerate(asked.spectra, start=2 * count)
    ]
    return estimates, spectral


def summary_of(losses: Floats, probabilities: Floats | None, notices: list[Notice]) -> Summary:
    """Presents the moments of (periods,) losses, and adds to `notices` if they are constant."""
    if probabilities is None:
        found, unbiased = moments(losses), math.sqrt(losses.size / (losses.size - 1))
    else:
        found, unbiased = weighted_moments(losses, probabilities), 1.0
    if found.standard_deviation == 0:
        fact = "The losses are constant, so they have no skewness or kurtosis."
        notices.append(Notice("constant_series", fact))
    return Summary(**found._asdict() | {"standard_deviation": found.standard_deviation * unbiased})
