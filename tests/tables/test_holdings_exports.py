"""Brokers' and funds' exports. The expected amounts were read from the files' own lines."""

import pytest
from pytest import approx

from tests.tables.books import answered, last_prices, read

THIRTY = (30, 3_234_558, 3_800_058)
# The holdings, their prices, the label of the right answer if there is a question, the unit,
# and either the whole book or its count, net and gross in money.
READINGS = [
    (
        "degiro_en.csv",
        "degiro_en",
        None,
        "positions",
        {"US6536561086": 1019.29, "US67059N1081": 801.19},
    ),
    (
        "degiro_en_no_cash.csv",
        "degiro_en",
        None,
        "positions",
        {"US6536561086": 1019.29, "US67059N1081": 801.19},
    ),
    (
        "trading212_pie.csv",
        "trading212_pie",
        "Value, as money",
        "positions",
        {"AAA": 1250.5, "BBB": 640},
    ),
    ("ib_activity_lots.csv", "ib_activity_lots", None, "positions", {"MUV2d": 3078, "UNVB": 2928}),
    ("ib_flex_sections.csv", "ib_flex_sections", None, "positions", (42, 588_210.47, None)),
    (
        "fidelity_statement.csv",
        "fidelity_statement",
        "Leave out 'CALL",
        "positions",
        {"ROBO": 325.5, "AAPL": 15_774, "V": 2638.8, "942792RU5": 9890.1},
    ),
    ("yahoo_portfolio.csv", "yahoo_portfolio", None, "quantities", (25, None, None)),
    ("ark.csv", "ark", None, "positions", (44, 17_109_036_440.94, None)),
    ("spdr_spy.xlsx", "spdr_spy", None, "quantities", (503, None, None)),
    ("pence.csv", "pence", None, "positions", {"AAA.L": 3167.2287, "BBB": 2182.1868}),
    (
        "yfinance_multi.holdings.csv",
        "yfinance_multi.csv",
        None,
        "positions",
        {"Adj Close AAPL": 1000, "Adj Close GOOG": 2000, "Adj Close TSLA": 500},
    ),
    ("thirty_amount_of_shares.csv", "thirty", None, "quantities", THIRTY),
    ("thirty_invested.csv", "thirty", "Shares, as numbers", "quantities", THIRTY),
    ("thirty_short_flag.csv", "thirty", "Short where Short? is Y", "quantities", THIRTY),
    ("thirty_unsigned.csv", "thirty", None, "positions", THIRTY),
]


@pytest.fixture
def export(reference_dir):
    return lambda name: (reference_dir / "files" / "exports" / name).read_bytes()


@pytest.mark.parametrize(
    ("name", "prices", "answer", "unit", "book"), READINGS, ids=[r[0] for r in READINGS]
)
def test_an_export_gives_its_book_after_one_question_at_most(
    export, name, prices, answer, unit, book
):
    prices = export(prices if "." in prices else f"{prices}.prices.csv")
    found = answered(answer, export(name), prices) if answer else read(export(name), prices)
    assert found.unit == unit
    if isinstance(book, dict):
        assert found.holdings == approx(book)
    else:
        last = last_prices(prices)
        money = [v * (last[n] if unit == "quantities" else 1) for n, v in found.holdings.items()]
        for figure, expected in zip(
            (len(money), sum(money), sum(map(abs, money))), book, strict=True
        ):
            assert expected is None or figure == approx(expected, abs=0.01)
    assert not [w.message for w in found.warnings if w.severity == "serious"]


@pytest.mark.parametrize(
    ("name", "column", "count", "cash", "some"),
    [
        ("degiro_en.csv", "Value in EUR", 2, 2, {"US6536561086": 1019.29}),
        ("ark.csv", "market value ($)", 44, 42, {"TSLA": 1_712_125_698.8}),
        ("spdr_spy.xlsx", "Shares Held", 503, 250, {"MSFT": 87_116_767}),
        ("yahoo_portfolio.csv", "Quantity", 25, None, {"BAC": 6, "KO": 5, "INTC": 4}),
        ("ib_flex_sections.csv", "PositionValue", 42, None, {"ADBE": 43_670}),
        ("fidelity_statement.csv", "Ending Value", 6, 24, {"AAPL": 15_774}),
        ("../ishares_holdings.csv", "Market Value", 504, 243, {"AAPL": 21_749_937_094.76}),
    ],
)
def test_an_export_is_read_without_prices_too(export, name, column, count, cash, some):
    found = read(export(name))
    assert (found.read_as.amount_column, len(found.holdings)) == (column, count)
    assert some.items() <= found.holdings.items()
    assert cash is None or cash in [line.line for line in found.left_out if line.reason == "cash"]


def test_lots_are_counted_once_without_their_total(export):
    cut = b"\n".join(export("ib_activity_lots.csv").splitlines()[:-1])
    assert read(cut).holdings == {"MUV2d": 3078, "UNVB": 2928}
