"""Signs that sound data are held in a way that the caller did not mean.

A price file's Volume is no asset, a yield is no price, and under absolute changes a position is no
amount of money. The numbers cannot show any of that, so these checks go by names and levels.
"""

import re
from collections.abc import Sequence

import numpy as np

from app.core.history.sample import Sample
from app.core.history.series import Findings, subjects_of
from app.core.notices.base import Notice
from app.core.notices.quoting import quoted, quoted_list
from app.core.numerics.arrays import Bools, Floats

# Rates in percent stay under this level, and most prices and indices are over it.
_HIGHEST_RATE = 25.0
# So large a position is more often money than a number of units.
_MONEY_LIKE = 1e5
# A yield's relative changes are larger than this, and an exchange rate's are smaller.
_YIELD_LIKE, _FEWEST_PERIODS = 0.009, 100
_RATE = re.compile(
    r"(?<!high )(?<!high)yield|yld|spread|libor|euribor|sofr|sonia|estr\b|fed ?funds"
    r"|^(dgs|gs|dtb)\d|^\^(tnx|tyx|fvx|irx)|\d ?(y|yr|year|mo)s?\b",
    re.IGNORECASE,
)
_VOLATILITY = re.compile(
    r"(?<![a-z])(v?vix(9d|3m|6m)?|vixcls|vxn|vxo|rvx|ovx|gvz|vstoxx|v2x|v2tx|vdax)(?![a-z])"
    r"|volatility|implied[ _]?vol",
    re.IGNORECASE,
)
# What price files call the columns of one asset. "LOW" and "OPEN" are also tickers.
_PRICES = (
    "open|high|low|adj[ ._]?close|adjusted|close/last|close|price"
    "|otwarcie|najwyzszy|najnizszy|zamkniecie|eröffnung|hoch|tief|schluss|始値|高値|安値|終値"
)
_VOLUMES = r"volume|vol\.|wolumen|volumen|出来高"
_FIELD = re.compile(rf"(?<![^\W_])(?:({_VOLUMES})|{_PRICES})(?![^\W_])")
# Every file of that kind has one of these, and looking for them is far quicker than the pattern.
_HINTS = ("clos", "high", "vol", "zamk", "schluss", "終値")


class QuoteFields:
    """Finds the series that are columns of one asset's price file, such as Open and Volume."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._assets: dict[str, dict[int, bool]] = {}
        """What is left of a name without its field -> column -> whether it is a volume."""
        text = "\n".join(names).lower()
        if not any(hint in text for hint in _HINTS):
            return
        for column, name in enumerate(map(str.lower, names)):
            if field := _FIELD.search(name):
                asset = name[: field.start()] + name[field.end() :]
                self._assets.setdefault(asset, {})[column] = bool(field[1])

    def about(self, held: Bools) -> list[Notice]:
        """Warns if the (series,) mask holds an asset's volume, or several of its prices."""
        columns: list[int] = []
        for fields in self._assets.values():
            own = [column for column in fields if held[column]]
            are_tickers = {self._names[column] for column in own} == {"LOW", "OPEN"}
            if (len(own) > 1 and not are_tickers) or any(fields[column] for column in own):
                columns += own
        if not columns:
            return []
        names = subjects_of(self._names, columns)
        fact = f"Columns of a price file are held as assets: {quoted_list(names)}."
        advice = "Hold each asset's adjusted close alone: name it in positions, or in series."
        return [Notice("quote_fields_held", fact, advice, names)]


def is_named_volatility(name: str) -> bool:
    """Whether a series is named like an index of implied volatility, and not like a fund."""
    is_fund = re.search(r"etf|etn|fund|(low|min)\w*[ _]?vol", name, re.IGNORECASE)
    return bool(_VOLATILITY.search(name) and not is_fund)


def rates_as_prices(sample: Sample) -> list[Findings]:
    """Finds the series that move by relative changes, but are named like a rate, at its level."""
    quotes = sample.quotes
    if not quotes.needs_positive:
        return []
    last = quotes.values[:, sample.rows[-1]].tolist()
    words = {
        column: quoted(name)
        for column, (name, level) in enumerate(zip(quotes.names, last, strict=True))
        if not level > _HIGHEST_RATE and _RATE.search(name) and quotes.relative[column]
    }
    if not words:
        return []
    fact = (
        "A rate seems to be held as a price: {}. A position is then money that gains 1% when the "
        "rate goes from 2 to 2.02, which no bond does."
    )
    return [Findings("rate_held_as_price", fact, words, _SEND_RATES, quotes.names)]


_SEND_RATES = (
    'For a rate set price_changes to "absolute", and send as the quantity the gain when it rises '
    "by 1: for a bond and a yield in percent, -value * duration / 100."
)


def position_caveats(sample: Sample, positions: Floats) -> list[Notice]:
    """Says what the (series,) `positions` mean, where that is easily mistaken."""
    quotes = sample.quotes
    if quotes.kind != "prices":
        return []
    if quotes.relative.all():
        return _unnamed_rate_caveats(sample) if quotes.is_single else []
    if not (chosen := (positions != 0) & (positions != 1) & ~quotes.relative).any():
        return []
    columns, positions = np.flatnonzero(chosen), positions[chosen]
    levels = sample.last_prices[columns]
    is_money = (levels > _HIGHEST_RATE) & (np.abs(positions) >= _MONEY_LIKE)
    first = int(is_money.argmax())
    fact = (
        "Under absolute changes a position is a number of units, and not money: "
        f"{positions[first]:,.6g} in {quoted(quotes.names[columns[first]])}, now at "
        f"{levels[first]:,.6g}, gains that much when it rises by 1."
    )
    advice = 'If that is meant, send it in quantities. For money, set price_changes to "simple".'
    names = subjects_of(quotes.names, (columns[is_money] if is_money.any() else columns).tolist())
    return [Notice("position_meaning", fact, advice, names, "serious" if is_money.any() else None)]


def _unnamed_rate_caveats(sample: Sample) -> list[Notice]:
    """A cheap share and a yield look alike, so without a telling name this is only a note."""
    quotes, losses = sample.quotes, sample.losses[0]
    if losses.size < _FEWEST_PERIODS or sample.last_prices[0] > _HIGHEST_RATE / 2:
        return []
    if losses.std() < _YIELD_LIKE or _RATE.search(quotes.names[0]):
        return []
    fact = "The values are taken as prices: a position is money that gains 1% when they rise by 1%."
    return [Notice("position_meaning", fact, _SEND_RATES, quotes.names)]
