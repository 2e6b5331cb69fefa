"""Published and independently computed values, from the running service."""

import numpy as np
import pytest
from pytest import approx

from tests.support import pairs


def estimator(kind, **fields):
    return {"estimator": {"type": kind, **fields}}


def test_worked_examples(api):
    # Hand calculations on the order statistics.
    assert pairs(api.call("risk", losses=[5, -2, 3, 0, 1], levels=[0.4, 0.9]))[:, 0].tolist() == [
        0,
        5,
    ]
    worst_k = estimator("historical", convention="worst_k")
    result = api.call("risk", pnl=[9, -10, 2, 0, 5, -5], levels=[0.8, 0.1], model=worst_k)
    assert pairs(result)[:, 1] == approx([10, 1.6])
    atoms = api.call("risk", losses=[3] * 2 + [2] * 8 + [0] * 90, levels=[0.95, 0.9])
    assert pairs(atoms)[:, 1] == approx([2.4, 2.2])


def test_ranks_come_from_the_decimal_level(api):
    assert pairs(api.call("risk", losses=list(range(1, 11)), levels=[0.9])).tolist() == [[9, 10]]
    assert pairs(api.call("risk", losses=list(range(1, 101)), levels=[0.55]))[0, 0] == 55


def test_order_statistic_interval(api):
    # P(465 <= Binomial(500, 0.95) <= 484)
    body = {
        "losses": list(range(1, 501)),
        "levels": [0.95],
        "interval": {"type": "order_statistic"},
    }
    (estimate,) = api.call("risk", **body)["estimates"]
    found = estimate["var_interval"]
    assert (found["lower"], found["upper"], estimate["es_interval"]) == (465, 485, None)
    assert found["coverage"] == approx(0.960499, abs=5e-7)


def test_closed_forms(api):
    def risk(level, **distribution):
        return pairs(api.call("distribution-risk", levels=[level], distribution=distribution))[0]

    assert risk(0.975, type="normal")[1] == approx(2.337803, abs=5e-7)
    unit_t = {"type": "student_t", "df": 5, "scale": 0.6**0.5}
    assert risk(0.99, **unit_t)[0] == approx(2.606464, abs=5e-7)
    assert risk(0.975, **unit_t)[1] == approx(2.727802, abs=5e-7)
    stock = {"type": "lognormal_position", "value": 500, "volatility": 0.01}
    assert risk(0.99, **stock)[0] == approx(11.497485, abs=5e-7)
    assert risk(0.99, **stock, horizon=100)[0] == approx(103.778535, abs=5e-7)
    assert risk(0.99, **stock, horizon=100, linearised=True)[0] == approx(116.317394, abs=5e-7)


def test_danish_fire_losses(api, reference):
    # Computed separately; the QRM tutorial publishes 0.50, 7.0 and 58.2.
    losses = reference("danish_fire")["loss_mdkk"]
    result = api.call("risk", losses=losses, levels=[0.99], model=estimator("gpd", threshold=10))
    assert result["tail_fit"]["shape"] == approx(0.496986, abs=1e-6)
    assert result["tail_fit"]["scale"] == approx(6.975468, abs=1e-6)
    assert pairs(result)[0] == approx([27.290, 58.240], abs=5e-4)


@pytest.mark.parametrize(
    ("model", "expected"),
    [  # Published in the tests of the R package PerformanceAnalytics.
        (estimator("historical", convention="interpolated"), [0.014095, 0.024080]),
        (estimator("normal", ddof=0), [0.012133, 0.017133]),
        (estimator("cornish_fisher"), [0.014674]),
    ],
)
def test_hedge_fund_index(api, reference, model, expected):
    returns = reference("edhec_returns")["Convertible Arbitrage"][:100]
    found = pairs(api.call("risk", returns=returns, levels=[0.95], model=model))[0]
    assert found[: len(expected)] == approx(expected, abs=5e-7)


def test_scaillet_table_one(api, reference):
    found = [
        pairs(api.call("risk", prices=closes, price_changes="log", levels=[0.95]))[0]
        for closes in reference("five_indices_closes").values()
    ]
    published = [[0.020, 0.022, 0.016, 0.015, 0.023], [0.028, 0.031, 0.023, 0.023, 0.031]]
    assert np.transpose(found) == approx(np.array(published), abs=0.001)


@pytest.mark.parametrize(
    ("model", "expected", "tolerance"),
    [  # From a separate, plain implementation.
        ({}, [0.0251056971, 0.0378916454], 1e-10),
        ({"bias_correction": {"type": "exact"}}, [0.0252024869, 0.0379321036], 1e-10),
        # The limit, to four Monte Carlo standard errors.
        (estimator("bootstrap", resamples=1_000_000), [0.0250089072, 0.0378511872], 1e-5),
        (estimator("jackknife"), [0.0251051901, 0.0378916424], 1e-10),
        (estimator("jackknife", statistic="median"), [0.0251056971, 0.0378953840], 1e-10),
        (estimator("kernel"), [0.0254192989, 0.0375443889], 1e-10),
        (estimator("normal"), [0.0245354178, 0.0292960369], 1e-10),
        (estimator("gpd", exceedances=200), [0.0249709, 0.0383621], 1e-7),
    ],
)
def test_russell_1000(api, reference, model, expected, tolerance):
    data = {"prices": reference("russell_closes")["RUI"], "price_changes": "log"}
    result = api.call("risk", **data, levels=[0.975], model=model, seed=1)
    assert result["observations"] == 3421
    assert pairs(result)[0] == approx(expected, abs=tolerance)
