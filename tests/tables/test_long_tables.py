"""A row for each date and series; vectors in one cell; series in their own time zones."""

import random
from datetime import date, timedelta

import pandas as pd
import pytest

from app.core.notices.errors import LimitError, RiskError
from tests.tables.files import codes, csv, read

DAYS = [str(date(2020, 1, 13) + timedelta(n)) for n in range(12)]
SERIES = {"A": [10.5 + n for n in range(12)], "B": [90.25 - n for n in range(12)]}
ROWS = [(day, name, v) for name in SERIES for day, v in zip(DAYS, SERIES[name], strict=True)]


@pytest.mark.parametrize("seed", range(20))
def test_any_order_and_gaps_agree_with_pandas(seed):
    draw = random.Random(seed)
    names = draw.choice([["A", "B", "C"], ["10107", "12490", "7"], ["0700", "X", "Y", "9"]])
    rows = [(d, n, round(draw.gauss(0, 9), 2)) for d in DAYS for n in names if draw.random() < 0.9]
    expected = pd.DataFrame(rows).pivot(index=0, columns=1, values=2)
    rows += draw.sample(rows, 3)
    draw.shuffle(rows)
    key = draw.choice(["ticker", "desk", "grp"])
    table = read(csv(f"{key},date,x", [(name, day, value) for day, name, value in rows]))
    assert (table.read_as.series_column, table.read_as.value_column) == (key, "x")
    found = pd.DataFrame(table.columns, table.dates, dtype=float)
    assert found[expected.columns].equals(expected) and len(found.columns) == len(names)
    assert "duplicates_dropped" in codes(table)


@pytest.mark.parametrize(
    "text",
    [
        csv("", ROWS),
        csv("date,ticker,close", [(d, s if d < DAYS[5] else s.lower(), v) for d, s, v in ROWS]),
        "Closes\nAs of,2020-02-01\n\n" + csv("DATE,SYMBOL,CLOSE", ROWS) + "\nSource: us\n",
        csv("Datum;Aktie;Kurs", ROWS, ";").replace(".", ","),
        csv("date,ticker,close,volume", [(*row, 100 + n) for n, row in enumerate(ROWS)]),
        csv(",date,permno,ticker,prc", [(n, d, ord(s), s, v) for n, (d, s, v) in enumerate(ROWS)]),
        csv("date,a,b,c,d,e,close", [(d, "x", "y", s, "z", "w", v) for d, s, v in ROWS], ","),
    ],
)
def test_every_form_gives_the_same_series(text):
    table = read(text)
    assert (table.dates, table.columns) == (DAYS, SERIES)


def test_two_columns_name_a_series():
    rows = [(d, desk, s, v * (1 + (desk == "FX"))) for desk in ("IR", "FX") for d, s, v in ROWS]
    table = read(csv("date,desk,book,pnl", rows))
    assert table.read_as.series_column == "desk,book"
    assert (table.columns["IR / B"], table.columns["FX / A"][0]) == (SERIES["B"], 21)
    assert read(csv("date,desk,book,pnl", rows), series_column="desk,book").columns == table.columns


def test_tickers_that_share_no_date_are_still_apart():
    table = read(csv("date,ticker,close", ROWS[:6] + ROWS[18:]))
    assert table.columns["A"] == SERIES["A"][:6] + [None] * 6


def test_a_second_value_for_one_date_is_a_question():
    text = csv("date,desk,pnl", [*ROWS, (DAYS[3], "A", 1)])
    with pytest.raises(RiskError, match="Line 26 gives 'A'") as refused:
        read(text)
    assert (refused.value.field, [*refused.value.choices]) == (
        "duplicates",
        ["last", "sum", "first"],
    )
    assert all("series_column" not in answer.fields for answer in refused.value.answers)
    for rule, value in {"last": 1, "sum": SERIES["A"][3] + 1, "first": SERIES["A"][3]}.items():
        table = read(text, duplicates=rule)
        assert table.columns == {**SERIES, "A": [*SERIES["A"][:3], value, *SERIES["A"][4:]]}
        assert "duplicates_merged" in codes(table)
    assert len(read(text, series_column="none").columns["pnl"]) == 25


def test_trades_add_up_to_their_desk_s_pnl_but_not_to_its_var():
    rows = [(day, desk, 5, 40) for day in DAYS for desk in "AB" for _ in range(2)]
    own = read(csv("date,desk,pnl,VaR", rows), duplicates="sum").rows_of("A")
    assert own.columns == {"pnl": [10] * len(DAYS), "VaR": [40] * len(DAYS)}


def test_a_wide_table_s_repeated_date_follows_duplicates_too():
    text = "Date,A\n2020-01-13,1.5\n2020-01-14,2\n2020-01-13,3\n"
    assert read(text, duplicates="last").columns == {"A": [3, 2]}


def test_a_spoilt_value_is_not_replaced_by_another_column():
    rows = [(*row, 5.5 + n) for n, row in enumerate([*ROWS[:-1], (DAYS[-1], "B", "x")])]
    with pytest.raises(RiskError, match="line 25, 'x' in 'close'"):
        read(csv("date,ticker,close,open", rows))


@pytest.mark.parametrize("field", ["series_column", "value_column"])
def test_an_unknown_column_comes_with_the_known_ones(field):
    with pytest.raises(RiskError) as refused:
        read(csv("date,ticker,close", ROWS), **{field: "CLOSE"})
    assert (refused.value.field, next(iter(refused.value.choices))) == (field, "close")


def test_scenarios_line_up_by_their_number():
    rows = [(DAYS.index(day) + 1, name, value) for day, name, value in ROWS]
    random.Random(1).shuffle(rows)
    table = read(csv("scenario,desk,pnl", rows))
    assert (table.dates, table.columns) == (None, SERIES)


def test_events_on_one_date_stay_one_series():
    rows = [(DAYS[n // 3], n % 2, 1.5 + n) for n in range(36)]
    assert len(read(csv("date,insured,loss", rows)).columns["loss"]) == 36


def test_a_sparse_table_cannot_outgrow_the_limit():
    rows = [(date(2000, 1, 1) + timedelta(n), f"T{n % 50}", 1.5) for n in range(2500)]
    with pytest.raises(LimitError, match="50 series of 2,500"):
        read(csv("date,ticker,close", rows))


WEEK = DAYS[:5]
TOKYO = [(f"{day} 00:00:00+09:00", "A", v) for day, v in zip(WEEK, SERIES["A"], strict=False)]
NEW_YORK = [(f"{day} 00:00:00-05:00", "B", v) for day, v in zip(WEEK, SERIES["B"], strict=False)]


@pytest.mark.parametrize("in_utc", [False, True])
@pytest.mark.parametrize("is_long", [False, True])
def test_closes_in_their_own_time_zones_are_joined_by_day(is_long, in_utc):
    rows = [
        (pd.Timestamp(when).tz_convert("UTC") if in_utc else when, name, value)
        for when, name, value in TOKYO + NEW_YORK
    ]
    wide = [(when, *((value, "") if name == "A" else ("", value))) for when, name, value in rows]
    table = read(csv("Date,Market,Close", rows) if is_long else csv("Date,A,B", wide))
    assert (table.dates, table.columns) == (WEEK, {n: v[:5] for n, v in SERIES.items()})
    assert "joined_by_day" in codes(table)


def test_hourly_series_keep_their_hours():
    rows = [(f"2020-01-13 {10 + DAYS.index(day)}:00", name, value) for day, name, value in ROWS]
    table = read(csv("time,ticker,close", rows))
    assert (table.dates[1], table.columns) == ("2020-01-13T11:00:00", SERIES)


@pytest.mark.parametrize(
    ("separator", "form", "mark"),
    [
        (",", "{}", ";"),
        (",", '"[{}]"', ", "),
        (";", "{}", "|"),
        (";", '"{}"', ";"),
        ("\t", "{}", " "),
    ],
)
def test_vectors(separator, form, mark):
    rows = [("2020-01-13", n, form.format(mark.join(map(str, v)))) for n, v in SERIES.items()]
    table = read(csv(separator.join(["AsOfDate", "TradeID", "PnL"]), rows, separator))
    assert (table.dates, table.columns, table.read_as.value_column) == (None, SERIES, "PnL")


def test_only_the_last_day_s_vectors_are_read():
    table = read("Date,Trade,PnL\n2020-01-14,A,4;5;6\n2020-01-13,A,1;2;3\n")
    assert table.columns == {"A": [4, 5, 6]} and "lines_skipped" in codes(table)


@pytest.mark.parametrize(
    ("last", "hint"), [("1;2;3;4", "has 4 values"), ("1;2;x", "'x'"), ("7", "no vector")]
)
def test_a_spoilt_vector(last, hint):
    with pytest.raises(RiskError, match=hint):
        read(f"Trade,PnL\nA,1;2;3\nB,{last}\n")


def test_tenors_name_series_and_each_keeps_its_own_percent_sign():
    rows = [(d.replace("-", ""), t, v) for d in DAYS for t, v in ((0.5, "4.5%"), (2, 4.25))]
    table = read(csv("maturity,datadate,yield", [(t, d, v) for d, t, v in rows]))
    assert (table.dates, [*table.columns], table.percent_columns) == (DAYS, ["0.5", "2"], ["0.5"])


@pytest.mark.parametrize("odd", ["Nestle\u0301", "\uff2eestlé", "Nestlé."])
def test_another_form_of_a_name_does_not_split_its_series(odd):
    names = ["Nestlé", "ABB", odd, "ABB", "Nestlé", "ABB"]
    rows = [f"2024-01-{15 + i // 2},{name},{i + 0.5}" for i, name in enumerate(names)]
    assert read("\n".join(["date,ticker,close", *rows])).columns["Nestlé"] == [0.5, 2.5, 4.5]


def test_many_values_on_one_date_may_be_events():
    rows = [(day, desk, n) for day in DAYS for desk in "AB" for n in (5, -7)]
    with pytest.raises(RiskError) as asked:
        read(csv("date,desk,pnl", rows), series_column="desk")
    assert asked.value.answers[-1].fields == {"series_column": ["none"]}
