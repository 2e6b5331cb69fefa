"""Scaillet's curves and surfaces. The chunks are batches of block-bootstrap resamples."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from app.core.costs.frozen import frozen_batches, nominal
from app.core.estimators import kernel_conditional as scaillet
from app.core.estimators.kernel import smoothing_seconds
from app.core.history.source import Source
from app.core.laws.caveats import Answer
from app.core.laws.discrete import Discrete
from app.core.laws.measures import Measures
from app.core.notices.base import Notice, gather
from app.core.numerics.arrays import Floats
from app.core.numerics.lazy import lazy
from app.core.numerics.spreading import spread
from app.core.resampling.bounds import Bounds, bounds_caveats, normal_bounds, replicate_bounds
from app.core.resampling.schemes import Scheme, choose_block_length
from app.operations.base import Operation, Part, Plan, require_room
from app.operations.data import load
from app.schemas.base import interval_of, warnings_of
from app.schemas.kernel_conditional import (
    BlockBootstrapBand,
    ConditionalPoint,
    KernelConditionalRequest,
    KernelConditionalResult,
)


class KernelConditionalPlan(Plan[KernelConditionalResult]):
    def __init__(
        self, request: KernelConditionalRequest, seed: int, source: Source | None = None
    ) -> None:
        super().__init__(request, seed)
        self.request = request
        self.loaded = load(request, source=source, held_only=True)
        self.losses = self.loaded.portfolio.total
        self.points = np.array(request.points) if request.points else self._grid()
        sizes = self.losses.size, Measures((request.level,))
        each = len(self.points) * smoothing_seconds(*sizes)
        self.seconds, self.bytes = 3 * each, self.loaded.portfolio.unit_losses.nbytes
        self.band = request.interval if isinstance(request.interval, BlockBootstrapBand) else None
        if self.band:
            require_room(2 * len(self.points) * self.band.resamples, "points", "Use fewer points.")
            self.seconds += self.band.resamples * each
            work = len(self.points) * nominal(smoothing_seconds, *sizes)
            self.batches = frozen_batches(self.band.resamples, work)
            self.chunks = len(self.batches)

    def _grid(self) -> Floats:
        lags = len(self.request.lags)
        steps = {1: 21, 2: 11, 3: 5, 4: 3}.get(lags, 2)
        lower, upper = np.quantile(self.losses, [0.25, 0.75])
        axis = np.unique(np.linspace(lower, upper, steps))
        return np.array(list(product(axis, repeat=lags)))

    @lazy
    def sample(self) -> scaillet.LaggedLosses:
        lags, bandwidth = tuple(self.request.lags), self.request.bandwidth
        return scaillet.LaggedLosses(self.losses, lags, bandwidth, "bandwidth")

    @lazy
    def block_length(self) -> int | None:
        if self.band is None:
            return None
        given = self.band.block_length or int(np.cbrt(self.losses.size))
        return choose_block_length(self.sample.losses, given, "interval.block_length")

    def run_chunk(self, index: int) -> Part:
        sample, rng = self.sample, self.stream.child(index).rng
        size, scheme = sample.losses.size, Scheme(self.block_length or 1, "moving")
        resamples = [scheme.draw(size, 1, rng)[0] for _ in self.batches[index]]
        counts = [np.bincount(days, minlength=size) for days in resamples]

        def at(point: Floats) -> list[tuple[float, float]]:
            distances = sample.squared_distances(point)
            return [sample.law(distances, count).var_and_es(self.request.level) for count in counts]

        by_point = spread(at, list(self.points))
        return {"replicates": np.hstack(by_point)}

    def merge(self, parts: Sequence[Part]) -> KernelConditionalResult:
        level, interval = self.request.level, self.request.interval
        notices = gather(self.loaded, Discrete(self.losses))
        bounds: list[Bounds] = []
        if self.band:
            replicates = np.vstack([part["replicates"] for part in parts])
            bounds, found = replicate_bounds(replicates, self.band.level)
            notices += found
        points, sparse = [], 0
        for index, point in enumerate(self.points):
            distances = self.sample.squared_distances(point)
            law = self.sample.law(distances)
            var, es = law.var_and_es(level)
            if interval and interval.type == "asymptotic":
                pairs = zip((var, es), scaillet.asymptotic_errors(law, level), strict=True)
                bounds += [normal_bounds(value, error, interval.level) for value, error in pairs]
            sparse += scaillet.is_sparse(law, distances, level)
            notices += Answer(np.array([var, es]), Measures((level,))).notices
            points.append(
                ConditionalPoint(
                    at=point.tolist(),
                    var=var,
                    es=es,
                    var_interval=interval_of(bounds[2 * index] if bounds else None),
                    es_interval=interval_of(bounds[2 * index + 1] if bounds else None),
                    effective_observations=scaillet.effective_observations(law),
                )
            )
        if sparse:
            fact = (
                f"Little weight lies near {sparse} of the {len(points)} points, so their figures "
                "rest on very few losses."
            )
            advice = "Stay between the quartiles, or widen the bandwidth."
            notices.append(Notice("sparse_neighbourhood", fact, advice))
        return KernelConditionalResult(
            observations=self.losses.size,
            data_used=self.loaded.data_used,
            level=level,
            bandwidth=self.sample.bandwidth,
            block_length=self.block_length,
            points=points,
            seed=self.seed_to_report(self.band is not None),
            warnings=warnings_of([*notices, *bounds_caveats(bounds)]),
        )


KERNEL_CONDITIONAL_RISK = Operation(
    "kernel-conditional-risk",
    "VaR and ES as a function of past losses",
    KernelConditionalRequest,
    KernelConditionalResult,
    KernelConditionalPlan,
)
