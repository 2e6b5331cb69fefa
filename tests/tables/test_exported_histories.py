"""Vendors' exports of histories. The expected values were read from the files' own lines."""

import numpy as np
import pytest

from app.core.notices.errors import RiskError
from app.report.guesses import guess_kind
from app.tables.base import Options
from app.tables.reader import read_table

# A column, its count, and its first and last values; then the answer, if the file asks for one.
READINGS = """
bdh_date_per_ticker.xlsx|SPX Index|170|2024-04-30 5035.69|2024-12-31 5881.63|
bdh_date_per_ticker.xlsx|SH US Equity|140|2024-06-12 46.6|2024-12-31 42.38|
ore_overlapping_10day_pnl.csv|PLAmount|715|2016-12-30 -549708.988605|2019-12-13 -203000.526464|
yfinance_multi.csv|Adj Close AAPL|100|2022-08-10 167.20144653320312|2022-12-30 128.57786560058594|
msci_world.xls|WORLD Standard (Large+Mid Cap)|566|1969-12-31 100.0|2017-01-31 1792.403|
msci_danish_months.csv|DENMARK Standard (Large+Mid Cap)|566|1969-12-31 100.0|2017-01-31 7418.101|
csmar_daily.csv|000651|26|2017-01-03 25.06|2017-02-14 26.9|
datastream_rows.csv|SLB|27|1999-01-01 1328.46|2025-01-01 3923.15|
fed_h15.csv|RIFLGFCM01_N.B|134|2023-07-19 5.37|2024-01-30 5.53|
rba_day1.csv|FXRUSD|59|2025-08-08 0.6519|2025-10-30 0.6595|
rba_day2.csv|FXRUSD|1|2025-10-31 0.6551|2025-10-31 0.6551|
backtest_spanish.xlsx|Perdida real|400|2018-01-01 101.0|2019-02-04 200.0|
returns_one_400pct.csv|Return|140|2021-01-04 0.004458237592520688|2021-07-16 0.059780044709858676|
desks_gap.csv|Equities|320|2023-04-10 100915.0|2024-06-28 -42408.0|
desks_duplicate.csv|Equities|320|2023-04-10 100915.0|2024-06-28 -42408.0|duplicates=last
var_15_actual_3_hypothetical.xlsx|VaR 99%|300|2023-05-08 1000000.0|2024-06-28 1068744.0|
var_holidays.csv|Actual P&L|292|2023-05-08 212190.0|2024-06-28 102552.0|
"""


@pytest.fixture
def exported(reference_dir):
    return lambda name: (reference_dir / "files" / "exports" / name).read_bytes()


def read(content, **options):
    return read_table(content, Options(**options), 2_000_000, 500)


@pytest.mark.parametrize("line", READINGS.split("\n")[1:-1], ids=lambda line: line.split("|")[0])
def test_a_series(exported, line):
    name, column, count, first, last, answer = line.split("|")
    options = dict([answer.split("=")]) if answer else {}
    for field, value in options.items():
        with pytest.raises(RiskError) as asked:
            read(exported(name))
        assert asked.value.field == field and value in asked.value.choices
    table = read(exported(name), **options)
    pairs = zip(table.dates, table.columns[column], strict=True)
    found = [f"{day} {value}" for day, value in pairs if value is not None]
    assert (len(found), found[0], found[-1]) == (int(count), first, last)


def test_a_hedge_on_its_own_dates(exported):
    table = read(exported("bdh_date_per_ticker.xlsx"))
    prices = np.array([*table.columns.values()], dtype=float)
    losses = -1e6 * (prices[:, 1:] / prices[:, :-1] - 1).sum(axis=0)
    losses = losses[~np.isnan(losses)]
    var = np.quantile(losses, 0.975, method="inverted_cdf")
    assert (losses.size, var) == (139, pytest.approx(1083.37, abs=0.005))


def test_overlapping_periods_are_known(exported):
    for column in (None, "PLDate2"):
        table = read(exported("ore_overlapping_10day_pnl.csv"), date_column=column)
        var = np.quantile(-np.array(table.columns["PLAmount"]), 0.99, method="inverted_cdf")
        # ORE's own figure for this file.
        assert (table.span, var) == (10, pytest.approx(874_503.35, abs=0.005))


def test_stated_units(exported):
    yields = read(exported("fed_h15.csv"))
    assert set(yields.units.values()) == {"Percent:_Per_Year"}
    assert guess_kind(yields, [*yields.columns]) == "rates"
    assert read(exported("rba_day1.csv")).units["FXRJY"] == "JPY"


def test_a_missing_row_is_a_gap(exported):
    table = read(exported("desks_gap.csv"))
    assert table.columns["FX"][table.dates.index("2024-06-03")] is None


def test_the_next_day_s_file_can_be_appended(api, exported):
    stored = api.post("/v1/datasets?kind=prices", content=exported("rba_day1.csv")).json()
    longer = api.post(f"/v1/datasets/{stored['id']}/append", content=exported("rba_day2.csv"))
    assert (longer.json()["rows"], longer.json()["as_of"]) == (60, "2025-10-31")


def test_series_in_rows_are_one_dataset_whether_said_or_seen(api, exported):
    seen, said = (
        api.post(f"/v1/datasets?kind=prices{query}", content=exported("datastream_rows.csv"))
        for query in ("", "&layout=rows")
    )
    assert seen.json()["id"] == said.json()["id"]
    assert seen.json()["first_date"] == "1999-01-01"
