"""A small simulated market with a share, a volatility, a curve and two exchange rates."""

from datetime import date, timedelta

import numpy as np

AS_OF = date(2024, 2, 29)
DAYS = 400


def market(seed=0, as_of=AS_OF):
    rng = np.random.default_rng(seed)
    common, *own = rng.standard_t(6, (9, DAYS)) * 0.8

    def walk(last, steps):
        path = np.cumsum(steps)
        return (last * np.exp(path - path[-1])).tolist()

    def rate(last, steps):
        path = np.cumsum(steps)
        return (last + path - path[-1]).tolist()

    prices = {
        "stock": walk(100, 0.012 * common),
        "other": walk(40, 0.008 * common + 0.01 * own[0]),
        "fear": walk(20, -0.04 * common + 0.03 * own[1]),
        "EURUSD": walk(1.1, 0.005 * own[2]),
        "USDJPY": walk(150, 0.006 * own[3]),
        "short": rate(3.0, 0.03 * own[4]),
        "long": rate(4.5, 0.02 * own[4] + 0.04 * own[5]),
        "credit": rate(1.2, 0.02 * own[6]),
    }
    days = np.busday_offset(as_of, np.arange(1 - DAYS, 1), roll="backward")
    return {
        "prices": prices,
        "dates": [str(day) for day in days],
        "currency": "USD",
        "fx": {"EUR/USD": "EURUSD", "USD/JPY": "USDJPY"},
        "curves": {"USD": {"unit": "percent", "tenors": {"1Y": "short", "10Y": "long"}}},
    }


def later(days):
    return str(AS_OF + timedelta(days))


def option(right="call", strike=100, days=90, **fields):
    terms = {"series": "stock", "volatility": 0.2, "volatility_series": "fear"}
    own = {"type": "option", "right": right, "strike": strike, "expiry": later(days)}
    return own | terms | fields


def bond(**fields):
    return {"type": "bond", "coupon": 0.04, "maturity": "2031-08-31", "curve": "USD"} | fields
