"""The risk of an average of models. The chunks are its members' own, one member after another."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from app.core.forecasting.averaging import member_name, within_member
from app.core.notices.base import Notice
from app.core.numerics.arrays import Floats
from app.operations.base import Part, Plan, require_room
from app.operations.estimates import present
from app.schemas.base import warnings_of
from app.schemas.risk import MemberRisk, RiskRequest, RiskResult, RiskSettings


class AveragedRiskPlan(Plan[RiskResult]):
    """The plan of /v1/risk for an average of models, which runs each member's own plan."""

    def __init__(
        self,
        request: RiskRequest,
        seed: int,
        members: Sequence[Plan[RiskResult]],
        of_data: Sequence[Notice],
    ) -> None:
        """`of_data` are the caveats that belong to no member."""
        super().__init__(request, seed)
        self.request, self.members, self.of_data = request, members, of_data
        self.work = [(i, chunk) for i, plan in enumerate(members) for chunk in range(plan.chunks)]
        self.seconds, self.chunks = sum(plan.seconds for plan in members), len(self.work)
        self.bytes = max(plan.bytes for plan in members)
        resamples = sum(
            getattr(m.bias_correction, "resamples", 0) for m in request.of_total.members
        )
        require_room(resamples * request.measures().size, "levels", "Ask for fewer resamples.")

    def run_chunk(self, index: int) -> Part:
        member, chunk = self.work[index]
        with within_member(member):
            return self.members[member].run_chunk(chunk)

    def merge(self, parts: Sequence[Part]) -> RiskResult:
        results, remaining = [], iter(parts)
        for index, plan in enumerate(self.members):
            with within_member(index):
                results.append(plan.merge(list(itertools.islice(remaining, plan.chunks))))
        values, bias, errors = zip(*map(_figures, results), strict=True)
        # The members share their random numbers, so their errors may all lean one way.
        estimates, spectral = present(
            self.request, np.mean(values, 0), (), _mean_where_any(bias), _mean_where_any(errors)
        )
        # Over a horizon, one member may see blocks while another sees the single periods.
        fullest = max(results, key=lambda result: result.observations)
        methods = {result.settings.horizon_method for result in results}
        return RiskResult(
            observations=fullest.observations,
            data_used=fullest.data_used,
            worst=fullest.worst,
            summary=fullest.summary,
            estimates=estimates,
            spectral=spectral,
            fit=None,
            tail_fit=None,
            settings=RiskSettings(
                horizon=self.request.horizon,
                horizon_method=methods.pop() if len(methods) == 1 else None,
                paths=fullest.settings.paths,
            ),
            members=[
                MemberRisk(**{name: getattr(result, name) for name in MemberRisk.model_fields})
                for result in results
            ],
            seed=self.seed_to_report(any(result.seed is not None for result in results)),
            warnings=warnings_of(self._named_caveats(results)),
        )

    def _named_caveats(self, results: Sequence[RiskResult]) -> list[Notice]:
        """Lists each warning once, after the names of the members that gave it."""
        givers: dict[Notice, list[str]] = {}
        for index, result in enumerate(results):
            for warning in result.warnings:
                givers.setdefault(warning.notice, []).append(member_name(index))
        return [n if n in self.of_data else n.within(", ".join(by)) for n, by in givers.items()]


def _mean_where_any(rows: Sequence[Floats | None]) -> Floats | None:
    """The mean of the members' rows, where a missing one counts as zero; None if all are."""
    found = [row for row in rows if row is not None]
    return np.sum(found, axis=0) / len(rows) if found else None


def _figures(result: RiskResult) -> tuple[Floats | None, ...]:
    """A member's measures, their bias and their Monte Carlo errors, laid out as `Measures` says."""
    return (
        _laid_out(result.estimates, [s.value for s in result.spectral]),
        _laid_out([e.bias for e in result.estimates], [s.bias for s in result.spectral]),
        _laid_out([e.monte_carlo_standard_error for e in result.estimates], []),
    )


def _laid_out(by_level: Sequence[Any], spectral: Sequence[float | None]) -> Floats | None:
    """Each level's `var`, then each one's `es`, then `spectral`. None if the levels have none."""
    if not all(by_level):
        return None
    return np.array([*(x.var for x in by_level), *(x.es for x in by_level), *spectral], float)
