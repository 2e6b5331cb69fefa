"""A backtest in one sentence."""

from collections.abc import Iterable
from typing import Literal

from app.core.backtests.battery import Forecasts
from app.core.backtests.checks import Check, Status
from app.core.backtests.lights import YEAR, var_light

Grade = Literal["pass", "caution", "fail"]

FEW_EXPECTED = 5


def has_wrong_sign(forecasts: Forecasts) -> bool:
    """Whether VaR looks like a quantile of returns: negative, and nearly always exceeded."""
    return bool(
        forecasts.level >= 0.5 and (forecasts.var < 0).mean() > 0.9 and forecasts.hits.mean() > 0.5
    )


def summarise(forecasts: Forecasts, checks: dict[str, Check]) -> tuple[Grade, str]:
    """Gives a backtest's grade, which is that of its worst check, and a summary in words.

    Only a check whose status is `pass` is said to pass.
    """

    def having(status: Status) -> dict[str, Check]:
        return {n.replace("_", " "): check for n, check in checks.items() if check.status == status}

    violations, days, tail = forecasts.hit_days.size, forecasts.days, forecasts.tail
    count = f"{violations:,} violation{'s' * (violations != 1)} against {days * tail:,.1f} expected"
    failed, doubted, passed = having("fail"), having("caution"), having("pass")
    clauses = [str(check.finding) for check in (failed | doubted).values()]
    if has_wrong_sign(forecasts.complete):
        clauses.insert(0, "VaR seems to have the wrong sign")
    latest = var_light(forecasts, YEAR).zone if days > YEAR else "green"
    of_late = [f"the traffic light of the last {YEAR} days is {latest}"] * (latest != "green")
    if failed:
        opening = f"The forecasts fail on {_listed(failed)} ({count})"
        return "fail", f"{opening}: {'; '.join(clauses + of_late)}."
    if doubted:
        opening = f"The forecasts are in doubt on {_listed(doubted)} ({count})"
        return "caution", f"{opening}: {'; '.join(clauses + of_late)}."

    opening = f"The forecasts pass on {_listed(passed)}" if passed else "No fault is established"
    if left_open := having("open"):
        clauses += [_left_open(left_open), *(c.finding for c in left_open.values() if c.finding)]
    clauses += [f"{n} is not checked, as {c.finding}" for n, c in having("not_made").items()]
    if (zone := var_light(forecasts).zone) != "green":
        clauses.append(f"the traffic light is {zone}")
    clauses += of_late
    if days * tail / forecasts.horizon < FEW_EXPECTED:
        clauses.append("so short a record can reveal little")
    return "pass", "; ".join([f"{opening} ({count})", *clauses]) + "."


def _left_open(checks: dict[str, Check]) -> str:
    tests = dict.fromkeys(test for check in checks.values() for test in check.rejecting_tests)
    return (
        f"{_listed(checks)} {'is' if len(checks) == 1 else 'are'} left open, as {_listed(tests)} "
        f"reject{'s' * (len(tests) == 1)} but the evidence as a whole is within chance"
    )


def _listed(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last
