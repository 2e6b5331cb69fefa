"""The split of ES among factors, against plain numpy and values computed apart."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from app.demo.fund import FUND_QUANTITIES
from tests.operations.test_cache_keys import Refusal, fund, stored
from tests.support import compute

ROWS = 400
RNG = np.random.default_rng(27)
MOVES = 0.01 * RNG.standard_t(5, (2, ROWS))
SHARES = RNG.normal(0.6, 0.5, (3, 2)) @ MOVES + RNG.normal(0.001, 0.005, (3, ROWS))
RETURNS = {"F": MOVES[0], "A": SHARES[0], "B": SHARES[1], "G": MOVES[1], "C": SHARES[2]}
BOOK = {"A": 100.0, "B": -30.0}
LIKELY = RNG.dirichlet(np.ones(ROWS))


def split(**fields):
    body = {"positions": BOOK, "factors": ["F", "G"], "levels": [0.95], "seed": 1} | fields
    if not body.keys() & {"dataset", "prices"}:
        body.setdefault("returns", RETURNS)
    return compute("allocation", **body)


def parts(found, key="es_contribution"):
    return [each[key] for each in found["factors"].values()]


@pytest.mark.parametrize(
    "fields", [{}, {"probabilities": LIKELY}, {"horizon": 4, "horizon_method": "non_overlapping"}]
)
def test_it_is_a_regression_and_the_tails_mean(fields):
    periods = fields.get("horizon", 1)
    loss = {n: 1 - (1 + r).reshape(-1, periods).prod(axis=1) for n, r in RETURNS.items()}
    total, factors = 100 * loss["A"] - 30 * loss["B"], np.column_stack([loss["F"], loss["G"]])
    likely = fields.get("probabilities", np.full(total.size, 1 / total.size))
    design = np.column_stack([factors, np.ones(total.size)])
    slopes = np.linalg.solve(design.T * likely @ design, design.T * likely @ total)
    order = np.argsort(-total)
    tail = np.diff(np.minimum(np.cumsum([0, *likely[order]]), 0.05)) / 0.05
    (found,) = split(compound=True, **fields)["allocations"]
    assert parts(found, "exposure") == approx(slopes[:2])
    assert parts(found) == approx(slopes[:2] * (tail @ factors[order]))
    assert found["residual_es"] == approx(tail @ (total - factors @ slopes[:2])[order])
    assert sum(parts(found)) + found["residual_es"] == approx(found["es"])


@pytest.mark.parametrize(
    "fields",
    [
        *({"model": {"type": kind}} for kind in ("normal", "ewma", "kernel", "filtered")),
        {"model": {"filter": {"type": "ewma"}}},
        {"model": {"estimator": {"type": "normal"}}},
        {"model": {"type": "filtered"}, "horizon": 3, "paths": 1_000},
        {"horizon": 4, "horizon_method": "square_root"},
        {"horizon": 4, "horizon_method": "overlapping"},
    ],
    ids=str,
)
def test_a_book_of_factors_leaves_no_residual(fields):
    (found,) = split(positions={"F": 70.0, "G": -20.0}, **fields)["allocations"]
    assert parts(found, "exposure") == approx([70, -20])
    assert parts(found) == approx([unit["es_contribution"] for unit in found["units"]], rel=1e-5)
    assert found["residual_es"] == approx(0, abs=1e-5)


def test_only_what_is_held_is_listed():
    source = stored(returns=RETURNS, attributes={"desk": ["index", "x", "y", "index", "z"]})
    asked = {"dataset": source, "group_by": ["desk"], "groups": {"all": ["A", "B", "C", "F"]}}
    asked |= {"positions": BOOK | {"C": 0}, "interval": {"type": "bootstrap", "resamples": 100}}
    for top in (None, 5):
        (found,) = split(**asked, top_units=top)["allocations"]
        assert [unit["name"] for unit in found["units"]] == ["A", "B"]
        assert [group["name"] for group in found["groups"]] == ["x", "y", "all"]
        assert found["groups"][-1]["es_contribution"] == approx(found["es"])
    assert found["es"] == approx(split(dataset=source, factors=[])["allocations"][0]["es"])


def test_missing_applies_to_the_gaps_of_factors_and_to_no_others():
    gappy = np.where(np.arange(ROWS) == 9, None, MOVES[0]).tolist()
    assert split(returns=RETURNS | {"C": gappy})["observations"] == ROWS
    assert split(returns=RETURNS | {"F": gappy}, missing="drop")["observations"] == ROWS - 1
    with pytest.raises(Refusal, match="missing"):
        split(returns=RETURNS | {"F": gappy})


@pytest.mark.parametrize("model", [{"type": "historical"}, {"type": "normal"}])
def test_instruments_are_split_among_series_held_or_not(model):
    asked = {"dataset": fund()[0], "missing": "carry", "levels": [0.95], "model": model}
    (found,) = compute(
        "allocation", **asked, positions={"us_shares": 1e6}, factors=["SP500", "WTI"]
    )["allocations"]
    assert parts(found, "exposure") == approx([1e6, 0], abs=1e-3)
    assert parts(found) == approx([found["es"], 0], abs=1e-3)
    asked["quantities"] = FUND_QUANTITIES
    (found,) = compute("allocation", **asked, factors=["SP500", "VIX"])["allocations"]
    assert found["es"] == approx(compute("allocation", **asked)["allocations"][0]["es"])
    with pytest.raises(Refusal, match="is an instrument"):
        compute("allocation", **asked, factors=["treasury"])


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({"factors": ["FF"]}, "no series 'FF'"),
        ({"factors": ["F", "F"]}, "twice"),
        ({"factors": ["F", "C", "G", "SUM"]}, "'F', 'G'.* 'SUM' are linearly dependent"),
        ({"factors": ["F", "FLAT"]}, "'FLAT' do not vary"),
        ({"positions": 1}, "name what is held"),
        ({"positions": {"A": 0}}, "name what is held"),
        ({"positions": {"AA": 1}}, "no series 'AA'"),
        ({"model": {"type": "sequential_bekk"}}, "bekk or dcc"),
        ({"lookback": 3}, "at least 4 losses"),
    ],
)
def test_refusals(fields, said):
    more = {"SUM": MOVES[0] - 2 * MOVES[1] + 0.001, "FLAT": np.full(ROWS, 0.001)}
    with pytest.raises((Refusal, ValueError), match=said):
        split(returns=RETURNS | more, **fields)


def test_nearly_dependent_factors_are_warned_of():
    returns = RETURNS | {"TWIN": MOVES[0] + 0.01 * SHARES[2]}
    for factors, subjects in (["F", "G"], []), (["F", "G", "TWIN"], [["F", "TWIN"]]):
        warnings = split(returns=returns, factors=factors)["warnings"]
        assert [w["subjects"] for w in warnings if w["code"] == "factors_collinear"] == subjects


def test_the_dow_on_the_factors_of_fama_and_french(reference_dir):
    """The values are from a separate, plain implementation."""
    dow = np.expm1(pd.read_csv(reference_dir / "data" / "dow30_log_returns.csv", index_col=0))
    french = pd.read_csv(reference_dir / "data" / "french_factors_percent.csv", index_col=0)
    french = french.iloc[:, :3] / 100
    (found,) = split(
        returns=dow.join(french, how="inner").to_dict("list"),
        positions=dict.fromkeys(dow, 1 / 30),
        factors=list(french),
        levels=[0.975],
    )["allocations"]
    assert [found["es"], found["residual_es"]] == approx([0.04220726, 0.00172629], abs=1e-8)
    assert parts(found) == approx([0.03815478, 0.00105791, 0.00126828], abs=1e-8)
    assert parts(found, "exposure")[0] == approx(0.9914659, abs=1e-7)
