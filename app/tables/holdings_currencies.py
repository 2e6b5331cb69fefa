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

_SIGNS = {"€": "EUR", "£": "GBP", "¥": "JPY", "$": "USD"}
_RATES = r"\bfx|exchange rate|^rate$|wechselkurs|devisenkurs"
_NO_FX_RISK = "The risk of the exchange rates is left out, unless the histories are converted too."


def mark_currencies(reading: Reading, lines: list[Line]) -> str | None:
    """Gives each line the currency of its amount or price, and returns the column that says it."""
    grid, columns, stated = reading.grid, reading.columns, reading.stated.currency_column
    if stated == "none" or reading.unit == "weights":
        return None
    found = [grid.column(stated, "currency_column")] if stated else columns.currency_columns
    codes = {c: [currency_code(grid.text(line.row, c)) for line in lines] for c in found}
    if reading.unit == "money" and not stated and columns.is_in_one_currency(reading.column):
        own = currency_in(grid.headings[reading.column])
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
        cells = (str(line.row.at(column)) for line in lines)
        signs = [currency_in(c) or next((_SIGNS[s] for s in _SIGNS if s in c), "") for c in cells]
        # A lone $ could be anybody's dollar.
        if len({*signs} - {""}) > 1:
            for line, code in zip(lines, signs, strict=True):
                line.currency = code
            return


def _unit_of_hundredths(reading: Reading, line: Line, code: str) -> str:
    """A share that is quoted in pence may have its value, or its history, in pounds."""
    grid, columns, row = reading.grid, reading.columns, line.row
    own = next(filter(None, (grid.number(row, column) for column in columns.prices)), None)
    last = grid.histories.prices.get(line.name)
    if reading.unit == "quantities":
        figure, in_pence = last, own
    else:
        count = reading.partner
        figure = line.amount
        in_pence = None if count is None else columns.worth(row, count, own or last)
        if not in_pence and not reading.stated.currency_column and not reading.stated.fx:
            whole = HUNDREDTHS[code]
            raise AmbiguousError(
                f"{shown(line.name)} is quoted in hundredths of {whole}, but its amount could be "
                f"in either. Set holdings_fx to {code}=0.01 or {code}=1.",
                "holdings_fx",
                {f"{code}=0.01": "It is in hundredths", f"{code}=1": f"It is in {whole}"},
            )
    is_whole = figure and in_pence and abs(figure / in_pence) < 0.1
    return HUNDREDTHS[code] if is_whole else code


def rates_for(
    readings: list[Reading], lines: list[Line], histories: Histories, stated: Stated
) -> tuple[dict[str, float], Notice] | None:
    """What a unit of each line's currency is worth in one of them. None if nothing is converted."""
    counts = Counter(line.currency for line in lines)
    codes = [code for code, _ in counts.most_common() if code]
    unit, rates = readings[0].unit, _stated_rates(stated.fx)
    is_one_each = len({(x.name, x.currency) for x in lines}) == len({x.name for x in lines})
    is_valued = unit == "money" or all(histories.prices.get(line.name) for line in lines)
    # Quantities without prices are not added up, so they can keep their currencies too.
    if not rates and is_one_each and (histories.converts or not (is_valued or histories.prices)):
        return None
    if len(codes) < 2 and not {*codes} & {*HUNDREDTHS, *rates}:
        return None
    offered = _offered_rates(readings[0], lines) if len(readings) == 1 else []
    if not rates and len(offered) == 1 and unit == "money":
        rates = offered[0]
    # The one currency without a rate is that of the results.
    unknown = {HUNDREDTHS.get(c, c) for c in codes if c not in rates} - rates.keys()
    if len(unknown) > 1 or (unknown and any(rates.get(c) == 1 for c in {*codes} - {*HUNDREDTHS})):
        raise _no_rates(readings[0], lines, codes, offered)
    if not is_valued:
        message = "Quantities are converted at their last prices, and some have none."
        raise UnreadableError(message, "holdings_fx", [Answer("Convert none", holdings_fx=[])])
    for code in codes:
        rates.setdefault(code, rates.get(HUNDREDTHS[code], 1) / 100 if code in HUNDREDTHS else 1)
    used = ", ".join(f"{code} at {rates[code]:.6g}" for code in codes[:8] if rates[code] != 1)
    fact = (
        f"The {'amounts' if unit == 'money' else 'last prices'} were converted: {used or 'at 1'}."
    )
    is_one = len({HUNDREDTHS.get(code, code) for code in codes}) == 1 and not stated.fx
    advice = "If they are not in hundredths, set currency_column to none."
    return rates, Notice("holdings_converted", fact, advice if is_one else _NO_FX_RISK)


def currency_caveats(reading: Reading, every: list[Line]) -> list[Notice]:
    """Warns of currencies that no rate covers: those of cash, and those that tickers suggest."""
    grid, found = reading.grid, reading.columns.currency_columns
    if reading.stated.currency_column == "none":
        return []
    if found:
        codes = {line.row.line: currency_code(grid.text(line.row, found[0])) for line in every}
        usual = Counter(filter(None, codes.values())).most_common(1)
        home = currency_in(grid.headings[reading.column]) or (usual[0][0] if usual else "")
        own = {"", home, HUNDREDTHS.get(home)}
        subjects = [x.name for x in every if x.is_cash and codes[x.row.line] not in own]
        fact = f"The exchange-rate risk of the cash in {listed(subjects)} is left out."
        advice = "Hold it as a position in the exchange rate."
    else:
        places = {x.name: re.findall(r"\.([A-Z]{2}|[LT])$", x.name) for x in reading.lines}
        is_mixed = reading.unit == "quantities" and len({*map(tuple, places.values())}) > 1
        subjects = [name for name, place in places.items() if place and is_mixed]
        fact = f"{listed(subjects)} look like shares of other exchanges, but no currency is given."
        advice = "If the histories are in several currencies, add a column that names them."
    return [Notice("holdings_doubtful", fact, advice, subjects, "caution")] if subjects else []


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
        answers.append(Answer(f"Convert them: {label[:100]}", holdings_fx=texts))
    what = "amounts" if reading.unit == "money" else "histories"
    answers.append(Answer(f"The {what} are in one currency already", currency_column="none"))
    for code in codes[:MOST_CHOICES]:
        if others := [*dict.fromkeys(x.name for x in lines if x.currency not in (code, ""))]:
            answers.append(reading.stated.without(f"Keep only those in {code}", others))
    converted = [c for c in reading.columns.usable if reading.columns.is_in_one_currency(c)]
    answers += reading.columns.answers([c for c in converted if c != reading.column])
    return AmbiguousError(
        f"They are in {listed(codes)}, which cannot be added up. Set holdings_fx to what each is "
        f"worth in one of them, such as {codes[-1]}=1.08.",
        "holdings_fx",
        answers,
    )
