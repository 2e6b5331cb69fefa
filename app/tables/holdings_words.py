"""What custodians and brokers call the columns of a list of holdings."""

import re
from functools import cache
from typing import Literal

from babel import Locale
from babel.numbers import get_currency_name

from app.tables import dates, names
from app.tables.base import Cell

Unit = Literal["money", "quantities", "weights"]

# Each list runs from the likeliest column to the least likely.
NAMES = (
    names.TICKER,
    r"\b(name|security|instrument|asset|series|holding|stock|fund|wertpapier|titre)s?$|銘柄",
    rf"{names.SECURITY_CODE}|\b(id|code)$|description|bezeichnung",
)
AMOUNTS: tuple[tuple[Unit, str], ...] = (
    ("money", r"(market|mkt|current|position|fair)\.? ?val|^mv\b|marktwert|kurswert|評価額"),
    ("money", r"exposure|notional"),
    ("money", r"value|amount|betrag|\bwert\b|montant|valeur|valor|importe|money|金額"),
    ("quantities", r"quantit|\bqty|shares|units|stuck|anzahl|menge|cantidad|aantal|数量|株数"),
    ("weights", r"weight|gewicht|poids|peso|allocation|%|percent"),
)
NO_AMOUNT = r"cost|price|\bbook\b|gain|change|\bper\b|outstanding|date|p&l|\b(par|face)\b|risk"
NEUTRAL = r"^(net )?(position|holding|size)s?\b|^long$"
SCALED = r"thousand|million|billion|\b000s?\b|\b(k|m|mm|mn|mio|bn)\b"
OF_TRADES = r"^(trade date|transaction( type| date)?)$"
PRICE = r"\b(price|last|close|closing|kurs)\b"
PAST_PRICE = r"cost|\bavg|average|purchase|paid|open|prev|change|strike"
MULTIPLIER = r"^((contract )?(multiplier|mult\.?)|contract size|point value)$"
SIDE = r"^(side|direction|long.?short|l/s|b/s|buy.?sell|action|(position|transaction)( type)?)$"
LONG, SHORT = r"^(long|l|b|bot|bought|buy\b.*)$", r"^(short\b.*|s|ss|sld|sold\b.*|sell\b.*)$"
# A tax lot's holding period is long or short too.
TERM = r"term|period|duration|maturity"
# Columns that often have two values, and are no side. One that is not listed costs a question.
NO_SIDE = r"account|sector|industry|class|categ|type|country|region|location|exchange|desk|book"
# As brokers name it. Two stars mark the money-market fund that an account's cash is swept into.
CASH = re.compile(
    r"(\w{3} |total )?cash"
    r"( \w{3}| balance| (&|and) (cash )?(investments|equivalents|money market))?"
    r"|pending activity|[a-z]{3}xx\*\*|(fcash|core)\*\*|u\.?s\.? dollars?",
    re.IGNORECASE,
)
CURRENCY = re.compile(
    r"(?<![A-Za-z])(USD|EUR|GB[PpXx]|JPY|CHF|CAD|AUD|NZD|CN[YH]|HKD|SGD|SEK|NOK|DKK|PLN|CZK|HUF"
    r"|INR|BRL|MXN|ZA[RCc]|KRW|TWD|IL[SAa]|TRY|THB|IDR|MYR|PHP|CLP|SAR|AED|RON)(?![A-Za-z])"
)
OF_CURRENCIES = r"^(currency|ccy|wahrung|devise|divisa|moneda|[vw]aluta|[币幣][种種別]|货币|通貨)$"
# The first of these to know a name or a sign decides, so a bare $ is the US dollar.
_LANGUAGES = ("en", "de", "fr", "es", "it", "pt", "nl", "sv", "pl", "ja", "ko", "zh", "zh_Hant")
HUNDREDTHS = {"GBX": "GBP", "ZAC": "ZAR", "ILA": "ILS"}
"""The codes in which some exchanges quote prices, and the currency that each is a hundredth of."""


def currency_code(text: str) -> str:
    """The code for a currency's name or sign; else the text in capitals. GBp, pence, is GBX."""
    if not text or CURRENCY.fullmatch(text):
        return "GBX" if text == "GBp" else text.upper()
    return _currency_names().get(names.folded(text), text.upper())


def is_currency(text: str) -> bool:
    """Whether a whole cell is a currency's code, name or sign, such as USD, 美元 or HK$."""
    return bool(CURRENCY.fullmatch(text)) or names.folded(text) in _currency_names()


@cache
def _currency_names() -> dict[str, str]:
    """The code of each traded currency, by its folded names and signs in Unicode's locale data."""
    found: dict[str, str] = {}
    for locale in map(Locale.parse, _LANGUAGES):
        for code in filter(CURRENCY.fullmatch, locale.currencies):
            sign = locale.currency_symbols.get(code, "")
            plural = get_currency_name(code, 2, locale)
            # A sign of plain letters, such as R or L, could be any flag.
            for text in (
                locale.currencies[code],
                plural,
                *[sign] * (not re.fullmatch("[A-Za-z.]*", sign)),
            ):
                found.setdefault(names.folded(text), code)
    return found


def currency_in(text: str) -> str:
    """The code of the currency that a heading or an amount names, or an empty text."""
    return currency_code(found[1]) if (found := CURRENCY.search(text)) else ""


def unit_rank(heading: str) -> int | None:
    if names.says(heading, NO_AMOUNT):
        return None
    if "%" in heading:
        return len(AMOUNTS) - 1
    # An amount of shares is a quantity, though a value of shares is money.
    text = re.sub(
        r"\bamounts? (of )?(?=shares|units)|(shares?|units?) amounts?",
        "shares ",
        names.plain(heading),
    )
    return next((i for i, (_, words) in enumerate(AMOUNTS) if re.search(words, text)), None)


def is_known_heading(cell: Cell) -> bool:
    text = dates.as_text(cell)[:100]
    return unit_rank(text) is not None or names.says(text, NEUTRAL)
