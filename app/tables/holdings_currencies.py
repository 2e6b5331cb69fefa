"""Amounts in several currencies are converted, handed on with their currencies, or refused."""

import math
import re
from collections import Counter
from collections.abc import Sequence

from app.core.notices.base import Notice
from app.core.notices.errors import Answer
from app.tables import names, numbers
from app.tables.base import MOST_CHOICES, AmbiguousError, UnreadableError, listed, shown
from app.tables.holdings_base import Histories, Stated
from app.tables.holdings_lines import Line, Reading
from app.tables.holdings_words import HUNDREDTHS, currency_code, currency_in

_RATES = r"\bfx|exchange rate|^rate$|wechselkurs|devisenkurs"
_NO_FX_RISK = "The risk of the exchange rates is left out, unless the histories are converted too."


def mark_currencies(reading: Reading) -> str | None:
    """Gives each line the currency of its amount or price, and returns the column that says it."""
    grid, columns, lines = reading.grid, reading.columns, reading.lines
    stated = reading.stated.currency_column
    if stated == "none" or reading.unit == "weights":
        return None
    found = [grid.column(stated, "currency_column")] if stated else columns.currency_columns
    codes = {c: [currency_code(grid.text(line.row, c)) for line in lines] for c in found}
    if reading.unit == "money" and not stated and columns.is_in_one_currency(reading.column):
        own = currency_in(reading.heading)
        for line in lines:
            line.currency = own
        if len({own, *(HUNDREDTHS.get(c, c) for each in codes.values() for c in each)} - {""}) > 1:
            fact = f"{shown(grid.titles[reading.column])} was taken to be in one currency."
            reading.notices.append(Notice("holdings_converted", fact, _NO_FX_RISK))
        return None
    if not found:
        _mark_by_signs(reading, lines)
        return None
    column = max(found, key=lambda c: len(set(codes[c])))
    if reading.unit == "money" and any(set(codes[c]) != set(codes[column]) for c in found):
        raise AmbiguousError(
            f"The columns {listed([grid.titles[c] for c in found])} name different currencies. "
            "Set currency_column to the one that the amounts are in.",
            "currency_column",
            {grid.titles[c]: f"In {grid.titles[c]}: {listed(sorted({*codes[c]}))}" for c in found},
        )
    for line, code in zip(lines, codes[column], strict=True):
        line.currency = _unit_of_hundredths(reading, line, code) if code in HUNDREDTHS else code
    return grid.titles[column]


def _mark_by_signs(reading: Reading, lines: list[Line]) -> None:
    """Without a column of currencies, each value or price may carry its own, as in "€ 12"."""
    beside = [reading.partner, *reading.columns.prices] if reading.unit == "quantities" else []
    for column in (c for c in (reading.column, *beside) if c is not None):
        signs = [currency_code(numbers.currency_sign(line.row.at(column))) for line in lines]
        # A lone $ could be anybody's dollar.
        if len({*signs} - {""}) > 1:
            for line, code in zip(lines, signs, strict=True):
                line.currency = code
            return


def _unit_of_hundredths(reading: Reading, line: Line, code: str) -> str:
    """A share that is quoted in pence may have its value, or its history, in pounds."""
    grid, columns, row = reading.grid, reading.columns, line.row
    whole, sent = HUNDREDTHS[code], reading.stated.fx
    # Such a rate is to its own whole currency, and only says which of the two is meant.
    if (rate := _stated_rates(sent).get(code)) is not None:
        if rate not in (0.01, 1):
            message = f"{code} is 0.01 or 1 {whole}. Give the rate of {whole}, as in {whole}=1.3."
            raise UnreadableError(message, "holdings_fx")
        return whole if rate == 1 else code
    own = next(filter(None, (grid.number(row, column) for column in columns.prices)), None)
    last = grid.histories.prices.get(line.name)
    if reading.unit == "quantities":
        return whole if last and own and abs(last / own) < 0.1 else code
    if reading.partner is not None and (worth := columns.worth(row, reading.partner, own or last)):
        return whole if abs(line.amount / worth) < 0.1 else code
    if reading.stated.currency_column:
        return code
    raise AmbiguousError(
        f"{shown(line.name)} is quoted in hundredths of {whole}, but its amount could be in "
        f"either. Set holdings_fx to {code}=0.01 or {code}=1.",
        "holdings_fx",
        [
            Answer("It is in hundredths", holdings_fx=[*sent, f"{code}=0.01"]),
            Answer(f"It is in {whole}", holdings_fx=[*sent, f"{code}=1"]),
        ],
    )


def convert(
    readings: list[Reading], lines: list[Line], histories: Histories, stated: Stated
) -> Notice | None:
    """Turns the lines into money in one currency, and says so. None if they stay as they are.

    For a dataset that has a currency, only the lines whose rate was stated are converted.
    """
    codes = [code for code, _ in Counter(line.currency for line in lines).most_common() if code]
    wholes = [*dict.fromkeys(HUNDREDTHS.get(code, code) for code in codes)]
    sent = {c: rate for c, rate in _stated_rates(stated.fx).items() if c not in HUNDREDTHS}
    rates = sent if sent.keys() & {*wholes} else {}
    is_money = readings[0].unit == "money"
    is_one_each = len({(x.name, x.currency) for x in lines}) == len({x.name for x in lines})
    hands_on = bool(histories.home) and is_one_each
    # Quantities without prices are not added up, so they can keep their currencies too.
    if not rates and (hands_on or (is_one_each and not is_money and not histories.prices)):
        return None
    if not rates and len(wholes) < 2 and codes == wholes:
        return None
    offered = _offered_rates(readings[0], lines) if len(readings) == 1 else []
    if not rates and len(offered) == 1 and is_money:
        rates = offered[0]
    # The one currency without a rate is that of the results.
    homes = [code for code in dict.fromkeys([*wholes, *sent]) if (sent | rates).get(code, 1) == 1]
    if not hands_on and len(homes) > 1 and not rates.keys() >= {*homes}:
        raise _no_rates(readings[0], lines, wholes, offered)
    if not is_money and not all(histories.prices.get(line.name) for line in lines):
        message = "Quantities are converted at their last prices, and some have none."
        raise UnreadableError(message, "holdings_fx", [Answer("Convert none", holdings_fx=[])])
    home = "" if hands_on or len(homes) != 1 else homes[0]
    for line in lines:
        whole = HUNDREDTHS.get(line.currency, line.currency)
        price = 1 if is_money else histories.prices[line.name] or 0
        line.amount *= price * rates.get(whole, 1) / (100 if line.currency in HUNDREDTHS else 1)
        line.currency = whole if hands_on and whole not in rates else home
    used = [f"{code} at a hundredth of {HUNDREDTHS[code]}" for code in codes if code in HUNDREDTHS]
    used += [f"{code} at {rate:.6g}" for code, rate in rates.items() if code in {*wholes} - {home}]
    what = "amounts" if is_money else "last prices"
    fact = f"The {what} were converted{f' into {home}' * bool(home)}: {', '.join(used[:8])}."
    advice = _NO_FX_RISK if rates else "If they are not in hundredths, set currency_column to none."
    return Notice("holdings_converted", fact, advice)


def _foreign_cash(reading: Reading) -> dict[int, str]:
    """The currency of each line of cash that is not shown to be in the book's own, by its line."""
    grid, found = reading.grid, reading.columns.currency_columns
    if reading.stated.currency_column == "none":
        return {}

    def code(line: Line) -> str:
        named = currency_in(line.name) if line.is_cash else ""
        sign = numbers.currency_sign(line.row.at(reading.column))
        text = currency_code(named or (grid.text(line.row, found[0]) if found else sign))
        return HUNDREDTHS.get(text, text)

    held = Counter(filter(None, (code(line) for line in reading.lines if not line.is_cash)))
    heading = reading.heading
    home = (
        grid.histories.home or currency_in(heading) or currency_code(numbers.currency_sign(heading))
    )
    own = {"", home or max(held, key=held.__getitem__, default="")}
    return {x.row.line: code(x) for x in reading.lines if x.is_cash and code(x) not in own}


def hold_foreign_cash(reading: Reading) -> dict[str, str]:
    """Makes holdings of the foreign cash that a dataset can value, and warns of the rest.

    Gives the currency of each new holding, by its name.
    """
    grid, codes, dropped = reading.grid, _foreign_cash(reading), []
    held: dict[str, str] = {}
    for line in (x for x in reading.lines if x.row.line in codes and x.amount):
        code = codes[line.row.line]
        # "JPY cash, 900" alone could be 900 yen, or yen that are worth 900.
        is_clear = (
            reading.unit != "money"
            or currency_in(reading.heading)
            or any(grid.text(line.row, column) for column in reading.columns.currency_columns)
        )
        if is_clear and code in grid.histories.foreign and not reading.stated.fx:
            line.name, line.is_cash = f"{code} cash", False
            held |= {} if line.name in grid.histories.prices else {line.name: code}
        else:
            dropped.append(line.name)
    if dropped:
        fact = f"Any exchange-rate risk of the cash in {listed(dropped)} is left out."
        advice = "Hold it as a position in the exchange rate."
        reading.doubt(fact, advice, dropped, "caution")
    return held


def check_exchanges(reading: Reading) -> None:
    """Warns if quantities have no currencies, and their tickers suggest several."""
    is_settled = reading.stated.currency_column == "none" or reading.columns.currency_columns
    places = {x.name: re.findall(r"\.([A-Z]{2}|[LT])$", x.name) for x in reading.lines}
    if reading.grid.histories.home:
        # Such a dataset's instruments, which have no last price here, state their own currencies.
        places |= {name: [] for name in places if reading.known.get(name) is None}
    if is_settled or reading.unit != "quantities" or len({*map(tuple, places.values())}) < 2:
        return
    subjects = [name for name, place in places.items() if place]
    fact = f"{listed(subjects)} look like shares of other exchanges, but no currency is given."
    advice = "If the histories are in several currencies, add a column that names them."
    reading.doubt(fact, advice, subjects, "caution")


def _stated_rates(texts: Sequence[str]) -> dict[str, float]:
    rates = {}
    for text in (part for sent in texts for part in re.split(r"[,; ]+(?=[A-Za-z])", sent)):
        code, _, figure = (part.strip() for part in text.partition("="))
        if not code or (rate := numbers.parse(figure, ".") or 0) <= 0 or "," in figure:
            message = f"{shown(text)} is no rate. Write it as EUR=1.08."
            raise UnreadableError(message, "holdings_fx")
        rates[currency_code(code)] = rate
    return rates


def _offered_rates(reading: Reading, lines: list[Line]) -> list[dict[str, float]]:
    """The rates in a column of the file, each way up unless its heading says which."""
    grid = reading.grid
    column = next((c for c in grid.numeric if names.says(grid.headings[c], _RATES)), None)
    if column is None:
        return []
    rates: dict[str, float] = {}
    for line in lines:
        rate = grid.number(line.row, column) or 0
        # Whether such a rate is for a penny or for a pound, nothing says.
        if rate <= 0 or not line.currency or line.currency in HUNDREDTHS:
            return []
        if not math.isclose(rates.setdefault(line.currency, rate), rate, rel_tol=0.01):
            return []
    if len(set(rates.values())) == 1:
        return []
    if names.says(grid.headings[column], "to ?base"):
        return [rates]
    return [rates, {code: 1 / rate for code, rate in rates.items()}]


def _no_rates(
    reading: Reading, lines: list[Line], codes: list[str], offered: list[dict[str, float]]
) -> AmbiguousError:
    answers = []
    for rates in offered:
        label = ", ".join(f"1 {code} is {rate:.4g}" for code, rate in rates.items() if rate != 1)
        texts = [f"{code}={rate:.12g}" for code, rate in rates.items()]
        answers.append(
            Answer(f"Convert them: {label[:100]}", holdings_fx=[*reading.stated.fx, *texts])
        )
    what = "amounts" if reading.unit == "money" else "histories"
    answers.append(Answer(f"The {what} are in one currency already", currency_column="none"))
    for code in codes[:MOST_CHOICES]:
        foreign = (x for x in lines if HUNDREDTHS.get(x.currency, x.currency) not in (code, ""))
        if others := [*dict.fromkeys(line.name for line in foreign)]:
            answers.append(reading.stated.without(f"Keep only those in {code}", others))
    converted = [c for c in reading.columns.usable if reading.columns.is_in_one_currency(c)]
    answers += reading.columns.answers([c for c in converted if c != reading.column])
    return AmbiguousError(
        f"They are in {listed(codes)}, which cannot be added up. Set holdings_fx to what each is "
        f"worth in one of them, such as {codes[-1]}=1.08.",
        "holdings_fx",
        answers,
    )
