import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from app.core.filters import policy
from app.core.filters.peaks import CONVERGED
from app.schemas.problems import Refusal
from tests.operations.test_risk_properties import ESTIMATORS
from tests.support import codes, compute, garch_losses, index_losses, pairs

LOSSES = index_losses()["SP500"][-1000:]
GARCH = {"type": "garch"}
SPECTRA = [{"type": "power", "exponent": 20}]
FILTERS = [
    {"type": "ewma"},
    {"type": "arma", "ma": 1, "innovations": "t"},
    GARCH,
    {"type": "garch", "innovations": "t", "mean": "zero"},
    {"type": "garch", "p": 2, "ar": 1},
]


@pytest.mark.parametrize("estimator", [*ESTIMATORS, {"type": "kernel_conditional"}], ids=str)
def test_every_estimator_runs_on_the_residuals(estimator):
    shared = {"spectra": SPECTRA, "seed": 1}
    model = {"filter": GARCH, "estimator": estimator}
    result = compute(
        "risk", losses=LOSSES, model=model, include=["residuals", "volatility"], **shared
    )
    fit = result["fit"]
    plain = compute("risk", losses=fit["residuals"], model={"estimator": estimator}, **shared)
    assert pairs(result) == approx(fit["next_mean"] + fit["next_volatility"] * pairs(plain))
    assert fit["next_mean"] + np.multiply(fit["residuals"], fit["volatility"]) == approx(LOSSES)
    model["bias_correction"] = {"type": "block_bootstrap", "resamples": 20}
    interval = {"type": "bootstrap", "resamples": 40}
    found = compute("risk", losses=LOSSES, model=model, interval=interval, **shared)["spectral"][0]
    assert found["interval"]["lower"] < found["value"] < found["interval"]["upper"]


@pytest.mark.parametrize("chosen", FILTERS, ids=str)
@pytest.mark.parametrize("scale", [100, 1e6, 1e-90, 1e90])
def test_units_change_nothing(chosen, scale):
    plain, scaled = (
        compute("risk", losses=k * LOSSES, model={"filter": chosen}) for k in (1, scale)
    )
    assert pairs(scaled) / scale == approx(pairs(plain), rel=1e-9)
    for name in ("alpha", "beta"):
        assert scaled["fit"]["parameters"][name] == approx(
            plain["fit"]["parameters"][name], abs=1e-8
        )
    shift = LOSSES.size * np.log(scale)
    assert scaled["fit"]["log_likelihood"] + shift == approx(plain["fit"]["log_likelihood"])


def test_simulated_arma_horizon_has_its_closed_form(rng):
    x = np.convolve(rng.normal(size=600), 0.6 ** np.arange(40), "valid")
    model = {"filter": {"type": "arma"}, "estimator": {"type": "innovations"}}
    result = compute("risk", losses=x, model=model, levels=[0.95], horizon=4, paths=400_000, seed=1)
    found = result["fit"]["parameters"]
    powers = found["ar"][0] ** np.arange(5)
    mean = 4 * found["mu"] + powers[1:].sum() * (x[-1] - found["mu"])
    deviation = np.sqrt(found["omega"] * (powers[:4].cumsum() ** 2).sum())
    assert pairs(result)[0, 0] == approx(
        stats.norm.ppf(0.95, mean, deviation), abs=0.015 * deviation
    )


@pytest.mark.parametrize("chosen", [*FILTERS, {"type": "gjr", "innovations": "skew_t"}], ids=str)
def test_multi_day_risk_with_an_interval(chosen):
    body = {"losses": LOSSES, "model": {"filter": chosen}, "levels": [0.975], "seed": 1}
    interval = {"type": "bootstrap", "resamples": 30}
    (ten,) = compute("risk", **body, horizon=10, paths=10_000, interval=interval)["estimates"]
    assert 1.5 < ten["var"] / pairs(compute("risk", **body))[0, 0] < 4
    assert ten["var_interval"]["lower"] < ten["var"] < ten["var_interval"]["upper"]


@pytest.mark.parametrize("position", [1, -2])
def test_simulated_price_changes_compound(rng, position):
    prices = 100 * np.exp(rng.normal(0, 0.04, 2000).cumsum())
    growth = rng.choice(prices[1:] / prices[:-1], (100_000, 60)).prod(axis=1)
    body = {
        "model": {"filter": {"type": "arma", "ar": 0}},
        "horizon": 60,
        "levels": [0.99],
        "seed": 1,
    }
    found = pairs(compute("risk", prices=prices, positions=position, **body))[0, 0]
    assert found == approx(np.quantile(position * (1 - growth), 0.99), rel=0.03)
    assert "positions_rebalanced" in codes(
        compute("risk", prices={"a": prices, "b": prices}, **body)
    )


@pytest.mark.parametrize("kind", ["bootstrap", "parametric"])
def test_intervals_cover_the_true_conditional_var(rng, kind):
    model, covered = {"filter": GARCH, "estimator": {"type": "innovations"}}, 0
    for seed in range(100):
        x, variance = garch_losses(rng, 1000, 0.05, 0.15, 0.8), 1.0
        for loss in x:
            variance = 0.05 + 0.15 * loss**2 + 0.8 * variance
        interval = {"type": kind, "resamples": 120, "level": 0.9}
        result = compute("risk", losses=x, levels=[0.99], model=model, interval=interval, seed=seed)
        found = result["estimates"][0]["var_interval"]
        covered += found["lower"] < stats.norm.ppf(0.99) * variance**0.5 < found["upper"]
    assert 81 <= covered <= 98  # 90, give or take three standard errors


def test_exact_correction_is_the_limit_of_the_bootstrap_one_under_ewma():
    exact, drawn = (
        pairs(
            compute(
                "risk",
                losses=LOSSES,
                model={"filter": {"type": "ewma"}, "bias_correction": c},
                seed=1,
            )
        )
        for c in ({"type": "exact"}, {"type": "bootstrap", "resamples": 200_000})
    )
    assert exact == approx(drawn, rel=2e-3)


@pytest.mark.parametrize(
    ("body", "field"),
    [
        ({"losses": [0.5] * 300, "model": {"filter": GARCH}}, "losses"),
        ({"losses": LOSSES[:10], "model": {"filter": GARCH}}, "losses"),
        ({"model": {"estimator": {"type": "innovations"}}}, "model.estimator.type"),
        ({"horizon": 5, "horizon_method": "simulation"}, "horizon_method"),
        (
            {"model": {"filter": GARCH}, "horizon": 5, "horizon_method": "overlapping"},
            "horizon_method",
        ),
        ({"model": {"filter": GARCH}, "interval": {"type": "asymptotic"}}, "interval.type"),
        (
            {"losses": [1.0] + [0.0] * 20_000 + [1.0], "model": {"filter": {"type": "ewma"}}},
            "model.filter",
        ),
    ],
)
def test_refusals(body, field):
    with pytest.raises(Refusal) as refused:
        compute("risk", **{"losses": LOSSES, **body})
    assert refused.value.errors[0].field == field


def test_doubtful_fits_warn(rng):
    model = {"filter": {"type": "garch", "innovations": "t"}}
    stale = LOSSES * (rng.random(LOSSES.size) > 0.7)
    assert {"repeated_losses", "parameter_on_bound"} <= codes(
        compute("risk", losses=stale, model=model)
    )
    assert "parameter_on_bound" in codes(compute("risk", losses=rng.uniform(size=500), model=model))


def test_a_fit_that_does_not_converge_says_so(monkeypatch):
    search = policy.search

    def stuck(*given):
        found = search(*given)
        found.summit[:, CONVERGED] = 0
        return found

    monkeypatch.setattr(policy, "search", stuck)
    result = compute("risk", losses=LOSSES, model={"filter": GARCH})
    assert not result["fit"]["converged"] and "not_converged" in codes(result)


@pytest.mark.parametrize(
    ("last", "is_warned"), [("2008-09-15", True), ("2008-09-17", False), ("2005-01-31", False)]
)
def test_a_fit_that_ignores_a_crash_says_so(reference_dir, last, is_warned):
    """On 15 September 2008 AIG fell by 61%, and the likelihood's highest peak has an alpha of 0."""
    returns = pd.read_csv(reference_dir / "data" / "dow30_log_returns.csv", index_col="date")
    losses = -returns.loc[:last, "AIG"].to_numpy()[-250:]
    result = compute("risk", losses=losses, model={"filter": GARCH | {"innovations": "t"}})
    assert ("shocks_ignored" in codes(result)) == is_warned


def test_daily_refits_that_do_not_converge_say_so():
    """Among so many zeros, about half of the searches get stuck."""
    stale, models = (
        np.where(np.arange(100) % 3, 0, LOSSES[:100]),
        {"m": {"filter": {"type": "aparch"}}},
    )
    result = compute("rolling-backtest", losses=stale, window=60, resamples=1, models=models)
    assert "not_converged" in codes(result)


def test_the_kernel_estimator_is_the_route_at_the_latest_losses():
    model = {"estimator": {"type": "kernel_conditional", "lags": [1, 3]}}
    x = LOSSES[:-200]
    (point,) = compute("kernel-conditional-risk", losses=x, lags=[1, 3], points=[x[[-1, -3]]])[
        "points"
    ]
    assert pairs(compute("risk", losses=x, model=model, levels=[0.95]))[0] == approx(
        [point["var"], point["es"]]
    )


def test_a_far_point_warns():
    assert "sparse_neighbourhood" in codes(
        compute("kernel-conditional-risk", losses=LOSSES, points=[[5]])
    )


@pytest.mark.parametrize(
    "interval", [{"type": "asymptotic"}, {"type": "block_bootstrap", "resamples": 60}]
)
def test_kernel_bands_match_the_spread_over_samples(rng, interval):
    body = {"level": 0.9, "points": [[0.0]], "interval": interval, "seed": 1}
    found = [
        compute("kernel-conditional-risk", losses=rng.normal(size=2000), **body)["points"][0]
        for _ in range(150)
    ]
    for key in ("var", "es"):
        stated = np.mean([point[f"{key}_interval"]["standard_error"] for point in found])
        assert stated == approx(np.std([point[key] for point in found]), rel=0.25)
