"""From a DataFrame of prices to a ranked backtest, an allocation and a what-if.

    python examples/quant_tour.py [URL]

It needs a running service, pandas, and the client: pip install ./client
"""

import sys

import pandas as pd

import tailgauge

URL = sys.argv[1] if sys.argv[1:] else "http://127.0.0.1:8000"
MODELS = {
    "historical": {},
    "riskmetrics": {"filter": {"type": "ewma"}, "estimator": {"type": "innovations"}},
    "gjr_pareto": {"filter": {"type": "gjr", "innovations": "t"}, "estimator": {"type": "gpd"}},
}

client = tailgauge.Client(URL)
prices = pd.read_csv(f"{URL}/demo.csv", index_col=0, parse_dates=True).loc["2011":]
book = pd.Series({"S&P 500": 1_000_000, "NASDAQ": -400_000})

rolled = client.rolling_backtest(prices=prices, positions=book, window=1_000, models=MODELS, seed=1)
print(rolled.to_frame("ranking")[["rank", "grade", "violations", "expected_violations"]], "\n")

model = {"filter": {"type": "ewma", "reversion": 0.02}}
shares = client.allocation(prices=prices, positions=book, levels=[0.975], model=model)
print(shares.to_frame()[["es_contribution", "share", "marginal_es"]], "\n")

history = client.datasets.create(prices, kind="prices", name="Index closes")
check = client.what_if(
    dataset=history,
    positions=book,
    model=model,
    trades={"buy": {"quantities": {"S&P 500": 300}}, "hedge": {"positions": {"NASDAQ": -200_000}}},
    limit={"measure": "es", "value": 50_000},
)
print(f"ES is {check.before.es:,.0f} after {check.data_used.as_of}. With each trade:")
print(check.to_frame()[["es", "incremental_es", "within_limit"]])
