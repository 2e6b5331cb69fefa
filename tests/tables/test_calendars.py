"""Tables with several columns of dates, or with their dates across."""

from datetime import date, timedelta
from itertools import pairwise, zip_longest

import numpy as np
import pandas as pd
import pytest

from app.core.notices.errors import RiskError
from tests.tables.files import codes, csv, read

DAYS = [date(2020, 1, 13) + timedelta(n) for n in range(400)]
FORMS = {
    "headed alike": ("Date,{0}", "{day},{value}", ","),
    "numbered by pandas": ("Date.{1},{0}", "{day},{value}", ","),
    "set apart": ("{0} Date,{0}", "{day},{value}", ",,"),
    "ticker over its dates": ("{0},", "{day},{value}", ",,"),
    "dates as numbers": ("Date,{0}", "{day:%Y%m%d},{value}", ","),
    "dates after the values": ("{0},Date", "{value},{day}", ","),
}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("form", FORMS)
def test_series_with_their_own_dates_are_joined_as_pandas_joins_them(form, seed):
    header, cell, between = FORMS[form]
    rng = np.random.default_rng(seed)
    series = {
        name: {DAYS[i]: round(rng.uniform(1, 9), 2) for i in sorted(rng.permutation(400)[:count])}
        for name, count in zip("ABC", rng.permutation([12, 300, 350]), strict=True)
    }
    blocks = [
        [header.format(name, n), *(cell.format(day=d, value=v) for d, v in values.items())]
        for n, (name, values) in enumerate(series.items())
    ]
    table = read("\n".join(map(between.join, zip_longest(*blocks, fillvalue=","))))
    joined = pd.DataFrame(series).sort_index()
    assert table.dates == [*map(str, joined.index)]
    assert table.columns == joined.astype(object).where(joined.notna(), None).to_dict("list")
    assert table.read_as.date_column == "each"


def test_tickers_above_their_fields_name_the_series():
    text = "SPX Index,,,DAX Index,\nDate,PX_LAST,,Date,PX_LAST\n"
    text += "2020-01-13,1.5,,2020-01-14,3.5\n2020-01-14,2.5,,2020-01-15,4.5\n"
    assert read(text).columns == {
        "SPX Index PX_LAST": [1.5, 2.5, None],
        "DAX Index PX_LAST": [None, 3.5, 4.5],
    }


def test_a_row_number_and_an_empty_last_series_do_not_turn_the_dates_round():
    rows = [(i, DAYS[i], i + 0.5, DAYS[i + 9], "") for i in range(5)]
    assert read(csv("n,Date,A,Date,B", rows)).dates == [*map(str, DAYS[:5])]


def test_a_value_without_its_own_date_is_refused():
    with pytest.raises(RiskError, match="Line 3 has a value of 'B', but no date in column 3"):
        read("Date,A,Date,B\n2020-01-13,1.5,2020-01-14,2\n2020-01-14,1.6,,3\n")


def test_a_date_that_may_be_a_detail_of_the_row_is_a_question():
    text = csv(
        "Date,Spot,Delivery,Forward", [(DAYS[i], 1.5, DAYS[i + 30], i + 0.5) for i in range(5)]
    )
    with pytest.raises(RiskError) as asked:
        read(text)
    assert (asked.value.field, [*asked.value.choices]) == (
        "date_column",
        ["each", "Date", "Delivery"],
    )
    assert read(text, date_column="Date").columns["Forward"] == [0.5, 1.5, 2.5, 3.5, 4.5]
    assert read(text, date_column="Delivery").dates[0] == str(DAYS[30])
    assert len(read(text, date_column="each").dates) == 10
    for wrong, hint in (("Day", "no such column"), ("Spot", "holds no dates")):
        with pytest.raises(RiskError, match=hint):
            read(text, date_column=wrong)


def test_it_is_asked_too_where_only_the_second_is_named_like_a_date():
    with pytest.raises(RiskError, match="Set date_column"):
        read(csv("Traded,Price,Date,Volume", [(DAYS[i], 1.5, DAYS[i + 2], i) for i in range(5)]))


def test_a_date_that_repeats_is_an_attribute():
    rows = [(DAYS[i], i + 0.5, DAYS[i // 10], 7 * i) for i in range(30)]
    table = read(csv("Date,Close,Last split,Volume", rows))
    assert (len(table.dates), table.columns["Volume"][-1]) == (30, 203)


@pytest.mark.parametrize("span", [2, 5, 10])
def test_two_dates_are_a_period_only_if_the_values_overlap(span):
    daily = np.random.default_rng(span).normal(size=380)
    sums = np.convolve(daily, np.ones(span), "valid")
    for values, expected in ((sums, span), (daily, 1), (daily.cumsum(), 1)):
        table = read(csv("From,To,PnL", zip(DAYS, DAYS[span:], values, strict=False)))
        assert (table.span, "losses_look_overlapped" in codes(table)) == (expected, expected > 1)


BONDS = [(f"XS{i}", f"{2060 + i}-05-15", 99.5 + i % 3, f"{2001 + i}-05-15") for i in range(9)]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("ISIN,Maturity,Price", "{0},{1},{2}"),
        ("Maturity Date,Price", "{1},{2}"),
        ("ISIN,Maturity Date,Price", "{0},{3},{2}"),
        ("ISIN,Fälligkeit,Kurs", "{0},{1},{2}"),
        ("Date,ISIN,Fälligkeit,Kurs", "2020-01-13,{0},{3},{2}"),
        ("ISIN,Issue Date,Maturity Date,Price", "{0},{3},{1},{2}"),
        ("ISIN,Issue Date,Coupon,Maturity Date,Price", "{0},{3},2.5,{1},{2}"),
        ("Date,ISIN,Coupon,Maturity,Price", "2020-01-13,{0},2.5,{1},{2}"),
    ],
)
def test_a_list_of_bonds_is_no_history(header, row):
    with pytest.raises(RiskError, match="one day's list"):
        read("\n".join([header, *(row.format(*bond) for bond in BONDS)]))


def test_a_day_s_list_can_be_read_as_one_row():
    text = csv("Date,ISIN,Maturity,Price", [(DAYS[0], *bond[:3]) for bond in BONDS])
    with pytest.raises(RiskError) as asked:
        read(text)
    assert asked.value.answers[0].fields == {"series_column": ["ISIN"]}
    assert read(text, series_column="ISIN").columns["XS1"] == [100.5]


def test_a_bond_s_history_and_named_events_are_histories():
    bond = csv("Date,Maturity,Price", [(day, "2060-05-15", 99.5) for day in DAYS[:9]])
    events = csv("Event,Date,Loss", [(name, day, loss) for name, _, loss, day in BONDS])
    curve = csv("Maturity,1Y,2Y", [(day, 1.5, 2.5) for day in DAYS[:270:30]])
    assert len(read(curve).dates) == len(read(bond).dates) == len(read(events).dates) == 9


@pytest.mark.parametrize("periods", ["2021,2020,2019", "2021-01-01,2020-01-01,2019-01-01"])
def test_dates_across_make_each_row_a_series(periods):
    text = (
        f"Prices\nName,ISIN,{periods}\nA,X1,3.5,2.5,\nC,X3,No data,,\nB,X2,6%,5%,4%\nSource: us\n"
    )
    table = read(text)
    assert table.dates == ["2019-01-01", "2020-01-01", "2021-01-01"]
    assert table.columns == {"A": [None, 2.5, 3.5], "B": [0.04, 0.05, 0.06]}
    assert (table.attributes, table.percent_columns) == ({"ISIN": ["X1", "X2"]}, ["B"])
    assert codes(table) >= {"series_in_rows", "lines_skipped"}


def test_rows_of_one_name_are_a_question_and_the_layout_can_be_set():
    text = "Name,ISIN,2019,2020,2021\nA,X1,1.5,2.5,3.5\nA,X2,4.5,5.5,6.5\n"
    with pytest.raises(RiskError, match="several are named 'A'") as asked:
        read(text)
    assert [*asked.value.choices] == ["ISIN"]
    assert [*read(text, series_column="ISIN").columns] == ["X1", "X2"]
    assert read(text, layout="columns", header_line=1, series_column="none").columns["2020"] == [
        2.5,
        5.5,
    ]


def test_expiries_over_dated_rows_stay_the_names():
    text = "Date,2020-03-20,2020-06-19,2020-09-18\n2020-01-13,1.5,2,3\n2020-01-14,1.6,2,3\n"
    assert [*read(text).columns] == ["2020-03-20", "2020-06-19", "2020-09-18"]


@pytest.mark.parametrize(
    ("word", "month"),
    [("maj", 5), ("paź", 10), ("Mrz", 3), ("Jänner", 1), ("июня", 6), ("Ağu", 8), ("červen", 6)],
)
def test_month_names(word, month):
    assert read(f"Date;Close\n13 {word} 2020;1,5\n").dates == [f"2020-{month:02}-13"]


def test_a_close_is_known_by_its_bar_and_four_series_are_not_one():
    rng = np.random.default_rng(0)
    ends = 50 + rng.normal(size=41).cumsum()
    bars = [(a, max(a, b) + 0.1, min(a, b) - 0.1, b) for a, b in pairwise(ends)]
    for values, wanted in ((bars, "d"), (50 + rng.normal(size=(40, 4)), "a")):
        rows = [(day, *row) for day, row in zip(DAYS, values, strict=False)]
        assert read(csv("Date,a,b,c,d", rows)).suggested_column == wanted


def test_a_parquet_dataset_is_joined_as_its_csv_is(api):
    frame = pd.DataFrame(
        {"Date": DAYS[:5], "A": [1.5, 2, 3, 4, 5], "Date.1": DAYS[2:7], "B": [6.5, 7, 8, 9, 9.5]}
    )
    parquet, text = (
        api.post("/v1/datasets?kind=prices", content=content).json()
        for content in (frame.to_parquet(), frame.to_csv(index=False))
    )
    assert (parquet["id"], parquet["rows"]) == (text["id"], 7)


@pytest.mark.parametrize(
    ("serials", "options", "last"),
    [
        ("45295,45296,45299,45300,45301", {}, "2024-01-10"),
        ("45322,45351,45382,45412,45443", {}, "2024-05-31"),
        ("45295,45296,45297,45298,45299", {"date_format": "excel"}, "2024-01-08"),
    ],
)
def test_excel_s_day_numbers_can_stand_across(serials, options, last):
    table = read(f"Name,{serials}\nA,1.5,2,3,4,5\nB,6,7,8,9,10.5\n", **options)
    assert (table.dates[-1], table.columns["A"]) == (last, [1.5, 2, 3, 4, 5])


def test_numbered_scenarios_are_no_dates():
    text = "Name,45295,45296,45297,45298,45299\nA,1.5,2,3,4,5\nB,6,7,8,9,10.5\n"
    assert read(text, layout="rows").dates is None
