import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from app.schemas.problems import Refusal
from tests.support import codes, compute, correlated_losses, pairs

CONDITIONAL = [
    {"type": "ewma"},
    {"type": "bekk"},
    {"type": "bekk", "structure": "diagonal"},
    {"type": "bekk", "structure": "scalar", "q": 2, "mean": "constant"},
    {"type": "sequential_bekk"},
    {"type": "dcc"},
]
MODELS = [{"type": name} for name in ("historical", "kernel", "normal", "student_t")] + [
    {**model, "innovations": law} for model in CONDITIONAL for law in ("normal", "t", "historical")
]
each_model = pytest.mark.parametrize("model", MODELS, ids=lambda m: "-".join(map(str, m.values())))


def allocate(x, positions=None, **body):
    names = [f"s{i}" for i in range(x.shape[1])]
    held = 1 if positions is None else dict(zip(names, map(float, positions), strict=True))
    result = compute(
        "allocation",
        losses=dict(zip(names, x.T, strict=True)),
        positions=held,
        levels=[0.96],
        **body,
    )
    return {**result, **result["allocations"][0]}


def column(result, key="es_contribution", of="units"):
    return np.array([row[key] for row in result[of]], dtype=float)


@each_model
@settings(max_examples=3)
@given(seed=st.integers(0, 2**32))
def test_what_is_always_true(model, seed):
    rng = np.random.default_rng(seed)
    x, positions = correlated_losses(rng, 410, 3), rng.normal(size=3)
    result = allocate(
        x, positions, model=model, groups={"firm": ["desk", "s1"], "desk": ["s0", "s2"]}
    )
    parts = column(result)
    assert parts.sum() == approx(result["es"]) and column(result, "share").sum() == approx(1)
    assert column(result, "var_contribution").sum() == approx(result["var"])
    assert column(result, of="groups") == approx([parts.sum(), parts[0] + parts[2]])
    assert parts == approx(positions * column(result, "marginal_es"))
    if model["type"] == "sequential_bekk":
        return
    assert column(result, "standalone_es", "groups")[0] == approx(result["es"])
    if model["type"] != "kernel":
        assert np.all(parts <= column(result, "standalone_es") + 1e-12)
        assert result["diversification_benefit"] >= 0
    order = [2, 0, 1]
    assert column(allocate(x[:, order], positions[order], model=model)) == approx(
        parts[order], rel=1e-6
    )
    step = 1e-7 * np.eye(3)[1]
    up, down = (allocate(x, positions + h, model=model)["es"] for h in (step, -step))
    assert (up - down) / 2e-7 == approx(result["units"][1]["marginal_es"], rel=1e-5)


@pytest.mark.parametrize("name", ["historical", "normal", "kernel"])
def test_totals_equal_the_risk_route(rng, name):
    x, positions = correlated_losses(rng, 333, 4), rng.normal(size=4)
    result = allocate(x, positions, model={"type": name})
    for losses, found in [
        (x @ positions, [result["var"], result["es"]]),
        (x[:, 1] * positions[1], [result["units"][1][f"standalone_{k}"] for k in ("var", "es")]),
    ]:
        risk = compute("risk", losses=losses, levels=[0.96], model={"estimator": {"type": name}})
        assert found == approx(pairs(risk)[0], rel=1e-12)


def test_sequential_bekk_of_two_series_is_bekk(rng):
    x = correlated_losses(rng, 1500, 2)
    whole, chained = (allocate(x, [2, -1], model={"type": t}) for t in ("bekk", "sequential_bekk"))
    for key in ("es_contribution", "standalone_es"):
        assert column(chained, key) == approx(column(whole, key), rel=1e-3)


def test_tied_rows_share_the_boundary_weight(rng):
    x = rng.integers(0, 4, (90, 3)) / 10
    assert column(allocate(x[::-1, ::-1]))[::-1] == approx(column(allocate(x)))
    assert column(allocate(np.array([[1.0, 0], [0, 1], [0, 0], [0, 0]]))) == approx([0.5, 0.5])


@each_model
def test_real_portfolios(rng, model):
    x = correlated_losses(rng, 1200, 2)
    base = allocate(x, [1, -0.5], model=model)

    cash = allocate(
        np.column_stack([x * [1e6, 1], np.full(1200, -0.001)]), [1e-6, -0.5, 2], model=model
    )
    assert column(cash) == approx([*column(base), -0.002], rel=2e-3)

    unheld = allocate(x, [1, 0], model=model)
    assert unheld["units"][1]["es_contribution"] == 0 and unheld["units"][1]["marginal_es"] > 0

    hedge = allocate(np.column_stack([x[:, 0], 3 * x[:, 0]]), [3, -1], model=model)
    assert (hedge["var"], hedge["es"]) == (0, 0) and hedge["units"][0]["share"] is None
    assert "zero_total_risk" in codes(hedge)

    if model["type"] != "sequential_bekk" and model != {"type": "ewma", "innovations": "t"}:
        twice = allocate(x[:, [0, 1, 0]], [0.5, -0.5, 0.5], model=model)
        assert column(twice) == approx(column(base)[[0, 1, 0]] * [0.5, 1, 0.5], rel=1e-5)


@each_model
def test_intervals_surround_the_contributions(rng, model):
    body = {"model": model, "groups": {"all": ["s0", "s1"]}, "seed": 1}
    x, interval = (
        correlated_losses(rng, 1000, 2),
        {"type": "bootstrap", "resamples": 60, "level": 0.99},
    )
    if model == {"type": "ewma", "innovations": "normal"}:
        with pytest.raises(Refusal, match="estimates nothing"):
            allocate(x, **body, interval=interval)
        return
    result = allocate(x, **body, interval=interval)
    assert result["groups"][0]["es_contribution_interval"] == approx(result["es_interval"])
    for unit in result["units"]:
        found = unit["es_contribution_interval"]
        assert found["lower"] < unit["es_contribution"] < found["upper"] < 2 * found["lower"]


def test_contribution_intervals_cover_the_truth(rng):
    covariance = np.array([[1, 0.5], [0.5, 2]])
    truth = (
        stats.norm.pdf(stats.norm.ppf(0.96)) / 0.04 * covariance[0].sum() / covariance.sum() ** 0.5
    )
    covered = 0
    for seed in range(120):
        x = rng.multivariate_normal([0, 0], covariance, 1500)
        unit = allocate(x, interval={"type": "bootstrap", "resamples": 150}, seed=seed)["units"][0]
        found = unit["es_contribution_interval"]
        covered += found["lower"] < truth < found["upper"]
    assert 106 <= covered < 120  # 114, less three standard errors


@pytest.mark.parametrize("name", ["historical", "kernel", "normal", "ewma"])
def test_more_series_than_observations(rng, name):
    result = allocate(rng.normal(size=(30, 80)), model={"type": name})
    assert column(result).sum() == approx(result["es"])


@pytest.mark.parametrize("name", ["student_t", "bekk", "dcc"])
def test_a_refusal_names_the_columns_and_a_model_that_can_serve(rng, name):
    x = correlated_losses(rng, 900, 3)
    with pytest.raises(Refusal, match=r"'s0', 's2', 's3' are linearly dependent.*historical"):
        allocate(np.column_stack([x, x[:, 0] + x[:, 2]]), model={"type": name})
    with pytest.raises(Refusal, match=r"too few.*'s0'.*ewma"):
        allocate(rng.normal(size=(30, 80)), model={"type": name})


def test_an_oversized_full_bekk_is_refused(rng):
    with pytest.raises(Refusal, match="diagonal or scalar structure, or dcc"):
        allocate(rng.normal(size=(2500, 30)), model={"type": "bekk"})


def test_a_fit_that_does_not_converge_says_so(rng, monkeypatch):
    from app.core.numerics import bfgs

    x = correlated_losses(rng, 300, 2)
    allocate(x)
    monkeypatch.setattr(bfgs, "MOST_ITERATIONS", 2)
    result = allocate(x, model={"type": "bekk"})
    assert not result["fit"]["converged"] and "not_converged" in codes(result)


@pytest.mark.parametrize(
    ("groups", "hint"),
    [
        ({"g": ["s00"]}, "did you mean 's0'"),
        ({"g": ["h"], "h": ["g"]}, "contain itself"),
        ({"g": ["h", "s0"], "h": ["s0"]}, "twice"),
        ({"s0": ["s1"]}, "Rename"),
    ],
)
def test_bad_groups(rng, groups, hint):
    with pytest.raises(Refusal, match=hint):
        allocate(rng.normal(size=(50, 2)), groups=groups)


def test_the_portfolio_distribution_allocates_in_closed_form():
    covariance, positions, means = (
        np.array([[4, 1], [1, 9]]) * 1e-4,
        np.array([100, -30]),
        [0.001, 0],
    )
    law = {"type": "portfolio", "positions": positions, "means": means, "covariance": covariance}
    result = compute("distribution-risk", distribution=law, levels=[0.975])
    slopes = 2.337803 * covariance @ positions / np.sqrt(positions @ covariance @ positions) - means
    assert column(result["allocations"][0]) == approx(positions * slopes)
    assert result["allocations"][0]["es"] == approx(result["estimates"][0]["es"])
