"""Ordinary requests on real shares seldom warn. benchmarks/false_alarms.py asks many more."""

import pytest
from scipy.signal import lfilter

from app.core.laws.caveats import infinite_variance_caveats
from benchmarks import false_alarms as alarms
from tests.support import compute, pairs

pytestmark = pytest.mark.usefixtures("reference_dir")


def test_few_ordinary_requests_get_more_than_a_note():
    requests = alarms.ordinary_requests("dow", 120)
    found = [
        alarms.warnings_above_note(r, body) for r, body in requests if alarms.uses_every_day(body)
    ]
    serious, above_note = alarms.rates(found)
    assert serious <= alarms.MOST_SERIOUS
    assert above_note <= alarms.MOST_ABOVE_NOTE


@pytest.mark.parametrize("model", alarms.MODELS[1:], ids=str)
def test_the_supervisors_choice_gets_no_more_than_a_note(reference, model):
    """The year is 2006, in which no share of the Dow crashed."""
    returns = {name: values[1750:2000] for name, values in reference("dow30_log_returns").items()}
    book = {"log_returns": returns, "positions": dict.fromkeys(returns, 1e6)}
    result = compute("risk", **book, levels=[0.975], model=model)
    assert {warning["severity"] for warning in result["warnings"]} == {"note"}


def test_thin_tails_at_several_levels_make_one_warning(rng):
    result = compute("risk", losses=rng.standard_normal(250), levels=[0.975, 0.99])
    (warning,) = result["warnings"]
    assert warning["severity"] == "caution"
    assert "6.25 observations lie beyond level 0.975 and 2.5 beyond 0.99" in warning["fact"]


def severities(result, code):
    return [warning["severity"] for warning in result["warnings"] if warning["code"] == code]


@pytest.mark.parametrize(("method", "severity"), [(None, "serious"), ("overlapping", "caution")])
def test_a_thin_tail_of_blocks_gets_the_same_one_warning_on_each_route(rng, method, severity):
    body = {"losses": {"a": rng.standard_normal(756)}, "levels": [0.99], "horizon": 20}
    for route in ("risk", "allocation"):
        assert severities(compute(route, **body, horizon_method=method), "empty_tail") == [severity]


@pytest.mark.parametrize(
    ("days", "position", "is_serious"), [(250, 1, True), (2000, 1, False), (250, -1, False)]
)
def test_an_old_split_is_serious_where_it_moves_es_by_a_third(rng, days, position, is_serious):
    returns = {"a": 0.02 * rng.standard_normal(days), "b": 0.02 * rng.standard_normal(days)}
    book = {"returns": returns, "positions": {"a": position, "b": 1}, "levels": [0.99]}
    clean = compute("risk", **book)
    returns["a"][20] = -1 / 3
    split = compute("risk", **book)
    assert (pairs(split)[0, 1] / pairs(clean)[0, 1] > 4 / 3) == is_serious
    assert severities(split, "possible_split") == ["serious" if is_serious else "caution"]


def test_an_infinite_variance_is_serious_only_where_es_is_unstable():
    found = [n.severity for df in (2.1, 1.9, 1.5) for n in infinite_variance_caveats(1 / df)]
    assert found == ["caution", "serious"]


@pytest.mark.parametrize(("ar", "expected"), [(0, ["serious"]), (1, [])])
def test_an_ar_term_for_each_series_answers_the_warning_of_autocorrelation(rng, ar, expected):
    losses = {"a": lfilter([1], [1, -0.4], rng.standard_normal(1000))}
    model = {"type": "filtered", "filter": {"type": "garch", "ar": ar}}
    result = compute("allocation", losses=losses, model=model, horizon=10, paths=2000, seed=1)
    assert severities(result, "autocorrelated_losses") == expected
