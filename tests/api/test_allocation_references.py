"""Published and independently computed allocations, from the running service."""

import numpy as np
import pytest
from pytest import approx


@pytest.mark.parametrize(
    ("model", "expected"),
    [  # From a separate, plain implementation.
        ("historical", [0.0366477132, 0.0404841573]),
        ("normal", [0.0282092999, 0.0319270079]),
        ("ewma", [0.0729297446, 0.0931043587]),
    ],
)
def test_russell_contributions(api, reference, model, expected):
    data = {"prices": reference("russell_closes"), "price_changes": "log", "levels": [0.975]}
    units = api.call("allocation", **data, model={"type": model})["allocations"][0]["units"]
    assert [unit["es_contribution"] for unit in units] == approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("name", "structure", "published"),
    [  # Published by the R package BEKKs.
        ("stocks_bonds", "full", -7382.256),
        ("stocks_bonds", "diagonal", -7388),
        ("stocks_bonds", "scalar", -7417),
        ("gold_stocks_bonds", "full", 75249),
        ("gold_stocks_bonds", "scalar", 74997),
    ],
)
def test_bekk_likelihoods(api, reference, name, structure, published):
    model = {"type": "bekk", "structure": structure}
    fit = api.call("allocation", returns=reference(name), model=model)["fit"]
    assert fit["converged"] and fit["log_likelihood"] >= published


@pytest.mark.parametrize(
    ("name", "published"),  # In the tests of the R package BEKKs.
    [("stocks_bonds", -7340), ("gold_stocks_bonds", 75327)],
)
def test_asymmetric_bekk_likelihoods(api, reference, name, published):
    model = {"type": "bekk", "asymmetric": True}
    fit = api.call("allocation", returns=reference(name), model=model)["fit"]
    assert fit["converged"] and fit["log_likelihood"] >= published


@pytest.mark.parametrize("series", [3, 4_300], ids=["in memory", "copied to the disk"])
def test_stored_pnl_keeps_its_sign_through_an_append(api, series):
    pnl = np.random.default_rng(1).integers(-9, 5, (series, 501))
    names = [f"t{i}" for i in range(series)]

    def post(route, values):
        response = api.post(
            f"/v1/{route}", json={"pnl": dict(zip(names, values.tolist(), strict=True))}
        )
        assert response.status_code == 201, response.text
        return response.json()["id"]

    first = post("datasets", pnl[:, :500])
    for dataset, rows in (first, 500), (post(f"datasets/{first}/append", pnl[:, 500:]), 501):
        worst = api.call("allocation", dataset=dataset, top_units=0, worst=rows)["worst"]
        assert [each["loss"] for each in worst] == sorted(-pnl[:, :rows].sum(axis=0))[::-1]
