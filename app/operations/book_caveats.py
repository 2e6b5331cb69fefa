"""The warnings about one measured book, so that every route gives the same."""

import numpy as np

from app.core.books.base import AllocationFit
from app.core.books.checks import YARDSTICK, BookChecks, value_caveats
from app.core.books.held import HeldBook, JointLaw
from app.core.books.plausibility import ar_order, joint_model_caveats, models_total
from app.core.laws.caveats import Answer
from app.core.laws.measures import Measures
from app.core.markets.base import MarketModel
from app.core.markets.horizon import Horizon
from app.core.notices.base import Notice, gather
from app.core.numerics.arrays import Floats
from app.operations.data import Prepared
from app.operations.horizons import OverHorizon
from app.operations.omissions import Omissions


def book_caveats(
    over: OverHorizon,
    fit: AllocationFit,
    law: JointLaw,
    measures: Measures,
    values: Floats,
    is_conditional: bool,
    prepared: Prepared | None = None,
) -> list[Notice]:
    """Lists the warnings of a book's fit, of its `law` over the horizon, and of its figures.

    `values` are the book's figures, laid out as `measures` says. The data's warnings are apart.
    `prepared` is the book's sample, whose memory spares the checks some work.
    """
    worth, levels = min(fit.portfolio.worth, over.most_worth), measures.levels
    of_method = over.method_caveats(worth, fit.compounds_paths)
    of_method += over.tail_caveats(worth, measures.all_levels)
    of_method += over.dependence_caveats(
        is_conditional, models_total(fit.model), ar_order(fit.model)
    )
    answer = Answer(values, measures)
    notices = gather(fit, fit.examine(), law.review(measures), answer, of_method)
    notices += over.block_caveats(values, levels, is_conditional, fit.portfolio.total)
    notices += joint_model_caveats(over.horizon, fit, law, measures, values)
    checks = checks_on(prepared, getattr(fit.model, "market", None), over.horizon)
    daily = law if over.horizon.periods == 1 else fit.law
    notices += checks.of(over.portfolio, lambda: float(daily.measure(YARDSTICK)[1]))
    market_law = law.gauge.law if isinstance(law, HeldBook) else None
    notices += _omitted(over, values[len(levels) :], prepared, market_law)
    return notices + value_caveats(over.portfolio, values)


def total_caveats(
    over: OverHorizon, values: Floats, prepared: Prepared, levels: int = 1
) -> list[Notice]:
    """Lists what `book_caveats` says of the positions, for a model that sees only their total.

    `values` begin with the VaR at so many `levels`, and then the ES.
    """
    is_book = over.portfolio.positions.size > 1
    notices = checks_on(prepared, None, over.horizon).of(over.portfolio) if is_book else []
    notices += _omitted(over, values[levels:], prepared, None)
    return notices + value_caveats(over.portfolio, values)


def _omitted(over: OverHorizon, es: Floats, prepared: Prepared | None, law: object) -> list[Notice]:
    """What is left out is weighed against the least of the figures in `es`."""
    if not es.size or not (omissions := Omissions.under(prepared, over.horizon, law)):
        return []
    return omissions.of(over.portfolio.positions, float(np.fmin.reduce(es)))


def checks_on(
    prepared: Prepared | None, market: MarketModel | None, horizon: Horizon
) -> BookChecks:
    """Gives the checks of books in a sample, with that sample's memory if there is one."""
    if prepared is None:
        return BookChecks(market, horizon)
    return BookChecks(market, horizon, prepared.source.memory, prepared.key, prepared.losses_key)
