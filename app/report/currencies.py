"""Holdings in several currencies, put into a dataset's by its exchange rates."""

from typing import Any, NamedTuple, NoReturn

import numpy as np

from app.core.history.source import Source
from app.core.instruments.units import Terms
from app.core.notices.base import Notice
from app.core.notices.errors import Answer, RiskError
from app.core.notices.quoting import listing, quoted
from app.tables.holdings_base import Holdings
from app.tables.holdings_words import HUNDREDTHS


class Converted(NamedTuple):
    """Holdings as a request on the dataset states them."""

    amounts: dict[str, float]
    """Money is in the dataset's currency."""
    instruments: dict[str, dict[str, Any]]
    """Foreign cash, and an asset for each bare series that the list says is foreign."""
    rates: dict[str, float]
    """What a unit of each currency that was converted is worth."""
    notices: list[Notice]


def converted(held: Holdings, source: Source) -> Converted:
    """Converts holdings into the dataset's currency, or refuses those that it has no rate for."""
    terms = source.terms or Terms()
    home, amounts = terms.conventions.currency, dict(held.amounts)
    codes = {name: code for name, code in held.currencies.items() if amounts.get(name)}
    # Amounts that are all in one currency are a statement's, and say nothing of the prices'.
    are_local = held.unit == "quantities" or len(set(codes.values())) > 1
    local = {name: code for name, code in codes.items() if are_local and name not in held.cash}
    bare = {name: code for name, code in local.items() if name not in terms.instruments}
    money = codes if held.unit == "money" else {}
    needed = sorted({*bare.values(), *money.values()} - {home})
    if home is None and len(needed) <= 1:
        return Converted(amounts, {}, {}, [])
    rates = {code: _rate(code, needed, terms, source, held) for code in needed}
    for name, code in money.items():
        amounts[name] *= rates.get(code, 1.0)
    assets: dict[str, dict[str, Any]] = {
        name: {"type": "asset", "currency": _whole(code), "multiplier": _size(code)}
        for name, code in bare.items()
        if _whole(code) != home or (code != home and held.unit == "quantities")
    }
    notices = _assumed({name: codes[name] for name in assets}) + _contradicted(local, terms)
    cash = {name: {"type": "cash", "currency": code} for name, code in held.cash.items()}
    return Converted(amounts, assets | cash, rates if money else {}, notices)


def _whole(code: str) -> str:
    return HUNDREDTHS.get(code, code)


def _size(code: str) -> float:
    return 0.01 if code in HUNDREDTHS else 1.0


def _rate(code: str, needed: list[str], terms: Terms, source: Source, held: Holdings) -> float:
    """Gives the last price of one unit of `code` in the dataset's currency."""
    conventions, rate = terms.conventions, _size(code)
    if (legs := conventions.chains_to(conventions.currency).get(_whole(code))) is None:
        _ask_for_rate(code, needed, conventions.currency, held.unit == "money")
    for series, divides in legs:
        levels = source.quotes.values[source.quotes.column_of[series]]
        if not (known := np.flatnonzero(levels > 0)).size:
            _ask_for_rate(code, needed, conventions.currency, held.unit == "money")
        rate *= float(levels[known[-1]]) ** (-1 if divides else 1)
    return rate


def _ask_for_rate(code: str, needed: list[str], home: str | None, is_money: bool) -> NoReturn:
    what = "amounts" if is_money else "prices"
    if home is None:
        lack, remedy = "states no currency", "Give the dataset a currency and fx."
    else:
        lack = f"has no exchange rate from {_whole(code)} to {home}"
        remedy = "Add that pair to the dataset's fx."
    raise RiskError(
        f"The holdings have {what} in {listing(needed)}, and the dataset {lack}. {remedy}"
        + f" Or set holdings_fx, as in {code}=1.08." * is_money,
        "holdings_fx" if is_money else "holdings",
        [Answer(f"The {what} are all in {home or 'one currency'} already", currency_column="none")],
    )


def _assumed(codes: dict[str, str]) -> list[Notice]:
    if not codes:
        return []
    fact = (
        f"The dataset's prices of {_named(codes)} were taken to be in those currencies, as the "
        "holdings say, with their exchange rates' risk."
    )
    advice = "To state each one's currency, store it with the dataset as an instrument."
    return [Notice("holdings_doubtful", fact, advice, list(codes))]


def _contradicted(codes: dict[str, str], terms: Terms) -> list[Notice]:
    others = {
        name: code
        for name, code in codes.items()
        if getattr(terms.instruments.get(name), "currency", None) not in (None, code, _whole(code))
    }
    if not others:
        return []
    fact = f"The holdings list {_named(others)}, but the dataset values them in another currency."
    return [Notice("holdings_doubtful", fact, "Correct one of the two.", list(others))]


def _named(codes: dict[str, str]) -> str:
    return listing([f"{quoted(name)} in {code}" for name, code in codes.items()])
