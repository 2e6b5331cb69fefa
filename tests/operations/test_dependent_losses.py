"""Figures that a horizon or a filter gets wrong are flagged on every route, with a remedy."""

import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import signal, stats

from app.core.forecasting.dependence import autocorrelation_caveats
from tests.support import compute, garch_losses, index_losses

ROUTES = ("risk", "allocation", "what-if", "portfolio-risk", "risk-change")
GARCH, EWMA = ({"filter": {"type": name}} for name in ("garch", "ewma"))
FILTERED = {"type": "filtered"}


def ask(route, positions, level=0.975, **body):
    own = {"positions": positions}
    fields = {
        "what-if": own | {"level": level},
        "portfolio-risk": {"portfolios": {"p": own}, "levels": [level]},
        "risk-change": {"before": own, "after": own, "level": level},
    }
    return compute(route, **body, **fields.get(route, own | {"levels": [level]}), seed=1)


def serious(result):
    return {w["code"]: w["advice"] for w in result["warnings"] if w["severity"] == "serious"}


def on_every_route(positions, **body):
    """The serious warnings, which must be of the same codes on all routes."""
    first, *others = (serious(ask(route, positions, **body)) for route in ROUTES)
    assert all(other.keys() == first.keys() for other in others)
    return first


def autoregressive(rng, phi, size=2000):
    return signal.lfilter([1], [1, -phi], rng.standard_normal(size))


@pytest.mark.parametrize("phi", [0.3, -0.3])
@pytest.mark.parametrize(
    "method",
    [
        *({"model": m, "paths": 5000} for m in (GARCH, EWMA, FILTERED, {"type": "ewma"})),
        {"horizon_method": "square_root"},
    ],
    ids=str,
)
def test_autocorrelation_over_a_horizon_is_serious(rng, phi, method):
    losses = {"a": autoregressive(rng, phi)}
    found = on_every_route({"a": 1}, losses=losses, horizon=10, **method)
    assert '"ar": 1' in found["autocorrelated_losses"]


@pytest.mark.parametrize("phi", [0.3, -0.3, 0.6])
def test_an_ar_term_gives_the_true_es_and_no_warning(rng, phi):
    """Given today's loss, the sum of ten periods of a normal AR(1) is normal."""
    losses, model = autoregressive(rng, phi, 5000), {"filter": {"type": "garch", "ar": 1}}
    weights = np.cumsum(phi ** np.arange(10))
    mean, deviation = phi * weights[-1] * losses[-1], math.sqrt(weights @ weights)
    true_es = mean + deviation * stats.norm.pdf(stats.norm.ppf(0.975)) / 0.025
    result = ask("risk", {"a": 1}, losses={"a": losses}, horizon=10, model=model)
    assert result["estimates"][0]["es"] == approx(true_es, rel=0.08)
    assert not serious(result)


def test_rolling_runs_warn_of_autocorrelation(rng):
    body = {"losses": {"a": autoregressive(rng, 0.3, 1020)}, "window": 1000, "horizon": 5}
    for route in ("rolling-backtest", "rolling-allocation"):
        for model in (EWMA, FILTERED):
            result = compute(route, **body, models={"m": model}, paths=2000, resamples=99, seed=1)
            assert "autocorrelated_losses" in {w["code"] for w in result["warnings"]}


def test_a_hedge_funds_smoothed_returns_name_ar(reference):
    returns = {"a": reference("edhec_returns")["Convertible Arbitrage"]}
    found = on_every_route({"a": 1e6}, returns=returns, horizon=6, model=FILTERED, paths=10_000)
    assert '"ar": 1' in found["autocorrelated_losses"]
    assert "losses_look_overlapped" not in found


def test_clustered_volatility_is_no_autocorrelation(rng):
    for size in (100, 250, 1000) * 30:
        losses = np.asarray(garch_losses(rng, size, df=4))
        assert not autocorrelation_caveats(losses, 10)


@pytest.mark.parametrize("model", [GARCH, EWMA, FILTERED, {"type": "ewma"}], ids=str)
def test_a_filter_on_overlapping_pnl_is_serious(reference, model):
    body = {"pnl": {"a": reference("ore_histsim_pnl")["All"]}, "level": 0.99}
    assert "historical" in on_every_route({"a": 1}, **body, model=model)["losses_look_overlapped"]
    advised = ask("risk", {"a": 1}, **body)
    # The Open Source Risk Engine's own VaR for this example.
    assert advised["estimates"][0]["var"] == approx(874_503, abs=1)
    assert not serious(advised)


@pytest.mark.parametrize("days_back", [13, 23])
def test_too_few_blocks_name_overlapping_which_is_steady(days_back):
    losses = np.asarray(index_losses()["SP500"])
    body = {"lookback": 756, "horizon": 20, "level": 0.99}
    days = [{"a": losses[:-back]} for back in (days_back, days_back + 1)]
    assert '"overlapping"' in on_every_route({"a": 1}, losses=days[0], **body)["empty_tail"]
    one, other = (
        ask("risk", {"a": 1}, losses=d, horizon_method="overlapping", **body) for d in days
    )
    assert one["estimates"][0]["var"] == approx(other["estimates"][0]["var"], rel=0.01)
    assert not serious(one)


def test_blocks_that_cut_every_crash_in_two_are_serious(rng):
    losses = rng.standard_normal(2000)
    for boundary in range(100, 2000, 200):
        losses[boundary - 5 : boundary + 5] += 4
    found = on_every_route({"a": 1}, losses={"a": losses}, horizon=10)
    assert '"overlapping"' in found["blocks_unstable"]


@pytest.mark.parametrize("periods", [5, 10, 20])
def test_overlapping_blocks_pass_a_level_in_runs_of_about_the_root_of_their_length(rng, periods):
    sums = np.convolve(rng.standard_normal(400_000), np.ones(periods), "valid")
    days = np.flatnonzero(sums > np.quantile(sums, 0.99))
    events = 1 + np.count_nonzero(np.diff(days) >= periods)
    assert days.size / events == approx(math.sqrt(periods), rel=0.25)


@pytest.fixture
def dow(reference_dir):
    return pd.read_csv(reference_dir / "data" / "dow30_log_returns.csv", index_col=0)


def test_a_joint_models_drift_is_serious_and_a_zero_mean_removes_it(dow):
    body = {"log_returns": {"a": dow["XOM"][:"2007-10-31"].tolist()[-500:]}, "horizon": 250}
    body["paths"] = 2000
    assert "zero" in on_every_route({"a": 1e6}, **body, model=FILTERED | GARCH)["large_drift"]
    advised = {"filter": {"type": "garch", "mean": "zero"}}
    assert "large_drift" not in serious(
        ask("allocation", {"a": 1e6}, **body, model=FILTERED | advised)
    )


def test_a_joint_normal_far_from_history_is_serious(dow):
    body = {"log_returns": {"a": dow["GE"].tolist()[-1000:]}, "level": 0.99}
    assert "far_from_historical" in on_every_route({"a": 1e6}, **body, model={"type": "normal"})


@pytest.mark.parametrize(
    ("amount", "day", "severity"),
    [(1.0, 100, "serious"), (0.1, 100, "caution"), (0.02, 100, "note"), (0.1, 499, "serious")],
)
def test_a_split_is_serious_where_it_moves_the_books_figure(rng, amount, day, severity):
    returns = rng.normal(0, 0.01, (2, 500))
    returns[0, day] = -0.5
    body = {"returns": dict(zip("ab", returns, strict=True))}
    for route in ROUTES:
        found = ask(route, {"a": amount, "b": 1}, **body)["warnings"]
        said = {w["severity"] for w in found if w["code"] == "possible_split"}
        assert said == {severity}
