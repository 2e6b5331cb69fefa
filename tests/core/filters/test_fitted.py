import numpy as np
import pytest
from arch import arch_model
from numpy.lib.stride_tricks import sliding_window_view
from pytest import approx
from scipy import signal
from statsmodels.stats.diagnostic import acorr_ljungbox

from app.core.filters import parameters, policy
from app.core.filters.base import Filter, standardise
from app.core.filters.diagnostics import ljung_box, log_likelihood
from app.core.filters.fitted import Fitted
from app.core.filters.surface import Surface
from tests.core.filters.garch_windows import windows
from tests.core.filters.second_opinion import FAMILIES, LAWS, contraction, shortfall_against_arch
from tests.support import differences, garch_losses, index_losses


def bounded(process, samples):
    """Among many zeros a volatility in logs or small powers can vanish, so there is no peak."""
    return [(kind, x) for kind, x in samples if process in ("garch", "gjr") or "zeros" not in kind]


def plain_misfit(model, point, values):
    """The negative log-likelihood, one day at a time, from the formulas in the docs."""
    d, law = (of(model.layout, point) for of in (parameters.dynamics_of, parameters.law_of))
    errors = signal.lfilter([1, *-d.ar], [1, *d.ma], values - d.mu)
    gamma, start = d.gamma if d.gamma.size else 0 * d.alpha, np.mean(errors**2)
    if model.process == "egarch":
        state, before = np.log(start), 0 * d.alpha
    elif model.process == "aparch":
        state = start ** (d.delta / 2)
        before = d.alpha * np.mean((np.abs(errors) - gamma[:, None] * errors) ** d.delta, axis=1)
    else:
        state, before = start, (d.alpha + gamma / 2) * start
    states, news, volatility = [state] * 10, [before] * 10, []
    for e in errors:
        state = d.omega + sum(news[-1 - i][i] for i in range(model.p))
        states.append(state + sum(b * states[-1 - j] for j, b in enumerate(d.beta)))
        if model.process == "egarch":
            s = np.exp(states[-1] / 2)
            news.append(d.alpha * (abs(e) / s - np.sqrt(2 / np.pi)) + gamma * e / s)
        elif model.process == "aparch":
            s = states[-1] ** (1 / d.delta)
            news.append(d.alpha * (abs(e) - gamma * e) ** d.delta)
        else:
            s = np.sqrt(states[-1])
            news.append((d.alpha + gamma * (e < 0)) * e * e)
        volatility.append(s)
    return np.sum(np.log(volatility) - law.log_density(errors / volatility))


@pytest.mark.parametrize("innovations", LAWS)
@pytest.mark.parametrize("process", FAMILIES)
@pytest.mark.parametrize("orders", [(1, 1, True, 0, 0), (2, 3, True, 3, 2), (3, 0, False, 0, 1)])
def test_likelihood_and_gradient(rng, orders, process, innovations):
    model, values = Fitted(process, innovations, *orders), rng.standard_t(5, 103)
    at, surface = model.layout, Surface(model.layout, model.box, values)
    point = rng.uniform(0.05, 0.19, at.size)
    point[at.at_delta : at.at_shape] = 1.3
    point[at.at_shape : at.at_shape + 1] += 0.6 * (innovations == "ged")
    (value,), (gradient,) = surface.evaluate(point[None])
    assert value == approx(plain_misfit(model, point, values), rel=1e-12)
    expected = differences(lambda x: surface.evaluate(x[None])[0][0], point)
    assert gradient == approx(expected, rel=1e-6, abs=2e-6)


def test_the_gradient_of_the_wall_that_keeps_egarch_invertible(rng):
    model, values = Fitted("egarch", "t"), rng.normal(size=200)
    surface, point = (
        Surface(model.layout, model.box, values),
        np.array([0.4, 0, 0, 0.02, 0.9999, 0.1]),
    )
    (value,), (gradient,) = surface.evaluate(point[None])
    assert value > plain_misfit(model, point, values) + 1
    assert gradient == approx(
        differences(lambda x: surface.evaluate(x[None])[0][0], point), rel=1e-5
    )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("process", "innovations", "every"),
    [
        ("garch", "normal", 2),
        ("garch", "t", 2),
        ("gjr", "skew_t", 7),
        ("egarch", "t", 7),
        ("aparch", "normal", 11),
        ("garch", "ged", 7),
    ],
)
def test_never_less_likely_than_arch(process, innovations, every):
    for kind, losses in bounded(process, windows(0))[::every]:
        assert shortfall_against_arch(Fitted(process, innovations), losses) < 0.01, kind


@pytest.mark.parametrize(
    ("wider", "narrower"),
    [
        (Fitted("gjr"), Fitted()),
        (Fitted("aparch", "t"), Fitted("garch", "t")),
        (Fitted("egarch", "skew_t"), Fitted("egarch", "t")),
        (Fitted("garch", "ged"), Fitted()),
        (Fitted(p=2, q=2), Fitted()),
        (Fitted("gjr", ar=1, ma=1), Fitted("gjr", ar=1)),
    ],
    ids=str,
)
def test_never_less_likely_than_a_model_that_it_contains(wider, narrower):
    for kind, losses in bounded(wider.process, windows(1))[::3]:
        assert log_likelihood(wider.fit(losses)) > log_likelihood(narrower.fit(losses)) - 0.01, kind


@pytest.mark.parametrize("process", FAMILIES)
def test_units_change_nothing_and_egarch_forgets_its_start(process):
    losses = index_losses()["SP500"]
    for first in range(0, 4500, 100):
        one, other = (Fitted(process).fit(k * losses[first : first + 500]) for k in (1, 3e6))
        assert other.path.next_volatility == approx(3e6 * one.path.next_volatility, rel=1e-5)
        if process == "egarch":
            assert one.dynamics.alpha[0] >= 0 > contraction(one.dynamics, one.path.residuals)


def test_the_aparch_benchmark(reference):
    # Laurent (2004), as the R package tsgarch gives it. For losses, mu and gamma change sign.
    returns = reference("nikkei_returns")["value"]
    fit = Fitted("aparch").fit(-np.array(returns))
    names = "mu", "omega", "alpha", "gamma", "beta", "delta"
    found, errors = (
        np.hstack([of[n] for n in names]) for of in (fit.parameters, fit.standard_errors()[0])
    )
    assert found == approx([-0.04016, 0.04028, 0.15189, -0.46892, 0.84713, 1.33403], abs=1e-4)
    assert errors[1:] == approx([0.00558, 0.01188, 0.04969, 0.01096, 0.13814], rel=0.01)
    # The curvature in the mean is rough, and ours is an average over many kinks.
    assert errors[0] == approx(0.01408, rel=0.05)
    assert log_likelihood(fit) == approx(-6549.4575, abs=1e-3)


def test_fits_that_arch_gets_wrong(reference):
    dow = {name: -np.array(returns) for name, returns in reference("dow30_log_returns").items()}
    # arch stops at -4225.27 on its bound alpha + beta = 1, which is not APARCH's. Ours is
    # the best of a climb from every cusp near the mean.
    fit = Fitted("aparch").fit(100 * dow["PG"])
    assert log_likelihood(fit) > -4216.31 and fit.persistence <= 1
    # It gives 1554.59 and 1432.66, below the models that these contain.
    assert log_likelihood(Fitted("gjr").fit(dow["BAC"][962:1462])) > 1557.77
    assert log_likelihood(Fitted("garch", "skew_t").fit(dow["HPQ"][1583:2083])) > 1434.39


@pytest.mark.parametrize(
    ("process", "share", "first", "size"), [("gjr", "IBM", 544, 1000), ("aparch", "UTX", 311, 1400)]
)
def test_a_second_peak_around_an_outlier_is_found(reference, process, share, first, size):
    """Against a climb from every start. On IBM arch reaches that peak too."""
    losses = -np.array(reference("dow30_log_returns")[share])[first:][:size]
    model = Fitted(process)
    thorough = model.search(*model.surface(losses), [], 1e-9, may_be_clear=False)
    assert log_likelihood(model.fit(losses)) > log_likelihood(thorough) - 0.01


def test_egarch_finds_the_best_mean_among_its_kinks():
    """By brute force: everything else is fitted again with the mean held at each of 61 places."""
    model, losses = Fitted("egarch"), index_losses()["SP500"]
    for first in range(0, 4_000, 100):
        window = losses[first:][:500]
        fit, (_, surface) = model.fit(window), model.surface(window)
        trials = fit.point + np.linspace(-0.03, 0.03, 61)[:, None] * np.eye(fit.point.size)[0]
        best = min(peak.misfit for peak in surface.climb(list(trials), 1e-9, hold_mean=True))
        assert (
            policy.is_rough(model.layout, fit.found)
            or surface.evaluate(fit.point[None])[0][0] < best + 1e-3
        )


@pytest.mark.parametrize("sign", [1, -1])
def test_gjr_has_no_bound_that_tells_losses_from_gains(sign, rng):
    losses, variance = np.empty(6000), 1.0
    for t, shock in enumerate(rng.normal(size=losses.size)):
        losses[t] = variance**0.5 * shock
        variance = 0.2 + (0.02 + 1.3 * (losses[t] > 0)) * losses[t] ** 2 + 0.2 * variance
    found = Fitted("gjr").fit(sign * losses).parameters
    assert found["alpha"][0] + found["gamma"][0] * (sign < 0) == approx(1.32, abs=0.15)


@pytest.mark.parametrize("window", [250, 1000])
@pytest.mark.parametrize("process", FAMILIES)
def test_a_daily_refit_is_the_fresh_fit(process, window):
    losses, model = index_losses()["NASDAQ"][2200 - window : 2260], Fitted(process, "t")
    fit = model.fit(losses[:window])
    for day in range(1, 61):
        fit, fresh = fit.advance(losses[day:][:window]), model.fit(losses[day:][:window])
        assert fit.path.next_volatility == approx(fresh.path.next_volatility, rel=1e-3)


@pytest.mark.parametrize(("p", "q"), [(1, 0), (2, 1), (1, 2), (3, 3)])
def test_higher_orders_are_as_likely_as_arch(p, q):
    values = standardise(index_losses()["NASDAQ"][-1500:], has_mean=False)[1]
    theirs = arch_model(values, mean="Zero", p=p, q=q, dist="t").fit(disp="off", backcast=1.0)
    ours = Fitted("garch", "t", p, q, has_mean=False).fit(values)
    assert theirs.loglikelihood - 1e-4 <= log_likelihood(ours) <= theirs.loglikelihood + 0.5


def test_arma_garch_recovers_its_parameters(rng):
    errors = garch_losses(rng, 20_000, omega=0.05, alpha=0.1, beta=0.85, df=6)
    losses = 0.3 + signal.lfilter([1, 0.4], [1, -0.5, 0.2], errors)
    fit = Fitted("garch", "t", ar=2, ma=1).fit(losses)
    truth = {
        "mu": 0.3,
        "ar": [0.5, -0.2],
        "ma": [0.4],
        "omega": 0.05,
        "alpha": [0.1],
        "beta": [0.85],
        "nu": 6,
    }
    errors = fit.standard_errors()[0]
    for name, value in truth.items():
        assert np.all(np.abs(fit.parameters[name] - np.array(value)) < 3 * errors[name]), name
        assert np.all(errors[name] < 0.15 * np.abs(value)), name


@pytest.mark.parametrize("innovations", ["normal", "t", "skew_t", "ged"])
@pytest.mark.parametrize(
    ("process", "options"),
    [("gjr", {}), ("egarch", {"vol": "EGARCH"}), ("aparch", {"vol": "APARCH"})],
)
def test_arch_families_agree_with_arch_in_the_callers_units(process, options, innovations):
    losses = 100 * index_losses()["SP500"][:1500]
    fit = Fitted(process, innovations, has_mean=False).fit(losses)
    peer = arch_model(losses, mean="Zero", o=1, dist=innovations.replace("_", ""), **options)
    names = [
        n for n in ("omega", "alpha", "gamma", "beta", "delta", "nu", "skew") if n in fit.parameters
    ]
    ours = np.hstack([fit.parameters[name] for name in names])
    fixed = peer.fix(ours)
    assert fit.path.volatility[-1] == approx(fixed.conditional_volatility[-1], rel=1e-6)
    assert fit.path.next_volatility**2 == approx(fixed.forecast().variance.iloc[-1, 0], rel=1e-6)
    shape = ours[ours.size - peer.distribution.num_params :]
    assert fit.innovations.var_and_es(0.99)[0] == approx(peer.distribution.ppf(0.99, shape))
    lower_mean = peer.distribution.partial_moment(1, peer.distribution.ppf(0.99, shape), shape)
    assert fit.innovations.var_and_es(0.99)[1] == approx(-lower_mean / 0.01, rel=1e-6)


@pytest.mark.parametrize(
    "model", [Fitted(), Fitted(p=2, ar=2, ma=1), Fitted("egarch", ar=1, ma=1), Fitted("aparch")]
)
def test_simulated_paths_continue_the_filter(rng, model):
    losses = index_losses()["SP500"][-2000:]
    fit, shocks = model.fit(losses), rng.normal(size=(1, 5))
    extended = losses
    for shock in shocks[0]:
        path = fit.run(extended)
        extended = np.append(extended, path.next_mean + path.next_volatility * shock)
    assert fit.simulator(losses)(shocks)[0] == approx(extended[-5:], rel=1e-9)
    many = rng.normal(size=3000)
    assert fit.run(fit.rebuild(many)).residuals[-100:] == approx(many[-100:])


def test_ljung_box_matches_statsmodels(rng):
    x = rng.normal(size=400)
    expected = acorr_ljungbox(x, [12], model_df=2).iloc[0].tolist()
    assert list(ljung_box(x, 2)[:2]) == approx(expected)


@pytest.mark.parametrize(
    ("mean", "delta", "severities"),
    [
        ({}, 1.2, []),
        ({}, 0.8, ["note"]),
        ({}, 0.2, ["caution"]),
        ({"ar": 1}, 0.8, ["caution"]),
        ({"ar": 1}, 1.2, []),
        ({"has_mean": False}, 0.2, []),
    ],
)
def test_aparch_warns_where_its_mean_lies_among_cusps(mean, delta, severities):
    model, losses = Fitted("aparch", **mean), garch_losses(np.random.default_rng(1), 300)
    point = model.starts.usual[0].copy()
    point[model.layout.at_delta] = delta
    fit = model.restore(losses, [[point.tolist(), 0.0, True]] * 2)
    assert [n.severity for n in fit.notices if n.code == "several_optima"] == severities


def test_a_batch_of_days_has_the_fits_and_the_warnings_of_single_days():
    model, losses = Fitted("aparch"), index_losses()["SP500"]
    warned = set()
    for first in range(0, 3_000, 250):
        windows = sliding_window_view(losses[first : first + 257], 250)
        batch, singly = model.fit_daily(windows, None), Filter.fit_daily(model, windows, None)
        codes = [tuple(n.code for n in batch.fit(day).notices) for day in range(len(windows))]
        assert len(set(zip(batch.kinds, codes, strict=True))) == len(set(batch.kinds))
        assert codes == singly.kinds
        assert batch.paths.volatility == approx(singly.paths.volatility, rel=1e-4)
        warned |= {"several_optima" in day for day in codes}
    assert warned == {True, False}
