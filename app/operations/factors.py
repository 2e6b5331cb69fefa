"""The split of a book's ES among `factors`, which are series that it need not hold."""

from dataclasses import dataclass

import numpy as np

from app.core.books.exposures import regress
from app.core.books.gauges import gauge_of
from app.core.books.held import HeldBook
from app.core.history.portfolio import Portfolio
from app.core.history.source import Source
from app.core.markets.base import MarketFit
from app.core.markets.laws import MarketLaw, PathLaw
from app.core.notices.base import Notice
from app.core.notices.errors import FitError
from app.core.notices.quoting import quoted_list
from app.core.numerics.arrays import Ints
from app.operations.data import Book, own_series, part_of, prepare_series, source_for, valued
from app.operations.holdings import SentHoldings
from app.operations.meaning import meaning_caveats
from app.operations.units import factor_columns
from app.schemas.allocation import AllocationRequest, FactorContribution, LevelAllocation


@dataclass(frozen=True)
class Factored:
    """A request's book, on a sample that has its factors too."""

    book: Book
    held: Source
    """Its `holdable` are what the book holds, which are the first units of the book's portfolio."""
    columns: Ints
    """Where the factors are among the sample's series."""

    @classmethod
    def load(cls, request: AllocationRequest, source: Source | None) -> "Factored":
        """Like `data.load`, but `missing` also applies to the factors' gaps."""
        factors = request.factors
        held = source = source_for(request, source, [own_series(request)], 0, series=factors)
        factor_columns(factors, source, "factors")
        own = SentHoldings.own(request, source.holdable)
        amounts, counted = own.amounts, own.are_quantities
        if source.units:
            needed = source.units.factors_of(own.held)
        else:
            whole, proxies = source.quotes, request.proxy_names
            names = [whole.names[column] for column in np.flatnonzero(own.held).tolist()]
            others = [n for n in (*factors, *proxies, *proxies.values()) if n in whole.column_of]
            held, source = part_of(source, names), part_of(source, dict.fromkeys(names + others))
            kept = [whole.column_of[name] for name in source.quotes.names]
            amounts = amounts[kept]
            counted = counted if isinstance(counted, bool) else counted[kept]
            needed = amounts != 0
        columns, used = factor_columns(factors, source, "factors"), needed.copy()
        used[columns] = True
        prepared = valued(request, source, prepare_series(request, source, used), amounts != 0)
        book = prepared.book(amounts, counted)
        book.notices.extend(meaning_caveats(request, source, book.sample))
        book.notices.extend(prepared.survey.of_series(used & ~needed, priced=np.zeros_like(used)))
        return cls(book, held, columns)

    def add_to(
        self,
        allocations: list[LevelAllocation],
        portfolio: Portfolio,
        book: HeldBook,
        fit: MarketFit,
        law: MarketLaw,
    ) -> list[Notice]:
        """Gives each allocation its `factors` and `residual_es`, and returns the warnings.

        `portfolio` has the periods or blocks that were fitted, and `law` is that of the series.
        """
        history, columns = portfolio.history, self.columns
        names = [history.names[column] for column in columns.tolist()]
        exposures, notices = regress(
            portfolio.total, history.unit_losses[:, columns], names, portfolio.probabilities
        )
        unserved = {*fit.unserved, *(law.exploded if isinstance(law, PathLaw) else ())}
        if lost := [history.names[c] for c in columns.tolist() if c in unserved]:
            fact = f"The model cannot forecast {quoted_list(lost)}."
            raise FitError(f"{fact} Leave that out, or change model.", "factors")
        gauge = book.gauge.on(np.vstack([part[:, columns] for part in gauge_of(law).parts]))
        for each in allocations:
            parts = exposures * gauge.allocate(book.profile, each.level).marginal_es + 0.0
            each.factors = {
                name: FactorContribution(exposure=exposure, es_contribution=part)
                for name, exposure, part in zip(names, exposures + 0.0, parts, strict=True)
            }
            each.residual_es = each.es - float(parts.sum())
        return notices
