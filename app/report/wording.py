"""Figures and findings in a reader's words."""

import math
from collections import defaultdict
from collections.abc import Iterable
from pathlib import PurePath
from typing import NamedTuple

from app.core.backtests.lights import YEAR
from app.schemas.backtest import Backtest
from app.schemas.regulation import DeskTestResult
from app.schemas.report import ReportedForecasts, ReportResult
from app.schemas.rolling import RollingBacktestResult
from app.tables.names import is_silent
from app.tables.suggesting import is_preferred

_MOST_NAMED = 5
KINDS = {
    "prices": "prices, whose simple changes are the returns",
    "rates": "rates or spreads, whose absolute changes make the losses",
    "returns": "returns, as fractions",
    "percent_returns": "returns, in percent",
    "log_returns": "log returns",
    "gross_returns": "1 plus the returns",
    "pnl": "profit and loss, with profit positive",
    "losses": "losses, with a loss positive",
}
GRADES = {"pass": "passes", "caution": "is in doubt", "fail": "fails"}
_GRADE_OF_ZONE = {"green": "pass", "amber": "caution", "red": "fail"}
CHECKS = {
    "coverage": "The number of exceptions",
    "independence": "Their timing",
    "tail_size": "Their size, against ES",
}
TESTS = {
    "binomial": "Number of exceptions",
    "kupiec": "Number, by Kupiec",
    "first_failure": "Time to the first exception",
    "markov_independence": "Back-to-back exceptions",
    "pearson_independence": "Back-to-back, by Pearson",
    "duration_independence": "Gaps between exceptions",
    "markov_joint": "Number and back-to-back",
    "pearson_joint": "Number and back-to-back, by Pearson",
    "duration_joint": "Number and gaps",
    "dynamic_quantile": "Predictability of exceptions",
    "zero_mean": "Mean loss beyond VaR",
    "acerbi_szekely_z1": "ES is high enough, given VaR",
    "acerbi_szekely_z2": "ES is high enough",
    "acerbi_szekely_ridge": "ES is high enough, whatever VaR",
    "conditional_calibration": "VaR and ES together",
    "es_regression": "ES moves with the true one",
    "e_backtest": "A daily bet against ES",
    "du_escanciano_unconditional": "Depth of the exceptions",
    "du_escanciano_conditional": "Independence of their depths",
    "multinomial": "Exceptions at four levels",
    "berkowitz_tail": "Shape of the tail",
}
STATUSES = {
    "pass": "passes",
    "open": "acceptable",
    "caution": "in doubt",
    "fail": "fails",
    "not_made": "not checked",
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
    """The backtest's verdict, with the supervisors' word for a loss above VaR."""
    words = backtest.verdict.replace(" a violation", " an exception")
    return words.replace("violation", "exception").replace("Violation", "Exception")


def title(report: ReportResult) -> str:
    """What the report is about. A column such as "Adj Close" leaves that to its file's name."""
    assumed = report.assumptions
    first, *others = names = list(assumed.positions)
    if others:
        what = "instruments" if assumed.has_instruments else "series"
        return " and ".join(names) if len(names) == 2 else f"A portfolio of {len(names)} {what}"
    if assumed.read_as is None:
        return first
    file = PurePath(assumed.file_name)
    is_measure = not assumed.read_as.series_column and (is_preferred(first) or is_silent(first))
    return f"{file.stem} ({first})" if is_measure and file.suffix else first


def grade(report: ReportResult) -> str | None:
    """The headline's grade. A model whose last year is red does not pass, whatever came before."""
    head = report.headline
    year = report.rolling and report.rolling.models[head.model].backtest.latest_year
    return "caution" if head.grade == "pass" and year and year.zone == "red" else head.grade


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
    if " " in period:
        return f"The next {period}"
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


def unit_of_rates(report: ReportResult) -> str:
    """Says what a move of a rate does to the position, in the unit that the file writes it in."""
    assumed = report.assumptions
    first, *others = assumed.positions.values()
    step, size = ("1 percentage point", 0.01) if assumed.in_percent else ("1", 1.0)
    if 0 < len(assumed.in_percent) <= len(others):
        return (
            "A position gains its own size when its series rises by 1, which is 100 percentage "
            f"points for those written with a percent sign, such as “{assumed.in_percent[0]}”."
        )
    reason = ", since a rate such as 4.25% is read as 0.0425" * bool(assumed.in_percent)
    if others:
        loss = "a hundredth of that position" if assumed.in_percent else "that position"
        return f"A fall of {step} in a series is a loss of {loss}{reason}."
    move = "fall" if first > 0 else "rise"
    return f"A {move} of {step} in the series is a loss of {number(abs(first) * size)}{reason}."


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
    if (found := grade(report)) is None:
        return "could not be backtested"
    if found == "fail":
        return "ranks best but fails, as every model does"
    among = " of those that do not fail," if _has_better_ranked(report) else ""
    return f"ranks best{among} and {GRADES[found]}"


class Pnl(NamedTuple):
    """One P&L that a reported VaR was tested against, on the days of the whole record."""

    name: str
    losses: list[float | None]
    exception_days: list[int]
    backtest: Backtest

    @property
    def latest(self) -> tuple[str, int, int]:
        """Its latest year's zone and exceptions, and the periods that they are counted in."""
        if year := self.backtest.latest_year:
            return year.zone, year.violations, YEAR
        whole = self.backtest
        return whole.traffic_light.zone, whole.violations, whole.observations

    @property
    def standing(self) -> tuple[int, int]:
        """A key that is larger for the P&L with the worse latest year."""
        zone, exceptions, _ = self.latest
        return list(_GRADE_OF_ZONE).index(zone), exceptions


def name_of_pnl(columns: list[str]) -> str:
    """What to call the sum of these columns."""
    return " + ".join(columns) if len(columns) <= 3 else "the summed P&L"


def pnls(name: str, own: ReportedForecasts, backtest: Backtest) -> list[Pnl]:
    """Lists the P&Ls that were tested. The first is the worse, which decides the zone."""
    found = [Pnl(name, own.losses, backtest.violation_indices, backtest)]
    if other := own.other_pnl:
        days = [other.first_day + day for day in other.backtest.violation_indices]
        found.append(Pnl(other.column, other.losses, days, other.backtest))
    return sorted(found, key=lambda pnl: pnl.standing, reverse=True)


def pnls_of(report: ReportResult) -> list[Pnl]:
    """The `pnls` of a report on a reported VaR."""
    assert report.reported is not None and report.backtest is not None
    return pnls(name_of_pnl(list(report.assumptions.positions)), report.reported, report.backtest)


def judgement(tested: list[Pnl], desk: DeskTestResult | None) -> tuple[str, str]:
    """Gives a reported VaR's grade, which is the worst that any test gives, and the reasons."""
    rank = list(GRADES).index
    zone, worst = tested[0].latest[0], max(tested, key=lambda pnl: rank(pnl.backtest.grade))
    grades, reasons = [_GRADE_OF_ZONE[zone], worst.backtest.grade], []
    if rank(grades[0]) > rank(grades[1]):
        reasons.append(f"The {zone} zone decides, though the whole record looks better.")
    elif rank(grades[0]) < rank(grades[1]):
        reasons.append("The traffic light only counts exceptions, and further tests find more.")
    if desk and desk.passes is False:
        grades.append("fail")
        reasons.append("The desk has more exceptions than the FRTB allows.")
    if desk and desk.attribution and (light := desk.attribution.zone) and light != "green":
        grades.append(_GRADE_OF_ZONE[light])
        reasons.append(
            f"The risk model's P&L strays from the hypothetical one: that test is {light}."
        )
    whole = f"Over the whole record of {worst.name},"
    return max(grades, key=rank), " ".join([*reasons, whole, verdict(worst.backtest)])


def latest_zone(report: ReportResult) -> tuple[str, int, int]:
    """Of a reported VaR: the zone, the exceptions, and the periods that they are counted in."""
    return pnls_of(report)[0].latest


def exception_days(tested: list[Pnl]) -> list[int]:
    """The days on which any P&L has an exception, newest first."""
    return sorted({day for pnl in tested for day in pnl.exception_days}, reverse=True)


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
            f"It {GRADES[found.grade or 'fail']}. {found.verdict}"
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
    unit = f" Positions are units, not money. {unit_of_rates(report)}" * (assumed.kind == "rates")
    return f"Read {listed} as {KINDS[assumed.kind]}.{unit}"
