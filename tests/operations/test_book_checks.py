"""Books that models get wrong: each is warned of on every route, and the advice mends it."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from app.core.filters.ewma import Ewma
from app.core.history.series import History
from app.core.markets.closing import find_lead
from app.core.markets.ewma import EwmaMarket
from app.core.markets.filtered.model import FilteredMarket
from app.core.numerics.seeds import Stream
from app.schemas.problems import Refusal
from tests.support import codes, compute, correlated_losses

ON_TOTAL = {"filter": {"type": "ewma", "reversion": 0.02}}
FILTERED = {"type": "filtered"}
CHECKS = {"fitted_book", "broken_hedge", "different_closes", "exceeds_value"}
NORMAL_ES = stats.norm.pdf(stats.norm.ppf(0.975)) / 0.025


@pytest.fixture(scope="module")
def dow(reference_dir):
    return pd.read_csv(reference_dir / "data" / "dow30_log_returns.csv", index_col="date")


def named(array):
    return {f"s{i}": column.tolist() for i, column in enumerate(array.T)}


def es(**body):
    return compute("risk", **body, levels=[0.975])["estimates"][0]["es"]


def said(result):
    return {(w["code"], w["severity"]) for w in result["warnings"] if w["code"] in CHECKS}


def on_every_route(positions, **body):
    """Gives what the checks say of a book, which must be the same however it is sent."""
    own = {"positions": positions}
    larger = {f"p{i}": {"positions": {next(iter(positions)): 1e12}} for i in range(21)}
    results = [
        compute("risk", **body, **own),
        compute("allocation", **body, **own),
        compute("what-if", **body, **own),
        compute("what-if", **body, positions={}, trades={"t": own}),
        compute("portfolio-risk", **body, portfolios={"p": own}),
        compute("portfolio-risk", **body, portfolios=larger | {"p": own}),
        compute("limit-check", **body, books={"top": {}, "p": own | {"parent": "top"}}),
        compute("limit-check", **body, books=larger | {"p": own}),
        compute("limit-check", **body, books={"p": {}}, trades={"t": own | {"book": "p"}}),
        compute("risk-change", **body, before=own, after=own),
    ]
    assert [said(result) for result in results] == [said(results[0])] * len(results)
    return said(results[0])


def least_variance(covariance, names):
    weights = np.linalg.solve(covariance, np.ones(len(covariance)))
    return dict(zip(names, (1e6 * weights / weights.sum()).tolist(), strict=True))


def test_ewma_on_the_total_of_the_dow_book(dow):
    """The figures were computed apart from this code, from the recursion's definition."""
    positions = dict.fromkeys(dow, 100_000) | {"GM": -200_000, "C": -200_000}
    body = {"log_returns": dow.to_dict("list"), "positions": positions, "levels": [0.975]}
    result = compute("allocation", **body, model=ON_TOTAL)
    (found,) = result["allocations"]
    parts = {unit["name"]: unit["es_contribution"] for unit in found["units"]}
    assert (found["var"], found["es"], parts["BAC"], parts["GM"]) == approx(
        (80_378.72, 101_783.37, 13_246.14, -11_367.30), abs=0.006
    )
    assert not said(result)


def test_a_book_that_was_optimised_on_ewma(dow):
    """Such books lose about 20,000 in their tails, when they are rolled through history."""
    data = {"log_returns": dow.loc[:"2007-06-29"][-500:].to_dict("list")}
    ewma = {"type": "ewma"}
    fit = compute("allocation", **data, model=ewma)["fit"]
    book = least_variance(fit["next_covariance"], dow)
    assert es(**data, positions=book, model=ewma) == approx(6_690, abs=1)
    assert on_every_route(book, **data, model=ewma) == {("fitted_book", "serious")}
    for advised in (ewma | {"shrinkage": 0.5}, {"type": "historical"}):
        assert es(**data, positions=book, model=advised) == approx(20_000, rel=0.3)
        assert not said(compute("risk", **data, positions=book, model=advised))


@pytest.mark.parametrize("model", [{"type": "normal"}, ON_TOTAL], ids=str)
@pytest.mark.parametrize("series", [60, 130])
def test_a_book_that_was_optimised_on_few_periods(rng, model, series):
    covariance = 1e-4 * (np.eye(series) + np.outer(*[rng.uniform(0, 1.5, series)] * 2))
    returns = rng.multivariate_normal(np.zeros(series), covariance, 1_120)
    seen, unseen = named(returns[:120]), named(returns[120:])
    book = least_variance(np.cov(returns[:120].T) + 1e-9 * np.eye(series), seen)
    assert on_every_route(book, returns=seen, model=model) == {("fitted_book", "serious")}
    weights = np.array([*book.values()])
    truth = NORMAL_ES * np.sqrt(weights @ covariance @ weights)
    assert es(returns=unseen, positions=book, model=model) == approx(truth, rel=0.25)
    for ordinary in (np.ones(series), rng.normal(size=series)):
        positions = dict(zip(seen, ordinary.tolist(), strict=True))
        assert not said(compute("risk", returns=seen, positions=positions, model=model))


def test_dcc_does_not_recommend_models_that_fail_on_few_periods(rng):
    with pytest.raises(Refusal) as refused:
        compute("allocation", pnl=named(rng.normal(size=(40, 45))), model={"type": "dcc"})
    assert "far too low" in refused.value.errors[0].message


def test_a_basket_against_its_own_mean(dow):
    shares = ["BAC", "C", "JPM", "XOM", "IBM", "KO", "WMT", "GE", "BA", "MMM"]
    returns = np.expm1(dow.loc[:"2003-04-03", shares][-1_000:])
    data = {"returns": returns.assign(mean=returns.mean(axis=1)).to_dict("list")}
    basket, hedge = dict.fromkeys(shares, 1e6), {"mean": -1e7}
    assert es(**data, positions=basket | hedge, model=FILTERED) == approx(151_373, abs=1)
    assert on_every_route(basket | hedge, **data, model=FILTERED) == {("broken_hedge", "serious")}
    assert not on_every_route(basket | hedge, **data, model=ON_TOTAL)
    assert es(**data, positions=basket | hedge, model=ON_TOTAL) == 0
    order = {"positions": basket, "trades": {"t": {"positions": hedge}}, "include": ["sizing"]}
    assert "broken_hedge" in codes(compute("what-if", **data, **order, model=FILTERED))
    advised = compute("what-if", **data, **order, model=ON_TOTAL)
    assert advised["trades"]["t"]["best_multiple"] == approx(1)


@pytest.mark.parametrize("route", ["rolling-backtest", "rolling-allocation"])
def test_the_last_window_of_a_rolling_run_is_checked(rng, route):
    x, y, noise = rng.standard_t(5, (3, 303))
    x[-12:] *= 2
    body = {
        "pnl": named(np.column_stack([x, -y, y - x + 0.1 * noise])),
        "window": 300,
        "resamples": 99,
    }
    assert said(compute(route, **body, models={"m": FILTERED})) == {("broken_hedge", "serious")}


def test_a_hedge_in_a_market_that_closes_later(rng):
    """Both follow one price, but the east closes when only 0.3 of a day's news is known."""
    early, late = rng.normal(size=(2, 2_001)) * 0.01 * np.sqrt([[0.3], [0.7]])
    returns = {"west": (early + late)[1:].tolist(), "east": (early[1:] + late[:-1]).tolist()}
    both = {"west": 1e6, "east": 1e6}
    assert on_every_route(both, returns=returns) == {("different_closes", "caution")}
    order = {"returns": returns, "positions": {"east": 1e6}, "include": ["sizing"]}
    order["trades"] = {"t": {"positions": {"west": -1e6}}}
    daily = compute("what-if", **order)
    assert said(daily) == {("different_closes", "serious")}
    assert daily["trades"]["t"]["best_multiple"] == approx(0.3, abs=0.1)
    advised = compute("what-if", **order, horizon=5, horizon_method="overlapping")
    assert not said(advised)
    assert advised["trades"]["t"]["best_multiple"] == approx(1 - 0.7 / 5, abs=0.1)


def test_a_lead_is_spearmans_correlation_and_keeps_its_sign(rng):
    news = rng.normal(size=501)
    losses = np.column_stack([news[1:], -news[1:] - news[:-1], np.zeros(500)]).round(1)
    lead = find_lead(History(("a", "b", "cash"), losses), np.ones(3, bool))
    assert (lead.leader, lead.follower) == ("a", "b")
    assert lead.correlation == approx(stats.spearmanr(losses[1:, 1], losses[:-1, 0])[0], abs=0.01)


def test_shares_of_one_market_have_no_lead(dow):
    for start in range(0, len(dow) - 500, 500):
        history = History(tuple(dow), dow.to_numpy()[start : start + 500])
        assert find_lead(history, np.ones(30, bool)) is None


def test_a_long_position_loses_at_most_its_value(dow):
    body = {"log_returns": {"AIG": dow.loc[:"2008-09-17", "AIG"][-1_000:].tolist()}}
    body |= {"positions": {"AIG": 1e6}, "levels": [0.99]}
    gjr = {"filter": {"type": "gjr"}}
    data = {"log_returns": body["log_returns"], "model": gjr}
    assert on_every_route(body["positions"], **data) == {("exceeds_value", "serious")}
    advised = compute("risk", **body, model=FILTERED | gjr)
    assert (advised["estimates"][0]["var"], advised["estimates"][0]["es"]) == approx((1e6, 1e6))
    assert not said(advised)


@pytest.mark.parametrize("series", [2, 3, 12])
@pytest.mark.parametrize("innovations", ["normal", "t", "historical"])
def test_shrinkage_mixes_the_two_covariances(rng, innovations, series):
    losses = correlated_losses(rng, 340, series)
    losses[280:] *= 2
    names, model = tuple(named(losses)), EwmaMarket(innovations, False, 0.94, 0.25)
    fit = model.fit_market(History(names, losses[:300]))
    sample = losses[:300].T @ losses[:300] / 300
    ewma = [sample]
    for row in losses:
        ewma.append(0.94 * ewma[-1] + 0.06 * np.outer(row, row))
    expected = 0.75 * ewma[300] + 0.25 * sample
    assert fit.describe().next_covariance == approx(expected)
    if innovations == "normal":
        factor = fit.carry(History(names, losses)).factor
        assert factor.T @ factor == approx(0.75 * ewma[340] + 0.25 * sample)
    # The expected covariance returns to the sample's at the rate 0.06 * 0.25 a period.
    summed = sum(sample + 0.985**day * (expected - sample) for day in range(20))
    paths = fit.ahead(20, 10_000, False, Stream(1)).unit_losses
    assert paths.var(axis=0).sum() == approx(np.trace(summed), rel=0.05)


def test_filtered_reverts_as_the_filter_of_one_series_does(rng):
    losses, ewma = correlated_losses(rng, 300, 3), Ewma(0.94, 0.02)
    law = FilteredMarket(ewma).fit_market(History(("a", "b", "c"), losses)).law
    for own, scenarios in zip(losses.T, law.unit_losses.T, strict=True):
        path = ewma.fit(own.copy()).path
        assert scenarios == approx(path.next_volatility * path.residuals)
