"""A fund's month: keep its history up, check its orders against limits, and backtest it.

With a running service, pandas and the client:  python examples/fund_month.py [URL]
"""

import sys
import warnings

import pandas as pd

import tailgauge

EU, UK = "EU_SHARE_simulated", "UK_SHARE_simulated"
DESKS = {"Equities": ["us_shares", "eu_shares", "uk_shares"], "Macro": ["treasury", "oil_future"]}
ES_LIMITS = {"Equities": 220_000, "Macro": 80_000}
ORDERS = {4: ("Macro", "oil_future", 30), 11: ("Equities", "uk_shares", 50_000)}  # By day.
ORDERS |= {14: ("Equities", "us_shares", 400), 20: ("Equities", "eu_shares", -10_000)}
client = tailgauge.Client(*sys.argv[1:])
warnings.simplefilter("ignore", tailgauge.NoteWarning)

# The built-in fund stands in for a price feed. It has holidays, and three more events are staged.
feed = client.datasets.values("demo-fund", start="2018-12-01")
feed.loc[:"2018-12-09", UK] = None  # Not listed yet.
feed.loc["2018-12-12", "WTI"] *= 10  # A wrong close, which the append will warn of.
feed.loc["2018-12-17":, EU] /= 2  # A split.
demo = client.datasets.get("demo-fund")
listing = {"uk_shares": demo.instruments.pop("uk_shares")}
terms = {field: demo[field] for field in ("currency", "fx", "curves", "instruments")}
past = client.datasets.values("demo-fund", end="2018-11-30").drop(columns=UK)
client.datasets.create(past, kind="prices", alias="fund", **terms)

opening = {"us_shares": 1_600, "eu_shares": 20_000, "treasury": 30_000, "oil_future": 10}
held = pd.DataFrame(opening, index=feed.index)  # The quantities during each day.
data = {"dataset": "fund", "missing": "carry"}
for date, closes in feed.iterrows():
    if date.day == 11:  # The new share has its first close. Another stands in for its past.
        client.datasets.revise("fund", instruments=listing)
        held["uk_shares"], data["proxies"] = 0, {UK: {"series": EU, "scale": 1}}
    if date.day == 13:  # Yesterday's close is corrected.
        right = client.datasets.values("demo-fund", "WTI", start="2018-12-12", end="2018-12-12")
        client.datasets.revise("fund", values=right)
    if date.day == 17:  # Past prices are halved, so quantities double.
        client.datasets.revise("fund", splits=[{"series": EU, "date": date, "ratio": 2}])
        held["eu_shares"] *= 2
    if date.day in ORDERS:
        books = {"Fund": {"limits": [{"share_of_nav": 0.02}]}}
        for desk, names in DESKS.items():
            own, limits = held.loc[date].filter(names), [{"value": ES_LIMITS[desk]}]
            books[desk] = {"parent": "Fund", "quantities": own, "limits": limits}
        desk, name, size = ORDERS[date.day]
        trades = {"order": {"book": desk, "quantities": {name: size}}}
        order = client.limit_check(**data, lookback=500, books=books, trades=trades).trades.order
        held.loc[date:, name] += size if order.allowed else 0
        use = "{book} ES {used:,.0f} of {value:,.0f}".format(**order.binding)
        print(f"{date:%d %b}: {size:+} {name} {'allowed' if order.allowed else 'refused'}: {use}")
    client.datasets.append("fund", closes.dropna(), partial=True)

month = client.rolling_backtest(**data, quantities=held, window=500, forecast_start="2018-12-01")
print(month.to_frame().round(), month.to_frame("ranking")[["violations", "grade"]], sep="\n")
