"""Named requests on real data, which Swagger UI offers."""

import json
from functools import cache
from importlib.resources import files
from itertools import pairwise
from typing import Any

from app.demo.fund import FUND_QUANTITIES
from app.demo.samples import DEMO_DATASET, FUND_DATASET, index_closes

Examples = dict[str, tuple[str, dict[str, Any]]]
"""name -> (summary, body)"""

_POSITIONS = {"SP500": 1_000_000, "NASDAQ": -400_000}
_REVERTING = {"type": "ewma", "reversion": 0.02}
_BOOK_MODEL = {"filter": _REVERTING}


@cache
def examples() -> dict[str, Examples]:
    """Gives each operation's example requests, as name -> (summary, body)."""
    fund, brief = _on_the_fund(), _brief_examples()
    return {route: _with_inline(named | fund.get(route, {})) for route, named in brief.items()}


@cache
def example_answers() -> dict[str, Any]:
    """Gives the recorded answer to each operation's first example. A test keeps them true."""
    answers: dict[str, Any] = json.loads(files("app.demo").joinpath("answers.json").read_bytes())
    return answers


def _with_inline(named: Examples) -> Examples:
    """Those, and the first again with the demo's arrays in place of its id."""
    body = dict(next(iter(named.values()))[1])
    if body.pop("dataset", None) != DEMO_DATASET:
        return named
    dates, closes = index_closes()
    # A request that names dates, or seeks a period of stress, needs the crisis of 2008.
    is_dated = "lookback" not in body or "before" in body
    first = dates.index("2007-01-03") if is_dated else -1 - body.pop("lookback")
    body["prices"] = {name: closes[name][first:] for name in body.pop("series", closes)}
    body["dates"] = dates[first:]
    return named | {"inline": ("Like the first, with the data in the request", body)}


def _brief_examples() -> dict[str, Examples]:
    two_years = {"dataset": DEMO_DATASET, "lookback": 500}
    series = {**two_years, "series": ["SP500"], "positions": 1_000_000}
    pair = {**two_years, "positions": _POSITIONS}
    return {
        "risk": _risk(series, pair),
        "distribution-risk": _distribution_risk(),
        "kernel-conditional-risk": {
            "curve": (
                "Risk against yesterday's loss, with a band",
                {"interval": {"type": "block_bootstrap", "resamples": 200}, "seed": 1, **series},
            ),
            "surface": (
                "After two falls, and after two rises",
                {"lags": [1, 2], "points": [[3_000, 3_000], [-3_000, -3_000]], **series},
            ),
        },
        "allocation": _allocation(pair),
        "what-if": {
            "two_orders": (
                "Would either order break an ES limit of 40,000?",
                {
                    "model": _BOOK_MODEL,
                    "trades": {
                        "buy": {"quantities": {"SP500": 200}},
                        "hedge": {"positions": {"NASDAQ": -100_000}},
                    },
                    "limit": {"measure": "es", "value": 40_000},
                    "include": ["sizing"],
                    **pair,
                },
            )
        },
        "limit-check": _limit_check(),
        "optimal-portfolio": _optimal_portfolio(),
        "portfolio-risk": {
            "two_accounts": (
                "Two accounts on one history, one with a limit",
                {
                    "portfolios": {
                        "spread": {"positions": _POSITIONS, "limit": {"value": 40_000}},
                        "growth": {"quantities": {"NASDAQ": 150}},
                    },
                    "model": _BOOK_MODEL,
                    "top_units": 2,
                    **two_years,
                },
            )
        },
        **_stress_and_regulation(),
        "backtest": {
            "a_fortnight": (
                "The form of a request. Ten days prove little: see the next example",
                {
                    "level": 0.9,
                    "seed": 1,
                    **series,
                    "lookback": 10,
                    "var": [17_000, 17_500, 17_500, 18_000, 18_000, *[19_000] * 5],
                },
            ),
            "fixed_limits": (
                "Did a constant VaR and ES hold through 2018?",
                {
                    "level": 0.99,
                    "resamples": 999,
                    "seed": 1,
                    **series,
                    "lookback": 250,
                    "var": [25_000] * 250,
                    "es": [32_000] * 250,
                },
            ),
        },
        "rolling-backtest": {
            "three_models": (
                "Historical, RiskMetrics and GARCH through 2018",
                {
                    "level": 0.975,
                    "window": 1_000,
                    "models": {
                        "historical": {},
                        "riskmetrics": {
                            "filter": {"type": "ewma"},
                            "estimator": {"type": "innovations"},
                        },
                        "filtered": {"filter": {"type": "garch"}},
                    },
                    "resamples": 999,
                    "seed": 1,
                    **series,
                    "lookback": 1_250,
                },
            )
        },
        "rolling-allocation": {
            "two_models": (
                "Historical and DCC contributions, refitted monthly",
                {
                    "level": 0.95,
                    "window": 400,
                    "refit_every": 21,
                    "models": {"historical": {"type": "historical"}, "dcc": {"type": "dcc"}},
                    "resamples": 999,
                    "seed": 1,
                    **pair,
                },
            )
        },
        "accuracy-study": {
            "filter_or_not": (
                "What a volatility filter gains, on GARCH data with t innovations",
                {
                    "process": {"omega": 2e-6, "alpha": 0.2, "beta": 0.75, "df": 4},
                    "replications": 50,
                    "models": {"historical": {}, "filtered": {"filter": {"type": "garch"}}},
                    "seed": 1,
                },
            )
        },
        "power-study": {
            "true_var": (
                "How often each test rejects the true VaR, and one that is too low",
                {"coverage_rates": [0.05, 0.08], "forecasts": 500, "replications": 20, "seed": 1},
            )
        },
        "scenario-risk": {
            "stress": (
                "Three views of four market states",
                {
                    "losses": [-120_000, 0, 250_000, 900_000],
                    "scenarios": {
                        "base": [0.4, 0.45, 0.14, 0.01],
                        "recession": [0.15, 0.4, 0.35, 0.1],
                        "crisis": [0.05, 0.25, 0.4, 0.3],
                    },
                },
            )
        },
    }


def _stress_and_regulation() -> dict[str, Examples]:
    dates, closes = index_closes()
    spx, nasdaq = (
        [round(1e6 * (now / then - 1)) for then, now in pairwise(series[-251:])]
        for series in closes.values()
    )
    scenarios = {
        "crash": {"type": "shocks", "moves": {"SP500": -0.2}, "others": "implied"},
        "lehman": {"type": "historical", "start": "2008-09-15", "end": "2008-10-10"},
        "worst_fortnight": {"type": "worst_run", "periods": 10},
        "worst_year": {"type": "stressed_es"},
    }
    sides = {
        "before": {"positions": _POSITIONS, "end": "2018-09-28"},
        "after": {"positions": _POSITIONS | {"NASDAQ": -200_000}, "end": "2018-12-31"},
    }
    desk: dict[str, list[Any]] = {
        "actual_pnl": spx,
        "hypothetical_pnl": spx,
        "risk_theoretical_pnl": [round(0.8 * pnl) for pnl in nasdaq],
        "var_99": [25_000] * 250,
        "var_975": [20_000] * 250,
        "dates": dates[-250:],
    }
    week = {name: desk[name][-5:] for name in ("dates", "actual_pnl", "hypothetical_pnl", "var_99")}
    factors = {
        "SP500": {"risk_class": "equity", "liquidity_horizon": 10},
        "NASDAQ": {"risk_class": "equity", "liquidity_horizon": 20, "reduced": False},
    }
    book = {"dataset": DEMO_DATASET, "positions": _POSITIONS}
    return {
        "stress": {"four_kinds": ("One scenario of each kind", {"scenarios": scenarios, **book})},
        "risk-change": {
            "a_quarter": (
                "Half of a hedge is lifted as the market turns",
                {**sides, "lookback": 400, "dataset": DEMO_DATASET},
            )
        },
        "desk-test": {
            "a_week": (
                "The form of a request. The test needs 250 days: see the next example",
                week,
            ),
            "proxied": ("The S&P 500 in 2018, modelled by the NASDAQ", desk),
        },
        "frtb-es": {
            "two_factors": ("Two equity factors, one reduced", {"factors": factors, **book})
        },
    }


def dataset_examples() -> dict[str, Examples]:
    """Gives the example bodies for creating a dataset, appending to one and revising one."""
    dates, closes = index_closes()
    week = {
        "name": "The last week of 2018",
        "dates": dates[-5:],
        "prices": {name: series[-5:] for name, series in closes.items()},
        "attributes": {"SP500": {"desk": "Broad"}, "NASDAQ": {"desk": "Technology"}},
    }
    day = {"dates": ["2019-01-02"], "prices": {"SP500": [2510.03], "NASDAQ": [6665.94]}}
    return {
        "create": {"prices": ("A week of two series", week)},
        "append": {"next_day": ("The next day of the dataset `demo`", day)},
        "revise": {
            "correction": ("Correct a close", {"values": {"SP500": {"2018-12-31": 2506.9}}}),
            "listing": (
                "Add a series, and remove another",
                {"values": {"DOW": {"2018-12-31": 23327.46}}, "remove": ["NASDAQ"]},
            ),
            "split": (
                "A 2:1 split, on the morning of its date",
                {"splits": [{"series": "NASDAQ", "date": "2019-01-02", "ratio": 2}]},
            ),
        },
    }


def _on_the_fund() -> dict[str, Examples]:
    fund = {"dataset": FUND_DATASET, "missing": "carry", "quantities": FUND_QUANTITIES}
    shares = {"group_by": ["desk"], "include": ["risk_factors"]}
    call: dict[str, Any] = {"type": "option", "series": "SP500", "multiplier": 100, "right": "call"}
    call |= {"strike": 2_700, "expiry": "2019-06-21", "volatility": 0.2, "volatility_series": "VIX"}
    orders = {
        "instruments": {"sp500_call": call},
        "trades": {
            "more_puts": {"quantities": {"sp500_put": 4}},
            "sell_calls": {"quantities": {"sp500_call": -8}},
            "buy_bonds": {"positions": {"treasury": 1_000_000}},
        },
    }
    crash = {"type": "shocks", "moves": {"SP500": -0.1, "VIX": 0.8}, "others": "implied"}
    scenarios = {
        "crash": crash,
        "yields_up": {"type": "shocks", "moves": {"USD_2Y_simulated": 1, "USD_10Y_simulated": 1}},
        "february_2018": {"type": "historical", "start": "2018-02-01", "end": "2018-02-08"},
    }
    found: dict[str, tuple[str, dict[str, Any]]] = {
        "allocation": ("A fund's ES by instrument, by desk and by risk factor", shares),
        "what-if": ("Three orders for a fund, one in an option that it does not store", orders),
        "stress": (
            "A fund in a crash, as yields rise, and in 2018",
            {"scenarios": scenarios},
        ),
    }
    return {route: {"fund": (summary, own | fund)} for route, (summary, own) in found.items()}


def _limit_check() -> Examples:
    shares = {"us_shares": 1_600, "eu_shares": 20_000, "nasdaq_future": -10}
    macro = {"treasury": 30_000, "oil_future": 10, "nasdaq_future": 4}
    books = {
        "Fund": {
            "quantities": {"euros": 500_000},
            "benchmark": {"weights": {"us_shares": 0.6, "treasury": 0.4}},
            "limits": [
                {"measure": "var", "level": 0.99, "times_benchmark": 2},
                {"share_of_nav": 0.02},
            ],
        },
        "Equities": {"parent": "Fund", "quantities": shares, "limits": [{"value": 120_000}]},
        "Macro": {"parent": "Fund", "quantities": macro, "limits": [{"value": 60_000}]},
    }
    trades = {
        "buy_puts": {"book": "Equities", "quantities": {"sp500_put": 4}},
        "buy_oil": {"book": "Macro", "quantities": {"oil_future": 20}},
    }
    body = {"dataset": FUND_DATASET, "missing": "carry", "books": books, "trades": trades}
    desk = {"parent": "Fund", "quantities": {"us_shares": 1_600}, "limits": [{"value": 120_000}]}
    simple = {
        "books": {"Fund": {"limits": [{"share_of_nav": 0.05}]}, "Equities": desk},
        "trades": {"buy_puts": trades["buy_puts"]},
    }
    return {
        "desk": ("An order against the limits of a desk and its fund", body | simple),
        "fund": ("Two desks, and a fund with a benchmark", body),
    }


def _optimal_portfolio() -> Examples:
    fund = {"dataset": FUND_DATASET, "missing": "carry"}
    hedges = {
        "nasdaq_future": {"min": -20, "max": 20},
        "oil_future": {"min": -20, "max": 20},
        "eu_shares": {"min": -10_000, "max": 0},
        "sp500_put": {"max": 5},
    }
    hedge = {"candidates": hedges, "amounts": "quantities", "most_trades": 2}
    assets = {name: {"max": 600_000} for name in ("us_shares", "eu_shares", "treasury")}
    return {
        "hedge": (
            "The two trades, of four, that lower a fund's ES most",
            hedge | fund | {"quantities": FUND_QUANTITIES},
        ),
        "least_es": (
            "Invest 1 million for the least ES, with at most 60% in anything",
            {"candidates": assets, "total": 1_000_000, **fund},
        ),
    }


def _risk(series: dict[str, Any], pair: dict[str, Any]) -> Examples:
    return {
        "historical": ("1 million in the S&P 500, on 2017 and 2018", series),
        "bootstrap_interval": (
            "With a bootstrap interval and the exact bias correction",
            {
                "model": {"bias_correction": {"type": "exact"}},
                "interval": {"type": "bootstrap", "resamples": 2_000},
                "spectra": [{"type": "exponential", "risk_aversion": 50}],
                "seed": 1,
                **series,
            },
        ),
        "variance_covariance": (
            "A long and a short position, normal, over 10 days",
            {
                "model": {"estimator": {"type": "normal"}},
                "horizon": 10,
                "horizon_method": "square_root",
                **pair,
            },
        ),
        "garch_gpd": (
            "Tomorrow's risk from GARCH with a Pareto tail (McNeil and Frey)",
            {
                "model": {
                    "filter": {"type": "garch", "innovations": "t"},
                    "estimator": {"type": "gpd"},
                },
                **series,
            },
        ),
        "filtered_ten_days": (
            "Filtered historical simulation of 10 days, from AR(1)-GARCH",
            {"model": {"filter": {"type": "garch", "ar": 1}}, "horizon": 10, "seed": 1, **series},
        ),
        "average": (
            "Recommended for a series: the average of an EWMA and an APARCH forecast",
            {
                "model": {
                    "average": [
                        {"filter": _REVERTING, "estimator": {"type": "gpd"}},
                        {
                            "filter": {"type": "aparch", "innovations": "t"},
                            "estimator": {"type": "gpd"},
                        },
                    ]
                },
                **series,
                "lookback": 1_000,
            },
        ),
        "book": ("Recommended for a book: EWMA on its total", {"model": _BOOK_MODEL, **pair}),
        "overlapping_ten_days": (
            "Ten days without a filter, from overlapping blocks",
            {"horizon": 10, "horizon_method": "overlapping", **series, "lookback": 2_500},
        ),
        "riskmetrics": (
            "EWMA volatility with normal innovations",
            {"model": {"filter": {"type": "ewma"}, "estimator": {"type": "innovations"}}, **series},
        ),
        "student_t": ("A fitted t law", {"model": {"estimator": {"type": "student_t"}}, **series}),
        "extreme_value": (
            "A Pareto tail, for a level beyond the data",
            {"levels": [0.99, 0.999], "model": {"estimator": {"type": "gpd"}}, **series},
        ),
        "kernel": (
            "Kernel smoothing, corrected by a block bootstrap",
            {
                "model": {
                    "estimator": {"type": "kernel"},
                    "bias_correction": {
                        "type": "block_bootstrap",
                        "block_length": 20,
                        "resamples": 200,
                    },
                },
                "seed": 1,
                **series,
            },
        ),
    }


def _allocation(pair: dict[str, Any]) -> Examples:
    return {
        "book": (
            "Tomorrow's shares, under the model recommended for a book",
            {"model": _BOOK_MODEL, **pair},
        ),
        "historical": (
            "Each desk's share of ES, with intervals",
            {
                "groups": {"firm": ["equities"], "equities": ["SP500", "NASDAQ"]},
                "interval": {"type": "bootstrap", "resamples": 500},
                "seed": 1,
                **pair,
            },
        ),
        "filtered": (
            "Margin as a clearing house sets it: past days at today's volatility, with a floor",
            {"model": {"type": "filtered", "volatility_floor": 0.8}, "top_units": 1, **pair},
        ),
        "student_t": ("A multivariate t law", {"model": {"type": "student_t"}, **pair}),
        "ten_days": (
            "Shares of the ten-day ES, from simulated DCC paths",
            {"model": {"type": "dcc"}, "horizon": 10, "paths": 20_000, "seed": 1, **pair},
        ),
        "bekk": ("Tomorrow's shares from a full BEKK", {"model": {"type": "bekk"}, **pair}),
        "scalar_bekk": (
            "A scalar BEKK(2,1) with its own residuals as scenarios",
            {
                "model": {
                    "type": "bekk",
                    "structure": "scalar",
                    "p": 2,
                    "innovations": "historical",
                },
                **pair,
            },
        ),
        "dcc": ("DCC with t innovations", {"model": {"type": "dcc", "innovations": "t"}, **pair}),
    }


def _distribution_risk() -> Examples:
    return {
        "student_t": (
            "A t loss with 5 degrees of freedom",
            {"distribution": {"type": "student_t", "df": 5, "scale": 10_000}},
        ),
        "stock_position": (
            "500 in a stock with 1% daily volatility, over 100 days",
            {
                "levels": [0.99],
                "distribution": {
                    "type": "lognormal_position",
                    "value": 500,
                    "volatility": 0.01,
                    "horizon": 100,
                },
            },
        ),
        "portfolio": (
            "Two positions and their covariance",
            {
                "distribution": {
                    "type": "portfolio",
                    "positions": _POSITIONS,
                    "covariance": [[1.45e-4, 1.7e-4], [1.7e-4, 2.54e-4]],
                }
            },
        ),
    }
