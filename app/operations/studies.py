"""The two simulation studies. The chunks are runs of replications, each with its own stream."""

import math
from collections.abc import Sequence

import numpy as np

from app.core.backtests import battery
from app.core.costs import operations as cost
from app.core.costs.backtests import within_a_study
from app.core.costs.chunks import chunked
from app.core.forecasting.averaging import member_name, named_members, quoted_model
from app.core.laws import caveats
from app.core.laws.levels import tail_probability
from app.core.laws.measures import Measures
from app.core.notices.base import Notice
from app.core.notices.errors import FitError, RiskError
from app.core.numerics.arrays import Floats
from app.core.rolling.schedule import Log, Schedule
from app.core.rolling.series import seconds_each
from app.core.studies import TESTS, PowerTrial, estimated_es
from app.operations.backtest import backtest_caveats
from app.operations.base import Operation, Part, Plan, require_room, within_model
from app.schemas.base import warnings_of
from app.schemas.studies import (
    Accuracy,
    AccuracyStudyRequest,
    AccuracyStudyResult,
    CoverageRate,
    PowerStudyRequest,
    PowerStudyResult,
    RejectionRate,
)


class AccuracyPlan(Plan[AccuracyStudyResult]):
    def __init__(self, request: AccuracyStudyRequest, seed: int) -> None:
        super().__init__(request, seed)
        self.request = request
        self.members = {name: named_members(name, m.build()) for name, m in request.models.items()}
        # Each member of an average has its own errors, whose mean is the average's.
        self.models = {name: m for named in self.members.values() for name, m in named.items()}
        require_room(request.replications * len(self.models), "replications", "Ask for fewer.")
        size, measures = request.sample_size, Measures((request.level,))
        each = cost.accuracy_replication(size)
        each += sum(
            cost.STUDIED_MODEL + m.corrected_seconds(size, measures) for m in self.models.values()
        )
        self.seconds = request.replications * each
        self.batches = chunked(request.replications, each)
        self.chunks = len(self.batches)

    def run_chunk(self, index: int) -> Part:
        request, process = self.request, self.request.process.build()
        errors = np.full((len(self.batches[index]), len(self.models)), np.nan)
        logs = {name: Log() for name in self.models}
        for row, replication in zip(errors, self.batches[index], strict=True):
            stream = self.stream.child(replication)
            losses, volatility = process.simulate(request.sample_size, stream)
            truth = process.true_es(volatility[-1], request.level)
            for column, (name, model) in enumerate(self.models.items()):
                with within_model(name):
                    try:
                        found = estimated_es(model, losses, request.level, stream, logs[name])
                        row[column] = found / truth - 1
                    except RiskError as error:
                        logs[name].fail(replication, error)
        return {
            "errors": errors,
            "reasons": {n: log.failures[0][2] for n, log in logs.items() if log.failures},
            "heavy": {name: log.heavy_tails for name, log in logs.items()},
        }

    def merge(self, parts: Sequence[Part]) -> AccuracyStudyResult:
        request, models = self.request, {}
        notices = caveats.level_caveats((request.level,))
        reasons = {name: why for part in reversed(parts) for name, why in part["reasons"].items()}
        found = dict(zip(self.models, np.vstack([p["errors"] for p in parts]).T, strict=True))
        for name, members in self.members.items():
            models[name] = _accuracy(np.mean([found[member] for member in members], axis=0))
        for name, errors in found.items():
            if failures := int(np.isnan(errors).sum()):
                message = (
                    f"{quoted_model(name)} gave no ES in {failures} of {errors.size} "
                    "replications, which are left out. "
                    + reasons.get(name, "The fitted tail had no finite mean.")
                )
                notices.append(Notice("failed_replications", message))
            if heavy := sum(part["heavy"][name] for part in parts):
                fact = (
                    f"{quoted_model(name)} fitted a law with no finite variance in {heavy} of "
                    f"{errors.size} replications. A few of those may decide its bias and MSE."
                )
                notices.append(Notice("heavy_tail", fact))
        return AccuracyStudyResult(
            observations=request.sample_size,
            replications=request.replications,
            models=models,
            seed=self.stream.seed,
            warnings=warnings_of(notices),
        )


def _accuracy(errors: Floats) -> Accuracy:
    usable = errors[~np.isnan(errors)]
    (bias, bias_se), (mse, mse_se) = _mean_and_error(usable), _mean_and_error(usable**2)
    return Accuracy(
        relative_bias=bias,
        relative_bias_se=bias_se,
        relative_mse=mse,
        relative_mse_se=mse_se,
        failures=errors.size - usable.size,
    )


def _mean_and_error(values: Floats) -> tuple[float, float]:
    if values.size < 2:
        return math.nan, math.nan
    return float(values.mean()), float(values.std(ddof=1)) / math.sqrt(values.size)


class PowerPlan(Plan[PowerStudyResult]):
    def __init__(self, request: PowerStudyRequest, seed: int) -> None:
        super().__init__(request, seed)
        self.request = request
        self.rates = request.coverage_rates or [tail_probability(request.level)]
        levels, days = tuple(map(tail_probability, self.rates)), request.forecasts
        require_room(30 * days * len(levels), "forecasts", "Use fewer, or fewer coverage rates.")
        schedule = Schedule(request.window + days, request.window)
        model = request.model.build() if request.model else None
        self.trial = PowerTrial(request.process.build(), model, schedule, levels, request.level)
        each = cost.power_replication(schedule.periods)
        self.members = named_members("model", model) if model else {}
        for member in self.members.values():
            each += days * seconds_each(member, schedule, Measures(levels))
        for rate in self.rates:
            testing = request.resamples * battery.resample_seconds(days, days * rate, request.level)
            each += within_a_study(days) + testing
        self.seconds = request.replications * each
        self.batches = chunked(request.replications, each)
        self.chunks = len(self.batches)

    def run_chunk(self, index: int) -> Part:
        request = self.request
        failed, heavy = np.zeros((2, len(self.members)))
        rejected, undefined = np.zeros((2, len(self.rates), len(TESTS)))
        for replication in self.batches[index]:
            p_values, logs = self.trial.run(request.resamples, self.stream.child(replication))
            for name, log in zip(self.members, logs, strict=True):
                if len(log.failures) == request.forecasts:
                    raise FitError(f"No window could be fitted. {log.failures[0][2]}", name)
            rejected += p_values <= request.significance
            undefined += np.isnan(p_values)
            failed += [len(log.failures) for log in logs]
            heavy += [log.heavy_tails for log in logs]
        return {"rejected": rejected, "undefined": undefined, "failed": failed, "heavy": heavy}

    def merge(self, parts: Sequence[Part]) -> PowerStudyResult:
        request, count = self.request, self.request.replications
        shares = np.sum([part["rejected"] for part in parts], axis=0) / count
        undefined = np.sum([part["undefined"] for part in parts], axis=0).astype(int).tolist()
        errors = np.sqrt(shares * (1 - shares) / count)
        notices = backtest_caveats(
            request.level, request.resamples, request.significance, request.forecasts
        )
        for index, name in enumerate(self.members):
            prefix = "" if name == "model" else f"{member_name(index)}: "
            if failed := int(sum(part["failed"][index] for part in parts)):
                fact = f"{failed} windows could not be fitted, and got the historical estimate."
                notices.append(Notice("failed_windows", prefix + fact))
            if heavy := int(sum(part["heavy"][index] for part in parts)):
                fact = f"In {heavy} windows the law has no finite variance, and ES is unstable."
                notices.append(Notice("heavy_tail", prefix + fact))
        rates = [
            CoverageRate(
                coverage_rate=rate,
                tests={
                    name: RejectionRate(
                        rejection_rate=shares[i, j],
                        standard_error=errors[i, j],
                        undefined=undefined[i][j],
                    )
                    for j, name in enumerate(TESTS)
                },
            )
            for i, rate in enumerate(self.rates)
        ]
        return PowerStudyResult(
            observations=request.forecasts,
            replications=count,
            rates=rates,
            seed=self.stream.seed,
            warnings=warnings_of(notices),
        )


ACCURACY_STUDY = Operation(
    "accuracy-study",
    "The bias and MSE of ES models on simulated data",
    AccuracyStudyRequest,
    AccuracyStudyResult,
    AccuracyPlan,
)
POWER_STUDY = Operation(
    "power-study",
    "The size and power of the backtests on simulated data",
    PowerStudyRequest,
    PowerStudyResult,
    PowerPlan,
)
