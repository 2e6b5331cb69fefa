"""What a report on a stored dataset is about: which of its instruments or series, held how."""

from typing import Any

import numpy as np
import orjson

from app.core.history.quotes import Quotes
from app.core.history.source import Source
from app.core.instruments.units import Terms
from app.core.notices.errors import RiskError
from app.operations.holdings import columns_named
from app.report.currencies import Converted, converted
from app.report.guesses import names_in, require_once
from app.report.held import Held, Histories, for_report, from_fields
from app.report.subject import AMOUNT_KINDS, Subject, field_holding
from app.schemas.base import quoted, suggestion
from app.schemas.data import Data
from app.schemas.parsing import validate
from app.schemas.report import Kind, ReportRequest
from app.schemas.tables import ReadingOptions
from app.tables.base import AmbiguousError
from app.tables.names import is_total

_OF_FILES = (*ReadingOptions.model_fields, "kind", "var_column", "es_column")


def stored_subject(source: Source | None, request: ReportRequest) -> Subject:
    """Reads what `request` holds in the dataset `source`, or raises a `RiskError`."""
    if source is None:
        raise RiskError("Only the service can look a dataset up. Send a file.", "dataset")
    _require_no_file(request)
    terms, quotes = source.terms or Terms(), source.quotes
    listed, conversion = None, Converted({}, {}, {}, [])
    if (content := request.holdings_content) is None:
        names = _chosen(source, terms, request)
        held = from_fields(request, names, not _counted(source, terms, names))
    else:
        listed = for_report(content, Histories.of_source(source), request)
        conversion = converted(listed, source)
        held = Held(conversion.amounts, listed.unit, listed.notices + conversion.notices)
    amounts = {name: amount for name, amount in held.amounts.items() if amount}
    held_as = field_holding(held)
    counted = _counted(source, terms, [name for name in amounts if name in quotes.column_of])
    if content and counted and held_as == "positions":
        message = (
            f"{quoted(counted[0])} is no price or return, so it cannot be held as money. Give the "
            "holdings as quantities: what each gains when its series rises by 1."
        )
        raise RiskError(message, "holdings")
    if quotes.kind in AMOUNT_KINDS and request.missing is None:
        _require_whole_rows(quotes, list(amounts))
    missing = "carry" if request.missing in ("carry", "zero") else "drop"
    data: dict[str, Any] = {"dataset": request.dataset, "missing": missing, held_as: amounts}
    if request.proxies:
        data["proxies"] = _from_json(request.proxies)
    if conversion.instruments:
        data["instruments"] = conversion.instruments
    elif terms.is_plain:
        proxies = validate(Data, data).proxy_names if request.proxies else {}
        # A name that is unknown is left for the refusal that points at `proxies`.
        named = (name for pair in proxies.items() for name in pair if name in quotes.column_of)
        data["series"] = list(dict.fromkeys([*amounts, *named]))
    kind: Kind = quotes.kind
    if kind == "prices" and terms.is_plain and len(counted) == len(amounts):
        kind = "rates"
    are_weights = held.unit == "weights"
    return Subject(amounts, kind, data, are_weights, None, held.notices, listed, conversion.rates)


def holds_scenarios(source: Source) -> bool:
    """Says whether a dataset may be P&L vectors, whose rows need not be in order of time."""
    return source.quotes.kind in AMOUNT_KINDS and source.quotes.calendar is None


def _from_json(proxies: str) -> Any:
    """Reads the JSON text of `proxies`. They are checked with the rest of the data's fields."""
    try:
        return orjson.loads(proxies)
    except orjson.JSONDecodeError:
        message = 'Send proxies as the text of a JSON object, such as {"NEW": "INDEX"}.'
        raise RiskError(message, "proxies") from None


def _require_no_file(request: ReportRequest) -> None:
    if request.file:
        message = "Send a file or a dataset, and not both. Holdings go in the form field holdings."
        raise RiskError(message, "dataset")
    for field in _OF_FILES:
        if getattr(request, field) is not None:
            raise RiskError("This applies to a file, and not to a dataset. Leave it out.", field)


def _chosen(source: Source, terms: Terms, request: ReportRequest) -> list[str]:
    """Gives the names in `columns`. Without any, it is the only series, or all series of P&L."""
    quotes, names = source.quotes, request.columns
    known = dict.fromkeys([*terms.instruments, *quotes.names])
    if not names and len(known) > 1:
        _require_one_book(source)
    names = names_in(names, known)
    for name in names:
        if name not in known:
            what = "instrument or series" if terms.instruments else "series"
            message = f"The dataset has no {what} {quoted(name)}; {suggestion(name, known)}"
            raise RiskError(message, "columns")
    require_once(names)
    if terms.instruments.keys() & set(names) and not (request.positions or request.quantities):
        message = "Say how much of each instrument is held: give quantities, or positions in money."
        raise RiskError(message, "quantities")
    return names or list(known)


def _require_one_book(source: Source) -> None:
    """Refuses to add up all series, unless they are the P&L of a whole book, each part once."""
    if source.quotes.kind not in AMOUNT_KINDS:
        message = "Say what is held: send holdings, or columns with positions or quantities."
        raise RiskError(message, "holdings")
    if source.unread:
        doubt = f"{quoted(source.unread[0])} could not be read from the dataset's file"
    elif total := next(filter(is_total, source.quotes.names), None):
        doubt = f"{quoted(total)} is named like a total of the others"
    else:
        return
    raise RiskError(f"{doubt}. Set columns to the series that make up the book.", "columns")


def _require_whole_rows(quotes: Quotes, names: list[str]) -> None:
    """Asks what a gap in some desks' P&L means, since dropping its row drops the others' too."""
    columns = columns_named(names, quotes, "columns")
    gappy = np.intersect1d(columns, quotes.gappy)
    is_gap = np.isnan(quotes.values[gappy])
    counts = is_gap.sum(axis=0)
    if (rows := np.flatnonzero((counts > 0) & (counts < columns.size))).size:
        name = quotes.names[gappy[is_gap[:, rows[0]].argmax()]]
        raise AmbiguousError(
            f"{quoted(name)} has no P&L {quotes.when(int(rows[0]))}, when others have. Set missing "
            "to zero or drop.",
            "missing",
            {"zero": "Count a gap as zero", "drop": "Leave those days out, for every series"},
        )


def _counted(source: Source, terms: Terms, names: list[str]) -> list[str]:
    """Lists the series among `names` in which a position is a multiplier, and not money."""
    quotes = source.quotes
    series = (name for name in names if name not in terms.instruments)
    return [n for n in series if n in terms.rates or not quotes.relative[quotes.column_of[n]]]
