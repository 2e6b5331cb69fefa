import numpy as np
import pytest
from pytest import approx

from app.core.books.engine import Gauge
from app.core.books.gauges import gauge_of
from app.core.books.held import HeldBook
from app.core.laws.measures import Measures
from app.core.laws.parametric import Normal
from app.core.markets import laws
from tests.support import correlated_losses

LAWS = {
    "elliptical": lambda x: laws.EllipticalLaw(x.mean(axis=0), x / 20, Normal()),
    "scenarios": laws.ScenarioLaw,
    "smoothed": laws.SmoothedLaw,
    "paths": laws.PathLaw,
    "weighted": lambda x: laws.WeightedLaw(x, np.arange(1, 401) / 80_200),
}


@pytest.fixture(params=LAWS)
def gauge(request, rng):
    return gauge_of(LAWS[request.param](correlated_losses(rng, 400, 4)))


def test_slopes_are_the_differences_of_what_is_measured(gauge, rng):
    positions, measures = rng.normal(size=4), Measures((0.96,))
    found = HeldBook(gauge, positions).allocate(0.96)
    assert found[:2] == approx(gauge.measure(gauge.profile(positions)[None], measures)[0])
    up, down = (
        gauge.measure((positions + step * np.eye(4)) @ gauge.rows, measures)[:, 1]
        for step in (1e-6, -1e-6)
    )
    assert found.marginal_es == approx((up - down) / 2e-6, abs=1e-6)


def test_slopes_of_many_trades_at_once_are_those_of_one_at_a_time(gauge, rng):
    books, trades = rng.normal(size=(2, 5, 4)) @ gauge.rows
    plain = Gauge.es_and_slope(gauge, books, trades, 0.96)
    assert np.array(gauge.es_and_slope(books, trades, 0.96)) == approx(np.array(plain))
