"""Sets a joint model's figures beside simpler ones, as a model of the total does by itself."""

from app.core.books.base import AllocationFit, AllocationModel, OnMarket
from app.core.books.held import JointLaw
from app.core.books.totals import TotalMarket
from app.core.filters.fitted import Fitted
from app.core.forecasting.plausibility import estimator_caveats, horizon_caveats
from app.core.laws.measures import Measures
from app.core.markets.horizon import Horizon
from app.core.markets.unconditional import KernelMarket, NormalMarket, StudentTMarket
from app.core.notices.base import Notice
from app.core.numerics.arrays import Floats


def models_total(model: AllocationModel) -> bool:
    """Whether this is a model of each book's total loss, and not of the series."""
    return isinstance(model, OnMarket) and isinstance(model.market, TotalMarket)


def ar_order(model: AllocationModel) -> int:
    """The order of the autoregression that a model fits to each series, or 0 if it has none."""
    market = model.market if isinstance(model, OnMarket) else None
    each = getattr(market, "filter", None) or getattr(market, "margins", None)
    return each.ar if isinstance(each, Fitted) else 0


def joint_model_caveats(
    horizon: Horizon, fit: AllocationFit, law: JointLaw, measures: Measures, values: Floats
) -> list[Notice]:
    """Warns if paths owe much to drift, or a fitted law is far from the book's own history.

    `law` is the book's over the horizon, and `values` are its figures, laid out as `measures` says.
    """
    model, levels = fit.model, measures.levels
    if horizon.paths and (totals := law.path_totals) is not None:
        one_period = fit.law.measure(Measures(levels))
        return horizon_caveats(values, float(totals.mean()), one_period, horizon.periods, levels)
    if isinstance(model, OnMarket) and isinstance(
        model.market, KernelMarket | NormalMarket | StudentTMarket
    ):
        return estimator_caveats(values / horizon.scale, fit.portfolio.total, levels)
    return []
