"""The errors that a studentized interval divides by, for a book's total and its contributions."""

import math
from collections.abc import Sequence

import numpy as np

from app.core.books.groups import Groups
from app.core.books.held import HeldBook, JointLaw
from app.core.books.totals import TotalLaw
from app.core.forecasting.filtered import FilteredForecast
from app.core.laws.levels import tail_count, tail_probability
from app.core.laws.measures import Measures
from app.core.markets.laws import ScenarioLaw
from app.core.numerics.arrays import Floats, Ints, is_constant
from app.core.numerics.lazy import lazy
from app.core.numerics.seeds import Stream
from app.core.resampling.studentized import TailErrors, law_errors


class BookErrors:
    """Gives the errors of a book's figures under its fitted `law`, and under that law's resamples.

    Each method takes the law that was measured, and the `days` that it was resampled from, which
    are None for the fitted law itself. An error is NaN where the figure keeps its percentiles.
    """

    def __init__(self, law: JointLaw, measures: Measures, on_own_tail: bool) -> None:
        """`on_own_tail` says that the figures come from scenarios, and from no fitted law."""
        self.law, self.measures, self.on_own_tail = law, measures, on_own_tail
        market = law.gauge.law if isinstance(law, HeldBook) else None
        self._market = market if on_own_tail and isinstance(market, ScenarioLaw) else None

    def of_total(self, law: JointLaw, days: Ints | None, values: Floats) -> Floats:
        """The (measures,) errors of the total's `values`."""
        if self._market is not None:
            return np.asarray(self._errors.of_samples(self._total(law, days)[None])[0])
        errors = law_errors(values, self.measures)
        if self.on_own_tail:
            errors[: len(self.measures.levels)] = math.nan
        return errors

    def has_same_scenarios(self, law: JointLaw) -> bool:
        """Whether a resample's law only picks among the fitted law's scenarios, with no refit."""
        if self._market is None or not isinstance(law, HeldBook):
            return False
        is_refitted = self._filtered is not None and self._filtered.fit.model.has_parameters
        return law.gauge.law.unit_losses is self._market.unit_losses and not is_refitted

    def parts(self, level: float, units: Ints, groups: Groups) -> "PartErrors | None":
        """The errors of those units' and groups' contributions, if the law has scenarios."""
        if self._market is None:
            return None
        assert isinstance(self.law, HeldBook)
        losses, positions = self._market.unit_losses, self.law.positions
        columns = [self.law.profile[:, None], losses[:, units] * positions[units]]
        table = np.hstack([*columns, groups.losses(losses, positions).T] if groups else columns)
        if (forecast := self._filtered) is not None:
            table *= (forecast.path.next_volatility / forecast.path.volatility)[:, None]
        return PartErrors(np.ascontiguousarray(table), level)

    @lazy
    def _errors(self) -> TailErrors:
        assert self._market is not None
        return TailErrors(len(self._market.unit_losses), self.measures)

    @lazy
    def _filtered(self) -> FilteredForecast | None:
        """Under a filter on the total, the forecast whose residuals are resampled."""
        market, law = self._market, self.law
        if not (isinstance(market, TotalLaw) and isinstance(law, HeldBook)):
            return None
        model = next(model for model in market.models if not model.estimator.is_parametric)
        if model.filter is None or is_constant(law.profile):
            return None
        forecast = model.forecast(law.profile, self.measures, Stream(market.seed))
        return forecast if isinstance(forecast, FilteredForecast) else None

    def _total(self, law: JointLaw, days: Ints | None) -> Floats:
        """The total's equally likely losses in the next period, up to a shift."""
        assert isinstance(law, HeldBook)
        if not isinstance(self._market, TotalLaw):
            return law.total
        if (forecast := self._filtered) is None:
            return law.profile if days is None else law.profile[days]
        if days is None:
            return forecast.scenarios
        return forecast.replicate(forecast.sample[days], days, Stream(self._market.seed))[1]


class PartErrors:
    """The errors of contributions to ES at one level, in a fixed table of scenarios.

    A part's influence is its excess, in the scenarios beyond VaR, over its expected loss at VaR.
    That expectation comes from a line through the scenarios on both sides of VaR.
    """

    def __init__(self, table: Floats, level: float) -> None:
        """`table` is (scenarios, 1 + parts): the total's loss, and then each part's."""
        self._total, self._beyond = table[:, 0].copy(), tail_count(len(table), level)[0]
        self._mass = len(table) * tail_probability(level)
        near = table[np.argsort(self._total)[-2 * self._beyond - 2 :]]
        centre = near.mean(axis=0)
        centred = near[:, 0] - centre[0]
        self._slopes = centred @ (near - centre) / (float(centred @ centred) or 1.0)
        self._table, self._total = table - centre, self._total - centre[0]

    def of(self, days: Ints | None) -> Floats:
        """The (1 + parts,) errors, the total's first, in the scenarios of those days."""
        days = np.arange(self._total.size) if days is None else days
        worst = days[self._total[days].argpartition(-self._beyond - 1)[-self._beyond - 1 :]]
        excesses = self._table.take(worst[1:], axis=0)
        excesses -= self._total[worst[0]] * self._slopes
        squares = np.einsum("ij,ij->j", excesses, excesses) - excesses.sum(axis=0) ** 2 / days.size
        return np.asarray(np.sqrt(np.abs(squares)) / self._mass)


class TableErrors:
    """The errors of an allocation's (levels, 1 + parts, 2) table of VaR and ES, the total first.

    Under a fitted law, which has no scenarios, every contribution takes the total's errors.
    """

    def __init__(self, book: BookErrors, shown: Sequence[Ints], groups: Groups) -> None:
        """`shown` are the units in the table at each level. The groups follow them."""
        self._book, levels = book, book.measures.levels
        self._parts = [book.parts(a, units, groups) for a, units in zip(levels, shown, strict=True)]

    def of(self, law: JointLaw, days: Ints | None, table: Floats) -> Floats:
        errors, is_refitted = np.full(table.shape, np.nan), not self._book.has_same_scenarios(law)
        if is_refitted:
            of_total = self._book.of_total(law, days, table[:, 0].T.ravel())
            errors[:] = of_total.reshape(2, -1).T[:, None]
        for at_level, parts in zip(errors, self._parts, strict=True):
            if parts is None:
                continue
            found = parts.of(days)
            if not is_refitted:
                at_level[:, 1] = found
            elif found[0]:
                # A refit is taken to move the parts' errors as it moved the total's.
                at_level[:, 1] *= found / found[0]
        return errors
