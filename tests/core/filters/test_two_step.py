"""The LAD and Whittle fits, against their definitions written out plainly, and known processes."""

import json
from dataclasses import astuple

import numpy as np
import pytest
from scipy import optimize, signal

from app.core.filters.dynamics import NONE, Dynamics
from app.core.filters.two_step import lad, whittle
from app.core.filters.two_step.lad import Lad
from app.core.filters.two_step.whittle import Whittle
from app.core.notices.base import Notice
from app.schemas.problems import Refusal
from tests.support import codes, compute, differences, garch_losses, index_losses, pairs

LOSSES = index_losses()["SP500"][-1_000:]
METHODS = ["lad", "whittle"]


def risk(losses, method, **further):
    chosen = {"type": "garch", "fit_method": method} | further.pop("filter", {})
    return compute("risk", losses=losses, model={"filter": chosen}, **further)


@pytest.mark.parametrize(("p", "q"), [(1, 1), (2, 3), (3, 0)])
def test_the_gradients_are_right(p, q, rng):
    errors = LOSSES / LOSSES.std()
    deviations = lad._Deviations(errors, np.abs(errors) > 0.1, p, q)
    objectives = {
        1 + p + q: lambda point: deviations.at(point, 0.3),
        p + q: whittle._Periodogram(errors**2, p, q).at,
    }
    for size, objective in objectives.items():
        point = rng.uniform(0.1, 0.7, size)
        expected = differences(lambda x, f=objective: f(x)[0], point)
        assert objective(point)[1] == pytest.approx(expected, rel=1e-5, abs=1e-8)


def test_lad_minimises_the_absolute_deviations():
    squares = (LOSSES - LOSSES.mean()) ** 2
    squares /= squares.mean()

    def deviations(point):
        omega, alpha, beta = np.abs(point)
        news = omega + alpha * np.append(1.0, squares[:-1])
        h = signal.lfilter([1], [1, -beta], news, zi=[beta * np.median(squares)])[0]
        return np.abs(np.log(squares / h))[LOSSES != 0].mean()

    best = optimize.minimize(deviations, [0.02, 0.05, 0.8], method="Nelder-Mead", tol=1e-8)
    fit = Lad().fit(LOSSES)
    omega, (alpha,), (beta,) = fit.dynamics[3:6]
    ours = optimize.minimize_scalar(lambda c: deviations([c * omega, c * alpha, beta]), (0.2, 0.5))
    assert ours.fun <= best.fun + 1e-4
    assert np.mean(fit.path.residuals**2) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("size", [999, 1_000])
def test_whittle_minimises_the_periodogram_over_the_spectrum(size):
    losses = LOSSES[:size]
    frequencies, power = signal.periodogram((losses - losses.mean()) ** 2)

    def ratios(point):
        response = signal.freqz([1, -point[1]], [1, -sum(point)], 2 * np.pi * frequencies[1:])[1]
        return np.sum(power[1:] / np.abs(response) ** 2) / power.sum()

    best = optimize.minimize(ratios, [0.1, 0.8], method="Nelder-Mead", tol=1e-10)
    found = Whittle().fit(losses).parameters
    assert [*found["alpha"], *found["beta"]] == pytest.approx(best.x, abs=1e-4)
    assert found["omega"] == pytest.approx(losses.var() * (1 - best.x.sum()), rel=1e-2)


@pytest.mark.parametrize(("model", "df"), [(Lad(), None), (Lad(), 3.5), (Whittle(), None)])
def test_a_long_series_gives_back_its_parameters(model, df, rng):
    found = model.fit(garch_losses(rng, 100_000, 0.1, 0.1, 0.8, df)).parameters
    assert [found["omega"], *found["alpha"], *found["beta"]] == pytest.approx(
        [0.1, 0.1, 0.8], abs=0.03
    )


@pytest.mark.parametrize("method", METHODS)
def test_units_change_nothing_and_no_standard_errors_are_claimed(method):
    found = risk(LOSSES, method)
    assert pairs(risk(1e9 * LOSSES, method)) == pytest.approx(1e9 * pairs(found), rel=1e-4)
    assert found["fit"]["standard_errors"]["omega"] is None
    assert "no_standard_errors" in codes(found)
    assert found["fit"]["log_likelihood"] < risk(LOSSES, "likelihood")["fit"]["log_likelihood"]


@pytest.mark.parametrize("method", METHODS)
def test_an_arma_mean_paths_and_intervals_work(method, rng):
    losses = signal.lfilter([1], [1, -0.4], garch_losses(rng, 1_500))
    further = {"horizon": 2, "paths": 1_000, "interval": {"type": "bootstrap", "resamples": 10}}
    found = risk(losses, method, filter={"ar": 1}, seed=1, **further)
    assert found["fit"]["parameters"]["ar"] == pytest.approx([0.4], abs=0.08)
    assert found["estimates"][0]["es_interval"]["standard_error"] > 0


def test_lad_leaves_out_days_without_a_trade(rng):
    losses = garch_losses(rng, 20_000, 0.1, 0.1, 0.8)
    stale = np.where(rng.random(losses.size) < 0.55, 0.0, losses)
    assert Lad().fit(stale).path.volatility.mean() == pytest.approx(stale.std(), rel=0.05)
    with pytest.raises(Refusal, match="losses of zero"):
        risk(np.append(np.zeros(300), losses[:20]), "lad")


def test_each_warns_where_its_theory_fails(rng):
    calm, wild = (garch_losses(rng, 5_000, 0.1, a, b) for a, b in [(0.05, 0.8), (0.35, 0.649)])
    assert not {"no_fourth_moment", "not_stationary"} & codes(risk(calm, "whittle"))
    assert "no_fourth_moment" in codes(risk(wild, "whittle"))
    # This process is strictly stationary, although its variance has no mean (Nelson 1990).
    process = Dynamics(0.0, NONE, NONE, 0.1, np.array([0.9]), np.array([0.3]))
    growing = risk(process.generate(rng.normal(size=5_000), 1.0)[0], "lad")
    assert growing["fit"]["persistence"] == pytest.approx(1.2, abs=0.12)
    assert "not_stationary" in codes(growing)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("chosen", "field"),
    [
        ({"type": "gjr"}, "fit_method"),
        ({"type": "arma"}, "fit_method"),
        ({"innovations": "t"}, "innovations"),
    ],
)
def test_combinations_without_a_meaning_are_refused(method, chosen, field):
    with pytest.raises(Refusal) as refused:
        risk(LOSSES, method, filter=chosen)
    assert refused.value.errors[0].field == f"model.filter.{field}"


def test_whittle_refuses_losses_of_one_size():
    with pytest.raises(Refusal, match="one size"):
        risk([1.0, -1.0] * 50, "whittle")


def test_a_saved_fit_keeps_each_part_of_its_warnings_and_an_older_one_its_message():
    losses, model = LOSSES, Lad()
    saved = model.fit(losses).save()
    notice = Notice("not_stationary", "A fact.", "Advice.", ["IBM"], "note")
    saved["notices"] = [astuple(notice), ("not_stationary", "A fact. Advice.")]
    again = json.loads(json.dumps(model.restore(losses, saved).save()))
    newer, older = model.restore(losses, again).notices[-2:]
    assert newer == notice
    assert older.message == notice.message
