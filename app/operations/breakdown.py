"""A held law's total, units and groups at one level, as figures and as a result."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from app.core.books.held import Allocation, JointLaw
from app.core.history.series import subjects_of
from app.core.laws.caveats import Answer
from app.core.laws.measures import Measures
from app.core.notices.base import Notice
from app.core.notices.quoting import quoted_list
from app.core.numerics.arrays import ROUNDING_NOISE, Floats, Ints
from app.core.numerics.lazy import lazy
from app.core.resampling.bounds import Bounds
from app.operations.groups import Group, Grouping
from app.schemas.allocation import GroupContribution, LevelAllocation, UnitContribution
from app.schemas.base import interval_of
from app.schemas.horizon import MonteCarloError

# One call for thousands of units spares each a constructor in Python.
_UNITS, _GROUPS = TypeAdapter(list[UnitContribution]), TypeAdapter(list[GroupContribution])


@dataclass(frozen=True)
class Breakdown:
    """Lays out one book's allocation: its total, the units that are shown, and its groups."""

    law: JointLaw
    names: tuple[str, ...]
    grouping: Grouping
    top_units: int | None = None
    slopes: Mapping[int, float] = field(default_factory=dict)
    """For unheld series that the law does not serve, their marginal ES over the total ES."""
    units_alone: Callable[[float], Floats] | None = None
    """A quicker way to the law's `standalone`."""
    values: Floats | None = None
    """The (units,) value of each holding, with NaN where it is unknown."""
    listed: int | None = None
    """Only the first so many units may be shown. By default all may."""

    def shown(self, allocation: Allocation) -> Ints:
        """The units that are returned. Among equals the earlier series goes first."""
        if self.top_units is None:
            return np.arange(len(self.names))[: self.listed]
        sizes = np.abs(allocation.marginal_es * self.law.positions)[: self.listed]
        least = np.partition(sizes, -(count := min(max(self.top_units, 1), sizes.size)))[-count]
        largest = np.flatnonzero(sizes >= least)
        return largest[np.argsort(-sizes[largest], kind="stable")[: self.top_units]]

    def table(self, allocation: Allocation, shown: Ints) -> Floats:
        """VaR and ES: the total's, then each shown unit's contribution, then each group's."""
        slopes = np.column_stack([allocation.marginal_var, allocation.marginal_es])
        positions, groups = self.law.positions, self.grouping.groups
        rows = [np.array(allocation[:2]), slopes[shown] * positions[shown, None]]
        return np.asarray(
            np.vstack([*rows, groups.add(slopes, positions)] if groups else rows) + 0.0
        )

    @lazy
    def _grouped(self) -> JointLaw | None:
        return self.law.grouped(self.grouping.groups) if self.grouping.groups else None

    def _groups_alone(self, level: float) -> Floats:
        if self._grouped is None:
            return np.full((len(self.grouping.groups), 2), np.nan)
        return self._grouped.standalone(level)

    def present(
        self,
        level: float,
        notices: list[Notice],
        bounds: Sequence[Bounds] = (),
        worth: float = math.inf,
    ) -> LevelAllocation:
        """Builds one level's result and adds its caveats to `notices`. `bounds` follow `table`."""
        allocation, grouping, series = self.law.allocate(level), self.grouping, len(self.names)
        shown = self.shown(allocation)
        table = self.table(allocation, shown)
        units_alone = (self.units_alone or self.law.standalone)(level)
        alone = (np.vstack([units_alone[shown], self._groups_alone(level)]) + 0.0).tolist()
        errors = self.law.simulation_errors(level, grouping.groups)
        if errors is not None and len(errors) > 1:
            errors = np.vstack([errors[0], errors[1 + shown], errors[1 + series :]])
        figures, intervals = table.tolist(), [*map(interval_of, bounds)] or [None] * table.size
        if (unfitted := np.flatnonzero(np.isnan(units_alone[:, 1]))).size:
            names = subjects_of(self.names, unfitted.tolist())
            fact = (
                f"The model does not fit {quoted_list(names)} alone, so they have no "
                "stand-alone risk, and the diversification benefit leaves them out."
            )
            notices.append(Notice("standalone_not_fitted", fact, subjects=names))
        divisor = float(allocation.es)
        if abs(divisor) <= ROUNDING_NOISE * np.nansum(np.abs(units_alone[:, 1])):
            divisor = math.nan
            message = "The total ES is zero, as under a perfect hedge, so the shares are null."
            notices.append(Notice("zero_total_risk", message))
        notices += Answer(table[0], Measures((level,)), worth).notices

        def error(row: int) -> MonteCarloError | None:
            if errors is None or row >= len(errors):
                return None
            return MonteCarloError(var=errors[row, 0], es=errors[row, 1])

        def contribution(row: int, name: str, **own: Any) -> dict[str, Any]:
            (var, es), (var_alone, es_alone) = figures[row], alone[row - 1]
            return {
                "name": name,
                "var_contribution": var,
                "es_contribution": es,
                "share": es / divisor,
                "standalone_var": var_alone,
                "standalone_es": es_alone,
                "var_contribution_interval": intervals[2 * row],
                "es_contribution_interval": intervals[2 * row + 1],
                "monte_carlo_standard_error": error(row),
                **own,
            }

        marginals = allocation.marginal_es.copy()
        for column, slope in self.slopes.items():
            marginals[column] = slope * allocation.es
        values = [None] * shown.size if self.values is None else self.values[shown].tolist()
        listed = zip(shown.tolist(), marginals[shown].tolist(), values, strict=True)
        units = _UNITS.validate_python(
            contribution(row, self.names[c], marginal_es=marginal, value=value)
            for row, (c, marginal, value) in enumerate(listed, start=1)
        )
        labels = zip(grouping.names, grouping.members, grouping.paths, strict=True)
        return LevelAllocation(
            level=level,
            var=allocation.var,
            es=allocation.es,
            var_interval=intervals[0],
            es_interval=intervals[1],
            monte_carlo_standard_error=error(0),
            diversification_benefit=np.nansum(units_alone[:, 1]) - allocation.es,
            units=units,
            groups=_GROUPS.validate_python(
                contribution(row, name, members=members, path=path)
                for row, (name, members, path) in enumerate(labels, start=1 + shown.size)
            ),
        )


def present_allocation(
    law: JointLaw,
    level: float,
    names: tuple[str, ...],
    groups: dict[str, Group],
    notices: list[Notice],
    bounds: Sequence[Bounds] = (),
    worth: float = math.inf,
) -> LevelAllocation:
    return Breakdown(law, names, Grouping.of(groups)).present(level, notices, bounds, worth)
