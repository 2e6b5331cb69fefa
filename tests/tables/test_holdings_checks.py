"""Guesses about holdings are checked against the numbers, and each question leads to the book."""

import random

import pytest
from pytest import approx

from app.schemas.problems import Refusal
from app.tables.holdings import read_book
from app.tables.holdings_base import Histories, Stated
from tests.tables.books import answered, last_prices, question, read

PRICES = (
    "Date,AAA,BBB,CCC,DDD\n2024-01-15,9,21,41,79\n2024-01-16,11,19,39,81\n2024-01-17,10,20,40,80"
)
BOOK = {"AAA": 1_000, "BBB": -600, "CCC": 2_000}


def money(found, prices=PRICES):
    last = last_prices(prices.encode())
    is_counted = found.unit == "quantities"
    return {name: size * (last[name] if is_counted else 1) for name, size in found.holdings.items()}


def codes(found):
    return {warning.code for warning in found.warnings}


@pytest.mark.parametrize(
    "text",
    [
        "Ticker,Shares,Value\nAAA,100,1000\nBBB,-30,600\nCCC,50,2000",
        "Ticker,Shares,Foo\nAAA,100,1000\nBBB,30,-600\nCCC,50,2000",
        "Ticker,Amount,Value\nAAA,100,1000\nBBB,-30,-600\nCCC,50,2000",
        "Ticker,Shares,Start Value,End Value\nAAA,100,990,1000\nBBB,-30,-580,-600\n"
        "CCC,50,2040,2000",
        "Papier;Sztuk;Wartosc\nAAA;100;1000\nBBB;-30;-600\nCCC;50;2000",
        "Ticker,Value\nStocks\nAAA,1000\nBBB,-600\nTotal stocks,400\nFunds\nCCC,2000\n,2000\n,2400",
        "Ticker,Value\nTotal,2400\nAAA,1000\nBBB,-600\nCCC,2000",
        "Ticker,Row,Value\nAAA,Sum,1000\nAAA,Lot,300\nAAA,Lot,700\nBBB,Sum,-600\nBBB,Lot,-100\n"
        "BBB,Lot,-500\nCCC,Sum,2000",
        "Ticker,Qty,Currency,Value,Value in USD\nAAA,100,USD,1000,1000\nBBB,-30,USD,-600,-600\n"
        "CCC,50,EUR,1800,2000",
        "Ticker,Value,Currency,FXRateToBase\nAAA,1000,USD,1\nBBB,-600,USD,1\nCCC,1600,EUR,1.25",
        "Ticker,Qty,Price,Currency,Value\nAAA,100,1000,GBX,1000\nBBB,-30,20,GBP,-600\n"
        "CCC,50,4000,GBX,2000",
        "Account,Opening value\nX1,5\n\nTicker,Value\nAAA,1000\nBBB,-600\n\nTicker,Value\nCCC,2000",
        "Symbol,Qty,Value\nAAA,100,1000\nBBB,-30,-600\nCCC,50,2000\n\nSymbol,Net shares\nAAA,100",
    ],
)
def test_the_numbers_settle_the_reading(text):
    found = read(text, PRICES)
    assert money(found) == approx(BOOK)
    assert "holdings_doubtful" not in codes(found)


@pytest.mark.parametrize(
    ("text", "field", "label"),
    [
        ("Ticker,Shares,Value\nAAA,100,500\nBBB,-30,-900\nCCC,50,700", "amount_column", "Shares"),
        ("Ticker,A,B\nAAA,7,1000\nBBB,9,-600\nCCC,3,2000", "amount_column", "B, as money"),
        (
            "Ticker,Value,Sens\nAAA,1000,Achat\nBBB,600,Vente\nCCC,2000,Achat",
            "short_when",
            "Short where Sens is Vente",
        ),
        (
            "Ticker,Value,Sign\nAAA,1000,1\nBBB,600,-1\nCCC,2000,1",
            "short_when",
            "Short where Sign is -1",
        ),
        (
            "Ticker,Value\nAAA,1000\nBBB,-600\nCCC,2000\nTotal Return Fund,7",
            "leave_out",
            "Leave out",
        ),
        ("Ticker,Value\nAAA,1000\nDDD,n/a\nBBB,-600\nCCC,2000", "leave_out", "Leave out line 3"),
        ("Ticker,Value\nAAA,1000\n,17\nBBB,-600\nCCC,2000", "leave_out", "Leave out line 3"),
        (
            "Ticker,Value\nAAA,1000\nAAA,400\nAAA,600\nBBB,-600\nCCC,2000",
            "lines_where",
            "They are its",
        ),
        ("Ticker,Value\nAAA,500\nAAA,200\nAAA,300\nBBB,-600\nCCC,2000", "lines_where", "Add up"),
        (
            "Day,Ticker,Value\n2024-01-16,AAA,5\n2024-01-16,BBB,6\n"
            "2024-01-17,AAA,1000\n2024-01-17,BBB,-600\n2024-01-17,CCC,2000",
            "lines_where",
            "Those of 2024-01-17",
        ),
        (
            "Ticker,Value\nAAA,1000\nBBB,-600\n\nTicker,Coupon,Value\nCCC,4,2000",
            "holdings_header_line",
            "Add",
        ),
        (
            "Ticker,Target value\nDDD,5\n\nTicker,Fee,Value\nAAA,1,1000\nBBB,2,-600\nCCC,4,2000",
            "holdings_header_line",
            "The table from line 4",
        ),
        (
            "Ticker,Value,Ccy,FX\nAAA,1000,USD,1\nBBB,-600,USD,1\nCCC,1600,EUR,0.8",
            "holdings_fx",
            "Convert them: 1 EUR is 1.25",
        ),
        (
            "Ticker,Value,Ccy\nAAA,1000,USD\nBBB,-600,USD\nCCC,2000,EUR",
            "holdings_fx",
            "The amounts are in one",
        ),
        (
            "Ticker,Value,Ccy\nAAA,100000,GBp\nBBB,-600,GBP\nCCC,2000,GBP",
            "holdings_fx",
            "It is in hundredths",
        ),
        (
            "Ticker,Qty\nLong\nAAA,100\nCCC,50\nShort\nBBB,30",
            "short_when",
            "The section below line 5",
        ),
        (
            "Short\nTicker,Qty\nBBB,30\nLong\nTicker,Qty\nAAA,100\nCCC,50",
            "short_when",
            "The section",
        ),
        (
            "Naam,Aantal,Lokaal,Waarde in EUR\nAAA,100,EUR 1000,1000\nBBB,-25,USD -500,-600\n"
            "CCC,50,EUR 2000,2000",
            "holdings_fx",
            "Waarde in EUR, as money",
        ),
        (
            "Ticker,Row,Value\nAAA,Sum,400\nAAA,Lot,400\nAAA,Sum,600\nAAA,Lot,600\nBBB,Sum,-600\n"
            "CCC,Sum,2000",
            "lines_where",
            "Only where Row is Sum",
        ),
        ("AAA;1.000\nBBB;-600\nCCC;2.000", "holdings_decimal", "It is 1000"),
    ],
)
def test_a_doubt_is_a_question_with_the_right_answer(text, field, label):
    assert question(text, PRICES).field == field
    assert money(answered(label, text, PRICES)) == approx(BOOK)


def test_what_is_stated_replaces_each_guess():
    text = "Ticker,Hedge,Cost,Value\nDDD,AAA,1000,1\nCCC,BBB,-600,2\nBBB,CCC,2000,3\nAAA,DDD,5,4"
    stated = {"name_column": "hedge", "amount_column": "Cost", "holdings_header_line": "1"}
    found = read(text, PRICES, **stated, holdings_unit="positions", leave_out="DDD")
    assert (found.holdings, found.read_as.name_column) == (BOOK, "Hedge")
    assert [(line.line, line.name) for line in found.left_out] == [(5, "DDD")]
    assert "holdings_left_out" in codes(found)
    assert [c.value for c in question(text, name_column="Nom").choices][:2] == ["Ticker", "Hedge"]


@pytest.mark.parametrize(
    "column", ["Value\nAAA,USD,1000\nCCC,EUR,1600", "Qty\nAAA,USD,100\nCCC,EUR,40"]
)
def test_currencies_are_converted_at_stated_rates_and_never_added(column):
    text = f"Ticker,Currency,{column}"
    assert question(text, PRICES).field == "holdings_fx"
    assert question(text + "\nBBB,JPY,1", PRICES, holdings_fx="EUR=1.25").field == "holdings_fx"
    found = read(text, PRICES, holdings_fx="EUR=1.25")
    assert (found.holdings, found.unit) == ({"AAA": 1_000, "CCC": 2_000}, "positions")


def test_a_total_that_the_lines_miss_is_serious():
    (warning,) = (
        w
        for w in read("Ticker,Value\nAAA,1000\nBBB,600\nTotal,400").warnings
        if w.severity == "serious"
    )
    assert "1,600.00" in warning.message and "400.00" in warning.message


HEADINGS = {
    "name": ["Ticker", "Symbol", "Papier", "Kod"],
    "count": ["Quantity", "Amount", "Amount of shares", "Position", "Sztuk", "Nominal"],
    "value": ["Market Value", "Value", "Amount", "Exposure", "Wartosc"],
    "cost": ["Cost", "Invested value", "Amount Invested", "Opening value", "Koszt"],
    "price": ["Price", "Last", "Notowanie"],
    "gain": ["Result", "Gain", "Return %", "Zysk"],
    "side": ["Side", "Strona", "Flag"],
    "sector": ["Sector", "Branza"],
    "row": ["No", "Row"],
}


def random_statement(rng):
    """A book in money, its prices, and a statement of it with columns shuffled and renamed."""
    names = [f"T{letter}X" for letter in "ABCDEFGH"[: rng.randint(3, 8)]]
    last = [round(rng.uniform(5, 500), 2) for _ in names]
    counts = [rng.randint(2, 900) * rng.choice([1, 1, -1]) for _ in names]
    values = [round(count * price, 2) for count, price in zip(counts, last, strict=True)]
    costs = [round(value * rng.uniform(0.5, 1.6), 2) for value in values]
    long, short = rng.choice([("Long", "Short"), ("N", "Y"), ("Kupno", "Sprzedaz")])
    columns = {
        "name": names,
        "count": counts,
        "value": values,
        "cost": costs,
        "price": last,
        "gain": [round(value - cost, 2) for value, cost in zip(values, costs, strict=True)],
        "side": [short if count < 0 else long for count in counts],
        "sector": [rng.choice(["Energy", "Banks", "Media"]) for _ in names],
        "row": range(1, len(names) + 1),
    }
    amounts = rng.choice([["count"], ["value"], ["count", "value"]])
    extras = ["price", "gain", "sector", "row", "side", "cost"]
    kept = ["name", *amounts, *rng.sample(extras, rng.randint(0, 4))]
    # Something must carry the sign: a side, or else one of the amounts.
    if "side" in kept and min(counts) < 0 < max(counts):
        unsigned = [*amounts, "cost"]
    else:
        unsigned = rng.sample(amounts, len(amounts) - 1)
    columns |= {key: [abs(figure) for figure in columns[key]] for key in unsigned}
    rng.shuffle(kept)
    rows = [[rng.choice(HEADINGS[key]) for key in kept], *zip(*map(columns.get, kept), strict=True)]
    text = "\n".join(",".join(map(str, row)) for row in rows)
    prices = "\n".join(
        ",".join(map(str, row))
        for row in (["Date", *names], ["2024-01-15", *[p + 1 for p in last]], ["2024-01-16", *last])
    )
    return dict(zip(names, values, strict=True)), prices, text


def leads_to(book, text, prices, fields, questions):
    """Whether some answers give the book. A reading that asks nothing must be right, or warn."""
    try:
        found = read(text, prices, **fields)
    except Refusal as refusal:
        choices = refusal.errors[0].choices if questions else []
        return any(leads_to(book, text, prices, fields | c.fields, questions - 1) for c in choices)
    return money(found, prices) == approx(book, rel=1e-3) or (
        "holdings_unit_assumed" in codes(found)
        and leads_to(book, text, prices, fields | {"holdings_unit": "quantities"}, questions)
    )


def test_a_statement_gives_the_right_book_or_a_question_that_leads_to_it():
    rng = random.Random(1)
    wrong = []
    for _ in range(300):
        book, prices, text = random_statement(rng)
        if not leads_to(book, text, prices, {}, questions=2):
            wrong.append(text)
    assert not wrong, f"{len(wrong)} are misread:\n\n" + "\n\n".join(wrong[:25])


def test_a_ticker_means_its_history_however_the_vendor_spells_it():
    prices = "Date,Close AAA,Adj Close AAA,BRK-B,CCC.Close\n2024-01-15,1,2,3,4\n2024-01-16,2,3,5,6"
    text = "Ticker,Value\naaa,1\nBRK/B,2\nCCC,3"
    assert read(text, prices).holdings == {"Adj Close AAA": 1, "BRK-B": 2, "CCC.Close": 3}
    assert [*read(text, prices, leave_out=["AAA", "CCC"]).holdings] == ["BRK-B"]


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("Ticker,Qty,Price\nAAA,5,40\nBBB,7,20.5", "AAA"),
        ("Ticker,Value,Ccy\nAAA,5,USD\nBBB,7,USD\nEUR Cash,9,EUR", "EUR Cash"),
    ],
)
def test_what_no_column_settles_is_named(text, name):
    (doubt,) = (w for w in read(text, PRICES).warnings if w.code == "holdings_doubtful")
    assert doubt.subjects == [name]


def test_any_number_of_holdings_without_a_history_can_be_left_out():
    text = "Ticker,Value\nAAA,1000\n" + "".join(f'"X, {i}x",5\n' for i in range(1_200))
    assert answered("Leave out", text, PRICES).holdings == {"AAA": 1_000}
    assert read(text, PRICES, leave_out="*").holdings == {"AAA": 1_000}


def test_any_table_and_any_answer_give_holdings_or_a_refusal():
    rng = random.Random(2)
    headings = [*(heading for some in HEADINGS.values() for heading in some), "Ccy", "FX", "Mult"]
    headings += ["Weight", "Long", "Short", "Date", "Value in EUR", "Notional", ""]
    cells = ["AAA", "BBB", "X", "Total", "Cash", "USD", "GBp", "Short", "2024-01-16", "n/a", ""]
    cells += ["0", "1", "-1", "10", "10", "100", "1.000", "5%", "1e308", "1e-300", "€3"]
    for _ in range(400):
        width = rng.randint(1, 5)
        words = [
            rng.choices(headings if i % 6 == 0 else cells, k=width)
            for i in range(rng.randint(1, 9))
        ]
        text = "\n".join(
            f"{rng.choice(cells[:4]) if i else 'Ticker'};" + ";".join(row)
            for i, row in enumerate(words)
        )
        prices, fields = rng.choice([PRICES, None]), {}
        for _ in range(4):
            try:
                assert all(read(text, prices, **fields).holdings)
                break
            except Refusal as refusal:
                if not (choices := refusal.errors[0].choices):
                    break
                fields |= rng.choice(choices).fields


@pytest.mark.parametrize(("label", "pounds"), [("It is in hundredths", 8), ("It is in GBP", 800)])
def test_the_answer_about_pence_converts_nothing_else(label, pounds):
    text = "Ticker,Value,Currency\nAAA,1000,USD\nBBB,800,GBX"
    (choice,) = (c for c in question(text, PRICES).choices if c.label == label)
    assert "cannot be added up" in question(text, PRICES, **choice.fields).message
    found = read(text, PRICES, holdings_fx=[*choice.fields["holdings_fx"], "GBP=1.25"])
    assert found.holdings == {"AAA": 1_000, "BBB": 1.25 * pounds}
    assert found.currencies == {"AAA": "USD", "BBB": "USD"}


def test_a_dataset_with_a_currency_is_handed_the_currencies_without_a_stated_rate():
    text = b"Ticker,Value,Currency\nAAA,1000,CHF\nBBB,800,GBX\nCCC,50,EUR"
    histories = Histories(dict.fromkeys(BOOK), home="USD")
    found = read_book(text, histories, Stated(fx=["GBX=0.01"]))
    assert found.currencies == {"AAA": "CHF", "BBB": "GBX", "CCC": "EUR"}
    found = read_book(text, histories, Stated(fx=["GBX=0.01", "CHF=1.1"]))
    assert found.amounts == approx({"AAA": 1_100, "BBB": 8, "CCC": 50})
    assert found.currencies == {"BBB": "GBP", "CCC": "EUR"}
