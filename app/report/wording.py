"""Figures and findings in a reader's words."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable

from app.core.backtests.lights import YEAR
from app.schemas.backtest import Backtest
from app.schemas.regulation import DeskTestResult
from app.schemas.report import ReportResult
from app.schemas.rolling import RollingBacktestResult

_MOST_NAMED = 5
KINDS = {
    "prices": "prices, whose simple changes are the returns",
    "rates": "rates or spreads, whose absolute changes make the losses",
    "returns": "returns, as fractions",
    "percent_returns": "returns, in percent",
    "log_returns": "log returns",
    "pnl": "profit and loss, with profit positive",
    "losses": "losses, with a loss positive",
}
GRADES = {"pass": "passes", "caution": "passes, with a caution", "fail": "fails"}
CHECKS = {
    "coverage": "Coverage: the number of violations",
    "independence": "Independence: their timing",
    "tail_size": "Tail size: the losses beyond VaR",
}
TESTS = {
    "binomial": "Number of violations",
    "kupiec": "Number, by Kupiec",
    "first_failure": "Time to the first violation",
    "markov_independence": "Back-to-back violations",
    "pearson_independence": "Back-to-back, by Pearson",
    "duration_independence": "Gaps between violations",
    "markov_joint": "Number and back-to-back",
    "pearson_joint": "Number and back-to-back, by Pearson",
    "duration_joint": "Number and gaps",
    "dynamic_quantile": "Predictability of violations",
    "zero_mean": "Mean loss beyond VaR",
    "acerbi_szekely_z1": "ES is high enough, given VaR",
    "acerbi_szekely_z2": "ES is high enough",
    "acerbi_szekely_ridge": "ES is high enough, whatever VaR",
    "conditional_calibration": "VaR and ES together",
    "es_regression": "ES moves with the true one",
    "e_backtest": "A daily bet against ES",
    "du_escanciano_unconditional": "Depth of the violations",
    "du_escanciano_conditional": "Independence of their depths",
    "multinomial": "Violations at four levels",
    "berkowitz_tail": "Shape of the tail",
}
STATUSES = {
    "pass": "passes",
    "open": "open",
    "caution": "in doubt",
    "fail": "fails",
    "not_made": "not made",
}


class Amounts:
    """Writes every loss of a report alike: in percent, or to four digits of the typical one."""

    def __init__(self, report: ReportResult) -> None:
        self.is_relative = report.assumptions.is_relative
        typical = abs(report.headline.es or report.headline.var)
        typical = typical or max(map(abs, report.losses)) or 1.0
        self._decimals = max(0, 3 - math.floor(math.log10(typical)))

    def __call__(self, loss: float | None) -> str:
        if loss is None:
            return "none"
        if self.is_relative:
            text = f"{100 * loss:.{max(2, min(self._decimals - 3, 8))}f}%"
        else:
            text = (
                f"{loss:,.{self._decimals}f}"
                if self._decimals < 10 and abs(loss) < 1e15
                else f"{loss:.4g}"
            )
        return text.replace("-", "\u2212", text.startswith("-"))

    def tick(self, loss: float) -> str:
        if self.is_relative:
            return f"{100 * loss:.3g}%".replace("-", "\u2212")
        size, suffix = next(
            ((s, x) for s, x in ((1e9, "bn"), (1e6, "m"), (1e3, "k")) if abs(loss) >= s), (1, "")
        )
        return f"{loss / size:.4g}{suffix}".replace("-", "\u2212")


def percent(level: float) -> str:
    return f"{100 * level:.10g}%"


def p_value(value: float | None) -> str:
    if value is None:
        return "\u2013"
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def name_of_test(key: str) -> str:
    return TESTS.get(key) or key.replace("_", " ").capitalize()


def verdict(backtest: Backtest) -> str:
    """With each test under the name that it has in the table."""
    cited = {test for check in backtest.checks.values() for test in check.rejecting_tests}
    return re.sub(
        r"\w+", lambda m: f"“{name_of_test(m[0])}”" if m[0] in cited else m[0], backtest.verdict
    )


def ranked_backtests(rolling: RollingBacktestResult) -> dict[str, Backtest]:
    return {model.name: rolling.models[model.name].backtest for model in rolling.ranking}


def tests_made(backtests: Iterable[Backtest]) -> list[str]:
    made = (key for b in backtests for key, test in b.tests.items() if test.reject is not None)
    return list(dict.fromkeys(made))


def share(fraction: float | None) -> str:
    return "none" if fraction is None else f"{100 * fraction:.1f}%".replace("-", "\u2212")


def number(value: float) -> str:
    text = f"{value:,.0f}" if 1e3 <= abs(value) < 1e15 else f"{value:.6g}"
    return text.replace("-", "\u2212", value < 0)


def moment(date: str | None) -> str:
    return (date or "").replace("T", " ")


def next_period(report: ReportResult) -> str:
    """What the headline is for. It is never tomorrow when the latest rows could not be used."""
    period, count = report.assumptions.period, report.headline.horizon
    if report.assumptions.ends_early:
        last = moment(report.assumptions.last_date) or "the last complete row"
        return f"The {period if count == 1 else f'{count} {period}s'} after {last}"
    if count > 1:
        return f"The next {count} {period}s"
    return "Tomorrow" if period == "day" else f"Next {period}"


def when(report: ReportResult) -> str:
    """The same, as the opening of a sentence."""
    words = next_period(report)
    return f"In t{words[1:]}" if words.startswith("The ") else words


def of_value(report: ReportResult, loss: float | None) -> list[str]:
    """An amount of money as a share of what is held. A net value near zero is no base for that."""
    net, gross = report.data_used.net_value, report.data_used.gross_value
    if report.assumptions.is_relative or loss is None or net is None or not gross:
        return []
    if math.isclose(abs(net), gross):
        bases = {"the value": gross}
    else:
        bases = {"net value": net} if net >= gross / 5 else {}
        bases["gross value"] = gross
    shares = (f"{100 * loss / base:.2f}% of {name}" for name, base in bases.items())
    return [text.replace("-", "\u2212") for text in shares]


def units_held(report: ReportResult) -> str:
    first, *others = report.assumptions.positions.values()
    return "the units held" if others else f"{number(first)} unit{'s' * (abs(first) != 1)}"


def whole(report: ReportResult) -> str:
    """What a figure in percent is a share of."""
    positions = report.assumptions.positions.values()
    if not math.isclose(sum(map(abs, positions)), 1):
        return "the portfolio"
    if len(positions) == 1:
        return "the amount held"
    return "the portfolio's gross value" if min(positions) < 0 else "the portfolio"


def _has_better_ranked(report: ReportResult) -> bool:
    return report.rolling is not None and report.rolling.ranking[0].name != report.headline.model


def choice(report: ReportResult) -> str:
    """Why the headline comes from its model, as a label."""
    if report.rolling is None:
        return "Model"
    if _has_better_ranked(report):
        return "Best model that does not fail"
    best = f"Best of {len(report.rolling.ranking)} models"
    return f"{best}, which all fail" if report.headline.grade == "fail" else best


def _standing(report: ReportResult) -> str:
    grade = report.headline.grade
    if grade is None:
        return "could not be backtested"
    if grade == "fail":
        return "ranks best but fails, as every model does"
    among = " of those that do not fail," if _has_better_ranked(report) else ""
    return f"ranks best{among} and {GRADES[grade]}"


def latest_zone(report: ReportResult) -> tuple[str, int, int]:
    """Of a reported VaR: the zone, the exceptions, and the periods that they are counted in."""
    backtest, desk = report.backtest, report.desk_test
    assert backtest is not None
    if desk and report.headline.level == 0.99:
        worse = max(desk.exceptions.actual_99, desk.exceptions.hypothetical_99)
        return desk.zone, worse, desk_days(report)
    if year := backtest.latest_year:
        return year.zone, year.violations, YEAR
    return backtest.traffic_light.zone, backtest.violations, backtest.observations


def desk_exceptions(desk: DeskTestResult) -> dict[str, list[str]]:
    """The days that count, by their cause."""
    found = defaultdict(list)
    for day in desk.exception_days:
        counts = (key.replace("_975", "_97.5").split("_") for key in day.counts_in)
        causes = [f"{pnl.capitalize()} loss above the {level}% VaR" for pnl, level in counts]
        for cause in ["A value is missing"] if day.missing else causes:
            found[cause].append(moment(day.date) or f"day {day.index + 1}")
    return dict(sorted(found.items()))


def desk_days(report: ReportResult) -> int:
    assert report.reported is not None
    return min(report.reported.desk_days, YEAR)


def summary(report: ReportResult) -> str:
    found, amount = report.headline, Amounts(report)
    if report.backtest:
        zone, exceptions, days = latest_zone(report)
        return (
            f"The reported {percent(found.level)} VaR is in the {zone} zone, with {exceptions} "
            f"exception{'s' * (exceptions != 1)} in the last {days} {report.assumptions.period}s. "
            f"{verdict(report.backtest)}"
        )
    words, measure = next_period(report), f"{percent(found.level)} VaR"
    opening = f"{when(report)}, {measure}" if words.startswith("The ") else f"{words}'s {measure}"
    base = f" of {whole(report)}" if amount.is_relative else ""
    return (
        f"{opening} is {amount(found.var)} and ES is {amount(found.es)}{base}, by the "
        f"{found.model} model, which {_standing(report)}."
    )


def reading(report: ReportResult) -> str:
    assumed = report.assumptions
    names = list(map(repr, assumed.positions))
    listed = ", ".join(names) if len(names) <= _MOST_NAMED else f"{len(names)} columns"
    unit = " Positions are units, not money, and a fall is their loss." * (assumed.kind == "rates")
    return f"Read {listed} as {KINDS[assumed.kind]}.{unit}"
