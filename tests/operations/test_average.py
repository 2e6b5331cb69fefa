"""An average is checked against its members, each sent alone."""

import numpy as np
import pytest

from app.core.estimators.innovations import InnovationLaw
from app.core.estimators.parametric import NormalFit
from app.core.filters.ewma import Ewma
from app.core.forecasting.averaging import Average
from app.core.forecasting.model import Model
from app.core.laws.measures import Measures
from app.core.laws.parametric import Normal
from app.core.numerics.seeds import Stream
from app.core.rolling.averages import mean_of, roll_members
from app.core.rolling.schedule import Schedule
from app.schemas.problems import Refusal
from tests.support import compute, index_losses, pairs

LOSSES = index_losses()["SP500"][-700:]
EWMA, GARCH = {"filter": {"type": "ewma"}}, {"filter": {"type": "garch"}}
CORRECTED = {"bias_correction": {"type": "bootstrap", "resamples": 50}}
GPD = {"estimator": {"type": "gpd"}}
FEW = {"resamples": 99, "seed": 1}


def mean(results, read):
    return np.mean([read(result) for result in results], axis=0)


@pytest.mark.parametrize(
    "further",
    [{}, {"horizon": 5, "paths": 2_000}, {"horizon": 10, "horizon_method": "square_root"}],
)
def test_risk_is_the_mean_of_the_members_alone(further):
    members = [CORRECTED, EWMA | CORRECTED, GARCH | GPD]
    spectra = [{"type": "exponential", "risk_aversion": 50}]
    body = {"losses": LOSSES, "spectra": spectra, "seed": 3, **further}
    alone = [compute("risk", model=member, **body) for member in members]
    found = compute("risk", model={"average": members}, **body)
    assert pairs(found) == pytest.approx(mean(alone, pairs))
    assert found["spectral"][0]["value"] == pytest.approx(
        mean(alone, lambda r: r["spectral"][0]["value"])
    )
    biases = [result["estimates"][0]["bias"]["es"] for result in alone[:2]]
    assert found["estimates"][0]["bias"]["es"] == pytest.approx(sum(biases) / 3)
    for member, result in zip(found["members"], alone, strict=True):
        np.testing.assert_equal(member, {key: result[key] for key in member})
    assert (found["observations"], found["fit"], alone[0]["members"]) == (700, None, None)


def test_one_member_without_an_es_leaves_the_average_without(rng):
    found = compute("risk", losses=rng.pareto(0.5, 1_000), model={"average": [{}, GPD]})
    assert found["estimates"][0]["es"] is None
    assert found["members"][0]["estimates"][0]["es"] > 0
    own = [w for w in found["members"][1]["warnings"] if w not in found["members"][0]["warnings"]]
    assert own
    for warning in own:
        named = {part: f"average[1]: {warning[part]}" for part in ("message", "fact")}
        assert warning | named in found["warnings"]


def test_a_seed_is_reported_only_if_a_member_needed_one():
    assert compute("risk", losses=LOSSES, model={"average": [{}, EWMA]})["seed"] is None
    assert compute("risk", losses=LOSSES, model={"average": [{}, CORRECTED]})["seed"] is not None


@pytest.mark.parametrize(
    ("model", "further", "field"),
    [
        ({"average": [{}]}, {}, "model.average"),
        ({"average": []}, {}, "model.average"),
        ({"average": [{}] * 11}, {}, "model.average"),
        ({"average": [{}, {}], **EWMA}, {}, "model.filter"),
        ({"average": [{}, {}], "estimator": {"type": "historical"}}, {}, "model.estimator"),
        ({"average": [{}, {"average": [{}, {}]}]}, {}, "model.average[1].average"),
        (
            {"average": [{}, {"estimator": {"type": "innovations"}}]},
            {},
            "model.average[1].estimator.type",
        ),
        ({"average": [{}, GPD]}, {"levels": [0.6]}, "model.average[1].estimator.exceedances"),
        ({"average": [{}, EWMA]}, {"interval": {"type": "bootstrap"}}, "interval"),
        ({"average": [{}, EWMA]}, {"horizon": 2, "horizon_method": "simulation"}, "horizon_method"),
        (
            {"average": [{}, EWMA]},
            {"horizon": 2, "horizon_method": "overlapping"},
            "horizon_method",
        ),
        ({"average": [{}, {}]}, {"probabilities": [1 / 700] * 700}, "probabilities"),
        ({"average": [{}, {}]}, {"include": ["residuals"]}, "include"),
    ],
)
def test_refusals_name_the_field(model, further, field):
    with pytest.raises(Refusal) as refused:
        compute("risk", losses=LOSSES, model=model, **further)
    assert refused.value.errors[0].field == field


@pytest.mark.parametrize("schedule", [{}, {"refit_every": 7, "expanding": True}])
def test_a_rolled_average_is_the_mean_of_the_rolled_members(schedule):
    models = {"a": EWMA, "b": GARCH | GPD, "both": {"average": [EWMA, GARCH | GPD]}}
    found = compute("rolling-backtest", losses=LOSSES, window=600, models=models, **schedule, **FEW)
    *alone, both = found["models"].values()
    for key in ("var", "es", "volatility"):
        assert both[key] == pytest.approx(np.mean([member[key] for member in alone], axis=0))
    assert {entry["name"] for entry in found["ranking"]} == models.keys()


def test_a_members_failed_window_is_listed_and_the_others_still_count():
    losses, name = np.concatenate([np.zeros(103), LOSSES[:150]]), "a long name " * 5
    models = {"a": {}, "b": GPD, name: {"average": [{}, GPD]}}
    found = compute("rolling-backtest", losses=losses, window=100, models=models, **FEW)
    plain, failing, both = found["models"].values()
    assert failing["failed_windows"]
    assert both["failed_windows"] == [w | {"member": 1} for w in failing["failed_windows"]]
    assert both["es"] == pytest.approx(np.mean([plain["es"], failing["es"]], axis=0))
    assert any(
        w["code"] == "failed_windows" and ".average[1] " in w["message"] for w in found["warnings"]
    )


def test_a_member_that_never_fits_is_refused_by_name():
    models = {"both": {"average": [{}, GARCH]}}
    with pytest.raises(Refusal) as refused:
        compute("rolling-backtest", losses=LOSSES[:40], window=10, models=models, **FEW)
    assert refused.value.errors[0].field == "models.both.average[1]"


def test_no_model_may_take_a_members_name():
    models = {"a": {"average": [{}, EWMA]}, "a.average[1]": {}}
    with pytest.raises(Refusal, match="Rename"):
        compute("rolling-backtest", losses=LOSSES, window=600, models=models)


def test_the_tails_are_averaged_in_the_losses_units():
    # The mean of two normal quantile functions is normal, so its VaR and ES fix all its gaps.
    average = Average((Model(Ewma(), InnovationLaw()), Model(estimator=NormalFit())))
    probes, measures = np.array([0.001, 0.025]), Measures((0.975,))
    asked = LOSSES, Schedule(700, 690), measures, probes, Stream(1), range(11)
    rolled = mean_of(roll_members(average, *asked))
    deviation = np.diff(rolled.values) / np.diff(Normal().measure(measures))
    assert np.diff(rolled.quantiles) == pytest.approx(
        deviation * np.diff(Normal().upper_quantile(probes))
    )


def test_the_accuracy_study_averages_each_replication():
    models = {"a": {}, "b": EWMA, "both": {"average": [{}, EWMA]}}
    found = compute("accuracy-study", sample_size=300, replications=40, models=models, seed=1)
    *alone, both = found["models"].values()
    assert both["relative_bias"] == pytest.approx(mean(alone, lambda m: m["relative_bias"]))
    assert both["relative_mse"] < mean(alone, lambda m: m["relative_mse"])


def test_the_power_study_of_a_model_with_itself_is_that_models():
    body = {"window": 200, "forecasts": 200, "replications": 10, **FEW}
    twice = compute("power-study", model={"average": [EWMA, EWMA]}, **body)
    assert twice["rates"] == compute("power-study", model=EWMA, **body)["rates"]
