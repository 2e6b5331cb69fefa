"""The three questions that a verdict rests on, each with one family-wise decision.

A check weighs only p-values that hold their level in short samples and heavy tails, and joins them
by a weighted Bonferroni rule. Further evidence takes a share of the check's level, and so cannot
add false alarms. The battery's other tests cannot fail a check, but one that rejects denies it a
pass.
"""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from app.core.backtests import coverage, excesses, lights
from app.core.backtests.battery import ES_TESTS, FURTHER_ES_TESTS, Forecasts
from app.core.backtests.outcome import Outcome
from app.core.numerics.arrays import Floats

Status = Literal["pass", "open", "caution", "fail", "not_made"]

# Right forecasts fail one of the checks with a chance of at most `significance`.
_CHECKS = 3
# A year has a handful of violations, and too low an ES is the costly error, so doubt comes sooner.
# The factor balances needless cautions against misses over 250 days: see benchmarks/verdict.py.
_TAIL_DOUBT = 2.4
_HANDFUL = 15
# No forecast of these losses is this many times the largest of them.
_ABSURD = 50

_JOINT_TESTS = ("markov_joint", "pearson_joint", "duration_joint", "dynamic_quantile")
_DEPTH_TESTS = ("du_escanciano_unconditional", "multinomial", "berkowitz_tail")
_COVERAGE_TESTS = ("binomial", "kupiec", "first_failure", *_JOINT_TESTS)
_TAIL_TESTS = (*ES_TESTS, *FURTHER_ES_TESTS, *_DEPTH_TESTS)
_INDEPENDENCE_TESTS = (
    "markov_independence",
    "pearson_independence",
    "duration_independence",
    *_JOINT_TESTS,
    "du_escanciano_conditional",
)


class Evidence(NamedTuple):
    p_value: float
    weight: float
    fault: str
    """What a small p-value means, as a clause."""


class Check(NamedTuple):
    status: Status
    p_value: float
    evidence: dict[str, float]
    rejecting_tests: list[str]
    finding: str | None
    """The fault, or why the check could not be made."""


def run_checks(
    forecasts: Forecasts, outcomes: dict[str, Outcome], significance: float
) -> dict[str, Check]:
    """Decides the three checks behind a verdict: `coverage`, `independence` and `tail_size`.

    `outcomes` are the `Battery`'s for these forecasts. Each check fails at a third of
    `significance`.
    """

    def decide(found: dict[str, Evidence] | str, tests: tuple[str, ...], doubt: float = 1) -> Check:
        rejecting = [t for t in tests if t in outcomes and outcomes[t].rejects(significance)]
        if isinstance(found, str):
            return Check("not_made", math.nan, {}, rejecting, found)
        p_value, fault = _family_wise(list(found.values()))
        evidence = {name: item.p_value for name, item in found.items()}
        if p_value <= significance / _CHECKS:
            return Check("fail", p_value, evidence, rejecting, fault)
        if p_value <= min(significance * doubt, 0.5):
            return Check("caution", p_value, evidence, rejecting, fault)
        return Check("open" if rejecting else "pass", p_value, evidence, rejecting, None)

    sized = forecasts.complete
    is_short = sized.days * sized.tail / sized.horizon < _HANDFUL
    checks = {
        "coverage": decide(_coverage(forecasts), _COVERAGE_TESTS),
        "independence": decide(_independence(forecasts, outcomes), _INDEPENDENCE_TESTS),
        "tail_size": decide(
            _tail_size(sized, is_short), _TAIL_TESTS, _TAIL_DOUBT if is_short else 1
        ),
    }
    tail_size = checks["tail_size"]
    is_open_on_mean = tail_size.status == "open" and "zero_mean" in tail_size.rejecting_tests
    if is_open_on_mean and outcomes["zero_mean"].statistic < 0:
        checks["tail_size"] = tail_size._replace(finding="ES may be too cautious")
    for name, measure, values in (("coverage", "VaR", sized.var), ("tail_size", "ES", sized.es)):
        if checks[name].status not in ("caution", "fail") and _is_absurd(values, sized):
            finding = (
                f"{measure} is too cautious, at over {_ABSURD} times the largest loss or gain on "
                "some days (check the units)"
            )
            checks[name] = checks[name]._replace(status="caution", finding=finding)
    return checks


def _family_wise(evidence: list[Evidence]) -> tuple[float, str]:
    """The weighted Bonferroni p-value, and the fault that the strongest evidence points to."""
    strongest = min(evidence, key=lambda item: item.p_value / item.weight)
    share = strongest.weight / sum(item.weight for item in evidence)
    return min(strongest.p_value / share, 1.0), strongest.fault


def _is_absurd(values: Floats | None, forecasts: Forecasts) -> bool:
    """Counting violations cannot tell a prudent forecast from one that is far out of range."""
    return values is not None and bool(0 < np.abs(forecasts.losses).max() < values.max() / _ABSURD)


def _coverage(forecasts: Forecasts) -> dict[str, Evidence]:
    fault = (
        "VaR is too low, with too many violations"
        if forecasts.hit_days.size > forecasts.days * forecasts.tail
        else "VaR is too cautious, with too few violations"
    )
    return {"binomial": Evidence(lights.count_tests(forecasts)["binomial"].p_value, 1, fault)}


def _independence(forecasts: Forecasts, outcomes: dict[str, Outcome]) -> dict[str, Evidence] | str:
    """Each p-value is conditional on the count, so that wrong coverage is not blamed twice."""
    hits, var = forecasts.hits, forecasts.filled_var
    if forecasts.horizon > 1:
        return "overlapping losses cluster by design"
    if hits.sum() < 2:
        return "there are fewer than two violations"
    if hits.all():
        return "every day is a violation"
    evidence = {
        "duration_independence": Evidence(
            outcomes["duration_independence"].p_value,
            2,
            "violations cluster or follow a pattern in time",
        ),
        "consecutive_violations": Evidence(
            coverage.consecutive_violations(hits), 2, "violations cluster on consecutive days"
        ),
        "close_violations": Evidence(
            coverage.close_violations(hits), 2, "violations cluster within days of each other"
        ),
    }
    if np.ptp(var) > 1e-9 * np.abs(var).max():
        evidence["var_rank"] = Evidence(
            coverage.var_rank(hits, var), 1, "the chance of a violation depends on the size of VaR"
        )
    return evidence


def _tail_size(forecasts: Forecasts, is_short: bool) -> dict[str, Evidence] | str:
    """A short record spends nearly all of its little power on finding too low an ES."""
    large, largest, small = (16, 3, 1) if is_short else (3, 1, 2)
    hits = forecasts.hits
    if forecasts.es is None:
        return "there are no ES forecasts"
    if not hits.any():
        return "there is no violation"
    var, es = forecasts.var[hits], forecasts.es[hits]
    beyond, gaps = forecasts.losses[hits] - var, es - var
    # Losses a whole horizon apart do not overlap. Each such series is tested, by Bonferroni's rule.
    phases = forecasts.hit_days % forecasts.horizon
    apart = [phases == phase for phase in set(phases.tolist())]

    def least(test: Callable[..., float], *figures: Floats) -> float:
        return min(len(apart) * min(test(*(f[days] for f in figures)) for days in apart), 1.0)

    return {
        "large_excesses": Evidence(
            least(excesses.too_large, beyond, gaps),
            large,
            "ES is too low, with losses beyond VaR larger than ES says",
        ),
        "largest_excess": Evidence(
            least(excesses.largest, beyond, gaps, es),
            largest,
            "ES is too low, with one loss far larger than ES allows",
        ),
        "small_excesses": Evidence(
            least(excesses.too_small, beyond, gaps),
            small,
            "ES is too cautious, with losses beyond VaR smaller than ES says",
        ),
    }
