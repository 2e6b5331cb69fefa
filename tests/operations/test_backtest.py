import numpy as np
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy import stats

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
    assert len(result["tests"]) == 17
    for found in result["tests"].values():
        assert found["note"] if found["p_value"] is None else 0 <= found["p_value"] <= 1


def test_the_verdict_names_the_fault():
    losses = np.random.default_rng(3).normal(size=3000)
    assert backtest(losses)["grade"] == "pass"
    assert "too many" in backtest(losses * 1.3)["verdict"]
    assert "cluster" in backtest(np.sort(losses))["verdict"]
    thin = backtest(losses, es=1.7)
    assert thin["grade"] == "fail" and "larger than ES" in thin["verdict"]
    assert "VaR is too cautious" in backtest(losses * 0.7)["verdict"]
    assert "ES is too cautious" in backtest(losses, es=4)["verdict"]
    erratic = np.where(np.arange(3000) % 2, 1.3, 3.0)
    assert "depends on the size of VaR" in backtest(losses, erratic, erratic + 0.45)["verdict"]


@pytest.mark.parametrize("beyond", [[24, 31, 45, 60, 72, 90], [2.1, 2.2, 2.1, 2.3, 2.2, 90]])
def test_es_alone_can_fail_a_model(beyond):
    losses = np.zeros(250)
    losses[[20, 31, 95, 140, 160, 236]] = beyond
    result = backtest(losses, 2, 2.4, level=0.975)
    assert (result["grade"], result["checks"]["tail_size"]["status"]) == ("fail", "fail")
    assert result["checks"]["coverage"]["status"] == "pass"


def test_a_year_without_a_violation_passes_and_says_what_is_unchecked(rng):
    result = backtest(rng.uniform(-2, 2, 250), 2.33, 2.67, level=0.99)
    assert result["grade"] == "pass" and result["tests"]["kupiec"]["reject"]
    assert result["checks"]["coverage"]["p_value"] == approx(0.19, abs=0.005)
    assert "timing is not checked" in result["verdict"]
    assert "size is not checked" in result["verdict"]


def test_a_forecast_far_out_of_range_does_not_pass(rng):
    result = backtest(rng.normal(0, 0.01, 250), 2.33, 2.67, level=0.99)
    assert result["grade"] == "caution" and "check the units" in result["verdict"]


def test_a_modest_violation_of_an_es_that_equals_var_does_not_fail():
    losses, es = np.zeros(250), np.full(250, 2.4)
    losses[[20, 31, 95, 140, 160, 236]], es[95] = 2.1, 2
    assert backtest(losses, 2, es, level=0.975)["grade"] == "pass"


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
