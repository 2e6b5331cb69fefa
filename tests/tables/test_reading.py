"""Small files of our own, in the forms that people save."""

import io
import zipfile
from datetime import date, datetime

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.core.notices.errors import LimitError, RiskError
from tests.tables.files import read

DAYS = ["2020-01-13", "2020-01-14", "2020-02-03"]
CLOSES = [1234.5, 1240.25, 999.0]


def lines(header="Date,Close", days=DAYS, values=CLOSES, separator=",", end="\n"):
    return end.join(
        [header, *(f"{day}{separator}{value}" for day, value in zip(days, values, strict=True)), ""]
    )


def workbook(rows, **other_sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for title, other_rows in other_sheets.items():
        sheet = book.create_sheet(title, 0)
        for row in other_rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def notices(table):
    return " ".join(f"{notice.code}: {notice.message}" for notice in table.notices)


SAME_TABLE = {
    "bom": lines().encode("utf-8-sig"),
    "utf-16": lines("Date\tClose", separator="\t", end="\r\n").encode("utf-16"),
    "utf-16 without a mark": lines().encode("utf-16-be"),
    "old mac": lines(end="\r"),
    "declared separator": "sep=;\n" + lines("Date;Close", separator=";"),
    "spaces": lines("Date   Close", separator="   "),
    "german": lines(
        "Datum;Close",
        ["13.01.2020", "14.01.2020", "03.02.2020"],
        ["1.234,50 €", "1.240,25 €", "999,00 €"],
        ";",
    ).encode("cp1252"),
    "french": lines(
        "Date;Close",
        ["13 janv. 2020", "14 janv. 2020", "3 févr. 2020"],
        ["1\u202f234,5", "1\u00a0240,25", "999"],
        ";",
    ),
    "swiss": lines(values=["CHF 1'234.50", "CHF 1'240.25", "CHF 999.00"]),
    "american": lines(
        days=["1/13/20", "1/14/20", "2/3/20"], values=['"$1,234.50"', '"$1,240.25"', "$999 "]
    ),
    "two-digit years": lines(days=["13.01.20", "14.01.20", "03.02.20"]),
    "month names": lines(days=['"Monday, January 13, 2020"', "14-Jan-20", "3rd Feb 2020"]),
    "japanese": lines("日付,Close", ["2020年1月13日", "2020年1月14日", "2020年2月3日"]).encode(
        "cp932"
    ),
    "yyyymmdd": lines(",Close", [20200113, 20200114, 20200203]),
    "time stamps": lines(days=[f"{day} 00:00:00-05:00" for day in DAYS]),
    "twelve-hour clock": lines(days=["1/13/2020 4:00 PM", "1/14/2020 4:00 PM", "2/3/2020 1:00 PM"]),
    "excel serials": lines(days=[43843, 43844, 43864]),
    "unix": lines("timestamp,Close", [1578873600, 1578960000, 1580688000]),
    "newest first": lines(days=DAYS[::-1], values=CLOSES[::-1]),
    "title and footer": "Prices, daily\nAs of,2020-02-04\n\n"
    + lines().replace("\n2020-02", "\n\n,\n2020-02")
    + "Total,3473.75\nSource: us\n",
    "repeated header": lines().replace("\n2020-02", "\nDate,Close\n2020-02"),
    "row names": lines('"Close"'),
    "trailing separators": lines("Date,Close,", values=[f"{value}," for value in CLOSES]),
    "workbook": workbook(
        [
            ["My prices"],
            [],
            [None, "Date", "Close"],
            *([None, date.fromisoformat(d), v] for d, v in zip(DAYS, CLOSES, strict=True)),
        ]
    ),
    "workbook behind a cover": workbook(
        [["Date", "Close"], *zip(map(datetime.fromisoformat, DAYS), map(str, CLOSES), strict=True)],
        Cover=[["Hello"]],
    ),
}


@pytest.mark.parametrize("name", SAME_TABLE)
def test_every_form_gives_the_same_table(name):
    table = read(SAME_TABLE[name])
    assert (table.dates, table.columns) == (DAYS, {"Close": CLOSES})


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (['"(1,234.5)"', "\u22123.25", "4.5-"], [-1234.5, -3.25, -4.5]),
        (["1.5%", "-0.25 %", "(2%)"], [0.015, -0.0025, -0.02]),
        (["1.5E-3", "2.5K", '"1,00,000.5"'], [0.0015, 2500, 100000.5]),
        (["null", "1.5", "#N/A"], [None, 1.5, None]),
        ([".", "N/A", "1.5"], [None, None, 1.5]),
    ],
)
def test_numbers(cells, values):
    assert read(lines(values=cells)).columns["Close"] == values


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1.5\n-2\n3\n", [1.5, -2, 3]),
        ("0,015\n-0,02\n", [0.015, -0.02]),
        ("x\n1,5\nNA\n2,25\n", [1.5, None, 2.25]),
    ],
)
def test_a_bare_column(text, values):
    table = read(text)
    assert (table.dates, list(table.columns.values())) == (None, [values])


def test_headers_of_several_rows():
    text = "Price,Close,Close,Open,Open\nTicker,A,B,A,B\nDate,,,,\n"
    text += "2020-01-02,1.5,2,3,4\n2020-01-03,5,6,7,8\n"
    assert list(read(text).columns) == ["Close A", "Close B", "Open A", "Open B"]
    merged = ",A,,B,\nDate,Open,Close,Open,Close\n2020-01-02,1.5,2,3,4\n2020-01-03,5,6,7,8\n"
    assert read(merged).suggested_column == "A Close"


def test_a_legacy_code_page_is_named():
    table = read(lines("Дата;Цена закрытия", separator=";").encode("cp1251"))
    assert list(table.columns) == ["Цена закрытия"] and "cp1251" in notices(table)


def test_times_are_kept_where_they_tell_rows_apart():
    table = read("Date,Time,Close\n2020-01-02,10:30,1.5\n2020-01-02,09:30,2\n")
    assert table.dates == ["2020-01-02T09:30:00", "2020-01-02T10:30:00"]


@pytest.mark.parametrize(
    ("text", "field", "settled", "expected"),
    [
        (
            lines(days=["01/02/2020", "02/02/2020", "03/02/2020"]),
            "date_format",
            "day_first",
            "2020-02-01",
        ),
        (
            lines(days=["01/02/2020", "02/02/2020", "03/02/2020"]),
            "date_format",
            "%m/%d/%Y",
            "2020-01-02",
        ),
        (lines(values=['"1,234"', '"1,240"', '"1,300"']), "decimal", ".", 1234),
        ("1,234\n1,240\n", "decimal", ",", 1.234),
        (
            lines("Date;Close", values=["1.234", "1.240", "1.300"], separator=";"),
            "decimal",
            ",",
            1234,
        ),
    ],
)
def test_a_doubt_names_the_parameter_that_settles_it(text, field, settled, expected):
    with pytest.raises(RiskError, match=field) as refused:
        read(text)
    assert (refused.value.code, refused.value.field) == ("ambiguous_file", field)
    table = read(text, **{field: settled})
    assert expected in ((table.dates or [None])[0], table.columns[table.suggested_column][0])


@pytest.mark.parametrize(
    ("content", "hint"),
    [
        (b"", "empty"),
        ("Date,Close\n", "No column of numbers"),
        (lines(values=[1.5, "about 2", 3]), "line 3, 'about 2'"),
        (lines(values=[1.5, "1e999", 3]), "line 3, '1e999'"),
        (lines(values=["1,5", "2,5", "3,5"]), "Line 2 has 3 cells"),
        (lines(days=["2020-01-13", "2020-02-30", "2020-03-01"]), "Line 3 has '2020-02-30'"),
        (lines(days=["2020-01-13", "", "2020-03-01"]), "Line 3 has values"),
        (
            lines(days=["2020-1x-13", "2020-01-14", "2020-03-01"]),
            "Line 2 has values, but '2020-1x-13'",
        ),
        (lines(days=["13/01/2020", "14/01/2020", "01/15/2020"]), "Line 4"),
        (lines(values=['"1.5', 2, 3]) + lines()[11:] * 5, "stray quotation mark"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "binary"),
        ("<!DOCTYPE html><p>Sign in", "web page"),
        (workbook([[1]])[:300], "not a readable"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 26 else "file",
)
def test_a_refusal_names_the_cause(content, hint):
    with pytest.raises(RiskError, match=hint):
        read(content)


def test_whatever_is_left_out_is_reported():
    assert "lines 1-2" in notices(read(SAME_TABLE["title and footer"]))
    assert "'Total'" in notices(read(SAME_TABLE["title and footer"]))
    assert "'x'" in notices(read(lines("Date,Close,Volume", values=["1.5,1", "2,x", "3,3"])))
    assert "short_rows" in notices(read(lines("Date,Close,Open", values=["1.5,1", "2,2", "3"])))
    assert "repeated_dates" in notices(read(lines(days=[DAYS[0]] * 3)))
    assert "rows_sorted" in notices(read(lines(days=[DAYS[1], DAYS[0], DAYS[2]])))


def test_files_past_the_limits():
    far_corner = openpyxl.Workbook()
    far_corner.active["A1"] = far_corner.active["XFD1048576"] = 1
    far_corner.save(sparse := io.BytesIO())
    with zipfile.ZipFile(bomb := io.BytesIO(workbook([[1]])), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings2.xml", bytes(50_000_000))
    for content in (sparse.getvalue(), bomb.getvalue(), "1\n" * 300_000, "1," * 500 + "1"):
        with pytest.raises(LimitError):
            read(content)


PIECES = [
    *'0123456789,;\t\n\n".-/: %()e',
    "2020-01-02",
    "13/01/20",
    "Jan",
    "Date",
    "NA",
    "\u0663",
    "²",
    "12:30",
]


@settings(max_examples=1500)
@given(st.lists(st.sampled_from(PIECES), max_size=40).map("".join))
def test_any_text_is_read_whole_or_refused(text):
    try:
        table = read(text)
    except RiskError as refusal:
        assert refusal.message
    else:
        assert (
            len({len(values) for values in [*table.columns.values(), *filter(None, [table.dates])]})
            == 1
        )


def test_a_footer_that_is_wider_than_the_data():
    assert read("x\n1.5\n2.5\n3.5\nTotal,1,2\n", separator=",").columns == {"x": [1.5, 2.5, 3.5]}


@pytest.mark.parametrize(
    ("header", "row", "wanted"),
    [
        (",Date,SPX", "{index},{day},{price}", "SPX"),
        ("Unnamed: 0,Date,SPX", "{index},{day},{price}", "SPX"),
        ("Date,Unadjusted Close,Adj Close", "{day},{price},{price}", "Adj Close"),
        ("Date,Adjusted Open,Adjusted Close", "{day},{price},{price}", "Adjusted Close"),
        ("Date,PREV. CLOSE,close", "{day},{price},{price}", "close"),
        ("PERMNO,date,X1", "14593,{day},{price}", "X1"),
        ("Date,P", "2018.{index},{price}", "P"),
        (",0", "{number},{price}", "0"),
        ("0", "{price}", "0"),
        ("7203,6758", "{price},{price}", "7203"),
    ],
)
def test_bookkeeping_never_passes_for_prices(header, row, wanted):
    prices = [100.5 + (-1) ** i * i / 4 for i in range(12)]
    rows = [
        row.format(number=i, index=70 + i + i // 5, day=f"2020-01-{i + 10}", price=p)
        for i, p in enumerate(prices)
    ]
    table = read("\n".join([header, *rows]))
    assert (table.suggested_column, table.columns[wanted]) == (wanted, prices)


def test_dates_in_parts_and_quarters():
    table = read("Year,Month,Day,Close\n2020,1,13,1234.5\n2020,1,14,1240.25\n2020,2,3,999\n")
    assert (table.dates, table.columns) == (DAYS, {"Close": CLOSES})
    assert read(lines(days=["2020-Q4", "2020Q3", "Q2 2020"])).dates == [
        "2020-04-01",
        "2020-07-01",
        "2020-10-01",
    ]
