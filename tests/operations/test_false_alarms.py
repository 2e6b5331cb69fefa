"""Ordinary requests on real shares seldom warn. benchmarks/false_alarms.py asks many more."""

import pytest

from benchmarks import false_alarms as alarms
from tests.support import compute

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
