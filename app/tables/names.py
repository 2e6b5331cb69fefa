"""What a column's name says about it."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from functools import lru_cache
from itertools import islice

Values = Iterable[float | None]

PARTS_JOINED_BY = " / "
"""Where two columns name a series, such as its desk and its book."""

_SAMPLED = 500
_CAMEL_CASE = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Za-z])(?=[0-9])")
PNL = r"p ?& ?l|pn ?l|p/l|\bp and l\b|profit|\bgains?\b|\b(a|h|rt)pl\b|.\bpl\b|\bguv\b|gewinn|損益"
RUNNING_TOTAL = r"\b([wmqyil]td|cum|cumul|cumulative|cumulated|running)\b|to.date\b|inception"
MATURITY = r"matur|expir|redemption"
_RETURN = r"return|\bretx?\b|change|chg|rendite"
_FORECAST = (
    r"\b[a-z]?var\b|\b(hist|hs|mc|param)var\b|value.at.risk|\bes\b|shortfall|\b(etl|cte)\b"
    r"|tail loss"
)
_MEASURES_OF_PNL = {
    "actual": r"actual|\bact\b|\bapl\b|dirty|realised p|realized p",
    "hypothetical": r"hypo|\bhyp\b|\bhpl\b|clean",
    "risk-theoretical": r"theoretical|\brtpl\b",
}
TICKER = r"\b(tickers?|symbols?|tic|sym|ric|wkn|epic|symbole|simbolo)\b|コード|代码|тикер"
SECURITY_CODE = r"\b(isin|n?cusip|sedol|figi|permno|permco|gvkey|secid|cik)\b"
_IDENTIFIER = rf"{SECURITY_CODE}|\b(id|key|code|no|nr|number)\.?$|^(series|version|iid|row|#)$"
_TOTAL = re.compile(
    r"(grand |sub.?|portfolio |account |firm )?(totals?|totale|totaal|sum|summe|合計"
    r"|gesamt(wert|summe|bestand)?|depotwert)"
    r"( (portfolio|value|market value|holdings|assets|positions))?:?"
)


@lru_cache(maxsize=4096)
def plain(name: str) -> str:
    """Puts a column's name in lower case, without accents and with a space between its words."""
    name = _CAMEL_CASE.sub(" ", name.replace("VaR", " var ")).replace("_", " ").lower()
    bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name))
    return " ".join(unicodedata.normalize("NFC", bare).split())


def folded(name: str) -> str:
    """The same for one name in any letter case, Unicode form or width, or with a final stop."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).removesuffix(".")


def says(name: str, pattern: str) -> bool:
    """Whether the regular expression `pattern` occurs in the `plain` form of a column's name."""
    return bool(re.search(pattern, plain(name)))


def is_pnl(name: str) -> bool:
    """Whether a column is named like profit and loss."""
    return says(name, PNL)


def is_return(name: str) -> bool:
    """Whether a column is named like returns, and not like a total return index or an FX rate."""
    return says(name, _RETURN) and not says(name, "exchange|index|total")


def is_identifier(name: str) -> bool:
    """Whether a column is named like a ticker or another identifier."""
    return says(name, f"{TICKER}|{_IDENTIFIER}")


def is_silent(name: str) -> bool:
    """Whether a column's name, such as "Value", says nothing of what the column holds."""
    return says(name, r"^(obs )?(values?|amount|data|wert|column \d+)$")


def is_total(name: str) -> bool:
    """Whether a series is named like a total of others."""
    return any(_TOTAL.fullmatch(plain(part)) for part in name[:200].split(PARTS_JOINED_BY))


def measure_of_pnl(name: str, holds_pnl: bool) -> str | None:
    """Says which P&L a column is named like, such as the actual one, or None if it is no P&L.

    Actual, hypothetical and risk-theoretical P&L measure one thing, and must never be added up.
    `holds_pnl` says that the table's values are known to be P&L.
    """
    for measure, words in _MEASURES_OF_PNL.items():
        is_alone = says(name, "^(actual|hypothetical|hypo)( returns?)?$")
        if says(name, words) and (holds_pnl or is_alone or is_pnl(name)):
            return measure
    return "unspecified" if says(name, r"^(daily )?(p ?& ?l|pn ?l)$") else None


def is_forecast(name: str, values: Values, table: Mapping[str, Values] | None = None) -> bool:
    """Whether a column is a VaR or an ES, by its name and because its values keep their sign.

    Those of "Var. %" or "VaR P&L" do not. The other columns, in `table`, tell ES from a ticker.
    """
    if not says(name, _FORECAST) or _changes_sign(values):
        return False
    if table is None or "VaR" in name or says(name, r"risk|shortfall|loss|\b9\d"):
        return True
    # ES and VAR are tickers too, but then they stand among prices.
    return not says(name, "close|price|last|settle") and any(
        is_pnl(other) or _changes_sign(column) for other, column in table.items()
    )


def _changes_sign(values: Values) -> bool:
    signs = [value > 0 for value in islice(filter(None, values), _SAMPLED)]
    return min(sum(signs), len(signs) - sum(signs)) > 0.1 * len(signs)
