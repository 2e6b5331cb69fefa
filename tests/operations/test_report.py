"""The report's figures, and what it says beside them."""

import base64
import json
import re
from html import unescape

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from app.core.books import top_down
from app.core.laws.measures import Measures
from app.core.numerics.seeds import Stream
from app.demo.samples import index_closes, index_closes_csv
from app.report import candidates, wording
from app.report.outlook import Outlook
from app.report.page import render
from app.report.plan import REPORT
from app.report.reported import level_in
from app.schemas.base import Limits
from app.schemas.model import Model
from app.schemas.parsing import parse, validate
from app.schemas.problems import Refusal
from app.schemas.report import ReportOptions, ReportRequest
from tests.support import index_losses

BOTH = ["S&P 500", "NASDAQ"]


def report(file, holdings=None, **options):
    content = file if isinstance(file, bytes) else file.to_csv().encode()
    held = holdings and (holdings.encode(), "held.csv")
    asked = ReportOptions(seed=1, **options)
    return REPORT.plan(ReportRequest.of(content, "f.csv", asked, Limits(10**6, 100), held)).run()


def refusal(*arguments, **options):
    with pytest.raises(Refusal) as caught:
        report(*arguments, **options)
    return caught.value.errors[0]


def text_of(html):
    return " ".join(unescape(re.sub(r"<[^>]+>", " ", html)).split())


def answer_of(result):
    """The words in the headline's box."""
    return text_of(render(result).partition('class="answer">')[2].partition("</section>")[0])


def closes(days):
    dates, columns = index_closes()
    return pd.DataFrame(dict(zip(BOTH, columns.values(), strict=True)), dates)[-days:]


def sheet(days=300, exceptions=15):
    """The hypothetical loss exceeds VaR on so many of the last 250 days, and on one before."""
    pnl = np.random.default_rng(1).uniform(-90, 90, (days, 2)).round(2)
    pnl[[3, *range(days - 1, days - 1 - 13 * exceptions, -13)], 1] = -150
    dates = pd.bdate_range("2023-01-02", periods=days, name="Date")
    table = pd.DataFrame(pnl, dates, ["Actual P&L", "Hypothetical P&L"])
    return table.assign(**{"VaR 99%": 100.0})


@pytest.fixture(scope="module")
def book():
    return report(closes(1_040), columns=BOTH, positions=[2e6, -5e5], window=500)


def test_contributions_add_up_to_the_headline(book):
    (total,) = book.allocation.allocations
    assert {"GJR historical", "EWMA-APARCH average"} <= set(book.rolling.models)
    assert sum(unit.es_contribution for unit in total.units) == approx(book.headline.es)
    assert sum(unit.var_contribution for unit in total.units) == approx(book.headline.var)
    assert f"{100 * book.headline.es / 1.5e6:.2f}% of net value" in answer_of(book)


def test_a_model_that_fails_gives_way_to_the_next(book):
    rolling = book.rolling.model_copy(deep=True)
    for ranked, grade in zip(rolling.ranking, ["fail", "fail", "caution", "pass"], strict=False):
        rolling.models[ranked.name].backtest.grade = grade
    assert Outlook(None, None, rolling, 500, None, None).name == rolling.ranking[2].name


def contributions(model, losses, positions):
    built = validate(Model, model).build()
    found = top_down.slopes(built, losses, positions, Measures((0.975,)), Stream(1))
    whole = built.forecast(losses @ positions, Measures((0.975,)), Stream(1)).values
    return found.marginal[:, 1] * positions, whole[1]


LOSSES, POSITIONS = np.column_stack(list(index_losses().values()))[-1_000:], np.array([3.0, -1.0])


def test_historical_slopes_are_the_means_on_the_worst_days():
    worst = np.argsort(LOSSES @ POSITIONS)[-25:]
    assert contributions({}, LOSSES, POSITIONS)[0] == approx(LOSSES[worst].mean(0) * POSITIONS)


def test_ewma_slopes_are_those_of_riskmetrics():
    covariance = (LOSSES.T * 0.06 * 0.94 ** np.arange(999, -1, -1)) @ LOSSES
    volatility = np.sqrt(POSITIONS @ covariance @ POSITIONS)
    # 2.337803 is the standard normal's ES at 0.975.
    expected = 2.337803 * POSITIONS * (covariance @ POSITIONS) / volatility
    found, _ = contributions(candidates.MODELS["EWMA normal"], LOSSES, POSITIONS)
    assert found == approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    "model",
    [candidates.GARCH_T, candidates.MODELS["GJR historical"], *candidates.AVERAGE_MEMBERS.values()],
)
def test_slopes_add_up_without_being_forced_to(model):
    parts, whole = contributions(model, LOSSES, POSITIONS)
    assert parts.sum() == approx(whole, rel=1e-3)


def test_the_verdict_cites_only_tests_in_the_table(book):
    table = text_of(render(book).partition('id="tests"')[2].partition("</table>")[0])
    for model in book.rolling.models.values():
        cited = [test for check in model.backtest.checks.values() for test in check.rejecting_tests]
        assert all(wording.name_of_test(test) in table for test in cited)
        assert set(model.backtest.tests) <= set(wording.TESTS)
        assert "_" not in wording.verdict(model.backtest)


def test_no_residual_is_drawn_twice(book):
    assert np.diff(book.residual_quantiles.observed).min() > 0


def test_positions_of_one_are_equal_weights():
    unit, money = (report(closes(100), columns=BOTH, positions=[size]) for size in (1, 500))
    assert unit.headline.es == approx(money.headline.es / 1_000)
    assert "of the portfolio" in answer_of(unit)


def test_quantities_and_holdings_are_valued_at_the_last_price():
    prices = closes(100)
    money = report(prices, columns=BOTH, positions=list(prices.iloc[-1] * [30, -10]))
    for found in (
        report(prices, columns=BOTH, quantities=[30, -10]),
        report(prices, "Ticker;Shares\nnasdaq;-10\nS&P 500;30\nUSD Cash;7"),
        report(prices, "S&P 500, 30\nNASDAQ, -10", quantities=True),
    ):
        assert found.headline.es == approx(money.headline.es)
    assert "'DAX'" in refusal(prices, "NASDAQ, 100\nDAX, 200").message


def test_a_horizon_compounds_and_its_contributions_add_up():
    prices = closes(140)
    found = report(prices, columns=["NASDAQ"], positions=[1e3], horizon=5, level=0.9)
    losses = np.sort(-1e3 * prices["NASDAQ"].pct_change(5).dropna())
    assert found.headline.var == approx(losses[int(np.ceil(0.9 * losses.size)) - 1])
    both = report(closes(200), columns=BOTH, positions=[5e3, -1e3], horizon=10)
    units = both.allocation.allocations[0].units
    assert sum(unit.es_contribution for unit in units) == approx(both.headline.es)
    assert answer_of(both).startswith("In the next 10 days")


def test_worst_days_and_crises():
    prices = closes(5_000)["2008-08-01":"2008-12-31"]
    found, series = report(prices, columns=["S&P 500"]), prices["S&P 500"]
    assert (found.worst[0].date, found.worst[0].loss) == ("2008-10-15", approx(0.0903, abs=1e-4))
    (lehman,) = (episode for episode in found.stress if "in a row" not in episode.name)
    assert lehman.loss == approx(1 - series["2008-10-10"] / series["2008-09-12"])


def test_doubts_about_the_data_stand_beside_the_headline():
    prices = closes(140)
    prices.iloc[70:, 0] /= 2
    prices.iloc[20:40, 1] = prices.iloc[20, 1]
    prices.iloc[-2:, 1] = np.nan
    found = report(prices, columns=BOTH)
    answer = answer_of(found)
    assert answer.startswith(f"In the day after {prices.index[-3]}")
    assert "like a split" in answer and "stand still" in answer
    everything = text_of(render(found).partition("<body>")[2]) + wording.summary(found)
    assert not re.search(r"omorrow|\b[Ss]end |null|block_bootstrap", everything)


def test_the_unit_of_a_position_in_a_rate_is_stated():
    found = report(index_closes_csv(60), kind="rates", positions=[-1e3])
    assert "A rise of 1 in the series is a loss of 1,000" in answer_of(found)


def test_a_job_that_the_first_release_stored_still_runs():
    file = base64.b64encode(index_closes_csv(60)).decode()
    stored = {"columns": BOTH, "positions": [5.0, 2.0], "file": file, "file_name": "f.csv"}
    found = REPORT.plan(parse(ReportRequest, json.dumps(stored).encode(), None), 7).run()
    assert found.data_used.net_value == 7 and b'id="contributions"' in REPORT.encode(found)


def test_hourly_data_say_hour():
    prices = closes(60).set_axis(pd.date_range("2024-01-01", periods=60, freq="h", name="Time"))
    assert answer_of(report(prices)).startswith("Next hour")


@pytest.mark.parametrize(
    ("sign", "options"),
    [
        (1, {"var_column": "VaR 99%"}),
        (-1, {"var_column": "VaR 99%"}),
        (1, {"columns": ["Hypothetical P&L", "VaR 99%"]}),
        (1, {"columns": ["Actual P&L", "Hypothetical P&L", "VaR 99%"], "positions": [1, 1, 1]}),
    ],
)
def test_a_reported_var_is_tested_and_never_added(sign, options):
    found = report(sheet().assign(**{"VaR 99%": sign * 100.0}), **options)
    assert (found.backtest.violations, found.backtest.latest_year.violations) == (16, 15)
    exceptions = found.desk_test.exceptions
    assert (exceptions.actual_99, exceptions.hypothetical_99) == (0, 15)
    assert "had 15 exceptions" in answer_of(found) and "is the red zone" in answer_of(found)


def test_the_zone_is_that_of_the_worse_pnl():
    found = report(sheet(), columns=["Actual P&L"], var_column="VaR 99%")
    assert (found.backtest.violations, wording.latest_zone(found)) == (0, ("red", 15, 250))


def test_what_is_unsafe_in_a_sheet_is_asked_or_said():
    table = sheet(120, 2)
    assert refusal(table, columns=["Actual P&L", "Hypothetical P&L"]).field == "columns"
    unnamed = table.rename(columns={"VaR 99%": "VaR"})
    assert refusal(unnamed, var_column="VaR").choices[0].value == "0.99"
    assert "does not test the file's own VaR" in answer_of(report(table, columns=["Actual P&L"]))
    assert "its name says 99%" in answer_of(report(table, var_column="VaR 99%", level=0.95))
    assert "same unit" in answer_of(report(table * [1, 1, 100], var_column="VaR 99%"))


def test_a_share_named_var_is_no_forecast():
    prices = closes(60).set_axis(["VAR", "ES"], axis=1)
    for table in (prices, prices.pct_change()[1:]):
        assert report(table, columns=["VAR", "ES"]).allocation is not None


@pytest.mark.parametrize(
    ("name", "level"),
    [
        *[("VaR_975", 0.975), ("1% VaR", 0.01), ("VaR 0.99", 0.99), ("VaR 99.5", 0.995)],
        *[("VaR 99.97%", 0.9997), ("var_97_5", 0.975), ("VaR_99_10d", 0.99), ("VaR 2,5 %", 0.025)],
        *[("VaR 10d", 0), ("VaR 90 days", 0), ("VaR 2019", 0), ("VaR 90d 0.05", 0.05)],
    ],
)
def test_the_level_in_a_name(name, level):
    assert level_in(name) == (max(level, 1 - level) if level else None)


@pytest.mark.parametrize(("column", "violations"), [("VaR_hist_99", 7), ("VaR_hist_95", 21)])
def test_published_returns_with_their_var(reference_dir, column, violations):
    content = (reference_dir / "files" / "returns_with_var.csv").read_bytes()
    found = report(content, var_column=column).backtest
    assert (found.observations, found.violations) == (331, violations)


def test_one_desk_of_a_long_table_has_its_own_var_tested():
    desks = pd.concat({"Rates": sheet(exceptions=2), "FX": sheet()[10:]}, names=["Desk"])
    desks = desks.sample(frac=1, random_state=1)
    result = report(desks, columns=["FX"], var_column="VaR 99%")
    assert wording.latest_zone(result) == ("red", 15, 250) and result.observations == 290
    assert result.desk_test.exceptions.actual_99 == 0 and "“Desk” is “FX”" in answer_of(result)
    question = refusal(desks, var_column="VaR 99%")
    assert (question.field, {c.value for c in question.choices}) == ("columns", {"Rates", "FX"})


def test_a_var_of_another_horizon_or_of_changing_sign_is_not_taken_on_trust():
    table = sheet(60, 1)
    ten_days = table.rename(columns={"VaR 99%": "VaR 99% 10d"})
    assert "a VaR for 10 days" in answer_of(report(ten_days, var_column="VaR 99% 10d"))
    table.iloc[40:, -1] *= -1
    assert "one sign" in refusal(table, var_column="VaR 99%").message


def test_the_order_of_a_vector_s_scenarios_does_not_change_the_headline():
    pnl = np.random.default_rng(1).normal(0, 100, 200).round(2)
    for scenarios in (pnl, np.sort(pnl)):
        head = report(f"trade,pnl\nT1,{';'.join(map(str, scenarios))}\n".encode()).headline
        assert (head.model, head.es) == ("Historical", approx(-np.sort(pnl)[:5].mean()))


def test_typed_weights_and_a_broker_s_cash():
    held = "S&P 500, 0.5\nNASDAQ, 0.3\nCash & Cash Investments, 0.1\nSPAXX**, 0.1"
    assumed = report(closes(30), held).assumptions
    assert assumed.is_relative and assumed.positions == {"S&P 500": 0.5, "NASDAQ": 0.3}


def test_the_headline_has_the_weighty_facts_with_a_readers_advice():
    prices = closes(120)
    prices.iloc[-2:, 0] = None
    result = report(prices.iloc[[1, 0, *range(2, 120)]], columns=BOTH, positions=[1, 1])
    found, answer = {w.code: w for w in result.warnings}, answer_of(result)
    assert f"In the day after {prices.index[-3]}" in answer
    assert f"{found['stale_as_of'].fact} Fill in those cells" in answer
    assert found["rows_sorted"].message not in answer
    assert found["rows_sorted"].message in text_of(render(result))
    assert not re.search(r"`|\bnull\b|\bSend\b", text_of(render(result)))
    assert not report(closes(120)).assumptions.ends_early
