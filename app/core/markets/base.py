"""What every joint model offers, before and after it is fitted."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

from app.core.estimators.t_fit import fit_student_t
from app.core.history.series import History
from app.core.markets.laws import MarketLaw, PathLaw
from app.core.notices.base import Notice
from app.core.notices.errors import CombinationError
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.numerics.lazy import lazy
from app.core.numerics.seeds import Stream

MOST_FOR_MATRICES = 500
"""Beyond this many series, a description leaves its matrices out."""


class Description(NamedTuple):
    """For the losses on one unit of each series, in the caller's units and order."""

    parameters: dict[str, Any]
    log_likelihood: float | None = None
    next_covariance: Floats | None = None


class MarketModel(ABC):
    is_separable = False
    """Whether a book's law is the same whichever other series were fitted beside its own."""

    @abstractmethod
    def fit_market(self, history: History) -> "MarketFit": ...

    def pieces(self, periods: int, series: int) -> list[range]:
        """The runs of series that can be fitted apart, where a fit is long enough for that."""
        return []

    def fit_piece(self, history: History, series: range) -> dict[str, Any]:
        """Arrays of numbers, or plain JSON."""
        raise NotImplementedError

    def assemble(self, history: History, pieces: Sequence[dict[str, Any]]) -> "MarketFit":
        """What `fit_market` gives, from all the pieces."""
        raise NotImplementedError

    @abstractmethod
    def seconds(self, periods: int, series: int, warm: bool = False) -> float:
        """Roughly how long a fit takes; `warm` from a nearby one."""

    def resample_seconds(self, periods: int, series: int) -> float:
        return self.seconds(periods, series, warm=True)

    def carry_seconds(self, periods: int, series: int) -> float:
        """What a held day of a rolling run takes beyond a pass over the losses."""
        return 0.0

    def path_seconds(self, series: int, horizon: int, paths: int) -> float:
        return 0.0

    def require_enough(self, history: History) -> None:  # noqa: B027
        """Refuses, without fitting, too many series for their length."""


class MarketFit(ABC):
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
        """What a fresh fit gives, for a window that has moved on by one period."""
        return self.model.fit_market(history)

    def run(self, history: History) -> MarketLaw:
        """These parameters on later losses."""
        return self.law

    def carry(self, history: History) -> MarketLaw:
        """The law after a history that begins with the fitted one, whose state runs on."""
        return self.run(history)

    def ahead(self, horizon: int, paths: int, compounds: bool, stream: Stream) -> PathLaw:
        """The loss over `horizon` periods. It `compounds` where losses are simple returns."""
        raise CombinationError("This model has no dynamics to simulate.", "horizon_method")

    def own_nu(self, losses: Floats) -> float:
        """The degrees of freedom that this kind of model gives one series by itself."""
        return fit_student_t(losses).df

    def matrix(self, make: Callable[[], Floats]) -> Floats | None:
        """For a description, which has none where the series are many."""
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
        """Those of `caveats_for` that cost nothing to find. It refuses alike."""
        return self._notices

    def caveats_for(self, held: Bools) -> list[Notice]:
        """All that a book of these series must know. Refuses one that the fit cannot serve."""
        return self._all_caveats

    @lazy
    def _notices(self) -> list[Notice]:
        return self.notices

    @lazy
    def _all_caveats(self) -> list[Notice]:
        return [*self._notices, *self.examine()]
