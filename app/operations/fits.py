"""A fitted filter as the `fit` of a result."""

import math
from collections.abc import Collection

import numpy as np

from app.core.costs import operations as cost
from app.core.filters import diagnostics
from app.core.filters.base import Filter, Parameters
from app.core.filters.diagnostics import Diagnosis
from app.core.notices.base import Notice
from app.schemas.filters import Diagnostics, DiagnosticTest, FilterParameters, Fit


def describing_seconds(model: Filter, size: int) -> float:
    """Roughly how many seconds `present_fit` takes for a fit to `size` losses."""
    return cost.describing_fit(size) + 2 * model.seconds(size, warm=True)


def present_fit(diagnosis: Diagnosis, include: Collection[str], notices: list[Notice]) -> Fit:
    """Describes a fitted filter for a result, and adds to `notices` if it has no standard errors.

    `include` may name "residuals" and "volatility", which have one value for each period.
    """
    fit, path, found = diagnosis.fit, diagnosis.fit.path, diagnosis.tests
    plain, robust = fit.standard_errors()
    errors = np.hstack([*plain.values(), *robust.values(), 0.0])
    if np.isnan(errors).any():
        fact = "There are no standard errors: the likelihood is flat or on a bound at this fit."
        notices.append(Notice("no_standard_errors", fact))
    elif fit.model.has_parameters and not plain:
        fact = "This way of fitting has no standard errors."
        advice = "A bootstrap interval includes its error."
        notices.append(Notice("no_standard_errors", fact, advice))
    likelihood = diagnostics.log_likelihood(fit)
    return Fit(
        parameters=_named(fit.parameters),
        standard_errors=_named(plain),
        robust_standard_errors=_named(robust),
        log_likelihood=likelihood,
        aic=2 * fit.point.size - 2 * likelihood,
        bic=fit.point.size * math.log(path.residuals.size) - 2 * likelihood,
        persistence=fit.persistence,
        converged=fit.converged,
        next_mean=path.next_mean,
        next_volatility=path.next_volatility,
        diagnostics=Diagnostics(**{k: DiagnosticTest(**v._asdict()) for k, v in found.items()}),
        residuals=path.residuals.tolist() if "residuals" in include else None,
        volatility=path.volatility.tolist() if "volatility" in include else None,
    )


def _named(parameters: Parameters) -> FilterParameters:
    return FilterParameters(**{name: np.asarray(v).tolist() for name, v in parameters.items()})
