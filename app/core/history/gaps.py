"""Rows that a held series lacks are refused, dropped or filled. One that is not held costs none."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from app.core.history import carrying
from app.core.history.quotes import Quotes, Selection
from app.core.history.series import Counted, Findings, subjects_of
from app.core.notices.base import Notice
from app.core.notices.errors import RiskError
from app.core.notices.quoting import listing, quoted, quoted_list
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
# A proxy that is correlated less than this explains under a tenth of its series' variance.
_LEAST_CORRELATION = 0.3
# Any market may close for two periods, and none closes for over six. A series' own past, over
# this many rows, says where between them its holidays end.
_SHORT_HOLIDAY, _LONGEST_HOLIDAY, _HOLIDAYS_SEEN = 2, 6, 1_500
# Under a year of rows may not have shown the longest holiday yet, so one more period is allowed.
_YEAR, _FEASTS = 250, ((12, 25), (1, 1))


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


@dataclass(frozen=True)
class _UnfittedSeries:
    """Yields an `Unfitted` for each of `columns`. Kept, they would outweigh the sample's losses."""

    quotes: Quotes
    columns: Ints
    rows: Ints

    def __len__(self) -> int:
        return self.columns.size

    def __getitem__(self, index: int) -> Unfitted:
        quotes, column = self.quotes, int(self.columns[index])
        at = np.flatnonzero(~carrying.absent(quotes, np.array([column]), self.rows))
        own = quotes.losses_of(quotes.values[column].take(self.rows[at])[None])[0]
        return Unfitted(column, *((at[:-1], at[1:]) if quotes.lead else (at, at + 1)), own)

    def __iter__(self) -> Iterator[Unfitted]:
        return map(self.__getitem__, range(len(self)))


class Gaps:
    """Decides which rows a sample keeps, fills its gaps, and words the warnings about both.

    It works on the series with gaps alone: its arrays have a row for each of them. None spans
    more rows than the sample does, and none outlives the method that needs it.
    """

    def __init__(self, quotes: Quotes, selection: Selection, held: Bools, stop: int) -> None:
        self.quotes, self.selection = quotes, selection
        self.columns, self._stop = quotes.gappy, stop
        named = [*selection.proxies, *selection.proxies.values()]
        places = np.flatnonzero(np.isin(self.columns, named)).tolist() if named else []
        self._place = {int(self.columns[place]): place for place in places}
        self._first = carrying.first_with_value(quotes, self.columns, range(stop))
        self._is_held = held[self.columns]
        self._is_needed = self._is_held.copy()
        for column, proxy in reversed(self._proxied()):
            if proxy in self._place:
                self._is_needed[self._place[proxy]] |= self._is_needed[self._place[column]]
        self.notices: list[Notice] = []
        self.unheld_notices: list[Notice] = []
        self.unfitted: Iterable[Unfitted] = []
        self.blank: tuple[int, ...] = ()
        self.stand_ins: dict[int, int] = {}
        self.fillings: list[Findings] = []
        self.dropped: Notice | None = None
        self.period_changed = False

    def _proxied(self) -> list[tuple[int, int]]:
        pairs = self.selection.proxies.items()
        return [
            (c, proxy) for c, proxy in pairs if c in self._place and self._first[self._place[c]]
        ]

    def _lacking(self, first: int) -> Bools:
        """Where a series has no value, and none can be filled in, on the rows from `first` on."""
        rows = np.arange(first, self._stop)
        if self.selection.missing == "carry":
            lacking = rows < self._first[:, None]
        else:
            lacking = carrying.absent(self.quotes, self.columns, rows)
        for column, proxy in self._proxied():
            place = self._place[column]
            before = slice(max(self._first[place] + self.quotes.lead - first, 0))
            lacking[place, before] = proxy in self._place and lacking[self._place[proxy], before]
        return lacking

    def _lacking_in_held(self, first: int) -> Bools:
        lacking = self._lacking(first)
        lacking[~self._is_held] = False
        return lacking

    def _has_impossible(self, first: int) -> Bools:
        """Whether each series has a price of zero or less, on the rows from `first` on."""
        if not self.quotes.needs_positive:
            return np.zeros(self.columns.size, bool)
        lowest = np.fmin.reduce(self.quotes.values[:, first : self._stop], axis=1)
        return np.asarray((lowest <= 0) & self.quotes.relative)[self.columns]

    def usable_rows(self, first: int = 0) -> Ints:
        """Lists the rows from `first` on that are not dropped."""
        if self.selection.missing == "drop":
            return first + np.flatnonzero(~self._lacking_in_held(first).any(axis=0))
        return np.arange(first, self._stop)

    def settle(self, rows: Ints, first: int) -> None:
        """Refuses what the chosen `rows` lack, and reports what was dropped from `first` on."""
        if (impossible := self._has_impossible(first) & self._is_needed).any():
            place = int(impossible.argmax())
            bad = self.quotes.values[self.columns[place], first : self._stop] <= 0
            remedy = 'For rates and spreads set price_changes to "absolute"; for a gap send null.'
            rows = first + np.flatnonzero(bad)
            raise self._refusal(place, rows, "zero or negative", remedy, "dataset")
        lacking = self._lacking_in_held(first)
        if not lacking.any():
            return
        if self.selection.missing != "drop":
            place = int(lacking.any(axis=1).argmax())
            nulls = first + np.flatnonzero(lacking[place])
            raise self._refusal(place, nulls, "null", self._remedy(place, nulls), "missing")
        self.notices += self._dropping_caveats(rows, lacking, first)

    def _remedy(self, place: int, nulls: Ints) -> str:
        is_late = nulls[0] < self._first[place]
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

    def _refusal(self, place: int, bad: Ints, what: str, remedy: str, setting: str) -> RiskError:
        """Points at the first bad value, or at the field `setting` if the values are stored."""
        if self.quotes.is_stored:
            name = quoted(self.quotes.names[self.columns[place]])
            more = f", and in {bad.size - 1} later row{'s' * (bad.size > 2)}" * (bad.size > 1)
            fact = f"The dataset's {name} is {what} {self.quotes.when(int(bad[0]))}{more}."
            return RiskError(f"{fact} {remedy}", setting)
        rows = np.sort(self.quotes.sent_rows[bad])
        field = self.quotes.field_of(int(self.columns[place]))
        listed = listing(list(map(str, rows.tolist())), most=5)
        if self.quotes.calendar:
            listed += f", first {self.quotes.when(int(bad[0]))}"
        return RiskError(f"{field} is {what} at index {listed}. {remedy}", f"{field}[{rows[0]}]")

    def _dropping_caveats(self, rows: Ints, lacking: Bools, first: int) -> list[Notice]:
        when, last, size = self.quotes.when, self._stop - 1, self._stop - first
        counts, advice = self._counts(lacking.sum(axis=1)), ""
        listed = counts.listed()
        fact = f"Dropped {size - rows.size} of {size} rows, which lacked a value: {listed}."
        fact += f" The last is {when(first + int(np.flatnonzero(lacking.any(axis=0))[-1]))}."
        if self._take_turns(np.arange(first, self._stop)):
            fact, advice = f"{fact} {_NO_SHARED_ROW}", _SHARE_DATES
        elif lacking[:, 0].any() and rows.size < size / 2:
            advice = "A series that starts late can take a stand-in: see proxies."
        self.dropped = self._notice("missing_dropped", fact, advice, counts)
        notices = [self.dropped]
        if rows.size and rows[-1] < last:
            late = self.columns[lacking[:, -1]]
            fact = (
                f"The figures are for the period after the one that ends {when(rows[-1])}, not "
                f"{when(last)}: the last {last - rows[-1]} rows were dropped for gaps in "
                f"{self._named(late)}."
            )
            advice = 'Send those values, or set missing to "carry".'
            notices.append(self._notice("stale_as_of", fact, advice, late))
        if (thin := _thinned(rows)).size:
            inner, steps = lacking[:, thin[0] - first : thin[-1] - first].sum(axis=1), np.diff(thin)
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
        present = self._present(self.columns[self._is_held], rows)
        if not present.size or not present.any(axis=1).all() or present.all(axis=0).any():
            return False
        if present.mean() > _TAKING_TURNS:
            return False  # In a large book, some series or other has a holiday on every row.
        starts, stops = present.argmax(axis=1), rows.size - present[:, ::-1].argmax(axis=1)
        return bool(starts.max() < stops.min())

    def _present(self, columns: Ints, rows: Ints) -> Bools:
        absent = carrying.absent(self.quotes, columns, rows)
        return np.logical_not(absent, out=absent)

    def _notice(self, code: str, fact: str, advice: str, columns: Iterable[int]) -> Notice:
        return Notice(code, fact, advice, subjects_of(self.quotes.names, columns))

    def _filled(self, code: str, template: str, words: Mapping[int, str], advice: str = "") -> None:
        self.fillings.append(Findings(code, template, words, advice, self.quotes.names, True))

    def _named(self, columns: Ints) -> str:
        return quoted_list(self.quotes.names[column] for column in columns)

    def _counts(self, counts: Ints) -> Counted:
        """The series with a count, largest first."""
        places = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        found = zip(self.columns[places].tolist(), counts[places].tolist(), strict=True)
        return Counted(dict(found), self.quotes.names)

    def unusable(self, first: int) -> Ints:
        """The series that would cost a row from `first` on, or be refused, if they were held."""
        impossible = self._has_impossible(first)
        is_bad = self._lacking(first).any(axis=1) | impossible
        for column, proxy in self._proxied():
            place = self._place[column]
            is_bad[place] |= self._first[place] > first and column not in self.stand_ins
            if proxy in self._place:
                is_bad[place] |= impossible[self._place[proxy]]
        return self.columns[is_bad]

    def carried(self, rows: Ints) -> Floats:
        """The values on these rows, with the last price or no change in a gap. NaN at first."""
        return carrying.carried(self.quotes, self.columns, rows)

    def fill(self, losses: Floats, rows: Ints) -> None:
        """Completes the (series, periods) losses that were made from `carried` values."""
        seen, lead = self._present(self.columns, rows), self.quotes.lead
        inner = rows.size - rows.searchsorted(self._first) - seen.sum(axis=1)
        if lead:
            seen = seen[:, 1:] & seen[:, :-1]
        if (carried := inner * self._is_needed).any():
            how = "kept the last price" if lead else "count as no change"
            fact = f"Gaps {how}, which understates the risk of those periods: {{}}."
            self._filled("missing_carried", fact, self._counts(carried))
            self._note_latest_carried(self.columns[carried > 0], int(rows[-1]))
            if self._take_turns(rows):
                fact = f"A period runs from one series' quote to another's. {_NO_SHARED_ROW}"
                held = self.columns[self._is_held]
                self.notices.append(self._notice("period_changed", fact, _SHARE_DATES, held))
                self.period_changed = True
        for place, filled in self._stand_in(losses, seen, rows[lead:]).items():
            seen[place, : filled.size] |= filled
        self._leave_out(losses, seen, rows)

    def _note_latest_carried(self, columns: Ints, last: int) -> None:
        """Warns of series whose gap up to row `last` has outlasted every holiday of their own."""
        if last < _SHORT_HOLIDAY:
            return
        latest, said = np.arange(last - _SHORT_HOLIDAY, last + 1), {}
        past = np.arange(max(last - _HOLIDAYS_SEEN, 0), last + 1)
        for column in columns[~self._present(columns, latest).any(axis=1)].tolist():
            known = past[self._present(np.array([column]), past)[0]]
            closures, stale = np.diff(known) - 1, last - known[-1] if known.size else past.size
            unseen = _SHORT_HOLIDAY + (known.size < _YEAR)
            longest = closures[closures <= _LONGEST_HOLIDAY].max(initial=unseen)
            if stale - self._feasts(last, stale) > longest:
                since = f", after the one {self.quotes.when(known[-1])}" if known.size else ""
                said[column] = f"{stale} of {quoted(self.quotes.names[column])}{since}"
        if said:
            fact = (
                "The latest values are missing for longer than the series' holidays last, so the "
                "newest moves are not in the figures: {}."
            )
            advice = 'Send those values. Or set missing to "drop", for the risk as it was then.'
            self._filled("latest_carried", fact, said, advice)

    def _feasts(self, last: int, count: int) -> int:
        """Counts Christmas and New Year's Day in the `count` rows up to `last`. All close then."""
        moments = self.quotes.calendar.moments if self.quotes.calendar else []
        return sum((m.month, m.day) in _FEASTS for m in moments[last + 1 - count : last + 1])

    def _stand_in(self, losses: Floats, seen: Bools, ends: Ints) -> dict[int, Bools]:
        """Puts each proxy's scaled losses before a series' own, and says in which first periods."""
        filled, said, ahead, poor = {}, {}, {}, {}
        for column, proxy in self._proxied():
            place, name = self._place[column], quoted(self.quotes.names[column])
            if not (count := int(np.isnan(losses[column]).sum())):
                continue
            both = seen[place] & seen[self._place[proxy]] if proxy in self._place else seen[place]
            shared, known = self._known(np.flatnonzero(both))
            own, other = losses[column, shared], losses[proxy, shared]
            is_measured = shared.size >= FEWEST_SHARED and not is_constant(other)
            stated = self.selection.proxy_scales.get(column)
            if stated is None and not is_measured:
                if self._is_needed[place]:
                    raise self._poor_proxy(column, proxy, shared.size)
                continue
            scale = own.std() / other.std() if stated is None else stated
            most = (
                1.0 if self.quotes.relative[column] and self.quotes.price_changes != "log" else None
            )
            losses[column, :count] = np.clip(scale * losses[proxy, :count], None, most)
            filled[place] = ~np.isnan(losses[column, :count])
            self.stand_ins[column] = proxy
            said[column] = (
                f"{count} of {name}, by {quoted(self.quotes.names[proxy])} times {scale:.3g} "
                f"until the one {self.quotes.when(ends[count - 1])}"
            )
            if is_measured and not is_constant(own):
                correlation = float(np.corrcoef(own, other)[0, 1])
                said[column] += f" (their correlation is {correlation:.2f})"
                if fault := _proxy_fault(correlation, own.std() / other.std(), stated):
                    poor[column] = f"{name} and {quoted(self.quotes.names[proxy])} {fault}"
            if not known and stated is None and self._is_needed[place]:
                ahead[column] = f"{name} {self.quotes.when(ends[shared[-1]])}"
        if said:
            self._filled("proxy_used", "Losses were filled in: {}.", said)
        if poor:
            fact = "The filled-in losses may go the wrong way: {}."
            advice = 'Choose a closer proxy, or send {"series": ..., "scale": ...} in proxies.'
            self._filled("poor_proxy", fact, poor, advice)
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
            f"The proxy {other} of {quoted(name)} {why}. Choose another, give it a scale, or "
            "fill the series in.",
            f"proxies.{name}",
        )

    def _leave_out(self, losses: Floats, served: Bools, rows: Ints) -> None:
        """Series that are not held: small gaps stay filled, and the rest become constants."""
        gaps = (served.shape[1] - served.sum(axis=1)) * ~self._is_held
        is_sparse = (gaps > _MOST_FILLED * served.shape[1]) | ~served[:, -_LATEST:].any(axis=1)
        is_sparse &= ~self._is_held
        blank = self.columns[is_sparse]
        self.blank, self.unfitted = tuple(blank.tolist()), _UnfittedSeries(self.quotes, blank, rows)
        losses[blank] = 0.0
        for column in self.columns[~self._is_held & ~is_sparse & (self._first > rows[0])]:
            losses[column, np.isnan(losses[column])] = 0.0
        kept_out = "keep them out of the model, so marginal ES is from a regression on the book"
        for what, chosen in (("count as no change", ~is_sparse), (kept_out, is_sparse)):
            if counts := self._counts(gaps * chosen):
                fact = f"Gaps in series that are not held {what}: {counts.listed()}."
                self.unheld_notices.append(self._notice("unheld_gaps", fact, "", counts))


def _proxy_fault(correlation: float, ratio: float, stated: float | None) -> str | None:
    """Words what is wrong with a proxy, if anything. `ratio` is that of the two deviations.

    A `stated` scale is the caller's judgement, and only a clearly wrong sign is held against it.
    """
    found = f"have a correlation of {correlation:.2f}"
    if correlation * (1.0 if stated is None else np.sign(stated)) < -_LEAST_CORRELATION:
        return f"{found}, which suits a scale of {np.copysign(ratio, correlation):.3g}"
    return found if stated is None and correlation < _LEAST_CORRELATION else None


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
