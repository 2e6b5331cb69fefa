"""The warnings about one measured book, so that every route gives the same."""

from app.core.books.base import AllocationFit
from app.core.books.held import JointLaw
from app.core.forecasting.plausibility import horizon_caveats, one_period_values
from app.core.laws.caveats import Answer
from app.core.laws.measures import Measures
from app.core.notices.base import Notice, gather
from app.core.numerics.arrays import Floats
from app.operations.horizons import OverHorizon


def book_caveats(
    over: OverHorizon,
    fit: AllocationFit,
    law: JointLaw,
    measures: Measures,
    values: Floats,
    is_conditional: bool,
) -> list[Notice]:
    """Lists the warnings of a book's fit, of its `law` over the horizon, and of its figures.

    `values` are the book's figures, laid out as `measures` says. The data's warnings are apart.
    """
    worth, levels = min(fit.portfolio.worth, over.most_worth), measures.levels
    of_method = over.method_caveats(worth, fit.compounds_paths)
    answer = Answer(values, measures, worth)
    notices = gather(fit, fit.examine(), law.review(measures), answer, of_method)
    if over.horizon.is_blocks:
        one_period = one_period_values(over.portfolio.total, levels, is_conditional)
        mean = float(fit.portfolio.total.mean())
        notices += horizon_caveats(values, mean, one_period, over.horizon.periods, levels)
    return notices
