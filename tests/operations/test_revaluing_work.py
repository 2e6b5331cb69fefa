"""Counts what is revalued: only what a request holds, once, and after a mark only what it moves."""

from dataclasses import replace

import numpy as np
import pytest

from app.core.instruments.options import Option
from app.datasets.cache import Cache, NotAtHand, only_at_hand
from app.schemas.instruments import TermFields
from app.warm_up import warm_up
from tests.support import compute, stored

DATES = [str(np.datetime64("2024-01-01") + day) for day in range(301)]
WALKS = 100 * np.exp(np.random.default_rng(0).normal(0, 0.01, (2, 301)).cumsum(axis=1))
DATA = {"prices": {"A": WALKS[0], "B": WALKS[1]}, "dates": DATES}
PUT = {"type": "option", "right": "put", "expiry": "2025-06-20", "volatility": 0.2}
PUTS = {f"{s}{k}": PUT | {"series": s, "strike": k} for s in "AB" for k in range(60, 130)}
ON_A, ON_B = ([name for name in PUTS if name[0] == series] for series in "AB")


@pytest.fixture
def priced(monkeypatch):
    """The name of each option that is priced, with the number of scenarios."""
    warm_up()
    names, values_of = [], Option.values_of

    def counted(options, state):
        names.extend((f"{option.series}{option.strike:.0f}", state.size) for option in options)
        return values_of(options, state)

    monkeypatch.setattr(Option, "values_of", staticmethod(counted))
    return names


def assert_revalued(priced, names):
    """Only these are priced at all, even today or for a warning, and once in the scenarios."""
    assert {name for name, _ in priced} == set(names)
    assert sorted(name for name, size in priced if size > 1) == sorted(names)


def dataset(cache=None):
    return replace(stored(cache, **DATA), terms=TermFields(instruments=PUTS).terms())


def what_if(source, held, **more):
    return compute("what-if", dataset=source, quantities=dict.fromkeys(held, 1), **more)["before"]


def test_only_what_is_held_is_revalued_and_only_once(priced):
    source = dataset()
    what_if(source, ON_A)
    assert_revalued(priced, ON_A)
    priced.clear()
    what_if(source, ON_A, trades={"buy": {"quantities": {"B100": 1}}})
    assert_revalued(priced, ["B100"])


def test_a_mark_revalues_only_what_depends_on_it(priced):
    source, marks = dataset(), {"B": 97.0}
    what_if(source, PUTS)
    priced.clear()
    marked = what_if(source, PUTS, marks=marks)
    assert_revalued(priced, ON_B)
    alone = compute(
        "risk", **DATA, instruments=PUTS, quantities=dict.fromkeys(PUTS, 1), marks=marks
    )
    assert marked["es"] == pytest.approx(alone["estimates"][0]["es"], rel=1e-12)


def test_an_allocation_revalues_its_history_once(priced):
    compute("allocation", **DATA, instruments=PUTS, quantities=dict.fromkeys(ON_A, 1))
    assert_revalued(priced, ON_A)


def test_many_new_instruments_are_no_work_for_the_event_loop(priced):
    source = dataset()
    what_if(source, ON_A)
    priced.clear()
    with pytest.raises(NotAtHand), only_at_hand():
        what_if(source, PUTS)
    assert not priced


def test_losses_that_were_evicted_are_not_mixed_with_the_new():
    source = dataset(cache := Cache(2**30))
    what_if(source, ON_A)
    cache.forget(lambda key: "'rows'" in repr(key))
    assert what_if(source, PUTS) == what_if(dataset(), PUTS)
