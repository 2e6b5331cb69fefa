"""Sequential BEKK (Wang 2010, 6.2.1): a bivariate fit of each unit against all the others."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from app.core.books.base import AllocationFit, AllocationModel, OnMarket
from app.core.books.held import Allocation, JointLaw, with_total
from app.core.costs import markets as cost
from app.core.history.portfolio import Portfolio, combine
from app.core.laws.measures import Measures
from app.core.markets.base import Description
from app.core.markets.basis import varying
from app.core.markets.bekk.model import Bekk
from app.core.markets.horizon import Horizon
from app.core.notices.base import Notice
from app.core.notices.errors import ConstantSeriesError
from app.core.numerics.arrays import Floats, Ints
from app.core.numerics.seeds import Stream
from app.core.numerics.spreading import spread

# The pairs' contributions may miss the total by this share of their sizes before that is news.
_MISMATCH = 0.1
_CHECKED_LEVEL = 0.975


@dataclass(frozen=True)
class SequentialBekk(AllocationModel):
    """Fits the bivariate `pair` to each series and the rest of the book, so it needs positions."""

    pair: Bekk
    # "The rest" is an amount, and has no return to compound.
    compounds_paths = False

    def fit(self, portfolio: Portfolio) -> AllocationFit:
        stages = Stages.of(portfolio)
        seconds = self.pair.seconds(portfolio.periods, 2)
        fits = spread(OnMarket(self.pair).fit, stages.pairs(portfolio), seconds)
        return _SequentialFit(self, portfolio, stages, [*fits])

    def require_enough(self, portfolio: Portfolio) -> None:
        """Every pair has as many periods, so the first speaks for all."""
        for pair in Stages.of(portfolio).pairs(portfolio, most=1):
            self.pair.require_enough(pair.history)

    def seconds(self, periods: int, series: int, warm: bool = False) -> float:
        each = self.pair.seconds(periods, 2, warm) + cost.summing_the_rest(periods, series)
        return _pair_count(series) * each

    def horizon_seconds(self, horizon: Horizon, series: int) -> float:
        return _pair_count(series) * horizon.seconds(self.pair, 2)

    def resample_seconds(self, periods: int, series: int) -> float:
        return _pair_count(series) * self.pair.resample_seconds(periods, 2)


def _pair_count(series: int) -> int:
    return 1 if series == 2 else series


@dataclass(frozen=True)
class Stages:
    """Each series is paired with the total of the other held ones."""

    held: tuple[int, ...]
    unheld: tuple[int, ...]

    @classmethod
    def of(cls, portfolio: Portfolio) -> "Stages":
        live, is_held = varying(portfolio.unit_losses), portfolio.positions != 0
        if not live.any():
            raise ConstantSeriesError("Every series is constant. Use the historical model.")
        return cls(
            *(tuple(np.flatnonzero(live & wanted).tolist()) for wanted in (is_held, ~is_held))
        )

    @property
    def splits(self) -> tuple[int, ...]:
        """Two held series are each other's rest, so they share one pair."""
        return self.held[:1] if len(self.held) == 2 else self.held

    def pairs(self, portfolio: Portfolio, most: int | None = None) -> list[Portfolio]:
        losses, positions = portfolio.unit_losses, portfolio.positions
        units = (self.splits + self.unheld)[:most]
        held = np.array(self.held, np.int64)
        rests = (held[held != unit] for unit in units)
        return [
            Portfolio(
                (portfolio.names[unit], "the rest"),
                np.column_stack([losses[:, unit], combine(losses[:, rest], positions[rest])]),
                np.array([positions[unit], 1.0]),
            )
            for unit, rest in zip(units, rests, strict=True)
        ]


@dataclass(frozen=True)
class _Chain(JointLaw):
    positions: Floats
    constants: Floats
    """The loss of each constant series; zero for the others."""
    stages: Stages
    laws: Sequence[JointLaw]

    def allocate(self, level: float) -> Allocation:
        """The first pair gives the total. What the pairs leave of it is spread by their size."""
        whole, marginal = self._pairwise(level)
        held = list(self.stages.held)
        sizes = np.abs(marginal[:, held] * self.positions[held])
        left = whole - marginal[:, held] @ self.positions[held]
        shares = sizes / np.maximum(sizes.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        marginal[:, held] += left[:, None] * shares / self.positions[held]
        var, es = whole + self.constants @ self.positions
        return Allocation(float(var), float(es), marginal[0], marginal[1])

    def measure(self, measures: Measures) -> Floats:
        varying = self.laws[0].measure(measures) if self.stages.held else np.zeros(measures.size)
        return np.asarray(varying + self.constants @ self.positions)

    def review(self, measures: Measures) -> Sequence[Notice]:
        return [*self.notices, *(self.laws[0].review(measures) if self.stages.held else ())]

    def total_errors(self, measures: Measures) -> Floats | None:
        errors = self.laws[0].total_errors(measures)
        return None if errors is None else errors * bool(self.stages.held)

    def _pairwise(self, level: float) -> tuple[Floats, Floats]:
        """The varying series' VaR and ES, and their (2, series) slopes, each by its own pair."""
        stages, found = self.stages, [law.allocate(level) for law in self.laws]
        slopes = np.array([[part.marginal_var, part.marginal_es] for part in found])
        marginal = np.tile(self.constants, (2, 1))
        marginal[:, list(stages.splits + stages.unheld)] = slopes[:, :, 0].T
        if len(stages.held) == 2:
            marginal[:, stages.held[1]] = slopes[0, :, 1] / self.positions[stages.held[1]]
        return np.array(found[0][:2] if stages.held else (0.0, 0.0)), marginal

    def _by_series(self, of_pair: Callable[[JointLaw], Floats], rows: Floats) -> Floats:
        """Fills the held series' rows from their pairs, whose last two are unit and rest."""
        for unit, law in zip(self.stages.splits, self.laws, strict=False):
            rows[unit], rest = of_pair(law)[-2:]
        if len(self.stages.held) == 2:
            rows[self.stages.held[1]] = rest
        return rows

    def standalone(self, level: float, groups: Sequence[Ints] = ()) -> Floats:
        """NaN for a group: there is no joint law of its members."""
        alone = np.full((self.positions.size + len(groups), 2), np.nan)
        alone[: self.positions.size] = (self.constants * self.positions)[:, None]
        return self._by_series(lambda law: law.standalone(level), alone)

    @property
    def path_totals(self) -> Floats | None:
        return self.laws[0].path_totals if self.stages.held else None

    def simulation_errors(self, level: float, groups: Sequence[Ints] = ()) -> Floats | None:
        """The total's alone: a contribution depends on every pair's paths."""
        of_first = self.laws[0].simulation_errors(level)
        return None if of_first is None else of_first[:1] * bool(self.stages.held)

    def tail_quantiles(self, tails: Floats) -> Floats:
        quantiles = np.zeros((1 + self.positions.size, tails.size))
        if self.stages.held:
            quantiles[0] = self.laws[0].tail_quantiles(tails)[0]
        self._by_series(lambda law: law.tail_quantiles(tails), quantiles[1:])
        return quantiles

    def spreads(self) -> Floats:
        spreads = np.zeros((1 + self.positions.size, 2))
        spreads[:, 0] = with_total(self.constants[None], self.positions)[:, 0]
        if self.stages.held:
            spreads[0] += self.laws[0].spreads()[:, 0]
        self._by_series(lambda law: law.spreads().T, spreads[1:])
        return spreads.T

    @property
    def notices(self) -> Sequence[Notice]:
        if not (held := list(self.stages.held)):
            return ()
        whole, marginal = self._pairwise(_CHECKED_LEVEL)
        parts = marginal[1, held] * self.positions[held]
        if abs(whole[1] - parts.sum()) <= _MISMATCH * np.abs(parts).sum():
            return self.laws[0].notices
        fact = (
            f"The pairs disagree: at {_CHECKED_LEVEL} their contributions add up to "
            f"{parts.sum():.4g}, and were moved to match an ES of {whole[1]:.4g}."
        )
        return [*self.laws[0].notices, Notice("contributions_rescaled", fact, "Compare with dcc.")]


class _SequentialFit(AllocationFit):
    def __init__(
        self,
        model: AllocationModel,
        portfolio: Portfolio,
        stages: Stages,
        fits: list[AllocationFit],
    ) -> None:
        super().__init__(model, portfolio)
        self.stages, self.fits = stages, fits
        self.converged = all(fit.converged for fit in fits)
        losses = portfolio.unit_losses
        self.constants = np.where(varying(losses), 0.0, losses[0])
        self.law = self._chain([fit.law for fit in fits])

    def _chain(self, laws: list[JointLaw]) -> JointLaw:
        return _Chain(self.portfolio.positions, self.constants, self.stages, laws)

    def resample(self, days: Ints) -> JointLaw:
        return self._chain([fit.resample(days) for fit in self.fits])

    def over(self, horizon: Horizon, stream: Stream) -> JointLaw:
        constants = self.constants * (horizon.periods if horizon.paths else horizon.scale)
        seconds = self.model.horizon_seconds(horizon, 2)
        laws = spread(lambda fit: fit.over(horizon, stream), self.fits, seconds)
        return _Chain(self.portfolio.positions, constants, self.stages, laws)

    def advance(self, portfolio: Portfolio) -> AllocationFit:
        if Stages.of(portfolio) != self.stages:
            return self.model.fit(portfolio)
        pairs = zip(self.fits, self.stages.pairs(portfolio), strict=True)
        fits = [fit.advance(pair) for fit, pair in pairs]
        return _SequentialFit(self.model, portfolio, self.stages, fits)

    def run(self, portfolio: Portfolio) -> JointLaw:
        pairs = zip(self.fits, self.stages.pairs(portfolio), strict=True)
        return self._chain([fit.run(pair) for fit, pair in pairs])

    def carry(self, portfolio: Portfolio) -> JointLaw:
        pairs = zip(self.fits, self.stages.pairs(portfolio), strict=True)
        return self._chain([fit.carry(pair) for fit, pair in pairs])

    def describe(self) -> Description:
        stages = [found.parameters for fit in self.fits if (found := fit.describe())]
        return Description({"stages": stages})

    @property
    def notices(self) -> list[Notice]:
        found = [n for fit in self.fits for n in fit.notices if n.code != "series_not_fitted"]
        message = (
            "The total depends on which held series comes first. There is no joint law, so no "
            "covariance, log-likelihood or stand-alone risk of a group."
        )
        return [*found, Notice("sequential_allocation", message)]
