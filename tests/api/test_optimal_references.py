"""Optima on the Dow's shares, against values from a separate, plain implementation."""

import pandas as pd
import pytest
from pytest import approx

from tests.support import compute


@pytest.fixture
def dow(reference_dir):
    returns = pd.read_csv(reference_dir / "data" / "dow30_log_returns.csv", index_col=0)
    return returns.to_dict("list")


def long_only(dow, **fields):
    candidates = {name: {} for name in dow}
    return compute("optimal-portfolio", log_returns=dow, candidates=candidates, total=1, **fields)


@pytest.mark.parametrize(("level", "es"), [(0.975, 0.0296336772), (0.95, 0.0233205125)])
def test_least_es(dow, level, es):
    result = long_only(dow, level=level)
    assert result["after"]["es"] == approx(es, abs=1e-10)
    assert es < result["cross_validated_es"] < 1.1 * es


def test_equal_budgets(dow):
    after = long_only(dow, level=0.95, objective={"type": "es_budgets"})["after"]
    assert after["es"] == approx(0.0296548, abs=1e-7)
    assert [unit["es_contribution"] for unit in after["units"]] == approx([after["es"] / 30] * 30)


def test_most_return(dow):
    result = long_only(dow, level=0.95, objective={"type": "most_return", "es_limit": 0.0328751060})
    assert result["after"]["expected_return"] == approx(0.00053733, abs=1e-8)


@pytest.mark.parametrize(
    ("most", "names", "es"), [(1, ["JPM"], 0.35157363), (3, ["JPM", "UTX", "XOM"], 0.26363473)]
)
def test_the_best_few_hedges(dow, most, names, es):
    book, others = list(dow)[:10], list(dow)[10:]
    result = compute(
        "optimal-portfolio",
        log_returns=dow,
        positions=dict.fromkeys(book, 1),
        candidates={name: {"min": None} for name in others},
        most_trades=most,
    )
    assert sorted(name for name, trade in result["trades"].items() if trade) == names
    assert (result["after"]["es"], result["proved_best"]) == (approx(es, abs=1e-8), True)
    assert most > 1 or result["trades"]["JPM"] == approx(-4.655554, abs=1e-6)


def test_a_job_gives_the_same_answer(api, dow):
    body = {"log_returns": dow, "candidates": {name: {} for name in dow}, "total": 1}
    direct = api.call("optimal-portfolio", **body)
    assert api.result(api.submit("optimal-portfolio", **body)) == direct
    assert direct["after"]["es"] == approx(0.0296336772, abs=1e-10)
