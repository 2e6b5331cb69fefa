import numpy as np
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy import optimize, stats

from app.core.backtests import durations, scores, shortfall
from app.core.backtests.battery import Battery, Forecasts
from app.core.seeds import Stream
from app.schemas.problems import Refusal
from tests.support import codes, compute

VAR = stats.norm.ppf(0.95)
ES = stats.norm.pdf(VAR) / 0.05


def backtest(losses, var=VAR, es=ES, **body):
    size = len(next(iter(losses.values())) if isinstance(losses, dict) else losses)
    forecasts = {"var": var * np.ones(size), "es": es * np.ones(size)}
    return compute(
        "backtest",
        losses=losses,
        **forecasts,
        **{"level": 0.95, "resamples": 499, "seed": 1, **body},
    )


def test_statistics_follow_their_definitions(rng):
    sigma = rng.uniform(0.5, 2, 800)
    parts = sigma * rng.standard_t(6, (2, 800)) * 0.7
    losses, var, es = parts.sum(axis=0), VAR * sigma, ES * sigma
    result = backtest(
        dict(zip("ab", parts, strict=True)), var, es, volatility=sigma, contributions={"a": es / 2}
    )
    hits = losses > var
    identification = np.array([0.05 - hits, (var - es + hits * (losses - var) / 0.05) / sigma])
    mean, centred = identification.mean(axis=1), hits - 0.05
    lagged = np.column_stack([np.ones(796), *(centred[4 - k : -k] for k in range(1, 5)), var[4:]])
    expected = {
        "zero_mean": stats.ttest_1samp((losses - es) * hits / sigma, 0).statistic,
        "acerbi_szekely_z1": 1 - (losses / es)[hits].mean(),
        "acerbi_szekely_z2": 1 - (losses / es * hits).mean() / 0.05,
        "conditional_calibration": 800
        * mean
        @ np.linalg.solve(identification @ identification.T / 800, mean),
        "dynamic_quantile": (sm.OLS(centred[4:], lagged).fit().fittedvalues ** 2).sum() / 0.0475,
    }
    assert {name: result["tests"][name]["statistic"] for name in expected} == approx(expected)
    unit = stats.ttest_1samp((parts[0] - es / 2) * hits / sigma, 0).statistic
    assert result["contribution_tests"]["a"]["statistic"] == approx(unit)
    pinball = np.maximum(0.95 * (losses - var), 0.05 * (var - losses)).mean()
    fz = (hits * (losses - var) / (0.05 * es) + var / es + np.log(es) - 1).mean()
    assert (result["scores"]["quantile_loss"], result["scores"]["fz_loss"]) == approx((pinball, fz))
    assert result["violation_indices"] == np.flatnonzero(hits).tolist()


@pytest.mark.parametrize("ends", [[], [0], [299], [0, 299]])
def test_duration_statistic_against_scipys_weibull(rng, ends):
    days = np.union1d(rng.choice(np.arange(1, 299), 20), np.array(ends, dtype=int))
    censored = [d for d in (days[0] + 1 if days[0] else 0, 299 - days[-1]) if d]

    def likelihood(shape, rate):
        law = stats.weibull_min(shape, scale=rate ** (-1 / shape))
        return law.logpdf(np.diff(days)).sum() + law.logsf(censored).sum()

    best = -optimize.minimize(
        lambda p: -likelihood(*np.exp(p)), [0, -3], method="Nelder-Mead", tol=1e-10
    ).fun
    flat = -optimize.minimize_scalar(lambda p: -likelihood(1, np.exp(p))).fun
    assert durations.statistics(days, 300, 0.05) == approx(
        (2 * (best - flat), 2 * (best - likelihood(1, 0.05)))
    )


@pytest.mark.parametrize(
    "df", [None, 5], ids=["bare normal forecasts", "t forecasts with their law"]
)
def test_each_tests_size_is_near_its_level(rng, df):
    law = stats.norm() if df is None else stats.t(df)
    var, es = law.ppf(0.95), law.expect(lb=law.ppf(0.95), conditional=True)
    quantiles = None if df is None else law.isf(0.05 * shortfall.TAIL_PROBES)[None]
    rejections = []
    for seed in range(1000):
        sigma = rng.uniform(0.5, 2, 2500)
        losses = sigma * law.rvs(2500, random_state=rng)
        errors = {"half": (losses - es * sigma) / 2 + rng.normal(size=2500)}
        forecasts = Forecasts(losses, 0.95, var * sigma, es * sigma, sigma, quantiles, errors)
        outcomes = Battery(forecasts).run(99, Stream(seed))
        rejections.append([outcome.rejects(0.05) for outcome in outcomes.values()])
    sizes = dict(zip(outcomes, np.mean(rejections, axis=0), strict=True))
    # Three standard errors are 0.021; first_failure, on one observation, has true size 0.065.
    assert sizes == approx(dict.fromkeys(sizes, 0.05) | {"first_failure": 0.065}, abs=0.025)


@pytest.mark.parametrize(
    ("violations", "zone", "plus", "multiplier"),
    [
        (4, "green", 0, 1.5),
        (5, "amber", 0.4, 1.7),
        (9, "amber", 0.85, 1.92),
        (10, "red", 1, 2),
        (40, "red", 1, 2),
    ],
)
def test_basel_traffic_light(violations, zone, plus, multiplier):
    light = backtest(9.0 * (np.arange(250) < violations), level=0.99)["traffic_light"]
    assert (light["zone"], light["plus_factor"], light["frtb_multiplier"]) == (
        zone,
        plus,
        multiplier,
    )


@pytest.mark.parametrize(
    ("days", "violations"), [(2, 0), (2, 2), (250, 1), (250, 249), (250, 250), (100_000, 5_000)]
)
def test_extremes_give_numbers_or_a_note(rng, days, violations):
    result = backtest(rng.permutation(np.arange(days) < violations) * 9.0, resamples=39)
    assert len(result["tests"]) == 14
    for found in result["tests"].values():
        assert found["note"] if found["p_value"] is None else 0 <= found["p_value"] <= 1


def test_the_verdict_names_the_fault():
    losses = np.random.default_rng(3).normal(size=3000)
    assert backtest(losses)["grade"] == "pass"
    assert "too many" in backtest(losses * 1.3)["verdict"]
    assert "cluster" in backtest(np.sort(losses))["verdict"]
    thin = backtest(losses, es=1.7)
    assert thin["grade"] == "caution" and "larger than ES" in thin["verdict"]


@pytest.mark.parametrize(
    ("change", "field", "hint"),
    [
        ({"var": [-VAR] * 300, "es": None}, "var", "wrong sign"),
        ({"var": [-VAR] * 300, "es": [-ES] * 300}, "var", "wrong sign"),
        ({"es": [1] * 300}, "es", "below VaR"),
        ({"var": [VAR] * 299}, "var", "299 forecasts for 300 losses"),
        ({"volatility": [0] * 300}, "volatility", "positive"),
        ({"es": [None] + [ES] * 299}, "es[0]", "null"),
        ({"contributions": {"x": [1] * 300}}, "contributions.x", "no series"),
    ],
)
def test_mistakes_are_named(rng, change, field, hint):
    body = {"losses": rng.normal(size=300), "level": 0.95, "var": [VAR] * 300, **change}
    with pytest.raises(Refusal, match=hint) as refused:
        compute("backtest", **body)
    assert refused.value.errors[0].field == field


def test_a_sign_that_every_day_violates_warns(rng):
    assert "wrong_sign" in codes(
        compute("backtest", losses=rng.normal(size=50), var=[-9] * 50, level=0.99)
    )


def test_forecasts_follow_their_rows():
    newest_first = {
        "dates": [f"2024-01-0{day}" for day in (6, 5, 4, 3, 2, 1)],
        "prices": [50, 80, None, 90, 99, 100],
        "var": [0.5, 0.1, 0.0, None, 0.02],
    }
    result = compute("backtest", **newest_first, level=0.9, missing="drop")
    assert (result["observations"], result["violation_dates"]) == (3, ["2024-01-05"])


def test_ranking(rng):
    base = rng.normal(size=600)
    daily = {"worse": base + 0.5 + rng.normal(size=600), "best": base, "twin": base.copy()}
    noise = rng.normal(size=600)
    daily["close"] = base + noise - noise.mean() + 0.01
    found = scores.rank(daily, Stream(1))
    assert [row.name for row in found] == ["best", "twin", "close", "worse"]
    assert [row.confidence_set_p_value > 0.05 for row in found] == [True, True, True, False]
    fit = sm.OLS(daily["close"] - base, np.ones(600)).fit(cov_type="HAC", cov_kwds={"maxlags": 16})
    assert found[2].diebold_mariano_p_value == approx(fit.pvalues[0])
