"""Notes for the tests whose true size may not be the nominal one. See benchmarks/verdict.py."""

import math

from app.core.backtests.outcome import Outcome

EXPONENTIAL_TAIL = (
    "The p-value assumes violations whose excess over VaR is exponential with mean "
    "ES - VaR. With another tail the size is not nominal: right forecasts are rejected less "
    "often for normal losses, and up to three times too often for t(3) losses."
)
EITHER_TAIL = (
    "The p-value allows for any tail from exponential to t(3), so the size is below "
    "nominal. With a heavier tail it is above."
)
BOOTSTRAPPED = (
    "The p-value is bootstrapped from the violations. If they are few or heavy-tailed the size is "
    "not nominal: right forecasts can be rejected three or four times too often."
)
FEW_IN_TAIL = "With few violations the chi-square p-value is rough, and the size is not nominal."
ASYMPTOTIC = "The p-value is asymptotic, so over a few years the size is not nominal."
ANY_TIME = (
    "The p-value holds for any tail, even if it is looked at every day, so the size is below "
    "nominal."
)

# Pairs of violations fill the rarest cell of a table of transitions. Five is Cochran's rule.
_ENOUGH_PAIRS = 5
# From here on, the steps of the binomial law move a size of 5% by about a point at most.
_ENOUGH_VIOLATIONS = 100


def noted(outcome: Outcome, note: str | None) -> Outcome:
    """A test that could not be made keeps its own note."""
    return outcome if math.isnan(outcome.p_value) else outcome._replace(note=note)


def with_chi_square_notes(
    outcomes: dict[str, Outcome], days: int, tail: float
) -> dict[str, Outcome]:
    """Adds a note to each test of violations that was made, unless the sample is ample for it."""
    rarer = min(tail, 1 - tail)
    rough = "so the chi-square p-value is rough, and the size is not nominal."
    notes = {"first_failure": f"The test rests on one waiting time, {rough}"}
    if days * rarer < _ENOUGH_VIOLATIONS:
        notes["binomial"] = "The p-value is exact. Counts are whole, so the size is below nominal."
        notes["kupiec"] = f"Few violations are expected, {rough}"
    if days * rarer**2 < _ENOUGH_PAIRS:
        on_pairs = outcomes.keys() - {"binomial", "kupiec", "first_failure"}
        notes |= dict.fromkeys(on_pairs, f"Few consecutive violations are expected, {rough}")
    return {key: noted(found, notes.get(key)) for key, found in outcomes.items()}
