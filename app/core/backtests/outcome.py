"""What a test finds."""

import math
from typing import NamedTuple

from scipy import special


class Outcome(NamedTuple):
    """One test's statistic and p-value. If it cannot be made, they are NaN and `note` says why."""

    statistic: float = math.nan
    p_value: float = math.nan
    note: str | None = None
    details: dict[str, float] | None = None
    """Further figures that the test finds on its way."""

    def rejects(self, significance: float) -> bool | None:
        return None if math.isnan(self.p_value) else self.p_value <= significance


def chi_square(statistic: float, degrees: int) -> Outcome:
    statistic = max(float(statistic), 0.0)
    return Outcome(statistic, float(special.chdtrc(degrees, statistic)))


def needs_violations(count: int) -> Outcome:
    return Outcome(note=f"This test needs at least {count} violation{'s' * (count > 1)}.")


NEEDS_BOTH_KINDS = Outcome(note="This test needs days with a violation and days without.")
