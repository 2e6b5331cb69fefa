"""Joint paths over several periods, and each series' loss along them.

The shocks that feed the covariance have mean 0 and covariance I whatever the innovations, or it
would drift from the model's forecast.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from app.core.history.series import Compounds
from app.core.markets.laws import PathLaw
from app.core.markets.recursions import MOST_DRAWN_AHEAD, Recursion, Shock, drawn_ahead
from app.core.notices.errors import RiskError
from app.core.numerics.arrays import ROUNDING_NOISE, Floats, spans
from app.core.numerics.lazy import lazy
from app.core.numerics.seeds import Stream
from app.core.numerics.spreading import spread_drawn, stop_if_told

_EXPLODED = 1e100


def whitened(residuals: Floats) -> Floats:
    """The nearest rows of mean 0 and covariance I."""
    left, sizes, right = np.linalg.svd(residuals - residuals.mean(axis=0), full_matrices=False)
    return np.asarray((left * (sizes > ROUNDING_NOISE * sizes[0])) @ right * len(left) ** 0.5)


@dataclass(frozen=True)
class Paths(ABC):
    """A period's losses are mean + values @ loadings, and the recursion makes the values."""

    recursion: Recursion
    mean: Floats
    loadings: Floats

    def law(self, horizon: int, count: int, compounds: Compounds, stream: Stream) -> PathLaw:
        totals, rng = np.zeros((count, self.mean.size)), stream.child(0).rng

        def draw(span: range) -> tuple[Floats, Iterator[Floats]]:
            return totals[span.start : span.stop], self._losses(horizon, len(span), rng)

        def add_up(drawn: tuple[Floats, Iterator[Floats]]) -> None:
            total, periods = drawn
            for losses in periods:
                # A return is on what is left of the unit, and cannot take more than that.
                total += np.where(compounds, (1 - total) * np.minimum(losses, 1.0), losses)

        batches = list(spans(count, self.recursion.batch_size(horizon)))
        try:
            if horizon <= MOST_DRAWN_AHEAD:
                spread_drawn(draw, add_up, batches)
            else:
                for span in batches:
                    stop_if_told()
                    add_up(draw(span))
        except np.linalg.LinAlgError:
            totals[:] = np.nan
        if not -_EXPLODED < totals.min() <= totals.max() < _EXPLODED:
            message = "Simulated paths explode. Use a shorter horizon, or another model."
            raise RiskError(message, "horizon")
        return PathLaw(totals)

    @abstractmethod
    def _losses(self, horizon: int, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Each period's (count, series) losses. Its random numbers are `drawn_ahead`."""

    def _driven(self, shocks: Iterator[Shock], rng: np.random.Generator) -> Iterator[Floats]:
        return (self.mean + values @ self.loadings for values in self.recursion.walk(shocks, rng))


@dataclass(frozen=True)
class EllipticalPaths(Paths):
    nu: float | None
    """None for normal shocks."""

    def _losses(self, horizon: int, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        return self._driven(drawn_ahead(lambda _: self._shock(count, rng), horizon), rng)

    def _shock(self, count: int, rng: np.random.Generator) -> Shock:
        sizes = np.ones((count, 1))
        if self.nu:
            sizes = np.sqrt((self.nu - 2) / rng.chisquare(self.nu, (count, 1)))
        return Shock(sizes * rng.standard_normal((count, len(self.loadings))), sizes)


@dataclass(frozen=True)
class ResidualPaths(Paths):
    """Draws whole days. The first loss is that day's scenario, as in the one-period answer.

    Later ones are whitened, since the noise in the residuals' moments would add up.
    """

    residuals: Floats
    scenarios: Floats

    @lazy
    def _drivers(self) -> Shock:
        vectors = whitened(self.residuals)
        return Shock(vectors, np.sqrt((vectors**2).mean(axis=1, keepdims=True)))

    def _losses(self, horizon: int, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        vectors, sizes = self._drivers
        days = drawn_ahead(lambda _: rng.integers(len(vectors), size=count), horizon)
        first = next(days)
        shocks = (Shock(vectors[some], sizes[some]) for some in chain([first], days))
        return chain([self.scenarios[first]], islice(self._driven(shocks, rng), 1, None))
