"""The built-in dataset `demo-fund`: a small dollar fund with every type of instrument.

The indices, VIX and oil are real. `arch` bundles no daily yields, exchange rates or foreign shares,
so those are simulated, and their names say so.
"""

from typing import Any

import numpy as np

from app.core.numerics.arrays import Floats
from app.demo.samples import bundled_closes, index_closes

FUND_QUANTITIES = {
    "us_shares": 1_600,
    "eu_shares": 20_000,
    "uk_shares": 100_000,
    "euros": 500_000,
    "nasdaq_future": -10,
    "oil_future": 10,
    "treasury": 30_000,
    "corporate_bond": 15_000,
    "euro_forward": 1,
    "sp500_put": 8,
    "variance_swap": 1,
}
"""A book of about 12 million dollars that holds each instrument."""

_FIRST_DATE, _LAST_DATE = "2015-01-02", "2018-12-28"
_EUROPEAN_HOLIDAY = "-12-26"

# Each series' last level, daily volatility, and correlation with the S&P 500.
_PRICES = {
    "EU_SHARE_simulated": (80.0, 0.013, 0.55),
    "UK_SHARE_simulated": (650.0, 0.012, 0.5),
    "EURUSD_simulated": (1.14, 0.005, -0.05),
    "GBPUSD_simulated": (1.27, 0.006, 0.15),
}
_PERCENTS = {
    "USD_2Y_simulated": (2.5, 0.03, 0.3),
    "USD_10Y_simulated": (2.7, 0.04, 0.35),
    "SPREAD_simulated": (1.5, 0.015, -0.4),
}
# The correlation of the rest of two series' moves, for those that belong together.
_KINSHIP = 0.7
_KIN = {
    "UK_SHARE_simulated": "EU_SHARE_simulated",
    "GBPUSD_simulated": "EURUSD_simulated",
    "USD_10Y_simulated": "USD_2Y_simulated",
}

_INSTRUMENTS = {
    "us_shares": {"type": "asset", "series": "SP500"},
    "eu_shares": {"type": "asset", "series": "EU_SHARE_simulated", "currency": "EUR"},
    "uk_shares": {
        "type": "asset",
        "series": "UK_SHARE_simulated",
        "currency": "GBP",
        "multiplier": 0.01,
    },
    "euros": {"type": "cash", "currency": "EUR"},
    "nasdaq_future": {"type": "future", "series": "NASDAQ", "multiplier": 20},
    "oil_future": {"type": "future", "series": "WTI", "multiplier": 1_000},
    "treasury": {"type": "bond", "coupon": 0.03, "maturity": "2028-11-15", "curve": "USD"},
    "corporate_bond": {
        "type": "bond",
        "coupon": 0.045,
        "maturity": "2024-06-15",
        "curve": "USD",
        "spread": "SPREAD_simulated",
    },
    "euro_forward": {
        "type": "cash_flows",
        "flows": [
            {"date": "2019-06-28", "amount": -1_500_000, "curve": "EUR"},
            {"date": "2019-06-28", "amount": 1_735_000, "curve": "USD"},
        ],
    },
    "sp500_put": {
        "type": "option",
        "series": "SP500",
        "multiplier": 100,
        "right": "put",
        "strike": 2_300,
        "expiry": "2019-06-21",
        "volatility": 0.25,
        "volatility_series": "VIX",
        "rate": 0.025,
        "dividend_yield": 0.02,
    },
    "variance_swap": {"type": "sensitivities", "delta": {"VIX": -3_000}, "gamma": {"VIX": -100}},
}
_DESKS_AND_REGIONS = {
    "us_shares": ("Equities", "US"),
    "eu_shares": ("Equities", "Europe"),
    "uk_shares": ("Equities", "Europe"),
    "euros": ("Treasury", "Europe"),
    "nasdaq_future": ("Equities", "US"),
    "oil_future": ("Macro", "US"),
    "treasury": ("Rates", "US"),
    "corporate_bond": ("Rates", "US"),
    "euro_forward": ("Treasury", "Europe"),
    "sp500_put": ("Equities", "US"),
    "variance_swap": ("Macro", "US"),
}


def fund_upload() -> dict[str, Any]:
    """Gives the fund as the body of POST /v1/datasets."""
    all_dates, closes = index_closes()
    span = slice(all_dates.index(_FIRST_DATE), all_dates.index(_LAST_DATE) + 1)
    dates = all_dates[span]
    prices: dict[str, list[Any]] = {name: series[span] for name, series in closes.items()}
    for name, folder, column in ("VIX", "vix", "vix"), ("WTI", "wti", "DCOILWTICO"):
        prices[name] = [*map(bundled_closes(folder, column).get, dates)]
    for name, levels in _simulated(np.diff(np.log(prices["SP500"]))).items():
        prices[name] = [
            None if "SHARE" in name and date.endswith(_EUROPEAN_HOLIDAY) else level
            for date, level in zip(dates, levels.round(4).tolist(), strict=True)
        ]
    dollar_rates = {"2Y": "USD_2Y_simulated", "10Y": "USD_10Y_simulated"}
    return {
        "name": "A small fund, partly on simulated series",
        "dates": dates,
        "prices": prices,
        "currency": "USD",
        "fx": {"EUR/USD": "EURUSD_simulated", "GBP/USD": "GBPUSD_simulated"},
        "curves": {
            "USD": {"unit": "percent", "tenors": dollar_rates},
            "EUR": {"currency": "EUR", "unit": "percent", "tenors": {"1Y": -0.3}},
        },
        "instruments": _INSTRUMENTS,
        "attributes": {
            name: {"desk": desk, "region": region}
            for name, (desk, region) in _DESKS_AND_REGIONS.items()
        },
    }


def _simulated(market: Floats) -> dict[str, Floats]:
    """Gives the simulated series' (days + 1,) levels, from the S&P 500's (days,) log returns."""
    # Unlike a Generator's, the stream of a RandomState is the same in every version of numpy.
    random = np.random.RandomState(2018)
    own: dict[str, Floats] = {}
    levels = {}
    for name, (last, volatility, correlation) in (_PRICES | _PERCENTS).items():
        own[name] = random.standard_t(8, market.size) * (6 / 8) ** 0.5
        if name in _KIN:
            own[name] = _mixed(own[_KIN[name]], own[name], _KINSHIP)
        path = np.cumsum([0, *volatility * _mixed(market / market.std(), own[name], correlation)])
        path -= path[-1]
        levels[name] = last * np.exp(path) if name in _PRICES else last + path
    return levels


def _mixed(common: Floats, own: Floats, correlation: float) -> Floats:
    return np.asarray(correlation * common + (1 - correlation**2) ** 0.5 * own)
