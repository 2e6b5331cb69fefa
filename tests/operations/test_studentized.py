"""Studentized intervals: their errors and ends, their coverage, and every kind of model."""

import numpy as np
import pytest
from scipy import stats

from app.core.books.studentized import PartErrors
from app.core.laws.measures import Measures
from app.core.laws.spectra import EsMixture, ExponentialSpectrum
from app.core.numerics.seeds import Stream
from app.core.resampling.studentized import TailErrors, studentized_bounds
from app.schemas.problems import Refusal
from benchmarks.coverage import PROCESSES
from benchmarks.studentized import Case, measure
from benchmarks.sweep import answer

UNITS = {name: PROCESSES["GARCH-t(6)"].simulate(300, Stream(i))[0] for i, name in enumerate("ab")}
TOTAL = UNITS["a"] + UNITS["b"]
GARCH, EWMA = {"filter": {"type": "garch"}}, {"filter": {"type": "ewma"}}


def ask(route="risk", method="studentized", losses=UNITS, interval=(), **fields):
    interval = {"type": "bootstrap", "resamples": 39, "method": method, **dict(interval)}
    body = {"losses": losses, "levels": [0.95], "interval": interval, "seed": 1, **fields}
    result = answer(route, body)
    found = (result.get("estimates") or result["allocations"])[0]
    return found | {"warnings": {w["code"]: w for w in result["warnings"]}}


def ends(interval):
    return np.array([interval["lower"], interval["upper"]])


def test_errors_are_the_jackknifes():
    # For a smooth L-statistic the jackknife estimates the same influence function (Efron 1982).
    losses, spectrum = np.random.default_rng(0).normal(size=1500), ExponentialSpectrum(10)
    measures = Measures((0.9,), (spectrum, EsMixture((0.9,), (1.0,))))
    var, es, spectral, mixture = TailErrors(1500, measures).of_samples(losses[None])[0]
    descending, weights = -np.sort(-losses), spectrum.order_weights(1499)
    left_out = [np.delete(descending, i) @ weights for i in range(1500)]
    assert spectral == pytest.approx(np.sqrt(1499) * np.std(left_out), rel=0.01)
    excess = np.maximum(losses - descending[150], 0)
    assert es == mixture == pytest.approx(excess.std() / (0.1 * np.sqrt(1500)))
    assert np.isnan(var)


def test_a_contributions_error_is_its_spread_over_samples():
    rng, contributions, errors = np.random.default_rng(0), [], []
    for _ in range(500):
        total, own = rng.normal(size=(2, 1000))
        part = 3 + 0.7 * total + 0.3 * own
        contributions.append(part[np.argsort(total)[-100:]].mean())
        errors.append(PartErrors(np.column_stack([total, part]), 0.9).of(None)[1])
    assert np.mean(errors) == pytest.approx(np.std(contributions), rel=0.08)


def test_ends_take_the_opposite_quantiles_and_are_open_where_errors_vanish():
    ratios, errors = np.linspace(-3, 1, 39), np.linspace(1, 2, 39)
    replicates = np.column_stack([10 + ratios * errors, errors])
    (found,), _ = studentized_bounds(np.array([10, 2.0]), replicates, 0.95)
    assert found[:2] == pytest.approx((10 - 2 * 1, 10 + 2 * 3))
    (found,), _ = studentized_bounds(np.array([10, 2.0]), replicates, 0.95, has_dynamics=True)
    assert found[:2] == pytest.approx((np.quantile(replicates[:, 0], 0.025), 16))
    replicates[0, 1] = 0
    (found,), _ = studentized_bounds(np.array([10, 2.0]), replicates, 0.95)
    assert np.isnan(found.upper)


def test_a_normal_var_gets_the_exact_noncentral_t_interval():
    losses, z = TOTAL[:20], stats.norm.ppf(0.95)
    interval = {"type": "parametric", "resamples": 50_000}
    found = ask(losses=losses, model={"estimator": {"type": "normal"}}, interval=interval)
    factors = stats.nct.ppf([0.025, 0.975], 19, z * np.sqrt(20)) / np.sqrt(20)
    exact = losses.mean() + losses.std(ddof=1) * factors
    assert ends(found["var_interval"]) == pytest.approx(exact, rel=0.01)


def test_es_is_covered_in_a_short_history():
    percentile, studentized = measure(Case("t(4)", 250, "historical", 300, 199))
    assert percentile[1] < 0.85 < 0.9 <= studentized[1]


@pytest.mark.parametrize("route", ["risk", "allocation"])
@pytest.mark.parametrize(
    ("model", "of_var"),
    [
        ({}, "percentile"),
        (EWMA, "percentile"),
        (GARCH, "percentile"),
        ({"estimator": {"type": "jackknife"}}, "percentile"),
        ({"estimator": {"type": "normal"}}, "studentized"),
        ({"type": "historical"}, "percentile"),
        ({"type": "kernel"}, "percentile"),
        ({"type": "normal"}, "studentized"),
        ({"type": "filtered"}, "percentile"),
        ({"type": "filtered", **GARCH}, "percentile"),
        ({"type": "ewma", "innovations": "historical"}, "percentile"),
        ({"type": "dcc", "innovations": "historical"}, "percentile"),
    ],
)
def test_every_model_says_which_method_each_figure_got(route, model, of_var):
    few = {"resamples": 11, "level": 0.5}
    found, plain = (ask(route, m, interval=few, model=model) for m in ("studentized", "percentile"))
    assert found["var_interval"]["method"] == of_var
    assert (found["var_interval"] == plain["var_interval"]) == (of_var == "percentile")
    assert found["es_interval"]["method"] == "studentized"
    assert ends(found["es_interval"]) == pytest.approx(ends(plain["es_interval"]), rel=0.5)
    for unit in found.get("units", ()):
        assert unit["es_contribution_interval"]["method"] == "studentized"
        assert unit["var_contribution_interval"]["method"] == of_var


@pytest.mark.parametrize("model", [{"type": "historical"}, {"type": "normal"}, EWMA])
def test_a_share_of_the_total_has_that_share_of_its_interval(model):
    losses, groups = {"a": TOTAL / 4, "b": 3 * TOTAL / 4, "idle": 0 * TOTAL}, {"all": ["a", "b"]}
    found = ask("allocation", losses=losses, model=model, groups=groups)
    a, _, idle = (unit["es_contribution_interval"] for unit in found["units"])
    upper = found["es_interval"]["upper"]
    assert 4 * a["upper"] == pytest.approx(upper)
    assert found["groups"][0]["es_contribution_interval"]["upper"] == pytest.approx(upper)
    assert ends(idle).tolist() == [0, 0]


@pytest.mark.parametrize("model", [{"type": "historical"}, {"type": "normal"}])
def test_both_routes_agree_and_scale_with_the_root_of_time(model):
    blocks, horizon = {"type": "block_bootstrap"}, {"horizon": 4, "horizon_method": "square_root"}
    one_day = ask("risk", model=model, interval=blocks)["es_interval"]
    four_days = ask("allocation", model=model, interval=blocks, **horizon)["es_interval"]
    assert ends(four_days) == pytest.approx(2 * ends(one_day))


def test_a_simulated_horizon_is_studentized():
    found = ask(model=EWMA, horizon=3, paths=1000)
    assert found["es_interval"]["method"] == "studentized"
    assert found["es_interval"]["lower"] < found["es"] < found["es_interval"]["upper"]


def test_a_correction_does_not_move_an_interval_that_allows_for_bias():
    corrected = ask(model={"bias_correction": {"type": "exact"}})
    assert corrected["es_interval"] == ask()["es_interval"]


def test_an_outlier_cannot_take_es_below_var():
    found = ask(losses=np.append(TOTAL, 500.0), interval={"resamples": 999})
    assert found["es_interval"]["lower"] >= found["var_interval"]["lower"]


@pytest.mark.parametrize("route", ["risk", "allocation"])
def test_a_perfect_hedge_has_an_interval_of_zero(route):
    found = ask(route, losses={"a": TOTAL, "b": -TOTAL}, model=EWMA)
    assert ends(found["es_interval"]).tolist() == [0, 0]


@pytest.mark.parametrize("route", ["risk", "allocation"])
def test_warnings_name_the_better_method_and_the_error_of_ewma(route):
    assert "studentized" in ask(route, "percentile")["warnings"]["interval_thin_tail"]["message"]
    assert "interval_thin_tail" not in ask(route)["warnings"]
    assert "interval_thin_tail" in ask(route, levels=[0.99])["warnings"]
    assert ask(route, model=EWMA)["warnings"]["interval_omits_volatility"]["severity"] == "serious"


@pytest.mark.parametrize("route", ["risk", "allocation"])
def test_weighted_losses_are_refused(route):
    with pytest.raises(Refusal, match="weights them"):
        ask(route, model={"estimator": {"type": "age_weighted"}})


@pytest.mark.parametrize(
    ("route", "kind", "reason"),
    [
        ("risk", "asymptotic", "Only resamples"),
        ("kernel-conditional-risk", "block_bootstrap", "weights them"),
    ],
)
def test_an_interval_that_cannot_be_studentized_is_refused(route, kind, reason):
    with pytest.raises(Refusal, match=reason):
        answer(route, {"losses": TOTAL, "interval": {"type": kind, "method": "studentized"}})
