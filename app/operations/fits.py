"""A fitted filter as the `fit` of a result."""

import math
from collections.abc import Collection

import numpy as np

from app.core.errors import Notice
from app.core.filters import diagnostics
from app.core.filters.base import Filter, FilterFit, Parameters
from app.schemas.filters import Diagnostics, DiagnosticTest, FilterParameters, Fit


def describing_seconds(model: Filter, size: int) -> float:
    return 5e-4 + 6e-7 * size + 2 * model.seconds(size, warm=True)


def describe_fit(
    fit: FilterFit, include: Collection[str], uses_law: bool, notices: list[Notice]
) -> Fit:
    """Adds the fit's caveats to `notices`."""
    path, found = fit.path, diagnostics.diagnose(fit)
    notices += diagnostics.fit_caveats(fit, found, uses_law)
    plain, robust = fit.standard_errors()
    errors = np.hstack([*plain.values(), *robust.values(), 0.0])
    if np.isnan(errors).any():
        message = "Standard errors are null: the likelihood is flat or on a bound at this fit."
        notices.append(Notice("no_standard_errors", message))
    likelihood = diagnostics.log_likelihood(fit)
    return Fit(
        parameters=_named(fit.parameters),
        standard_errors=_named(plain),
        robust_standard_errors=_named(robust),
        log_likelihood=likelihood,
        aic=2 * fit.point.size - 2 * likelihood,
        bic=fit.point.size * math.log(path.residuals.size) - 2 * likelihood,
        persistence=diagnostics.persistence(fit),
        converged=fit.converged,
        next_mean=path.next_mean,
        next_volatility=path.next_volatility,
        diagnostics=Diagnostics(**{k: DiagnosticTest(**v._asdict()) for k, v in found.items()}),
        residuals=path.residuals.tolist() if "residuals" in include else None,
        volatility=path.volatility.tolist() if "volatility" in include else None,
    )


def _named(parameters: Parameters) -> FilterParameters:
    return FilterParameters(**{name: np.asarray(v).tolist() for name, v in parameters.items()})
