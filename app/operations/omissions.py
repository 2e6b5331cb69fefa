"""Weighs what a book's figure leaves out: time decay, moves of volatility, and curvature."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from app.core.books.checks import YARDSTICK
from app.core.history.series import subjects_of
from app.core.instruments.operator import LossOperator
from app.core.instruments.state import State
from app.core.laws.discrete import Discrete
from app.core.markets.horizon import Horizon
from app.core.markets.laws import EllipticalLaw
from app.core.notices.base import Notice
from app.core.notices.catalogue import Severity
from app.core.numerics.arrays import ROUNDING_NOISE, Floats, Ints
from app.core.numerics.lazy import lazy
from app.operations.prepared import Prepared
from app.operations.revaluing import Revaluing

# Shares of ES. Any figure differs somewhat from its linearised one, so that needs a wider gap.
_DECAY_MATTERS, _CURVATURE_MATTERS, _SERIOUS = 0.1, 0.2, 1 / 3
_DECAY, _UNMOVED, _FIRST_SCENARIO = 0, 1, 2
_WITH_BLOCKS = ', with "horizon_method": "overlapping".'


@dataclass(frozen=True)
class Omissions:
    """The checks of books of instruments over one horizon, under a law that may be linearised.

    Each unit has a row: its decay, its loss if what is held fixed moved and, if `is_linearised`,
    its past losses in full and then linearised. A book's are their sum, so a trade costs little.
    """

    prepared: Revaluing
    horizon: Horizon
    is_linearised: bool

    @classmethod
    def under(cls, prepared: Prepared | None, horizon: Horizon, law: object) -> "Omissions | None":
        """Gives the checks under a market's law, or None where series are held as they are."""
        if not isinstance(prepared, Revaluing):
            return None
        return cls(prepared, horizon, isinstance(law, EllipticalLaw))

    @lazy
    def _days(self) -> int:
        """The calendar days of the horizon, unless the request says how many pass."""
        dates = self.prepared.sample.dates
        if self.prepared.days_passing or not dates or len(dates) < 2:
            return 0
        span = date.fromisoformat(dates[-1][:10]) - date.fromisoformat(dates[0][:10])
        return self.horizon.periods * span.days // (len(dates) - 1)

    @lazy
    def _rows(self) -> Floats:
        factors, horizon = self.prepared.factors, self.horizon
        scenarios = factors.periods if self.is_linearised else 0
        if scenarios and horizon.is_blocks:
            scenarios = len(range(scenarios)[factors.blocks(horizon.periods, horizon.overlaps)])
        key = "omissions", horizon.periods, horizon.method, self.is_linearised
        return self.prepared.rows(key, _FIRST_SCENARIO + 2 * scenarios, self._fill)

    def _fill(self, operator: LossOperator, columns: Ints, rows: Floats) -> None:
        units, horizon, factors = operator.units, self.horizon, self.prepared.factors
        curved, today = columns[units.is_curved[columns]], State(operator.today)
        if self._days:
            rows[curved, _DECAY] = operator.decays(curved, self._days)
        for column in curved.tolist():
            if shaken := units.instruments[column].shaken(horizon.periods):
                loss = operator.values[column] - shaken.value(today)[0]
                rows[column, _UNMOVED] = loss / operator.prices[column]
        if self.is_linearised:
            if horizon.is_blocks:
                factors = factors.over(horizon.periods, horizon.overlaps)
            falls, middle = factors.unit_losses.T, _FIRST_SCENARIO + factors.periods
            operator.revalue(falls, columns, rows[:, _FIRST_SCENARIO:middle])
            for column in columns.tolist():
                decay, own, slopes = operator.slopes(column)
                rows[column, middle:] = decay + slopes @ falls[own]

    def of(self, positions: Floats, es: float) -> list[Notice]:
        """Lists the warnings about the book of (units,) `positions`, whose ES is `es`."""
        if not (curved := np.flatnonzero(self.prepared.units.is_curved & (positions != 0))).size:
            return []
        rows, names, notices = self._rows, self.prepared.names, []
        sums = positions @ rows
        # What rounding leaves of a perfect hedge is no omission.
        scale = max(abs(es), 1e3 * ROUNDING_NOISE * float(np.abs(positions).sum()))

        def largest(parts: Floats) -> list[str]:
            sizes = np.abs(parts * positions[curved])
            chosen = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > sizes.max() / 10)]
            return subjects_of(names, curved[chosen].tolist())

        if (share := abs(decay := sums[_DECAY]) / scale) > _DECAY_MATTERS:
            fact = (
                f"No time passes in the scenarios. In the horizon's {self._days} calendar "
                f"day{'s' * (self._days > 1)} the book {'loses' if decay > 0 else 'gains'} "
                f"{abs(decay):,.6g} if nothing moves, beside an ES of {es:,.6g}."
            )
            advice = f'Send "days_passing": {self._days}'
            advice += "." if self.horizon.is_blocks or self.horizon.periods == 1 else _WITH_BLOCKS
            subjects = largest(rows[curved, _DECAY])
            notices.append(Notice("decay_left_out", fact, advice, subjects, _severity(share)))
        if abs(sums[_UNMOVED]) > _SERIOUS * scale:
            fact = (
                "Volatilities are held fixed. A bad period's move in them would be worth about "
                f"{abs(sums[_UNMOVED]):,.3g}, beside an ES of {es:,.6g}."
            )
            advice = "Give each option a volatility_series, such as VIX."
            subjects = subjects_of(names, curved[rows[curved, _UNMOVED] != 0].tolist())
            notices.append(Notice("fixed_volatility", fact, advice, subjects, "serious"))
        if self.is_linearised:
            both = sums[_FIRST_SCENARIO:].reshape(2, -1)
            full, linear = (float(Discrete(losses).measure(YARDSTICK)[1]) for losses in both)
            share = abs(full - linear) / max(abs(full), abs(linear), scale - abs(es), 1e-300)
            if share > _CURVATURE_MATTERS:
                fact = (
                    "This model takes the loss as linear in the risk factors. On the history, that "
                    f"gives an ES at 0.975 of {linear:,.6g}, and revaluing gives {full:,.6g}."
                )
                advice = 'Send a model with "type": "filtered" or "historical", which revalue.'
                own = rows[curved, _FIRST_SCENARIO:].reshape(curved.size, 2, -1)
                subjects = largest(np.abs(own[:, 0] - own[:, 1]).max(axis=1))
                notices.append(Notice("linearised", fact, advice, subjects, _severity(share)))
        return notices


def _severity(share: float) -> Severity:
    return "serious" if share > _SERIOUS else "caution"
