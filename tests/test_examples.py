"""The programs in examples/ run against the service."""

import os
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from pytest import approx

from app.demo.fund import fund_upload


def output_of(name, api):
    command = [sys.executable, f"examples/{name}.py", str(api.base_url).rstrip("/")]
    environment = os.environ | {"no_proxy": "*", "PYTHONPATH": "client", "MPLBACKEND": "agg"}
    ran = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert ran.returncode == 0, ran.stderr
    return ran.stdout


def test_the_pre_trade_loop(api):
    *orders, close = output_of("pre_trade", api).splitlines()
    assert ["is accepted" in line for line in orders] == [True, False, True]
    assert "2018-12-28" in orders[0] and "2018-12-31" in close


def test_the_tour_from_a_frame(api):
    ranking, shares, check = (
        part.splitlines() for part in output_of("quant_tour", api).split("\n\n")
    )
    assert len(ranking) == 5 and ranking[2].startswith("gjr_pareto")
    total = sum(float(line.split()[-3]) for line in shares[2:])
    assert f"ES is {total:,.0f} after 2018-12-31" in check[0]
    assert [line.split()[-1] for line in check[-2:]] == ["False", "True"]


def test_the_month_of_a_fund(api):
    """Its figures are those of the true closes, which had no wrong price and no split."""
    lines = output_of("fund_month", api).splitlines()
    fund = {key: value for key, value in fund_upload().items() if key not in ("name", "attributes")}
    closes = pd.DataFrame(fund["prices"], index=fund["dates"])
    listed = fund["dates"].index("2018-12-10")
    fund["prices"]["UK_SHARE_simulated"][:listed] = [None] * listed
    fund["proxies"] = {"UK_SHARE_simulated": {"series": "EU_SHARE_simulated", "scale": 1}}

    def risk(end, level, **quantities):
        asked = {"missing": "carry", "lookback": 500, "end": end, "levels": [level]}
        found = api.call("risk", **fund, **asked, quantities=quantities)
        return found["estimates"][0], found["data_used"]["net_value"]

    def use(end, **traded):
        es, nav = risk(end, 0.975, **held | traded)[0]["es"], risk(end, 0.975, **held)[1]
        return f"Fund ES {es:,.0f} of {0.02 * nav:,.0f}"

    macro = risk("2018-12-03", 0.975, treasury=30_000, oil_future=40)[0]["es"]
    assert lines[0] == f"04 Dec: +30 oil_future refused: Macro ES {macro:,.0f} of 80,000"
    held = {"us_shares": 1_600, "eu_shares": 20_000, "treasury": 30_000, "oil_future": 10}
    assert lines[1] == f"11 Dec: +50000 uk_shares allowed: {use('2018-12-10', uk_shares=50_000)}"
    held["uk_shares"] = 50_000
    assert lines[2] == f"14 Dec: +400 us_shares refused: {use('2018-12-13', us_shares=2_000)}"
    assert lines[3] == f"20 Dec: -10000 eu_shares allowed: {use('2018-12-19', eu_shares=15_000)}"

    rows = [line.split() for line in lines if line.startswith("2018")]
    days = {day: (float(loss), float(var)) for day, loss, var, _ in rows}
    assert list(days) == list(closes["2018-12":].index)
    # On the day of the split the fund loses what its value falls by, and its oil futures' loss.
    (forecast, before), (_, after) = (risk(f"2018-12-{day}", 0.99, **held) for day in (14, 17))
    oil = 10_000 * (closes.WTI["2018-12-14"] - closes.WTI["2018-12-17"])
    # A loss leaves out the bond's three days of interest, which are under 1,000.
    assert days["2018-12-17"][0] == approx(before - after + oil, abs=1_000)
    assert days["2018-12-17"][1] == approx(forecast["var"], abs=0.5)
    assert int(lines[-1].split()[1]) == sum(loss > var for loss, var in days.values()) == 3


@pytest.mark.skipif(not shutil.which("npm"), reason="needs npm")
@pytest.mark.drill
def test_the_typescript_client_compiles_and_runs(api, tmp_path):
    for folder in ("examples/typescript", "openapi"):
        shutil.copytree(folder, tmp_path / folder, ignore=shutil.ignore_patterns("node_modules"))
    command = f"npm install && npm start -- {api.base_url}"
    folder = tmp_path / "examples/typescript"
    ran = subprocess.run(command, shell=True, cwd=folder, capture_output=True, text=True)
    assert "At 0.8, VaR is 13000 and ES is 28000." in ran.stdout, ran.stdout + ran.stderr
