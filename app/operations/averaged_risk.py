"""The risk of an average of models. The chunks are its members' own, one member after another."""

import itertools
from collections.abc import Sequence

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
        resamples = sum(getattr(m.bias_correction, "resamples", 0) for m in request.model.members)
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
        estimates, spectral = present(
            self.request,
            np.mean([_values(result) for result in results], axis=0),
            bias=_mean_where_any([_bias(result) for result in results]),
            # The members share their random numbers, so their errors may all lean one way.
            simulation_errors=_mean_where_any([_simulation_errors(result) for result in results]),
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


def _laid_out(
    pairs: Sequence[tuple[float | None, ...]], spectral: Sequence[float | None]
) -> Floats:
    var, es = zip(*pairs, strict=True)
    return np.array([*var, *es, *spectral], dtype=float)


def _values(result: RiskResult) -> Floats:
    return _laid_out([(e.var, e.es) for e in result.estimates], [s.value for s in result.spectral])


def _bias(result: RiskResult) -> Floats | None:
    pairs = [(e.bias.var, e.bias.es) for e in result.estimates if e.bias]
    return _laid_out(pairs, [s.bias for s in result.spectral]) if pairs else None


def _simulation_errors(result: RiskResult) -> Floats | None:
    errors = [e.monte_carlo_standard_error for e in result.estimates]
    pairs = [(error.var, error.es) for error in errors if error]
    return _laid_out(pairs, ()) if pairs else None
