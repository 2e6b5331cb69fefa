"""From a request's instruments and a dataset's to the units that its books can hold."""

import hashlib
import math
from collections import ChainMap
from collections.abc import Collection, Iterable

import numpy as np
from pydantic_core import to_json

from app.core.history.quotes import Quotes
from app.core.history.source import Source
from app.core.instruments.conventions import Conventions
from app.core.instruments.units import Terms, Units, named
from app.core.notices.errors import RiskError
from app.core.numerics.arrays import Ints
from app.operations.holdings import column_named, columns_named
from app.schemas.base import quoted
from app.schemas.instruments import TermFields

# Closes at different times of day can leave a cross rate this far from its two legs.
_CROSS_RATE_GAP = 0.03


def terms_key(fields: TermFields, source: Source) -> bytes:
    """A digest of all that a request adds to a dataset's terms. It is empty if that is nothing."""
    if not fields.has_terms:
        return b""
    if not source.remembers:
        return b"own"  # No other request shares the source, and a digest of many terms is slow.
    return hashlib.blake2b(to_json([getattr(fields, f) for f in TermFields.model_fields])).digest()


def terms_of(fields: TermFields, source: Source) -> Terms | None:
    """Gives a request's terms on top of its dataset's, or None if series are held as they are."""
    terms = source.terms
    if fields.has_terms:

        def make() -> Terms:
            return require_sound(fields.terms(source.terms), source.quotes)

        terms = source.memory.recall(("terms", terms_key(fields, source)), make)
    return None if terms is None or terms.is_plain else terms


def require_sound(terms: Terms, quotes: Quotes) -> Terms:
    """Refuses terms whose exchange rates or curves the quotes cannot serve."""
    conventions = terms.conventions
    field = "instruments" if terms.instruments else "fx" if conventions.fx else "curves"
    if not terms.is_plain and quotes.kind != "prices":
        message = f"Revaluing needs the risk factors' levels, and these are {quotes.kind}."
        raise RiskError(f"{message} Send prices.", field)
    if not terms.is_plain and quotes.price_changes == "log":
        message = 'Instruments are revalued exactly, which "log" only approximates. Use "simple".'
        raise RiskError(message, "price_changes")
    for (base, quote), series in conventions.fx.items():
        column_named(series, quotes, f"fx.{base}/{quote}")
    for name, curve in conventions.curves.items():
        for series in curve.series:
            column_named(series, quotes, f"curves.{name}.tenors")
    _require_consistent(conventions, quotes)
    return terms


def _require_consistent(conventions: Conventions, quotes: Quotes) -> None:
    """A pair that the earlier pairs already imply must agree with them."""
    earlier: dict[tuple[str, str], str] = {}
    for (base, quote), series in conventions.fx.items():
        if legs := Conventions(fx=earlier).chains_to(quote).get(base):
            names, powers = [series, *(s for s, _ in legs)], [-1, *(1 - 2 * d for _, d in legs)]
            levels = quotes.values[[quotes.column_of[name] for name in names]]
            gaps = (powers @ np.log(levels[:, (levels > 0).all(axis=0)]))[-1:]
            if gaps.size and abs(gaps[0]) > _CROSS_RATE_GAP:
                raise RiskError(
                    f"The other pairs make it {math.exp(gaps[0]):.4g} times what {quoted(series)} "
                    "says. One of them may be upside down: turn it round, or leave one out.",
                    f"fx.{base}/{quote}",
                )
        earlier[base, quote] = series


def factor_columns(names: Collection[str], source: Source, field: str) -> Ints:
    """Gives the columns of those series, and explains if one of them is an instrument instead."""
    instruments = source.units.terms.instruments if source.units else {}
    for name in names:
        if name in instruments and name not in source.quotes.column_of:
            message = f"{quoted(name)} is an instrument. Name the series that it depends on."
            raise RiskError(message, f"{field}.{name}")
    return columns_named(names, source.quotes, field)


def factors_needed(terms: Terms, names: Iterable[str], quotes: Quotes) -> set[str]:
    """Lists the risk factors of those units. It refuses one that names what is not there."""
    needed = set()
    try:
        for name in names:
            for field, series in terms.instrument(name, ()).needs(terms.conventions):
                if series not in needed:
                    column_named(series, quotes, field)
                    needed.add(series)
    except RiskError as error:
        raise named(error, name) from None
    return needed


def units_named(terms: Terms, names: Collection[str], source: Source, key: bytes) -> Units:
    """Only those units, on quotes that have all their factors."""
    quotes, known = source.quotes, ChainMap[str, object](terms.instruments, source.quotes.left_out)  # type: ignore[arg-type]
    digest = hashlib.blake2b(to_json(names)).digest()

    def make() -> Units:
        return Units(
            terms, tuple(names), quotes.column_of, quotes.absolute, (key, digest), None, known
        )

    return source.memory.recall(("units", key, digest), make)


def all_units(terms: Terms, source: Source, key: bytes) -> Units:
    """Every instrument and series, so that all books on a dataset share their losses."""

    def make() -> Units:
        quotes, own = source.quotes, source.terms
        can_borrow = key and own and own.conventions == terms.conventions
        stored = all_units(own, source, b"") if own and can_borrow else None
        names = tuple(dict.fromkeys([*terms.instruments, *quotes.names]))
        units = Units(terms, names, quotes.column_of, quotes.absolute, key, stored, quotes.left_out)
        units.factors_of(units.is_broken)  # Made now, off the event loop.
        return units

    return source.memory.recall(("units", key), make)
