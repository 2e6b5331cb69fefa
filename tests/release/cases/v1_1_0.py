"""Requests for what 1.1.0 added, on a small fund whose prices derive from the index closes."""

import numpy as np

from tests.release.cases.v1_0_0 import (
    CLOSES,
    DATES,
    GARCH,
    POSITIONS,
    REPORT_FIGURES,
    SPECTRA,
    Case,
    of,
    one,
    pair,
)

DAYS = 500
SP500, NASDAQ = (np.diff(closes) / closes[:-1] for closes in CLOSES.values())


def _stock(beta, era):
    """Prices that follow the S&P 500, with the NASDAQ's moves of another era as their own risk."""
    returns = beta * SP500[-DAYS:] + 0.5 * NASDAQ[era : era + DAYS]
    return (100 * np.cumprod([1, *(1 + returns)])).round(3).tolist()


PRICES = {
    "INDEX": CLOSES["SP500"][-DAYS - 1 :],
    "BANK": _stock(1.3, 2_200),
    "TECH": _stock(1.1, 1_100),
    "POWER": _stock(0.4, 3_000),
    "GOLD": _stock(-0.3, 3_700),
}
HISTORY = {"prices": PRICES, "dates": DATES[-DAYS - 1 :]}
HELD = {"INDEX": -500_000, "BANK": 400_000, "TECH": 700_000, "POWER": 250_000, "GOLD": 100_000}
UNITS = {"INDEX": -200, "BANK": 4_000, "TECH": 5_000, "POWER": 0, "GOLD": 900}
FUND = {**HISTORY, "positions": HELD, "seed": 7}
THREE = FUND | {
    field: {name: FUND[field][name] for name in ("INDEX", "BANK", "TECH")}
    for field in ("prices", "positions")
}
ATTRIBUTES = {
    "INDEX": {"desk": "Hedges", "region": "US"},
    "BANK": {"desk": "Stocks", "region": "EU"},
    "TECH": {"desk": "Stocks", "region": "US"},
    "POWER": {"desk": "Stocks", "region": "US"},
    "GOLD": {"desk": "Hedges"},
}
# One series has holidays of its own, and one is listed late.
GAPPY = PRICES | {
    "BANK": [None if day % 45 == 20 else price for day, price in enumerate(PRICES["BANK"])],
    "TECH": [None] * 120 + PRICES["TECH"][120:],
}
GAPS = {
    "drop": {"prices": GAPPY, "missing": "drop"},
    "proxy": {"prices": GAPPY, "missing": "carry", "proxies": {"TECH": "INDEX"}},
}
DATASETS = {
    "fund": {**HISTORY, "attributes": ATTRIBUTES},
    "gappy": {**HISTORY, "prices": GAPPY},
}
"""A case names one of these in `dataset`, and is sent with its id."""
STORED = {"dataset": "fund", "positions": HELD, "seed": 7}
WEIGHTS = [(1 + day) / (DAYS * (DAYS + 1) / 2) for day in range(DAYS)]

MARKETS = {
    **{name: of(name) for name in ("historical", "kernel", "normal", "student_t")},
    "filtered_ewma": of("filtered", filter=of("ewma"), volatility_floor=0.9),
    "filtered_gjr": of("filtered", filter=of("gjr")),
    **{f"ewma_{law}": of("ewma", innovations=law) for law in ("normal", "t", "historical")},
    "bekk_scalar": of("bekk", structure="scalar", innovations="historical"),
    "dcc_t": of("dcc", innovations="t"),
}
SIMULATED = {"horizon": 5, "horizon_method": "simulation", "paths": 2_000}
HORIZONS = {
    **{
        method: {"horizon": 5, "horizon_method": method}
        for method in ("overlapping", "non_overlapping", "square_root")
    },
    "normal_horizon": {"horizon": 5, "model": of("normal")},
    **{
        f"{name}/simulation": {**SIMULATED, "model": MARKETS[name]}
        for name in ("filtered_ewma", "filtered_gjr", "ewma_t", "bekk_scalar", "dcc_t")
    },
}
AVERAGE = {
    "average": [
        {"filter": of("ewma"), "estimator": of("gpd")},
        {"filter": of("aparch", innovations="t"), "estimator": of("gpd")},
    ]
}


def books():
    """The fund under every market, horizon and treatment of data. Each book route takes these."""
    for name, model in MARKETS.items():
        yield name, {**FUND, "model": model}
    for name, fields in (HORIZONS | GAPS).items():
        yield name, FUND | fields
    yield "compound", {**FUND, **HORIZONS["overlapping"], "compound": True}
    yield "probabilities", {**FUND, "probabilities": WEIGHTS}
    yield "quantities", {**HISTORY, "quantities": UNITS}
    yield "dataset", {**STORED, "lookback": 300}
    yield "dataset/dcc_t", {**STORED, "positions": {"BANK": 5e5}, "model": MARKETS["dcc_t"]}
    yield "dataset/gaps", {**STORED, **GAPS["proxy"], "dataset": "gappy", "prices": None}
    yield "sequential_bekk", {**pair(400), "model": of("sequential_bekk", structure="diagonal")}
    yield "refused/gaps", {**FUND, "prices": GAPPY}


def without(body, *names):
    return {key: value for key, value in body.items() if key not in names and value is not None}


def risk():
    for name, fields in GAPS.items():
        yield f"fund/{name}", {**FUND, **fields, "worst": 3}
    yield "fund/quantities", {**HISTORY, "quantities": UNITS, "worst": 3}
    yield "fund/probabilities", {**FUND, "probabilities": WEIGHTS, "spectra": SPECTRA}
    yield "fund/compound", {**FUND, **HORIZONS["overlapping"], "compound": True}
    yield "fund/period", {**STORED, "start": "2017-06-01", "end": "2018-06-29"}
    yield "fund/garch", {**STORED, "model": {"filter": GARCH}, "worst": 2}
    yield "fund/garch/compound", {**FUND, **SIMULATED, "compound": True, "model": {"filter": GARCH}}
    yield "demo", {"dataset": "demo", "series": ["SP500"], "lookback": 500, "positions": 1e6}
    logs = np.diff(np.log(PRICES["BANK"])).round(6).tolist()
    yield "log_returns", {"log_returns": logs, "positions": 1e6}
    split = PRICES["BANK"][:300] + [price / 2 for price in PRICES["BANK"][300:]]
    yield "suspect/split", {"prices": split, "positions": 1e6}
    yield "suspect/stale", {"prices": PRICES["BANK"] + PRICES["BANK"][-1:] * 30}
    yield "suspect/percent", {"returns": [100 * change for change in logs]}
    data = one(750)
    yield "average/aparch", {**data, "model": AVERAGE}
    yield "average/aparch/simulation", {**data, **SIMULATED, "model": AVERAGE}
    for method in ("lad", "whittle"):
        yield f"garch/{method}", {**data, "model": {"filter": of("garch", fit_method=method)}}
    for family in ("gjr", "egarch", "aparch"):
        orders = of(family, p=2, q=2, ar=1, innovations="t")
        yield f"{family}/2_2", {**data, "model": {"filter": orders}}
        interval = of("bootstrap", resamples=100)
        yield f"{family}/interval", {**data, "model": {"filter": of(family)}, "interval": interval}
        yield f"{family}/short", {**one(150), "model": {"filter": of(family)}}
    yield "refused/unknown_dataset", {"dataset": "absent"}


def kernel_conditional_risk():
    yield "dataset", {**STORED, "points": [[-5_000], [0], [5_000]]}


def allocation():
    groups = {"firm": ["stocks", "INDEX", "GOLD"], "stocks": ["BANK", "TECH", "POWER"]}
    for name, body in books():
        grouped = {"groups": groups} if body.get("positions") == HELD else {}
        yield f"fund/{name}", body | grouped
    yield "fund/group_by", {**STORED, "group_by": ["desk", "region"], "top_units": 2, "worst": 3}
    few = {"BANK": 4e5, "GOLD": 1e5}
    yield "fund/series", {**STORED, "positions": few, "series": list(few), "model": of("normal")}
    for name in ("historical", "normal", "filtered_ewma"):
        interval = of("block_bootstrap", resamples=100)
        asked = {"model": MARKETS[name], "groups": groups, "interval": interval}
        yield f"fund/interval/{name}", FUND | asked
    yield "bekk_asymmetric", {**pair(400), "model": of("bekk", asymmetric=True)}
    yield "dcc_gjr_margins", {**pair(400), "model": of("dcc", margins=of("gjr", innovations="t"))}
    yield "sequential_bekk/simulation", {**pair(400), **SIMULATED, "model": of("sequential_bekk")}
    model = of("sequential_bekk", structure="scalar")
    yield "sequential_bekk/groups", {**THREE, "model": model, "groups": {"long": ["BANK", "TECH"]}}


def _two_series(body):
    return ("SP500", "NASDAQ") if body.get("positions") == POSITIONS else ("BANK", "INDEX")


def what_if():
    for name, body in books():
        long, hedge = _two_series(body)
        trades = {
            "buy": {"quantities": {long: 2_000}},
            "hedge": {"positions": {hedge: -300_000, long: 10_000}},
        }
        limit = {"value": 60_000 if "horizon" in body else 30_000}
        yield name, {**body, "trades": trades, "limit": limit, "include": ["sizing"]}
    for name in ("historical", "normal"):
        asked = {"trades": {"buy": {"positions": {"TECH": 1e6}}}, "include": ["sizing"]}
        limit = {"measure": "var", "value": 25_000}
        yield f"var_limit/{name}", {**FUND, **asked, "limit": limit, "model": of(name)}
    yield "no_trade", STORED
    yield "refused/unknown_series", {**FUND, "trades": {"a": {"positions": {"DAX": 1}}}}


def portfolio_risk():
    for name, body in books():
        long, hedge = _two_series(body)
        own = {key: body[key] for key in ("positions", "quantities") if key in body}
        portfolios = {
            "fund": {**own, "limit": {"value": 25_000}},
            "spread": {"quantities": {long: 1_000, hedge: -40}},
        }
        yield name, {**without(body, *own), "portfolios": portfolios, "top_units": 2}


def stress():
    for name, body in books():
        if body.get("horizon_method") != "simulation":
            shock = {_two_series(body)[1]: -0.2}
            scenarios = {
                "alone": of("shocks", moves=shock),
                "implied": of("shocks", moves=shock, others="implied"),
                "worst_week": of("worst_run", periods=5),
                "worst_year": of("stressed_es", window=90 if name == "non_overlapping" else 250),
            }
            yield name, {**body, "scenarios": scenarios}
    lehman = {"lehman": of("historical", start="2008-09-15", end="2008-10-10")}
    yield "lehman", {"dataset": "demo", "positions": POSITIONS, "scenarios": lehman}


def risk_change():
    for name, body in books():
        if body.get("positions") == HELD:
            before = {"positions": HELD, "end": "2018-09-28"}
            after = {"quantities": UNITS, "end": "2018-12-31"}
            yield name, {**without(body, "positions"), "before": before, "after": after}


def moves(days):
    """The S&P 500's overlapping returns over so many days, as sums."""
    return np.convolve(SP500[-DAYS:], np.ones(days), "valid").round(6)


def backtest():
    limits = {"level": 0.95, "var": [15_000] * 250, "es": [22_000] * 250, "resamples": 199}
    ranks = (np.argsort(np.argsort(-SP500[-250:])) + 0.5) / 250
    yield "pit", {**one(250), **limits, "pit": (ranks**0.9).round(6).tolist()}
    yield "dataset", {**STORED, **limits, "lookback": 250}
    yield "horizon", {**limits, "pnl": (5e5 * moves(5)[-250:]).tolist(), "horizon": 5, "seed": 7}


ROLLED = {"window": 440, "refit_every": 20, "level": 0.95, "resamples": 99}
TRADED = {"BANK": [4e5 + 500 * day for day in range(DAYS)]}


def rolls():
    for name, fields in GAPS.items():
        yield name, {**FUND, **ROLLED, **fields, "window": 320, "lookback": 360}
    yield "quantities", {**HISTORY, **ROLLED, "quantities": UNITS, "seed": 7}
    yield "traded", {**FUND, **ROLLED, "positions": HELD | TRADED}
    yield "dataset/expanding", {**STORED, **ROLLED, "expanding": True}
    for method in ("overlapping", "non_overlapping", "square_root"):
        yield method, {**FUND, **ROLLED, **HORIZONS[method]}
    yield "compound", {**FUND, **ROLLED, **HORIZONS["overlapping"], "compound": True}


def rolling_backtest():
    plain = {"historical": {}, "normal": {"estimator": of("normal")}}
    for name, body in rolls():
        filtered = {} if "horizon" in body else {"ewma": {"filter": of("ewma")}}
        yield f"fund/{name}", {**body, "models": plain | filtered}
    data = FUND | ROLLED
    yield "fund/average/aparch", {**data, "models": {"average": AVERAGE, "historical": {}}}
    models = {"garch": {"filter": GARCH}, "ewma": {"filter": of("ewma")}}
    yield "fund/garch/simulation", {**data, **SIMULATED, "paths": 1_000, "models": models}
    yield "fund/garch/square_root", {**data, **HORIZONS["square_root"], "models": models}
    yield "fund/garch/traded", {**data, "positions": HELD | TRADED, "models": models}


def rolling_allocation():
    for name, body in rolls():
        yield f"fund/{name}", {**body, "models": {"historical": of("historical")}}
    data = {**THREE, **ROLLED, "window": 470}
    for name, model in MARKETS.items():
        yield f"fund/{name}", {**data, "models": {"m": model}}
    for name in ("filtered_ewma", "dcc_t"):
        asked = {**SIMULATED, "paths": 1_000, "models": {"m": MARKETS[name]}}
        yield f"fund/{name}/simulation", data | asked


def desk_test():
    actual, modelled = ((1e6 * series[-250:]).round().tolist() for series in (SP500, NASDAQ))
    desk = {"actual_pnl": actual, "hypothetical_pnl": actual, "var_99": [25_000] * 250}
    yield "backtest", desk
    more = {"risk_theoretical_pnl": modelled, "var_975": [20_000] * 250, "dates": DATES[-250:]}
    yield "attribution", desk | more
    yield "missing_day", {**desk, "var_99": [None, *[40_000] * 249]}


def frtb_es():
    factors = {
        "SP500": {"risk_class": "equity", "liquidity_horizon": 10},
        "NASDAQ": {"risk_class": "equity", "liquidity_horizon": 20, "reduced": False},
    }
    yield "demo", {"dataset": "demo", "positions": POSITIONS, "factors": factors}
    classes = {"BANK": ("credit", 40), "POWER": ("commodity", 20), "GOLD": ("commodity", 60)}
    factors = {
        name: {"risk_class": risk_class, "liquidity_horizon": days}
        for name in HELD
        for risk_class, days in [classes.get(name, ("equity", 10))]
    }
    yield "fund", {**FUND, "factors": factors}
    ten_day = {"positions": 1e6, "factors": {"BANK": factors["BANK"]}, "ten_day": True}
    yield "ten_day", {"returns": {"BANK": moves(10).tolist()}, **ten_day}


def accuracy_study():
    yield "average/aparch", {"replications": 10, "models": {"m": AVERAGE}, "seed": 7}


def csv_of(columns, dates=HISTORY["dates"]):
    rows = [("Date", *columns), *zip(dates, *columns.values(), strict=True)]
    lines = (",".join("" if cell is None else str(cell) for cell in row) for row in rows)
    return "\n".join([*lines, ""]).encode()


def files():
    days = zip(DATES[-4:], *(prices[-4:] for prices in PRICES.values()), strict=True)
    rows = (f"{day},{n},{p}\n" for day, *row in days for n, p in zip(PRICES, row, strict=True))
    long = "".join(["Date,Ticker,Close\n", *rows]).encode()
    yield "tables/long", Case("tables", long)
    yield "datasets/long", Case("datasets", long, {"kind": "prices", "name": "Long"})
    yield "datasets/csv", Case("datasets", csv_of(GAPPY), {"kind": "prices"})
    yield "datasets/json", Case("datasets", DATASETS["fund"])
    day = {"dates": ["2019-01-02"], "prices": {"SP500": [2510.03], "NASDAQ": [6665.94]}}
    yield "datasets/append", Case("datasets/demo/append", day)
    yield "datasets/refused/append", Case("datasets/demo/append", day | {"dates": ["2018-01-02"]})
    common = {"seed": [7], "window": [440], "level": [0.95]}
    book = {"column": list(HELD), "position": list(HELD.values())}
    yield "report/figures/fund", Case(REPORT_FIGURES, csv_of(PRICES), common | book)
    units = {"column": ["BANK", "TECH"], "quantity": [4_000, -1_000], "horizon": [5]}
    yield (
        "report/figures/gaps",
        Case(REPORT_FIGURES, csv_of(GAPPY), {**common, **units, "window": [300]}),
    )
    own = csv_of({"PnL": (1e6 * SP500[-300:]).round(), "VaR": [20_000] * 300}, DATES[-300:])
    options = {**common, "window": [250], "column": ["PnL"], "kind": ["pnl"], "var-column": ["VaR"]}
    yield "report/figures/own_var", Case(REPORT_FIGURES, own, options)


def _cases():
    for make in (
        risk,
        kernel_conditional_risk,
        allocation,
        what_if,
        portfolio_risk,
        stress,
        risk_change,
        backtest,
        rolling_backtest,
        rolling_allocation,
        desk_test,
        frtb_es,
        accuracy_study,
    ):
        route = make.__name__.replace("_", "-")
        yield from ((f"{route}/{name}", Case(route, without(body))) for name, body in make())
    yield from files()


CASES = dict(_cases())
