"""Published and independently computed conditional risk, from the running service."""

import numpy as np
from pytest import approx

from tests.support import pairs


def flat(parameters):
    return np.hstack([parameters[name] for name in ("mu", "omega", "alpha", "beta")])


def test_dem_gbp_benchmark(api, reference):
    # Fiorentini, Calzolari and Panattoni (1996); the last two figures as R's fGarch gives them.
    losses = reference("dem2gbp")["return_pct"]
    fit = api.call("risk", losses=losses, model={"filter": {"type": "garch"}})["fit"]
    assert flat(fit["parameters"]) == approx([-0.00619041, 0.0107613, 0.153134, 0.805974], rel=1e-5)
    plain = [0.00846212, 0.00285271, 0.0265228, 0.0335527]
    robust = [0.00918935, 0.00649319, 0.0535317, 0.0724614]
    assert flat(fit["standard_errors"]) == approx(plain, rel=1e-5)
    assert flat(fit["robust_standard_errors"]) == approx(robust, rel=1e-5)
    assert fit["log_likelihood"] == approx(-1106.60788, abs=5e-6)
    assert fit["next_volatility"] == approx(0.383396, abs=5e-7)


def test_ewma_on_the_russell_1000(api, reference):
    # From a separate, plain implementation.
    data = {"prices": reference("russell_closes")["RUI"], "price_changes": "log", "levels": [0.975]}
    model = {"filter": {"type": "ewma"}, "estimator": {"type": "innovations"}}
    found = pairs(api.call("risk", **data, model=model))[0]
    assert found == approx([0.0622018691, 0.0741930486], abs=1e-10)


def test_kernel_conditional_on_the_cac_40(api, reference):
    # From a separate, plain implementation.
    data = {"prices": reference("five_indices_closes")["CAC40"], "price_changes": "log"}
    curve = api.call("kernel-conditional-risk", **data, points=[[-0.0075], [0], [0.0075]])
    surface = api.call("kernel-conditional-risk", **data, lags=[1, 2], points=[[0.005, -0.005]])
    found = [p[key] for p in curve["points"] + surface["points"] for key in ("var", "es")]
    expected = [0.0182792729, 0.0260955370, 0.0184329453, 0.0249605652]
    expected += [0.0221314033, 0.0296732553, 0.0176147555, 0.0222415109]
    assert found == approx(expected, abs=1e-10)
    band = api.call("kernel-conditional-risk", **data, interval={"type": "block_bootstrap"})
    assert band["block_length"] == 11 and len(band["points"]) == 21
