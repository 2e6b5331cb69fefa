"""The compiled option formula against scipy's normal distribution function."""

import numpy as np
import pytest
from scipy.special import ndtr

from app.core.instruments.options import black_scholes


def priced(spots, deviations, sign):
    return black_scholes(spots, np.log(spots), deviations, 1.0, 1.0, 1.0, sign)


@pytest.fixture
def market():
    rng = np.random.default_rng(0)
    return np.exp(rng.normal(0, 1, 20_001)), np.exp(rng.uniform(-5, 2, 20_001))


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_values_keep_their_digits_far_out_of_the_money(market, sign):
    spots, deviations = market
    d1 = np.log(spots) / deviations + deviations / 2
    expected = sign * (spots * ndtr(sign * d1) - ndtr(sign * (d1 - deviations)))
    found = priced(spots, deviations, sign)
    assert (np.abs(found - expected) < 1e-14 * np.maximum(spots, 1)).all()
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-40)


def test_parity_holds_to_rounding(market):
    spots, deviations = market
    gap = priced(spots, deviations, 1.0) - priced(spots, deviations, -1.0) - (spots - 1)
    assert (np.abs(gap) < 5e-16 * np.maximum(spots, 1)).all()


def test_an_expired_option_is_worth_its_payoff():
    spots = np.array([1e-300, 0.5, 1.0, 2.0, 1e30])
    for sign in (1.0, -1.0):
        payoff = np.maximum(sign * (spots - 1), 0)
        np.testing.assert_allclose(priced(spots, np.zeros(5), sign), payoff, 1e-15, 1e-15)


def test_a_value_does_not_depend_on_its_neighbours(market):
    spots, deviations = (each[:19] for each in market)
    alone = [priced(spots[i : i + 1], deviations[i : i + 1], 1.0)[0] for i in range(19)]
    assert priced(spots, deviations, 1.0).tolist() == alone
