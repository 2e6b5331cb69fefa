"""Rows that a held series lacks are refused, dropped or filled. One that is not held costs none."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from app.core.history.quotes import Quotes, Selection
from app.core.history.series import Findings, subjects_of
from app.core.notices.base import Notice
from app.core.notices.errors import RiskError
from app.core.notices.quoting import listing, quoted
from app.core.numerics.arrays import Bools, Floats, Ints, is_constant

# A ratio of deviations from fewer periods is out by a quarter or more.
FEWEST_SHARED = 20
# Where a rolling run must look ahead for a proxy's scale, it looks no further than this.
_LOOK_AHEAD = 60
# Filling more than this share of a series, or its last five periods, would distort a joint fit.
_MOST_FILLED, _LATEST = 0.05, 5
# Holidays never lengthen most of this many steps in a row.
_STRETCH = 20
_NO_SHARED_ROW = "No row has a value of every held series."
_SHARE_DATES = (
    "If they are closes at different times of day, send them on shared dates without a time."
)
_TAKING_TURNS = 0.6


class Unfitted(NamedTuple):
    """A series that is not held, and has too many gaps to enter a model."""

    column: int
    starts: Ints
    stops: Ints
    losses: Floats
    """Over each of those runs of the sample's periods."""

    def slope_on(self, total: Floats) -> float:
        """Its regression on a book's losses over the same runs. NaN if it has too few."""
        if self.losses.size < 3:
            return np.nan
        running = np.append(0.0, np.cumsum(total))
        book = running[self.stops] - running[self.starts]
        book -= book.mean()
        return float(book @ self.losses / (book @ book)) if book.any() else 0.0


class Gaps:
    """Decides which rows a sample keeps, fills its gaps, and words the warnings about both.

    It works on the series with gaps alone: its arrays have a row for each of them.
    """

    def __init__(self, quotes: Quotes, selection: Selection, held: Bools, stop: int) -> None:
        self.quotes, self.selection = quotes, selection
        self.columns = quotes.gappy
        self._place = {column: place for place, column in enumerate(self.columns.tolist())}
        self._values = quotes.values[self.columns, :stop]
        self._impossible = (self._values <= 0) & quotes.needs_positive
        self._absent = np.isnan(self._values) | self._impossible
        self._first = np.where(self._absent.all(axis=1), stop, self._absent.argmin(axis=1))
        self._is_held = held[self.columns]
        self._is_needed = self._is_held.copy()
        for column, proxy in reversed(self._proxied()):
            if proxy in self._place:
                self._is_needed[self._place[proxy]] |= self._is_needed[self._place[column]]
        self._lacking = self._find_lacking()
        self.notices: list[Notice] = []
        self.unheld_notices: list[Notice] = []
        self.unfitted: list[Unfitted] = []
        self.stand_ins: dict[int, int] = {}
        self.fillings: list[Findings] = []
        self.dropped: Notice | None = None
        self.period_changed = False

    def _proxied(self) -> list[tuple[int, int]]:
        pairs = self.selection.proxies.items()
        return [
            (c, proxy) for c, proxy in pairs if c in self._place and self._first[self._place[c]]
        ]

    def _find_lacking(self) -> Bools:
        """Where a series has no value, and none can be filled in."""
        lacking = self._absent.copy()
        if self.selection.missing == "carry":
            lacking &= np.arange(lacking.shape[1]) < self._first[:, None]
        for column, proxy in self._proxied():
            place = self._place[column]
            before = slice(self._first[place] + self.quotes.lead)
            lacking[place, before] = proxy in self._place and lacking[self._place[proxy], before]
        return lacking

    def usable_rows(self) -> Ints:
        if self.selection.missing == "drop":
            return np.flatnonzero(~self._lacking[self._is_held].any(axis=0))
        return np.arange(self._values.shape[1])

    def settle(self, rows: Ints, first: int) -> None:
        """Refuses what the chosen `rows` lack, and reports what was dropped from `first` on."""
        within = np.arange(self._values.shape[1]) >= first
        remedy = 'For rates and spreads set price_changes to "absolute"; for a gap send null.'
        impossible = self._impossible & within & self._is_needed[:, None]
        if impossible.any():
            place = int(impossible.any(axis=1).argmax())
            raise self._refusal(place, impossible[place], "zero or negative", remedy)
        lacking = self._lacking & within & self._is_held[:, None]
        if not lacking.any():
            return
        if self.selection.missing != "drop":
            place = int(lacking.any(axis=1).argmax())
            raise self._refusal(place, lacking[place], "null", self._remedy(place, lacking[place]))
        self.notices += self._dropping_caveats(rows, lacking, int(within.sum()))

    def _remedy(self, place: int, lacking: Bools) -> str:
        is_late = bool(lacking[: self._first[place]].any())
        proxy = self.selection.proxies.get(int(self.columns[place]))
        if is_late and proxy is not None:
            name = quoted(self.quotes.names[proxy])
            return f'So is its proxy {name}. Choose another, or set missing to "carry" or "drop".'
        if is_late:
            return (
                "There is no earlier value to carry. Name a stand-in in proxies, set a later "
                'start, or set missing to "drop".'
            )
        return 'Fill the gaps, or set missing to "carry" or "drop".'

    def _refusal(self, place: int, bad: Bools, what: str, remedy: str) -> RiskError:
        rows = np.sort(self.quotes.sent_rows[np.flatnonzero(bad)])
        field = self.quotes.field_of(int(self.columns[place]))
        listed = listing(list(map(str, rows.tolist())), most=5)
        if self.quotes.calendar:
            listed += f", first {self.quotes.when(int(bad.argmax()))}"
        return RiskError(f"{field} is {what} at index {listed}. {remedy}", f"{field}[{rows[0]}]")

    def _dropping_caveats(self, rows: Ints, lacking: Bools, size: int) -> list[Notice]:
        when, last = self.quotes.when, lacking.shape[1] - 1
        counts, advice = self._counts(lacking.sum(axis=1)), ""
        listed = listing(list(counts.values()))
        fact = f"Dropped {size - rows.size} of {size} rows, which lacked a value: {listed}."
        if self._take_turns(np.arange(last - size + 1, last + 1)):
            fact, advice = f"{fact} {_NO_SHARED_ROW}", _SHARE_DATES
        elif lacking[:, last - size + 1].any() and rows.size < size / 2:
            advice = "A series that starts late can take a stand-in: see proxies."
        self.dropped = self._notice("missing_dropped", fact, advice, counts)
        notices = [self.dropped]
        if rows.size and rows[-1] < last:
            late = self.columns[lacking[:, last]]
            fact = (
                f"The figures are for the period after the one that ends {when(rows[-1])}, not "
                f"{when(last)}: the last {last - rows[-1]} rows were dropped for gaps in "
                f"{self._named(late)}."
            )
            advice = 'Send those values, or set missing to "carry".'
            notices.append(self._notice("stale_as_of", fact, advice, late))
        if (thin := _thinned(rows)).size:
            inner, steps = lacking[:, thin[0] : thin[-1]].sum(axis=1), np.diff(thin)
            step = int(np.median(steps[steps > 1]))
            effect = "a loss spans that many" if self.quotes.lead else "the rest were not seen"
            causes = self.columns[inner >= inner.max() / 2]
            fact = (
                f"Gaps in {self._named(causes)} leave one row in {step}, from "
                f"the one {when(thin[0])} to the one {when(thin[-1])}, so {effect}."
            )
            advice = 'Fill them, or set missing to "carry".'
            notices.append(self._notice("period_changed", fact, advice, causes))
            self.period_changed = True
        return notices

    def _take_turns(self, rows: Ints) -> bool:
        """Whether the held series are quoted over the same span, but never all on one row."""
        present = ~self._absent[self._is_held][:, rows]
        if not present.size or not present.any(axis=1).all() or present.all(axis=0).any():
            return False
        if present.mean() > _TAKING_TURNS:
            return False  # In a large book, some series or other has a holiday on every row.
        starts, stops = present.argmax(axis=1), rows.size - present[:, ::-1].argmax(axis=1)
        return bool(starts.max() < stops.min())

    def _notice(self, code: str, fact: str, advice: str, columns: Iterable[int]) -> Notice:
        return Notice(code, fact, advice, subjects_of(self.quotes.names, columns))

    def _filled(self, code: str, template: str, words: dict[int, str]) -> None:
        self.fillings.append(Findings(code, template, words, "", self.quotes.names, True))

    def _named(self, columns: Ints) -> str:
        return listing([quoted(self.quotes.names[column]) for column in columns])

    def _counts(self, counts: Ints) -> dict[int, str]:
        """The series with a count, largest first."""
        places = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        found = zip(self.columns[places].tolist(), counts[places].tolist(), strict=True)
        return {column: f"{n} in {quoted(self.quotes.names[column])}" for column, n in found}

    def unusable(self, first: int) -> Ints:
        """The series that would cost a row from `first` on, or be refused, if they were held."""
        is_bad = np.asarray((self._lacking | self._impossible)[:, first:].any(axis=1))
        for column, proxy in self._proxied():
            place = self._place[column]
            is_bad[place] |= self._first[place] > first and column not in self.stand_ins
            if proxy in self._place:
                is_bad[place] |= self._impossible[self._place[proxy], first:].any()
        return self.columns[is_bad]

    def carried(self, rows: Ints) -> Floats:
        """The values on these rows, with the last price or no change in a gap. NaN at first."""
        latest = np.where(self._absent, 0, np.arange(self._absent.shape[1]))
        latest = np.maximum.accumulate(latest, axis=1)[:, rows]
        if self.quotes.lead:
            values = np.take_along_axis(self._values, latest, axis=1)
        else:
            values = np.where(self._absent[:, rows], 0.0, self._values[:, rows])
        return np.where(rows < self._first[:, None], np.nan, values)

    def fill(self, losses: Floats, rows: Ints) -> None:
        """Completes the (series, periods) losses that were made from `carried` values."""
        present, lead = ~self._absent[:, rows], self.quotes.lead
        seen = present[:, lead:] & present[:, : rows.size - lead]
        is_inner = ~present & (rows >= self._first[:, None])
        if (carried := (is_inner & self._is_needed[:, None]).sum(axis=1)).any():
            how = "kept the last price" if lead else "count as no change"
            fact = f"Gaps {how}, which understates the risk of those periods: {{}}."
            self._filled("missing_carried", fact, self._counts(carried))
            if self._take_turns(rows):
                fact = f"A period runs from one series' quote to another's. {_NO_SHARED_ROW}"
                held = self.columns[self._is_held]
                self.notices.append(self._notice("period_changed", fact, _SHARE_DATES, held))
                self.period_changed = True
        served = self._stand_in(losses, seen, rows[lead:]) | seen
        self._leave_out(losses, present, served, rows)

    def _stand_in(self, losses: Floats, seen: Bools, ends: Ints) -> Bools:
        """Puts each proxy's scaled losses before a series' own, and says where."""
        filled, said, ahead = np.zeros_like(seen), {}, {}
        for column, proxy in self._proxied():
            place, name = self._place[column], quoted(self.quotes.names[column])
            if not (count := int(np.isnan(losses[column]).sum())):
                continue
            both = seen[place] & seen[self._place[proxy]] if proxy in self._place else seen[place]
            shared, known = self._known(np.flatnonzero(both))
            if shared.size < FEWEST_SHARED or is_constant(losses[proxy, shared]):
                if self._is_needed[place]:
                    raise self._poor_proxy(column, proxy, shared.size)
                continue
            scale = losses[column, shared].std() / losses[proxy, shared].std()
            most = 1.0 if self.quotes.is_relative and self.quotes.price_changes != "log" else None
            losses[column, :count] = np.clip(scale * losses[proxy, :count], None, most)
            filled[place, :count] = ~np.isnan(losses[column, :count])
            self.stand_ins[column] = proxy
            said[column] = (
                f"{count} of {name}, by {quoted(self.quotes.names[proxy])} times {scale:.3g} "
                f"until the one {self.quotes.when(ends[count - 1])}"
            )
            if not known and self._is_needed[place]:
                ahead[column] = f"{name} {self.quotes.when(ends[shared[-1]])}"
        if said:
            self._filled("proxy_used", "Losses were filled in: {}.", said)
        if ahead:
            fact = (
                "The first window shares too few periods with a proxy, so its scale is from later "
                f"losses, and forecasts look ahead until that of {listing(list(ahead.values()))}."
            )
            self.notices.append(self._notice("proxy_look_ahead", fact, "Start later.", ahead))
        return filled

    def _known(self, shared: Ints) -> tuple[Ints, bool]:
        """The periods that may set a scale, and whether every forecast could know them."""
        if (limit := self.selection.known_at_first) is None:
            return shared, True
        known = shared[shared < limit]
        return (known, True) if known.size >= FEWEST_SHARED else (shared[:_LOOK_AHEAD], False)

    def _poor_proxy(self, column: int, proxy: int, shared: int) -> RiskError:
        name, other = self.quotes.names[column], quoted(self.quotes.names[proxy])
        why = f"shares {shared} periods with it, and a scale needs {FEWEST_SHARED}"
        why = why if shared < FEWEST_SHARED else "does not move in the periods that they share"
        return RiskError(
            f"The proxy {other} of {quoted(name)} {why}. Choose another, or fill the series in.",
            f"proxies.{name}",
        )

    def _leave_out(self, losses: Floats, present: Bools, served: Bools, rows: Ints) -> None:
        """Series that are not held: small gaps stay filled, and the rest become constants."""
        gaps = (~served).sum(axis=1) * ~self._is_held
        is_sparse = (gaps > _MOST_FILLED * served.shape[1]) | ~served[:, -_LATEST:].any(axis=1)
        is_sparse &= ~self._is_held
        for place in np.flatnonzero(is_sparse):
            column, at = int(self.columns[place]), np.flatnonzero(present[place])
            own = self.quotes.losses_of(self._values[place, rows[at]][None])[0]
            runs = (at[:-1], at[1:]) if self.quotes.lead else (at, at + 1)
            self.unfitted.append(Unfitted(column, *runs, own))
        losses[self.columns[is_sparse]] = 0.0
        unheld = self.columns[~self._is_held]
        losses[unheld] = np.where(np.isnan(losses[unheld]), 0.0, losses[unheld])
        kept_out = "keep them out of the model, so marginal ES is from a regression on the book"
        for what, chosen in (("count as no change", ~is_sparse), (kept_out, is_sparse)):
            if counts := self._counts(gaps * chosen):
                fact = f"Gaps in series that are not held {what}: {listing(list(counts.values()))}."
                self.unheld_notices.append(self._notice("unheld_gaps", fact, "", counts))


def _thinned(rows: Ints) -> Ints:
    """The rows from the first to the last stretch in which most steps skip a row."""
    skips = np.diff(rows) > 1
    if skips.size < 2:
        return rows[:0]
    length = min(_STRETCH, skips.size)
    stretches = np.flatnonzero(np.convolve(skips, np.ones(length), "valid") > length / 2)
    if not stretches.size:
        return rows[:0]
    within = stretches[0] + np.flatnonzero(skips[stretches[0] : stretches[-1] + length])
    return rows[within[0] : within[-1] + 2]
