"""A backtest in a few plain sentences."""

from collections.abc import Iterable
from typing import Literal

from app.core.backtests.battery import Forecasts
from app.core.backtests.checks import Check, Status
from app.core.backtests.lights import YEAR, var_light

Grade = Literal["pass", "caution", "fail"]

FEW_EXPECTED = 5
# What each check says of the violations.
_ASPECTS = {"coverage": "number", "independence": "timing", "tail_size": "size"}
_ACCEPTABLE = "acceptable as a whole, though not by every single test"


def has_wrong_sign(forecasts: Forecasts) -> bool:
    """Whether VaR looks like a quantile of returns: negative, and nearly always exceeded."""
    return bool(
        forecasts.level >= 0.5 and (forecasts.var < 0).mean() > 0.9 and forecasts.hits.mean() > 0.5
    )


def summarise(forecasts: Forecasts, checks: dict[str, Check]) -> tuple[Grade, str]:
    """Gives a backtest's grade, which is that of its worst check, and a summary in words.

    The summary names no test, and only a check whose status is `pass` is said to be in order.
    """

    def having(status: Status) -> dict[str, Check]:
        return {_ASPECTS[name]: check for name, check in checks.items() if check.status == status}

    violations, days, tail = forecasts.hit_days.size, forecasts.days, forecasts.tail
    failed, doubted, passed = having("fail"), having("caution"), having("pass")
    grade: Grade = "fail" if failed else "caution" if doubted else "pass"
    expected = f"{days * tail:,.1f}".removesuffix(".0")
    sentences = [
        f"VaR had {violations:,} violation{'s' * (violations != 1)}, against {expected} expected"
    ]
    if has_wrong_sign(forecasts.complete):
        sentences.append("VaR seems to have the wrong sign")
    sentences += [str(check.finding) for check in failed.values()]
    sentences += [f"there are signs that {check.finding}" for check in doubted.values()]
    if grade == "pass":
        whose = "the {} of the violations"
        for found, words in ((passed, "in order"), (having("open"), _ACCEPTABLE)):
            if found:
                verb = "is" if len(found) == 1 else "are"
                sentences.append(f"{whose.format(_listed(found))} {verb} {words}")
                sentences += [check.finding for check in found.values() if check.finding]
                whose = "their {}"
        sentences += [
            f"their {aspect} is not checked, as {check.finding}"
            for aspect, check in having("not_made").items()
        ]
        if (zone := var_light(forecasts).zone) != "green":
            sentences.append(f"the traffic light is {zone}")
        if days * tail / forecasts.horizon < FEW_EXPECTED:
            sentences.append("so short a record can reveal little")
    if days > YEAR and (zone := var_light(forecasts, YEAR).zone) != "green":
        sentences.append(f"the traffic light of the last {YEAR} days is {zone}")
    return grade, " ".join(f"{words[0].upper()}{words[1:]}." for words in sentences)


def _listed(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last
