"""A report's questions lead to the right figures, and its words agree with them."""

import itertools
import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from app.core.backtests.checks import Check
from app.core.backtests.forecasts import Forecasts
from app.core.backtests.verdict import summarise
from app.core.notices.errors import RiskError
from app.report import wording
from app.report.guesses import guess_kind
from app.report.page import render
from app.report.plan import REPORT, ReportPlan
from app.schemas.base import Limits
from app.schemas.problems import Refusal
from app.schemas.report import ReportOptions, ReportRequest, from_form
from tests.operations.test_report import answer_of, closes, sheet, text_of
from tests.tables.files import dated, read

VAR = {"var_column": "VaR 99%"}


def planned(file, answer=None, name="f.csv", **fields):
    """Plans a report as the page would: if there is an `answer`, by the choice with that label."""
    content = file if isinstance(file, bytes) else file.to_csv().encode()
    form = {field: [str(value)] for field, value in ({"seed": 1} | fields).items()}

    def plan() -> ReportPlan:
        options = from_form(ReportOptions, ((f, text) for f in form for text in form[f]))
        return REPORT.plan(ReportRequest.of(content, name, options, Limits(10**6, 100)))

    if answer:
        with pytest.raises(Refusal) as asked:
            plan()
        choices = asked.value.errors[0].choices
        form |= next(choice.fields for choice in choices if re.search(answer, choice.label))
    return plan()


def figures(result):
    head = result.headline
    found = {"var": head.var, "es": head.es, "grade": head.grade, "kind": result.assumptions.kind}
    found |= {"rows": result.observations, "series": len(result.assumptions.positions)}
    found["period"] = result.assumptions.period
    if result.reported:
        found["zone"] = wording.latest_zone(result)[0]
        found["exceptions"] = {p.name: p.backtest.violations for p in wording.pnls_of(result)}
    return found


def both(actual, hypothetical):
    return {"Actual P&L": actual, "Hypothetical P&L": hypothetical}


# The readings are those that come with the files. 874,503.35 is ORE's own VaR.
EXPORTS = [
    ("backtest_spanish.xlsx", {}, "a loss is positive", {"kind": "losses", "rows": 400}),
    (
        "backtest_spanish.xlsx",
        {"var_column": "VaR"},
        "loss is positive.*99%",
        {"exceptions": {"Perdida real": 5}, "rows": 400},
    ),
    (
        "returns_one_400pct.csv",
        {},
        "Returns as fractions",
        {"var": approx(0.0837, abs=5e-5), "es": approx(0.0976, abs=5e-5)},
    ),
    ("desks_gap.csv", {}, "as zero", {"var": approx(1_343_610, abs=0.5), "grade": "fail"}),
    ("desks_gap.csv", {}, "those days out", {"rows": 319, "series": 4}),
    (
        "var_15_actual_3_hypothetical.xlsx",
        VAR,
        None,
        {"exceptions": both(15, 3), "zone": "red", "grade": "fail"},
    ),
    ("desks_duplicate.csv", {}, "(?i)first", {"series": 4, "rows": 320}),
    ("fed_h15.csv", {}, None, {"kind": "rates"}),
    ("var_holidays.csv", VAR, "holidays", {"exceptions": both(2, 2), "zone": "green"}),
    ("var_holidays.csv", VAR, "trading days", {"exceptions": both(10, 10), "zone": "red"}),
    (
        "ore_overlapping_10day_pnl.csv",
        {"level": 0.99},
        None,
        {"var": approx(874_503.35, abs=0.005), "rows": 715, "period": "10-day span"},
    ),
]


@pytest.mark.parametrize(("name", "fields", "answer", "wanted"), EXPORTS)
def test_an_export_reads_at_once_or_after_one_question(reference_dir, name, fields, answer, wanted):
    content = (reference_dir / "files" / "exports" / name).read_bytes()
    found = figures(planned(content, answer, name, **fields).run())
    assert {key: found[key] for key in wanted} == wanted


NOISE = np.random.default_rng(2).standard_normal(300)
WALK = np.exp(NOISE.cumsum() / 100)
TRULY = {
    "prices": [20 * WALK, WALK],
    "rates": [4 * WALK, WALK - WALK.mean(), 1e4 * NOISE.cumsum()],
    "returns": [NOISE / 100, NOISE / 8, np.append(NOISE / 50, 4)],
    "log_returns": [NOISE / 8],
    "percent_returns": [NOISE, NOISE / 12],
    "gross_returns": [1 + NOISE / 100],
    "pnl": [1e4 * NOISE, 500 + NOISE, np.repeat(100 * NOISE[:20], 15)],
    "losses": [np.abs(1e4 * NOISE), np.repeat(100 * NOISE[:20], 15)],
}


@pytest.mark.parametrize("kind", TRULY)
def test_the_true_kind_is_among_the_choices_under_any_name(kind):
    asked = 0
    names = ["x", "GAIN", "Close", "Return", "Rate", "YTD P&L", "Change", "Loss", "5Y"]
    tables = [read(dated(**dict.fromkeys(names, values.round(6)))) for values in TRULY[kind]]
    for name, table in itertools.product(names, tables):
        try:
            guess_kind(table, [name])
        except RiskError as question:
            asked += 1
            assert kind in question.choices, name
    assert asked


def test_a_share_named_gain_follows_its_neighbours():
    table = read(dated(GAIN=(14 * WALK).round(2), IBM=(130 * WALK[::-1]).round(2)))
    assert guess_kind(table, ["GAIN", "IBM"]) == "prices"


def test_a_money_market_fund_follows_its_neighbours():
    table = read(dated(SWVXX=np.ones(300), IBM=(130 * WALK).round(2)))
    assert guess_kind(table, ["SWVXX", "IBM"]) == guess_kind(table, ["IBM", "SWVXX"]) == "prices"


@pytest.mark.parametrize(("name", "size"), [("P&L", -4e4), ("P&L", 4e4), ("Desk", -4e4)])
def test_an_outlier_is_no_running_total(name, size):
    pnl = (1000 * NOISE).round()
    pnl[100] = 1000 * size
    assert guess_kind(read(dated(**{name: pnl})), [name]) == "pnl"


def test_one_plus_a_return_is_read_as_that():
    gross = dated(Growth=(1 + NOISE[:60] / 100).round(6)).encode()
    assert planned(gross, "1 plus").losses == approx(-NOISE[:60] / 100, abs=1e-6)


def test_an_ordinary_day_with_a_gap_is_no_question():
    desks = pd.DataFrame({"A P&L": NOISE[:60], "B P&L": NOISE[60:120]})
    desks.index = pd.bdate_range("2024-01-01", periods=60, name="Date")
    desks.iloc[5] = [0.1, None]
    assert len(planned(desks, columns="A P&L,B P&L").losses) == 59
    desks.iloc[5] = [-50, None]
    assert planned(desks, "as zero", columns="A P&L,B P&L").losses[5] == 50


@pytest.mark.parametrize("level", ["99%", "95%"])
def test_both_pnls_are_counted_drawn_and_listed(level):
    table = sheet(exceptions=3).rename(columns={"VaR 99%": f"VaR {level}"})
    table.iloc[60:270:7, 0] = -120
    result = planned(table, var_column=f"VaR {level}").run()
    page, answer = render(result), answer_of(result)
    assert "30 exceptions in Actual P&L and 3 in Hypothetical P&L" in answer
    assert result.headline.grade == "fail" and "Passes" not in page
    assert ">30 exceptions<" in page and ">4 exceptions<" in page
    listed = page.partition('id="exception-list"')[2].partition("</table>")[0]
    assert listed.count('class="rejected"') == 34 and "Before the last 250 days" in text_of(listed)


def test_a_red_year_fails_though_the_whole_record_passes():
    sound = SimpleNamespace(grade="pass", verdict="", observations=2_000)
    sound.latest_year = SimpleNamespace(zone="red", violations=11)
    assert wording.judgement([wording.Pnl("P&L", [], [], sound)], None)[0] == "fail"


def test_blank_days_are_asked_about_only_if_they_change_the_outcome():
    table = sheet(exceptions=2)
    table.iloc[100] = None
    assert [len(test["var"]) for test in planned(table, **VAR)._record.backtests()] == [299, 299]
    # A day with a loss above VaR was no holiday, whatever else is blank on it.
    table.iloc[110:113], table.iloc[120, :2] = None, [-500, None]
    result = planned(table, "holidays", **VAR).run()
    assert figures(result)["exceptions"] == both(1, 4)
    assert result.desk_test.exceptions.hypothetical_99 == wording.latest_zone(result)[1] == 3
    assert '<td class="rejected">blank</td>' in render(result)


def test_a_holiday_with_a_pnl_is_told_beside_the_headline():
    table = sheet(60, 1)
    table.iloc[40:50, -1] = None
    assert "a P&L on 10 of them" in answer_of(planned(table, "holidays", **VAR).run())


def test_a_pnl_that_begins_later_owes_nothing_before():
    table = sheet(exceptions=2)
    table.iloc[:40, 0], table.iloc[45, 0] = None, -500
    (_, actual) = wording.pnls_of(planned(table, **VAR).run())
    assert (actual.backtest.observations, actual.exception_days) == (260, [45])


def test_overlapping_sums_get_no_filter_and_are_not_called_a_day():
    sums = np.convolve(1000 * NOISE, np.ones(5), "valid").round()
    result = planned(dated(PnL=sums).encode()).run()
    assert result.headline.var == np.quantile(-sums, 0.975, method="inverted_cdf")
    assert re.match("Next period.*a sum over 5 periods", answer_of(result))


def test_the_headline_has_the_unit_of_a_yield():
    yields = (4 * WALK[:40]).round(2)
    for written, loss in ((yields, "1 in"), ([f"{y}%" for y in yields], "1 percentage point in")):
        result = planned(dated(Yield=written).encode(), positions=1e6).run()
        size = "10,000" if "point" in loss else "1,000,000"
        lead = answer_of(result).partition("Value at Risk")[0]
        assert f"A fall of {loss} the series is a loss of {size}" in lead


def test_a_column_that_names_no_security_leaves_the_title_to_the_file():
    prices = closes(20).set_axis(["Adj Close", "NASDAQ"], axis=1)
    for column, title in (("Adj Close", "AAPL (Adj Close)"), ("NASDAQ", "NASDAQ")):
        assert wording.title(planned(prices, name="AAPL.csv", columns=column).run()) == title


def test_a_verdict_is_in_the_supervisors_words():
    backtest = SimpleNamespace(verdict="Violations cluster. Every day is a violation.")
    assert wording.verdict(backtest) == "Exceptions cluster. Every day is an exception."


def test_every_verdict_is_in_plain_sentences():
    forecasts = Forecasts(NOISE, 0.99, np.full(300, 2.33))
    for statuses in itertools.product(["pass", "open", "caution", "fail", "not_made"], repeat=3):
        checks = {
            name: Check(status, 0.5, {}, ["zero_mean"], None if status in "pass open" else "why")
            for name, status in zip(wording.CHECKS, statuses, strict=True)
        }
        grade, words = summarise(forecasts, checks)
        assert re.fullmatch(r"([A-Z][^_;]*\. ?)+", words) and not re.search("reject|None", words)
        assert ("in order" in words) == (grade == "pass" and "pass" in statuses)
