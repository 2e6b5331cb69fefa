"""Any model on any route: the same book gives the same figures, and the same warnings."""

import numpy as np
import pytest
from pytest import approx

from app.schemas.problems import Refusal
from tests.support import compute, correlated_losses

EWMA = {"filter": {"type": "ewma", "reversion": 0.02}}
GARCH = {"filter": {"type": "garch"}}
MODELS = [
    {"estimator": {"type": "historical", "convention": "interpolated"}},
    {"estimator": {"type": "normal"}},
    {"estimator": {"type": "kernel", "bandwidth": 3.0}},
    {"estimator": {"type": "gpd", "exceedances": 50}},
    {"estimator": {"type": "age_weighted", "decay": 0.98}},
    {"estimator": {"type": "bootstrap", "resamples": 50}},
    {"bias_correction": {"type": "exact"}},
    EWMA,
    EWMA | {"estimator": {"type": "innovations"}},
    GARCH,
    {"average": [EWMA, GARCH, {}]},
    {"type": "historical"},
    {"type": "kernel"},
    {"type": "normal"},
    {"type": "student_t"},
    {"type": "filtered"},
    {"type": "ewma"},
]
HORIZONS = [{}, {"horizon": 5, "paths": 1000}, {"horizon": 4, "horizon_method": "square_root"}]
BOOK = {"a": 900.0, "b": -400.0, "c": 250.0}
# These are about fields that only /v1/risk or /v1/allocation has.
OF_OTHER_FIELDS = {"no_standard_errors", "standalone_not_fitted"}


@pytest.fixture
def data(rng):
    returns = -0.01 * correlated_losses(rng, 500, 3)
    return {
        "returns": dict(zip(BOOK, returns.T.tolist(), strict=True)),
        "compound": True,
        "seed": 3,
    }


def kinds(result):
    """Each code's worst severity. Two members of an average may give one code twice."""
    worst_last = reversed(result["warnings"])
    return {w["code"]: w["severity"] for w in worst_last if w["code"] not in OF_OTHER_FIELDS}


@pytest.mark.parametrize("book", [BOOK, dict(BOOK, b=0.0, c=0.0)], ids=["three", "one"])
@pytest.mark.parametrize("horizon", HORIZONS, ids=str)
@pytest.mark.parametrize("model", MODELS, ids=str)
def test_every_route_gives_the_figures_and_the_warnings_of_risk(data, model, horizon, book):
    body, own = data | horizon | {"model": model}, {"positions": book}
    risk = compute("risk", **body, **own, levels=[0.98])
    allocation = compute("allocation", **body, **own, levels=[0.98])
    what_if = compute("what-if", **body, **own, level=0.98)
    many = compute("portfolio-risk", **body, portfolios={"p": own}, levels=[0.98])
    change = compute("risk-change", **body, before=own, after=own, level=0.98)
    (expected,), (allocated,) = risk["estimates"], allocation["allocations"]
    others = allocated, what_if["before"], many["portfolios"]["p"]["estimates"][0], change["after"]
    for found in others:
        assert (found["var"], found["es"]) == approx((expected["var"], expected["es"]), rel=1e-7)
    for result in (allocation, what_if, many, change):
        assert kinds(result) == kinds(risk)
    for measure in ("var", "es"):
        parts = [unit[f"{measure}_contribution"] for unit in allocated["units"]]
        assert sum(parts) == approx(allocated[measure])


@pytest.mark.parametrize(
    "model",
    [
        *(m for m in MODELS if "type" not in m and "bandwidth" not in str(m)),
        {"filter": {"type": "gjr", "innovations": "t"}, "estimator": {"type": "innovations"}},
    ],
    ids=str,
)
def test_contributions_are_the_slopes_of_risk(data, model):
    """The reference is the central difference of /v1/risk, which refits the model each time."""
    body = data | {"model": model, "levels": [0.975]}
    (found,) = compute("allocation", **body, positions=BOOK)["allocations"]
    for unit in found["units"]:
        up, down = (
            compute("risk", **body, positions=BOOK | {unit["name"]: BOOK[unit["name"]] + step})
            for step in (0.05, -0.05)
        )
        slope = (up["estimates"][0]["es"] - down["estimates"][0]["es"]) / 0.1
        assert unit["marginal_es"] == approx(slope, rel=1e-3)


@pytest.mark.parametrize("model", [EWMA, GARCH], ids=str)
def test_a_filter_on_the_total_keeps_an_exact_hedge(rng, model):
    x, y = rng.standard_t(5, (2, 600))
    body = {"pnl": {"x": x.tolist(), "y": (-y).tolist(), "z": (y - x).tolist()}, "model": model}
    assert compute("risk", **body)["estimates"][0]["es"] == 0
    assert compute("allocation", **body)["allocations"][0]["es"] == 0
    trades = {"hedge": {"positions": {"z": 1}}}
    sized = compute(
        "what-if", **body, positions={"x": 1, "y": 1}, trades=trades, include=["sizing"]
    )
    assert sized["trades"]["hedge"]["es"] == 0
    assert sized["trades"]["hedge"]["best_multiple"] == approx(1)


@pytest.mark.parametrize("model", [EWMA, {"type": "filtered"}, {"type": "normal"}], ids=str)
def test_both_rolling_routes_take_any_model(data, model):
    body = data | {"positions": BOOK, "window": 470, "level": 0.95, "resamples": 99}
    series = compute("rolling-backtest", **body, models={"m": model})["models"]["m"]
    book = compute("rolling-allocation", **body, models={"m": model})["models"]["m"]
    assert book["total"]["es"] == approx(series["es"])
    parts = np.sum([unit["es_contribution"] for unit in book["units"].values()], axis=0)
    assert parts == approx(series["es"])
    alone = compute("risk", **data, positions=BOOK, lookback=470, levels=[0.95], model=model)
    assert series["next"]["es"] == approx(alone["estimates"][0]["es"])


@pytest.mark.parametrize(
    "model", [EWMA, {"type": "filtered"}, {"type": "sequential_bekk"}], ids=str
)
def test_intervals_surround_the_figures_on_both_routes(data, model):
    body = data | {"positions": BOOK, "model": model, "levels": [0.95]}
    body["interval"] = {"type": "bootstrap", "resamples": 40}
    for found in (
        compute("risk", **body)["estimates"] + compute("allocation", **body)["allocations"]
    ):
        assert found["es_interval"]["lower"] < found["es"] < found["es_interval"]["upper"]


def test_an_allocation_model_gives_spectral_measures(data):
    spectra = [{"type": "es_mixture", "levels": [0.9, 0.99], "weights": [0.5, 0.5]}]
    body = data | {"positions": BOOK, "levels": [0.9, 0.99], "spectra": spectra}
    found = compute("risk", **body, model={"type": "ewma"})
    assert found["spectral"][0]["value"] == approx(np.mean([e["es"] for e in found["estimates"]]))
    assert found["joint_fit"]["parameters"]["decay"] == 0.94


@pytest.mark.parametrize("route", ["risk", "allocation"])
@pytest.mark.parametrize(
    ("model", "field"),
    [
        ({"filter": {"type": "garch", "p": 0}}, "model.filter.p"),
        ({"type": "ewma", "decay": 2}, "model.decay"),
        ({"type": "garch"}, "model.type"),
    ],
)
def test_a_refusal_names_the_field_in_either_kind_of_model(data, route, model, field):
    with pytest.raises(Refusal) as refused:
        compute(route, **data, model=model)
    assert refused.value.errors[0].field == field
