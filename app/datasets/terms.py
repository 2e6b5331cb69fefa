"""What a dataset stores beside its series: instruments, and the conventions that value them."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from app.core.history.quotes import Quotes
from app.core.instruments import sensitivities
from app.core.instruments.units import Terms
from app.core.notices.errors import RiskError
from app.core.notices.quoting import quoted
from app.operations.holdings import column_named
from app.operations.units import factors_needed, require_sound
from app.schemas.base import Schema, suggestion
from app.schemas.instruments import Option, Sensitivities, TermFields


class Market(Schema):
    """A dataset's last date, and the last closes of some of its series."""

    date: str | None = None
    closes: dict[str, float] = Field({})


class StoredTerms(TermFields):
    """A dataset's terms, as its labels hold them. All but `currency` are entries by name."""

    price_changes: dict[str, str] = Field({})
    """The series that are said to move otherwise than the rest."""
    attributes: dict[str, dict[str, str]] = Field({})
    """Instrument -> attribute -> text. One that is named after a series has that series' texts."""
    priced_in: dict[str, Market] = Field({})
    """For each instrument of type `sensitivities`, the market in which it was stored."""
    splits: dict[str, dict[str, float]] = Field({})
    """Series -> date -> ratio, for the splits that have been applied to the prices."""

    def as_labels(self) -> dict[str, Any]:
        """Leaves out the defaults, so that a field that is added later changes no id."""
        fields = self.model_dump(mode="json", exclude_defaults=True)
        return {name: value for name, value in fields.items() if value}

    def updated(self, new: "StoredTerms") -> "StoredTerms":
        """Adds the `new` entries, which replace any of the same name."""
        if self.currency and new.currency not in (None, self.currency):
            message = f"The dataset is in {quoted(self.currency)}. Leave this out."
            raise RiskError(message, "currency")
        replaced, pairs = new.instruments or {}, new.fx or {}
        turned = {"/".join(pair.split("/")[::-1]) for pair in pairs}
        texts = {name: self.attributes.get(name, {}) | own for name, own in new.attributes.items()}
        return StoredTerms.model_construct(
            currency=self.currency or new.currency,
            fx={pair: s for pair, s in (self.fx or {}).items() if pair not in turned} | pairs,
            curves=(self.curves or {}) | (new.curves or {}),
            instruments=(self.instruments or {}) | replaced,
            price_changes=self.price_changes | new.price_changes,
            attributes=self.attributes | texts,
            priced_in={name: m for name, m in self.priced_in.items() if name not in replaced},
            splits=self.splits,
        )

    def without(self, names: Collection[str]) -> "StoredTerms":
        """Leaves out all entries of those series and instruments, exchange rates included."""
        kept = {
            field: {
                name: own for name, own in (getattr(self, field) or {}).items() if name not in names
            }
            for field in ("instruments", "price_changes", "attributes", "priced_in", "splits")
        }
        fx = {pair: series for pair, series in (self.fx or {}).items() if series not in names}
        return self.model_copy(update=kept | {"fx": fx})

    @property
    def volatilities(self) -> set[str]:
        """The series that the options' volatilities follow."""
        options = (each for each in (self.instruments or {}).values() if isinstance(each, Option))
        return {option.volatility_series for option in options if option.volatility_series}

    def built(self) -> Terms | None:
        """Builds the core's terms, or gives None if there are none."""
        if not self.has_terms:
            return None
        terms = self.terms()
        instruments = dict(terms.instruments)
        for name, market in self.priced_in.items():
            if isinstance(each := instruments[name], sensitivities.Sensitivities):
                closes = tuple(market.closes.items())
                instruments[name] = replace(each, stored_on=market.date, stored_closes=closes)
        return replace(terms, instruments=instruments)

    def applied_to(self, quotes: Quotes, terms: Terms | None) -> Quotes:
        """Marks the series that move absolutely. `terms` are these, as `built`."""
        absolute = {name for name, change in self.price_changes.items() if change == "absolute"}
        absolute |= terms.rates if terms else set()
        return replace(quotes, absolute=frozenset(absolute)) if quotes.is_relative else quotes


def settled(sent: StoredTerms, quotes: Quotes) -> tuple[StoredTerms, Quotes]:
    """Checks terms against their dataset's quotes, and fixes what depends on the day of storing.

    It also gives the quotes, with the series that move absolutely.
    """
    instruments, priced_in = dict(sent.instruments or {}), dict(sent.priced_in)
    if terms := sent.built():
        factors_needed(require_sound(terms, quotes), instruments, quotes)
    for name, change in sent.price_changes.items():
        column_named(name, quotes, f"price_changes.{name}")
        if change == "simple" and terms and name in terms.rates:
            message = "A rate of a curve, or a spread, always moves absolutely. Leave it out."
            raise RiskError(message, f"price_changes.{name}")
    for name in sent.attributes:
        if name not in instruments:
            what = "series or instrument" if instruments else "series"
            advice = suggestion(name, [*quotes.names, *instruments])
            raise RiskError(f"There is no {what} {quoted(name)}; {advice}", f"attributes.{name}")
    quotes = sent.applied_to(quotes, terms)
    for name, each in instruments.items():
        if isinstance(each, Option) and each.volatility_series and not each.volatility_series_level:
            level = _last_closes(quotes, [each.volatility_series]).get(each.volatility_series, 0)
            if level <= 0:
                message = f"{quoted(each.volatility_series)} has no positive last close. Send one."
                raise RiskError(message, f"instruments.{name}.volatility_series_level")
            instruments[name] = each.model_copy(update={"volatility_series_level": level})
        elif isinstance(each, Sensitivities) and name not in priced_in:
            closes = _last_closes(quotes, [*each.delta, *each.gamma])
            day = quotes.calendar.dates[-1][:10] if quotes.calendar else None
            priced_in[name] = Market(date=day, closes=closes)
    changes = {name: change for name, change in sent.price_changes.items() if change != "simple"}
    fixed = {
        "instruments": instruments,
        "priced_in": priced_in,
        "price_changes": changes,
        "attributes": {name: texts for name, texts in sent.attributes.items() if texts},
    }
    return sent.model_copy(update=fixed), quotes


def _last_closes(quotes: Quotes, names: list[str]) -> dict[str, float]:
    """Gives each series' last value that is no gap, and leaves out a series that has none."""
    closes = {}
    for name in names:
        column = slice(quotes.column_of[name], quotes.column_of[name] + 1)
        values = quotes.values[column]
        if (rows := np.flatnonzero(~quotes.lacks(values, column))).size:
            closes[name] = float(values[0, rows[-1]])
    return closes
