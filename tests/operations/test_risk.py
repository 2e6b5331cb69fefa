import numpy as np
import pytest
from pytest import approx
from scipy import signal, stats

from app.schemas.problems import Refusal
from tests.support import codes, compute, pairs

PRICES = np.array([100.0, 110, 99, 104, 52, 65, 64])


def risk(**body):
    return pairs(compute("risk", **{"levels": [0.5, 0.8], **body}))


@pytest.mark.parametrize(
    ("data", "losses"),
    [
        ({"pnl": PRICES}, -PRICES),
        ({"returns": PRICES / 1e3, "positions": -2}, PRICES / 500),
        ({"prices": PRICES}, 1 - PRICES[1:] / PRICES[:-1]),
        ({"prices": PRICES, "price_changes": "log"}, -np.diff(np.log(PRICES))),
        ({"prices": PRICES - 100, "price_changes": "absolute"}, -np.diff(PRICES)),
        (
            {"losses": {"a": PRICES, "b": PRICES**2}, "positions": {"b": -1, "a": 3}},
            3 * PRICES - PRICES**2,
        ),
        ({"prices": [100, None, 110, 99], "missing": "drop"}, [-0.1, 0.1]),
        (
            {"prices": PRICES[::-1], "dates": [f"2024-01-0{d}" for d in range(7, 0, -1)]},
            1 - PRICES[1:] / PRICES[:-1],
        ),
    ],
)
def test_every_kind_of_data_becomes_losses(data, losses):
    assert risk(**data) == approx(risk(losses=losses))


def test_normal_portfolio_is_variance_covariance(rng):
    returns = rng.multivariate_normal([0, 0], [[1e-4, 5e-5], [5e-5, 2e-4]], 300)
    positions = np.array([2.0, -1.0])
    deviation = np.sqrt(positions @ np.cov(returns.T) @ positions)
    expected = stats.norm.ppf(0.99, -returns.mean(axis=0) @ positions, deviation)
    data = {"returns": dict(zip("ab", returns.T, strict=True)), "positions": {"a": 2, "b": -1}}
    assert risk(**data, levels=[0.99], model={"estimator": {"type": "normal"}})[0, 0] == approx(
        expected
    )


@pytest.mark.parametrize("scale", [1, 1e95, 1e-95])
def test_the_summary_matches_scipy(rng, scale):
    x = rng.gamma(2, size=500)
    expected = [scale * x.mean(), scale * x.std(ddof=1), stats.skew(x), stats.kurtosis(x)]
    assert list(compute("risk", losses=scale * x)["summary"].values()) == approx(
        expected, abs=0, rel=1e-9
    )


def test_horizons(rng):
    x = rng.normal(size=103)
    assert risk(losses=x, horizon=5) == approx(risk(losses=x[3:].reshape(-1, 5).sum(axis=1)))
    overlapping = risk(losses=x, horizon=5, horizon_method="overlapping")
    assert overlapping == approx(risk(losses=np.convolve(x, np.ones(5), "valid")))
    assert risk(losses=x, horizon=9, horizon_method="square_root") == approx(3 * risk(losses=x))


def test_prices_are_revalued_over_the_horizon():
    assert risk(prices=PRICES, horizon=2) == approx(risk(losses=1 - PRICES[2::2] / PRICES[:-2:2]))


def test_warnings(rng):
    x = rng.normal(0, 0.01, 2000)

    def warned(estimator="historical", **body):
        return codes(compute("risk", model={"estimator": {"type": estimator}}, **body))

    assert warned(returns=x) == set()
    assert warned(losses=x[:500]) == {"few_tail_observations"}
    assert "empty_tail" in warned(losses=x[:50])
    assert "low_level" in warned(losses=x, levels=[0.05])
    assert "returns_look_like_percent" in warned(returns=100 * x)
    assert "returns_look_like_prices" in warned(returns=np.exp(x.cumsum()))
    assert "missing_dropped" in warned(losses=[1, None, 2], missing="drop")
    assert "constant_series" in warned(losses=[0.1] * 30)
    assert "es_below_var" in warned("kernel", losses=rng.uniform(size=300))
    assert "cornish_fisher_invalid" in warned("cornish_fisher", losses=rng.lognormal(0, 1.5, 2000))
    wild = rng.pareto(0.6, 2000)
    assert "heavy_tail" in warned(losses=wild)
    result = compute("risk", losses=wild, model={"estimator": {"type": "gpd"}})
    assert "no_finite_es" in codes(result) and result["estimates"][0]["es"] is None


def test_suspicious_data_warn(rng):
    prices = 100 * np.exp(rng.normal(0, 0.01, 1500).cumsum())
    days = np.datetime64("2010-01-01") + np.arange(1500)
    assert codes(compute("risk", prices=prices, dates=days.astype(str))) == set()
    split = prices / np.where(np.arange(1500) < 700, 1, 4)
    assert "at index 700" in compute("risk", prices=split)["warnings"][0]["message"]
    days[900:] += 300
    assert codes(compute("risk", prices=prices, dates=days.astype(str))) == {"date_gap"}
    assert codes(compute("risk", pnl=prices)) == {"pnl_look_like_prices", "negative_var"}


def test_every_interval_takes_the_same_fields(rng):
    interval = {"type": "asymptotic", "resamples": 100, "block_length": None}
    assert compute("risk", losses=rng.normal(size=900), interval=interval)["estimates"][0][
        "es_interval"
    ]


def test_a_short_sample_leaves_an_interval_open(rng):
    result = compute("risk", losses=rng.normal(size=100), interval={"type": "order_statistic"})
    assert result["estimates"][1]["var_interval"]["upper"] is None
    assert "open_interval" in codes(result)


def test_a_drawn_seed_repeats_the_result(rng):
    body = {
        "losses": rng.normal(size=300),
        "interval": {"type": "block_bootstrap", "resamples": 300},
    }
    first = compute("risk", **body)
    assert compute("risk", **body, seed=first["seed"]) == first != compute("risk", **body)
    assert first["settings"]["block_length"] >= 1


@pytest.mark.parametrize(
    "correction", [{"type": "bootstrap"}, {"type": "block_bootstrap", "block_length": 3}]
)
def test_resampled_corrections_match_plain_resampling(rng, correction):
    x = rng.standard_t(4, 60)
    blocks = x.reshape(-1, correction.get("block_length", 1))
    resamples = rng.choice(blocks, (100_000, len(blocks))).reshape(-1, 60)
    plain, mean = np.sort(x)[-3:].mean(), np.sort(resamples)[:, -3:].mean()
    model = {"bias_correction": {**correction, "resamples": 100_000}}
    (found,) = compute("risk", losses=x, levels=[0.95], model=model, seed=1)["estimates"]
    assert found["es"] == approx(2 * plain - mean, abs=0.03)
    assert found["es"] + found["bias"]["es"] == approx(plain)


def test_a_mostly_tied_sample_has_no_t_fit(rng):
    with pytest.raises(Refusal, match="no maximum"):
        risk(
            losses=rng.normal(size=300) * (rng.random(300) < 0.3),
            model={"estimator": {"type": "student_t"}},
        )


@pytest.mark.parametrize(
    ("estimator", "interval", "autocorrelation"),
    [
        ("historical", {"type": "bootstrap", "resamples": 400}, 0),
        ("historical", {"type": "order_statistic"}, 0),
        ("historical", {"type": "asymptotic"}, 0.5),
        ("historical", {"type": "block_bootstrap", "resamples": 200, "block_length": 20}, 0.5),
        ("normal", {"type": "asymptotic"}, 0.5),
        ("normal", {"type": "parametric", "resamples": 150}, 0),
    ],
)
def test_intervals_cover_the_truth(rng, estimator, interval, autocorrelation):
    truth = {
        "var_interval": stats.norm.ppf(0.9),
        "es_interval": stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1,
    }
    covered = []
    for seed in range(300):
        shocks = rng.normal(0, np.sqrt(1 - autocorrelation**2), 1050)
        x = signal.lfilter([1], [1, -autocorrelation], shocks)[50:]
        body = {"model": {"estimator": {"type": estimator}}, "interval": interval, "seed": seed}
        (found,) = compute("risk", losses=x, levels=[0.9], **body)["estimates"]
        covered.append(
            [found[k]["lower"] <= v <= found[k]["upper"] for k, v in truth.items() if found[k]]
        )
    # 0.95, give or take three standard errors of 0.013 and the methods' small-sample error.
    assert np.all((np.mean(covered, axis=0) > 0.89) & (np.mean(covered, axis=0) < 0.99))
