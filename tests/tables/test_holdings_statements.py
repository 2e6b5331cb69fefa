"""Lines that restate a holding, contracts, doubtful units and currencies, in made-up statements."""

import pytest
from pytest import approx

from tests.tables.books import answered, question, read
from tests.tables.test_holdings_checks import BOOK, PRICES, money

OPTION = "AAA 240315C00010000"


def doubts(found):
    return [warning for warning in found.warnings if warning.severity != "note"]


@pytest.mark.parametrize(
    "text",
    [
        "Ticker,Value\nAAA,1000\n 2020-01-15,400\n 2021-01-15,600\nBBB,-600\n 2020-02-14,-600\n"
        "CCC,2000\nTotal,2400",
        "Ticker,Qty,Last\nAAA,100,10\nAlpha Inc,100,10\nBBB,-30,20\nBeta plc,-30,20\nCCC,50,40\n"
        "Gamma AG,50,40",
        "Ticker,Qty,Value\nAAA,100,1000\nAlpha,100,1000\nBBB,-30,-600\nBeta,-30,-600\nCCC,50,2000",
        "Ticker,Qty,Price,Value,Gain\nAAA,100,10,1000,1\nBBB,-30,20,-600,2\nCCC,50,40,2000,3\n"
        "Total,,,2400,6\n\nBuying power,247.55\nMargin,N/A",
        "Ticker,Value,Wert\nAAA,1000,1000\nBBB,-600,-600\nCCC,2000,2000\n,2400,",
    ],
)
def test_what_restates_or_follows_the_holdings_is_left_out_unasked(text):
    found = read(text, PRICES)
    assert (money(found), doubts(found)) == (approx(BOOK), [])


@pytest.mark.parametrize(
    "text",
    [
        "Ticker,Value\nAAA,1000\nXXX,1000\nBBB,2000\nYYY,2000",
        "Ticker,Qty,Last\nAAA,100,10\nXXX,100,11\nBBB,200,20\nYYY,200,21",
        "Ticker,Qty,Price\nAAA,100,100\nXXX,100,100\nBBB,200,100\nYYY,200,100",
    ],
)
def test_equal_holdings_without_a_history_are_still_asked_about(text):
    assert "'XXX', 'YYY'" in question(text, PRICES).message


def test_a_numeric_code_may_have_its_name_after_it_but_a_derivative_is_not_its_share():
    prices = "Date,7203,AAA\n2024-01-15,1,2\n2024-01-16,2,3"
    assert read("Name,Value\n7203 トヨタ,5\nAAA,7", prices).holdings == {"7203": 5, "AAA": 7}
    for name in ("7203 Mar 3000 Call", "AAA Preferred"):
        assert name in question(f"Name,Value\n{name},5\nAAA,7", prices).message


def test_contracts_need_their_size():
    prices = f"Date,AAA,{OPTION},Call\n2024-01-15,9,1,1\n2024-01-16,10,2,2"
    for text in (
        f"Ticker,Qty,Strike\nAAA,5,\n{OPTION},-3,",
        "Ticker,Qty,Strike\nAAA,5,\nCall,-3,10",
    ):
        assert "Multiplier" in question(text, prices).message
        assert answered("Leave the options out", text, prices).holdings == {"AAA": 5}
        assert [*answered("The histories are", text, prices).holdings.values()] == [5, -3]
        assert [*answered("Each is for 100", text, prices).holdings.values()] == [5, -300]
        assert doubts(read(text, prices, holdings_unit="quantities"))
    sized = read(f"Ticker,Qty,Multiplier\nAAA,5,1\n{OPTION},-3,100", prices)
    assert sized.holdings == {"AAA": 5, OPTION: -300}
    assert question(f"Ticker,Qty,Multiplier\nAAA,5,1\n{OPTION},-3,", prices).choices


def test_a_column_that_is_mostly_the_value_shows_the_contract_sizes():
    options = [OPTION, "AAA 240315P00009000", "BBB240315C00020000", "MES 240315P5400"]
    prices = f"Date,AAA,{','.join(options)}\n2024-01-15,9,1,1,1,1\n2024-01-16,10,2,0.5,1.2,13.39"
    # Time value, which is the whole value but for the first, in the money.
    rows = zip(["AAA", *options], (7, -3, 2, 1, -2), ("", 411, -100, -120, 133.87), strict=True)
    text = "Ticker,Qty,Ext\n" + "".join("{},{},{}\n".format(*row) for row in rows)
    found = answered("As Ext implies: 5 for MES, 100 for the others", text, prices)
    assert [*found.holdings.values()] == [7, -300, 200, 100, -10] and not doubts(found)
    assert "'mse'" in doubts(read(text, prices, contract_sizes="100; MSE=5"))[0].message
    for sizes in ("MES=1,250", "0", "MES="):
        assert question(text, prices, contract_sizes=sizes).field == "contract_sizes"


def test_quantities_that_miss_their_stated_values_are_named():
    text = "Ticker,Qty,Worth\nAAA,100,1000\nBBB,-3,-6000\nCCC,50,2000"
    assert [warning.subjects for warning in doubts(read(text, PRICES))] == [["BBB"]]


@pytest.mark.parametrize(
    ("text", "severity"),
    [
        ("AAA,120\nBBB,-35", "serious"),
        ("Name,Position\nAAA,2.5\nBBB,3.25", "serious"),
        ("AAA,250000\nBBB,-40000", "caution"),
        ("AAA,1200.55\nBBB,350", "caution"),
        ("AAA,$120\nBBB,$35", "caution"),
    ],
)
def test_amounts_that_look_like_shares_are_answered_loudly_or_asked_about(text, severity):
    found = read(text, PRICES)
    assert (found.unit, [w.severity for w in doubts(found)]) == ("positions", [severity])
    if severity == "serious":
        assert answered("They count shares", text, PRICES, ask_unit="true").unit == "quantities"
        assert not doubts(answered("They are money", text, PRICES, ask_unit="true"))
    else:
        assert read(text, PRICES, ask_unit="true") == found


@pytest.mark.parametrize(
    "text",
    [
        "Ticker,Value,X\nAAA,1000,美元\nBBB,500,欧元",
        "Ticker,Value,X\nAAA,1000,US Dollar\nBBB,500,euros",
        "Ticker,Value,X\nAAA,1000,米ドル\nBBB,500,ユーロ",
        "Ticker,Value,X\nAAA,1000,$\nBBB,500,€",
        "Ticker,Value\nAAA,US$1000\nBBB,500 €",
    ],
)
def test_currencies_in_words_and_signs_are_never_added(text):
    assert question(text, PRICES).field == "holdings_fx"
    assert read(text, PRICES, holdings_fx="EUR=1.1").holdings == approx({"AAA": 1000, "BBB": 550})


def test_two_kinds_of_dollar_are_two_currencies_and_two_spellings_are_one():
    assert "'USD', 'HKD'" in question("Ticker,Value\nAAA,$10\nBBB,HK$50", PRICES).message
    found = read("Ticker,Value,Currency\nAAA,1000,US Dollar\nBBB,500,USD", PRICES)
    assert found.currencies == {"AAA": "USD", "BBB": "USD"}


@pytest.mark.parametrize(
    ("text", "subjects"),
    [
        ("Ticker,Value\nAAA,1000\nEUR Cash,900", [["EUR Cash"]]),
        ("Ticker,Value\nAAA,$1000\nCash,€900", [["Cash"]]),
        ("Ticker,Value in USD\nAAA,1000\nUSD Cash,5\nCash JPY,9", [["Cash JPY"]]),
        ("Ticker,Value\nAAA,$1000\nUSD Cash,$900\nCash,$5", []),
    ],
)
def test_cash_that_may_be_foreign_is_named(text, subjects):
    assert [warning.subjects for warning in doubts(read(text, PRICES))] == subjects
