"""VaR, ES and spectral measures of one series. The chunks are batches of resamples."""

import math
from collections.abc import Sequence

import numpy as np

from app.core.costs import operations as cost
from app.core.costs.frozen import frozen_batches, nominal
from app.core.estimators.extreme_value import Gpd
from app.core.estimators.weighted import Weighted
from app.core.forecasting.averaging import within_member
from app.core.forecasting.corrections import corrected_errors, replicate_bias
from app.core.forecasting.filtered import FilteredForecast, Simulation
from app.core.forecasting.forecast import Forecast
from app.core.forecasting.model import CORRECTION, INTERVAL, Model
from app.core.forecasting.plausibility import correction_caveats
from app.core.forecasting.studentized import StudentizedForecast, require_studentizable
from app.core.history.source import Source
from app.core.laws.caveats import Answer
from app.core.notices.base import Notice, gather
from app.core.numerics.arrays import Floats
from app.core.numerics.lazy import lazy
from app.core.resampling.bounds import Bounds, bounds_caveats, placement_caveats, replicate_bounds
from app.core.resampling.coverage import Coverage, is_dependent
from app.core.resampling.schemes import Scheme, choose_block_length
from app.core.resampling.studentized import above_var, studentized_bounds
from app.operations.averaged_risk import AveragedRiskPlan
from app.operations.base import Operation, Part, Plan, require_room
from app.operations.book_caveats import total_caveats
from app.operations.data import Book, load
from app.operations.estimates import present, summary_of
from app.operations.fits import describing_seconds, present_fit
from app.operations.fitting import treats_series_apart
from app.operations.horizons import OverHorizon
from app.operations.joint_risk import JointRiskPlan
from app.schemas.base import warnings_of
from app.schemas.intervals import BlockBootstrapInterval, ResampledInterval
from app.schemas.model import Model as ModelSchema
from app.schemas.risk import RiskRequest, RiskResult, RiskSettings

_FEWER = "Ask for fewer levels or resamples."


class RiskPlan(Plan[RiskResult]):
    """The plan of /v1/risk for one model: a forecast, and resamples for its interval and bias."""

    def __init__(self, request: RiskRequest, seed: int, loaded: Book | None = None) -> None:
        super().__init__(request, seed)
        self.request = request
        self.loaded = loaded or load(request, held_only=True)
        self.over = OverHorizon(self.loaded.portfolio, request.build_horizon())
        self.losses, self.model = self.over.total(), request.of_total.build_parts()
        if np.count_nonzero(self.loaded.portfolio.positions) > 1 and not self.losses.any():
            self.model = Model()  # A perfect hedge has no risk, and no volatility to filter.
        if (probabilities := self.loaded.portfolio.probabilities) is not None:
            self.model = Model(estimator=Weighted(probabilities))
        self.measures = request.measures()
        self.method = request.method
        self.bytes, self.simulation = self.loaded.portfolio.unit_losses.nbytes, None
        if self.method == "simulation" and self.model.filter:
            self.simulation = self._simulation()
        self.seconds = self.model.forecast_seconds(self.losses.size, self.measures)
        if request.interval or self.model.correction:
            self.seconds += cost.dependence(self.losses.size) * len(request.levels)
        if self.model.filter:
            self.model.filter.require_enough(self.losses.size)
            self.seconds += describing_seconds(self.model.filter, self.losses.size)
        if self.simulation:
            self.seconds += self.simulation.seconds()
            self.seconds += cost.dependence(self.simulation.paths) * len(request.levels)
        own_resamples = getattr(self.model.estimator, "resamples", 0)
        require_room(own_resamples * self.measures.size, "levels", _FEWER)
        self.batches: list[tuple[int, int, int]] = []
        correction, interval = self.model.correction, request.interval
        if correction and correction.resamples:
            self._add_batches(CORRECTION, correction.kind, correction.resamples)
        self.is_studentized = bool(interval and interval.is_studentized)
        if self.is_studentized:
            require_studentizable(self.model.estimator)
        if isinstance(interval, ResampledInterval):
            self._add_batches(INTERVAL, interval.type, interval.resamples)
        self.chunks = len(self.batches)

    def _simulation(self) -> Simulation:
        book, request = self.loaded.portfolio, self.request
        return Simulation.of(request.horizon, request.paths, book.positions, book.compounds)

    def _add_batches(self, purpose: int, kind: str, resamples: int) -> None:
        # Errors double what is kept of each resample, and at most double its time.
        times = 2 if purpose == INTERVAL and self.is_studentized else 1
        require_room(times * resamples * self.measures.size, "levels", _FEWER)
        sizes = self.losses.size, self.measures, kind, self.simulation
        self.seconds += times * resamples * self.model.resample_seconds(*sizes)
        batches = frozen_batches(resamples, nominal(self.model.resample_seconds, *sizes))
        self.batches += [(purpose, batch.start, len(batch)) for batch in batches]

    @lazy
    def forecast(self) -> Forecast:
        return self.model.forecast(self.losses, self.measures, self.stream, self.simulation)

    @lazy
    def studentized(self) -> StudentizedForecast:
        return StudentizedForecast(self.forecast)

    @lazy
    def correction_scheme(self) -> Scheme:
        correction = self.model.correction
        return correction.scheme(self.forecast.sample) if correction else Scheme()

    @lazy
    def interval_scheme(self) -> Scheme:
        if not isinstance(interval := self.request.interval, BlockBootstrapInterval):
            return Scheme()
        sample = self.forecast.sample
        return Scheme(choose_block_length(sample, interval.block_length, "interval.block_length"))

    def run_chunk(self, index: int) -> Part:
        purpose, start, count = self.batches[index]
        stream, interval = self.stream.child(purpose, start), self.request.interval
        source = self.studentized if purpose == INTERVAL and self.is_studentized else self.forecast
        if purpose == INTERVAL and interval and interval.type == "parametric":
            return {"replicates": source.parametric_bootstrap(count, stream)}
        scheme = self.interval_scheme if purpose == INTERVAL else self.correction_scheme
        return {"replicates": source.bootstrap(count, scheme, stream)}

    def merge(self, parts: Sequence[Part]) -> RiskResult:
        forecast, over, scale = self.forecast, self.over, self.over.horizon.scale
        effective_size = min(forecast.worth, over.most_worth)
        answer = Answer(forecast.values, self.measures)
        compounds = bool(self.simulation and self.simulation.revalued_position)
        of_method = over.method_caveats(effective_size, compounds)
        of_method += over.tail_caveats(effective_size, self.measures.all_levels)
        is_conditional = self.request.has_dynamics
        of_method += over.dependence_caveats(is_conditional, filters_total=True)
        notices = gather(self.loaded, forecast, of_method, answer, forecast.examine())
        levels = self.measures.levels
        notices += over.block_caveats(forecast.values, levels, is_conditional, self.losses)
        bias = self._bias(parts, notices)
        shift = np.zeros(self.measures.size) if bias is None else -scale * bias
        values = scale * forecast.values + shift
        notices += total_caveats(over, values, self.loaded.prepared, len(levels))
        if bias is not None:
            notices += [] if np.isnan(bias).any() else Answer(values, self.measures).notices
            notices += correction_caveats(values, scale * forecast.values, levels)
        # A studentized interval allows for the bias already.
        if bounds := self._bounds(parts, notices):
            bounds = [
                b.moved(0.0 if b.method == "studentized" else by, scale)
                for b, by in zip(bounds, shift, strict=False)
            ]
            coverage_caveats = self._coverage().notices
            notices += coverage_caveats
            if coverage_caveats or bias is not None:
                bounds = [b._replace(coverage=math.nan) for b in bounds]
            notices += bounds_caveats(bounds) + placement_caveats(values, bounds)
        scaled_bias, errors = None if bias is None else -shift, self._simulation_errors(parts)
        estimates, spectral = present(self.request, values, bounds, scaled_bias, errors)
        settings = dict(forecast.estimate.settings)
        fit = None
        if isinstance(forecast, FilteredForecast):
            fit = present_fit(forecast.diagnosis, self.request.include, notices)
        return RiskResult(
            fit=fit,
            observations=self.losses.size,
            data_used=self.loaded.data_used,
            worst=self.loaded.worst(self.request.worst, self.losses, over.ends),
            estimates=estimates,
            spectral=spectral,
            summary=summary_of(self.losses, self.loaded.portfolio.probabilities, notices),
            tail_fit=settings.pop("tail_fit", None),
            settings=RiskSettings(**settings, **self._settings()),
            seed=self.seed_to_report(self.model.is_random or bool(self.batches or self.simulation)),
            warnings=warnings_of(notices),
        )

    def _replicates(self, parts: Sequence[Part], wanted: int) -> Floats:
        pairs = zip(self.batches, parts, strict=True)
        return np.vstack([part["replicates"] for (purpose, *_), part in pairs if purpose == wanted])

    def _bias(self, parts: Sequence[Part], notices: list[Notice]) -> Floats | None:
        if self.model.correction is None:
            return None
        if self.model.correction.kind == "exact":
            return self.forecast.exact_bias()
        bias, found = replicate_bias(self.forecast.values, self._replicates(parts, CORRECTION))
        notices += found
        return bias

    def _simulation_errors(self, parts: Sequence[Part]) -> Floats | None:
        errors = self.forecast.simulation_errors()
        if errors is None or self.model.correction is None:
            return errors
        return corrected_errors(errors, self._replicates(parts, CORRECTION)[:, : errors.size])

    def _bounds(self, parts: Sequence[Part], notices: list[Notice]) -> list[Bounds]:
        interval = self.request.interval
        if interval is None:
            return []
        if interval.type == "asymptotic":
            return self.forecast.asymptotic_bounds(interval.level)
        if interval.type == "order_statistic":
            return self.forecast.order_statistic_bounds(interval.level)
        replicates = self._replicates(parts, INTERVAL)
        if self.is_studentized:
            estimate, has_dynamics = self.studentized.estimate, self.model.filter is not None
            bounds, found = studentized_bounds(estimate, replicates, interval.level, has_dynamics)
            bounds = above_var(bounds, self.measures.pairs)
        else:
            bounds, found = replicate_bounds(replicates, interval.level)
        notices += found
        return bounds

    def _coverage(self) -> Coverage:
        forecast, chosen = self.forecast, self.model.filter
        kind = self.request.interval.type if self.request.interval else None
        estimator, settings = forecast.estimator, forecast.estimate.settings
        # The order statistics bound the true VaR, whichever estimator stands beside them.
        is_from_estimator = kind != "order_statistic"
        has_tail_fit = isinstance(estimator, Gpd)
        takes_law = estimator.is_parametric and not has_tail_fit
        on_own_tail = is_from_estimator and not takes_law
        return Coverage(
            self.measures.all_levels,
            min(forecast.worth, self.over.most_worth) if on_own_tail else math.inf,
            is_dependent=self.method == "overlapping" or is_dependent(forecast.sample),
            allows_dependence=kind in ("block_bootstrap", "asymptotic"),
            takes_volatility_as_known=not chosen.has_parameters if chosen else estimator.uses_order,
            takes_law_as_known=is_from_estimator and takes_law,
            is_smoothed=is_from_estimator and "bandwidth" in settings and not self.simulation,
            is_scaled=self.method == "square_root",
            is_studentized=self.is_studentized,
            can_be_studentized=kind != "asymptotic" and not estimator.uses_order,
        )

    def _settings(self) -> Part:
        request, correction = self.request, self.model.correction
        settings = self.over.settings
        if isinstance(request.interval, BlockBootstrapInterval):
            settings["block_length"] = self.interval_scheme.block_length
        if correction and correction.kind == "block_bootstrap":
            settings["correction_block_length"] = self.correction_scheme.block_length
        return settings


def plan_risk(request: RiskRequest, seed: int, source: Source | None = None) -> Plan[RiskResult]:
    """Plans a risk request, whether its model is a single one or an average."""
    if not isinstance(request.model, ModelSchema):
        is_apart = treats_series_apart(request.market(), request.build_horizon())
        return JointRiskPlan(request, seed, load(request, source=source, held_only=is_apart))
    loaded, members = load(request, source=source, held_only=True), []
    if request.model.average is None:
        return RiskPlan(request, seed, loaded)
    for index, alone in enumerate(request.by_member()):
        with within_member(index):
            members.append(RiskPlan(alone, seed, loaded))
    return AveragedRiskPlan(request, seed, members, loaded.notices)


RISK = Operation("risk", "VaR and ES of a series or portfolio", RiskRequest, RiskResult, plan_risk)
