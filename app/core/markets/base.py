"""What every joint model offers, before and after it is fitted."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from app.core.costs import memory
from app.core.estimators.t_fit import fit_student_t
from app.core.history.series import Compounds, History
from app.core.markets.laws import MarketLaw, ScenarioLaw
from app.core.notices.base import Notice
from app.core.notices.errors import CombinationError
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.numerics.lazy import lazy
from app.core.numerics.seeds import Stream

if TYPE_CHECKING:
    from app.core.markets.horizon import Horizon

MOST_FOR_MATRICES = 500
"""Beyond this many series, a description leaves its matrices out."""


class Description(NamedTuple):
    """What a fitted market reports of itself, in the caller's units and order of series.

    `next_covariance` is (series, series), of the next period's losses on one unit of each.
    """

    parameters: dict[str, Any]
    log_likelihood: float | None = None
    next_covariance: Floats | None = None


class MarketModel(ABC):
    """A joint model of many series' losses, before it is fitted. It never sees positions.

    A subclass is a frozen dataclass of its settings, since it is part of its fits' cache keys. It
    writes `fit_market` and `seconds`. Its schema in app/schemas/allocation.py builds it.
    """

    is_separable = False
    """Whether a book's law is the same whichever other series were fitted beside its own."""
    is_random = False
    """Whether its figures for one period depend on a seed."""

    def seeded(self, stream: Stream) -> "MarketModel":
        """This model, drawing from a request's stream if it `is_random`."""
        return self

    @abstractmethod
    def fit_market(self, history: History) -> "MarketFit":
        """Fits the model to a history's (periods, series) losses, or raises a `RiskError`."""

    def pieces(self, periods: int, series: int) -> list[range]:
        """Splits a long fit into ranges of series that a job can fit apart. Empty if it cannot."""
        return []

    def fit_piece(self, history: History, series: range) -> dict[str, Any]:
        """Fits one of the `pieces`. The result's values are arrays of numbers, or plain JSON."""
        raise NotImplementedError

    def assemble(self, history: History, pieces: Sequence[dict[str, Any]]) -> "MarketFit":
        """Builds the fit that `fit_market` would give, from the results of all the pieces."""
        raise NotImplementedError

    @abstractmethod
    def seconds(self, periods: int, series: int, warm: bool = False) -> float:
        """Estimates a fit's time on one core. `warm` means that it starts from a nearby fit."""

    def fit_bytes(self, periods: int, series: int) -> int:
        """Estimates the memory of a fit and of measuring books under it, beyond the history's."""
        return memory.tables(2, periods, series)

    def resample_seconds(self, periods: int, series: int) -> float:
        return self.seconds(periods, series, warm=True)

    def carry_seconds(self, periods: int, series: int) -> float:
        """Seconds for a rolling day without a refit, beyond one pass over the losses."""
        return 0.0

    def path_seconds(self, series: int, horizon: int, paths: int) -> float:
        return 0.0

    def book_seconds(self, periods: int, horizon: "Horizon", slopes: int = 0) -> float:
        """Seconds of fitting that each book needs of its own, with its slopes in so many units."""
        return 0.0

    def require_enough(self, history: History) -> None:  # noqa: B027
        """Refuses, without fitting, too many series for their length."""

    def require_resampling(self) -> None:  # noqa: B027
        """Refuses, without fitting, an interval for a model that can have none."""


class MarketFit(ABC):
    """A `MarketModel` fitted to a history. Its `law` is that of the next period's losses.

    A subclass sets `law` and writes `resample`. The rest has defaults that suit a model without
    dynamics. All laws are of the loss on one unit of each series.
    """

    converged: bool = True
    law: MarketLaw
    """Next period's."""
    nu: float | None = None
    """The degrees of freedom that were fitted to all series together."""
    unserved: Collection[int] = ()
    """The series that could not be fitted. The law means nothing for them."""

    def __init__(self, model: MarketModel, history: History) -> None:
        self.model = model
        self.history = history

    @abstractmethod
    def resample(self, days: Ints) -> MarketLaw:
        """Next period's law, under parameters that are estimated from resampled days."""

    def converged_for(self, held: Bools) -> bool:
        """Whether every search converged that a book of the `held` (series,) mask rests on."""
        return self.converged

    def advance(self, history: History) -> "MarketFit":
        """Fits a window that has moved on by one period. The result equals a fresh fit's."""
        return self.model.fit_market(history)

    def run(self, history: History) -> MarketLaw:
        """Gives the law after another history of the same series, under these parameters."""
        return self.law

    def carry(self, history: History) -> MarketLaw:
        """The law after the fitted history and some later periods, under the same parameters."""
        return self.run(history)

    def ahead(self, horizon: int, paths: int, compounds: Compounds, stream: Stream) -> ScenarioLaw:
        """Simulates (paths, series) losses over `horizon` periods.

        If `compounds`, a period's losses are simple returns, which compound and do not add.
        """
        raise CombinationError("This model has no dynamics to simulate.", "horizon_method")

    def own_nu(self, losses: Floats) -> float:
        """The degrees of freedom that this kind of model gives one series by itself."""
        return fit_student_t(losses).df

    def matrix(self, make: Callable[[], Floats]) -> Floats | None:
        """Makes a (series, series) matrix for a description, or None if the series are too many."""
        return make() if len(self.history.names) <= MOST_FOR_MATRICES else None

    def describe(self) -> Description | None:
        return None

    @property
    def notices(self) -> list[Notice]:
        """The caveats that cost nothing to find."""
        if self.converged:
            return []
        return [
            Notice("not_converged", "The fit did not converge.", "Compare with a simpler model.")
        ]

    def examine(self) -> list[Notice]:
        """The caveats that take a further look at the data."""
        return []

    def notices_for(self, held: Bools) -> list[Notice]:
        """Lists those of `caveats_for` that cost nothing to find, and refuses the same books."""
        return self._notices

    def caveats_for(self, held: Bools) -> list[Notice]:
        """Lists all warnings for a book of the (series,) mask `held`, or refuses that book."""
        return self._all_caveats

    @lazy
    def _notices(self) -> list[Notice]:
        return self.notices

    @lazy
    def _all_caveats(self) -> list[Notice]:
        return [*self._notices, *self.examine()]
