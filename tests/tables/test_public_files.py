"""Files as their users downloaded them. The expected values were read from the files' own lines."""

import pytest

from app.core.notices.errors import RiskError
from app.report.guesses import choose_columns, guess_kind
from app.tables.base import Options
from app.tables.holdings import read_holdings
from app.tables.reader import read_table

# The suggested column, its kind, its count, and its first and last values.
READINGS = """
yahoo_gdaxi_null_rows.csv|Adj Close|prices|575|1987-12-30 1005.190002|1990-04-12 1909.869995
yfinance_rut_multiheader.csv|Close|prices|597|2010-01-04 640.0999755859375|2012-05-15 777.3599853515625
investing_sp500.csv|Price|prices|599|2020-06-29 3053.24|2022-11-10 3956.37
fred_dexuseu.csv|DEXUSEU|prices|580|1999-01-04 1.1812|2001-04-19 0.8909
bundesbank_eurusd_de.csv|BBEX3.D.USD.EUR|prices|416|1999-01-04 1.1789|2000-08-11 0.9132
french_factors_daily.csv|Mkt-RF|percent_returns|595|1926-07-01 0.1|1928-06-29 0.49
nasdaq_aapl_dollar.csv|Close/Last|prices|599|2017-10-11 156.55|2020-02-28 273.36
stooq_spx_pl.csv|Zamkniecie|prices|599|2015-01-02 2058.2|2017-05-18 2365.72
eia_wti.csv|Cushing OK WTI|a question|595|2019-04-10 64.62|2021-08-23 65.65
eia_wti.xls|Cushing, OK WTI|a question|597|2019-04-08 64.37|2021-08-23 65.65
brent.parquet|BRENT_USD|prices|1270|2021-01-04 51.53|2025-12-30 62.02
ecb_eurofxref.zip|USD|prices|599|2018-03-13 1.2378|2020-07-17 1.1428
us_treasury_curve.csv|1 Mo|rates|377|2023-01-03 4.17|2024-07-03 5.49
markit_itraxx.csv|ConvSpread|rates|599|2022-08-08 99.87|2024-11-26 58.01
nikkei_sjis.csv|終値|prices|598|2019-05-20 21301.73|2021-10-27 29098.24
stocks_long.csv|MSFT|prices|123|2000-01-01 39.81|2010-03-01 28.8
crsp_wrds_long.csv|MSFT|returns|250|2019-01-02 -0.00443|2019-12-27 0.001828
"""  # noqa: E501


@pytest.fixture
def public(reference_dir):
    def read(name, **options):
        content = (reference_dir / "files" / name).read_bytes()
        return read_table(content, Options(**options), 2_000_000, 500)

    return read


def present(values):
    return [value for value in values if value is not None]


@pytest.mark.parametrize("line", READINGS.split("\n")[1:-1], ids=lambda line: line.split("|")[0])
def test_a_series(public, line):
    name, column, kind, count, first, last = line.split("|")
    table = public(name)
    assert table.suggested_column.startswith(column)
    pairs = zip(table.dates, table.columns[table.suggested_column], strict=True)
    found = [f"{day} {value}" for day, value in pairs if value is not None]
    assert (len(found), found[0], found[-1]) == (int(count), first, last)
    if kind == "a question":
        with pytest.raises(RiskError, match="2020-04-20") as refused:
            guess_kind(table, choose_columns(table, []))
        assert (refused.value.field, next(iter(refused.value.choices))) == ("kind", "rates")
    else:
        assert guess_kind(table, choose_columns(table, [])) == kind


def test_long_tables_of_shares(public):
    stocks = public("stocks_long.csv")
    assert (len(stocks.columns), len(present(stocks.columns["GOOG"]))) == (5, 68)
    crsp = public("crsp_wrds_long.csv")
    assert (crsp.read_as.series_column, crsp.read_as.value_column) == ("TICKER", "RET")
    assert choose_columns(crsp, ["RET"]) == ["MSFT", "IBM"]
    by_code = public("crsp_wrds_long.csv", series_column="PERMNO", value_column="PRC")
    assert by_code.columns["10107"][:2] == [101.12, 97.4]


def test_desks_are_added_up(public):
    table = public("desk_pnl_long.csv")
    desks = choose_columns(table, [])
    totals = [sum(day) for day in zip(*(table.columns[desk] for desk in desks), strict=True)]
    assert (len(desks), table.read_as.value_column, guess_kind(table, desks)) == (
        7,
        "pnl_total",
        "pnl",
    )
    assert (len(totals), totals[0], totals[-1]) == (32, 45313, 50880)
    assert (table.dates[0], table.dates[-1]) == ("2020-01-01", "2020-02-01")


def test_a_vector(public):
    table = public("pnl_vector.csv")
    (values,) = table.columns.values()
    assert (len(values), values[:2], guess_kind(table, ["Trade1"])) == (
        254,
        [4777.03, -35280.68],
        "pnl",
    )


def test_returns_with_their_var(public):
    table = public("returns_with_var.csv")
    assert choose_columns(table, []) == ["portfolio_return"]
    for name, violations in (("VaR_hist_99", 7), ("VaR_hist_95", 21)):
        pairs = zip(table.columns["portfolio_return"], table.columns[name], strict=True)
        hits = [value < var for value, var in pairs if var is not None]
        assert (len(hits), sum(hits)) == (331, violations)


def test_a_fund_s_holdings(public, reference_dir):
    content = (reference_dir / "files" / "ishares_holdings.csv").read_bytes()
    held = read_holdings(content)
    assert (len(held.amounts), held.unit, held.name_column) == (507, "money", "Ticker")
    assert sum(held.amounts.values()) == pytest.approx(305_606_258_188.73, abs=0.01)
    assert read_holdings(content, quantities=True).amounts["AAPL"] == 132_089_986
    with pytest.raises(RiskError, match="list of holdings"):
        choose_columns(public("ishares_holdings.csv"), [])
