"""Signs that a series is not what it is said to be. Only those that a book uses are reported."""

import math
from collections.abc import Container, Iterable, Iterator
from itertools import islice

import numpy as np

from app.core.history.misreadings import QuoteFields, is_named_volatility, rates_as_prices
from app.core.history.portfolio import Portfolio, require_peaks
from app.core.history.sample import Sample
from app.core.history.scan import OUTLIER, Scan, Scans, scan
from app.core.history.series import LARGEST, Findings, subjects_of
from app.core.notices.base import Notice
from app.core.notices.errors import RiskError
from app.core.notices.quoting import quoted
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.numerics.lazy import lazy

# Daily or monthly returns as fractions stay well below this root mean square.
_PERCENT_LIKE = 0.15
# No share's median daily move is this large for a whole year, even in 2008.
_DAILY_PERCENT_LIKE, _YEAR = 0.05, 250
_WILD_MOVE = 0.02
_FEWEST_FOR_OUTLIERS = 50
_STILL_PERIODS, _STILL_SHARE = 5, 0.3
# A halt that is over still lulls a filter. Holidays close no market for this many periods.
_HALT = 10
# The log of a 3:2 split, less an ordinary day's move of up to 6% the other way.
_SPLIT = math.log(1.5) - 0.06
_SPLIT_LOSS = -math.expm1(-_SPLIT)
# A split stands out from the median move of this many periods on each side, by this factor.
_NEIGHBOURS, _STANDS_OUT = 20, 4.0
# Rates near zero often double, so an absolute change must stand out much further.
_ABSOLUTE_STANDS_OUT = 15.0
# VIX has more than doubled in a day, so a volatility's jump must be larger still.
_VOLATILITY_SPLIT = math.log(2.5)
_MATTERS = 3.0
# A move of so many of a book's deviations adds a third to a year's ES at 0.975. A smaller one adds
# as much to a filter's volatility, until it has faded at this rate.
_DECIDES, _DECIDES_LATELY, _FADING = 7.0, 3.6, 0.97
# A longer sample dilutes it. To add a third to ES at 0.99, it must pass VaR, which is about 2.3
# deviations, by 0.9 for each loss in the tail.
_USUAL_VAR, _DECIDES_PER_PERIOD = 2.3, 0.009
# A gain is in no tail. It adds a third to the deviation if it adds this share to the variance.
_DECIDING_VARIANCE = (4 / 3) ** 2 - 1
_MOST_OUTLIERS_TOLD = 5
# Among so few series, picking the suspects out takes longer than a glance at each.
_FEW_SERIES = 10

_JUMPED = (
    "A move looks like a split, a bad price or a change of unit, and may drive the result: {}."
)
# For each fault, the warning's fact and its advice.
_WORDING = {
    "prices": ("The values of {} look like prices.", "If they are, send them as prices."),
    "percent": ("The values of {} look like percent.", "If they are, divide them by 100."),
    "still": (
        "Prices that stand still, as in a halt, hide their risk: {}.",
        "Unless they are cash, send fresh prices or those of a like series.",
    ),
    "split": (_JUMPED, "Unless it is real, send adjusted prices."),
    "jump": (
        _JUMPED,
        "If the returns are in percent, divide them by 100. Else adjust it, unless it is real.",
    ),
}


def moves_in_small_steps(values: Floats) -> bool:
    """Whether (rows,) values move like a level, such as a price or a rate, and not a change."""
    step = np.abs(np.diff(values)).mean()
    return bool(step < 0.3 * values.std() or 0 < step < 0.1 * values.min())


def looks_like_prices(values: Floats) -> bool:
    return bool(values.min() > 0 and (np.median(values) > 1 or moves_in_small_steps(values)))


def looks_like_percent(returns: Floats) -> bool:
    """Whether (periods,) returns are too large to be fractions, and so are probably percent."""
    return bool(returns.min() < -1 or np.mean(returns**2) > _PERCENT_LIKE**2)


def _is_calm_but_for_jumps(returns: Floats) -> bool:
    """A reverse split or two lift the root mean square of fractions to that of percentages."""
    rest = np.sort(returns)[: returns.size - min(3, returns.size // 10)]
    return bool(rest[0] >= -1 and np.mean(rest**2) < (_PERCENT_LIKE / 2) ** 2)


def _wanders(values: Floats) -> bool:
    """Positive, and moving up and down in small steps. Losses that were sorted only go one way."""
    if values.size < 30:
        return False
    steps = np.diff(values)
    return bool(np.abs(steps).mean() < 0.3 * values.std() and 0.2 < (steps > 0).mean() < 0.8)


class Survey:
    """Checks a sample for bad data: wrong units, stale prices, splits and outliers.

    A quick scan of all series picks the suspects, and only those get a closer look. It knows no
    positions, so one survey serves any number of books.
    """

    def __init__(self, sample: Sample, volatilities: Container[str] = ()) -> None:
        """`volatilities` has the series that are such, beside those whose names say so."""
        self.sample, self.quotes, self._volatilities = sample, sample.quotes, volatilities
        scans, names = Scans(sample.losses), self.quotes.names
        if self.quotes.kind == "log_returns" and (scans.peak > LARGEST).any():
            column = int((scans.peak > LARGEST).argmax())
            message = (
                f"No log return is as large as those of {quoted(names[column])}. "
                "If these are prices, send them as prices."
            )
            raise RiskError(message, self.quotes.field_of(column))
        require_peaks(scans.peak.tolist(), "losses")
        self._ruined = np.flatnonzero(scans.high > 1).tolist() if sample.selection.compound else []
        self._spiky: dict[int, tuple[int, float, float]] = {}
        self._splits: dict[int, tuple[list[int], str]] = {}
        found: dict[str, Findings] = {}
        said: dict[str, dict[int, str]] = {}
        for column in self._suspects(scans):
            for fault, code, words in self._examine(column, scans[column]):
                (fact, advice), each = _WORDING[fault], said.setdefault(fault, {})
                each[column] = words
                # A proxy's jump is copied into the held series, or else distorts the scale.
                is_split = fault in ("split", "jump")
                first = Findings(code, fact, each, advice, names, counts_proxies=is_split)
                found.setdefault(fault, first)
        self._split_findings = found.get("split")
        self._findings = [*sample.fillings, *found.values()]
        self._rates_as_prices = rates_as_prices(sample)
        self._quote_fields = QuoteFields(names)

    def caveats(self, portfolio: Portfolio) -> list[Notice]:
        """Lists the warnings about a portfolio's series, and then those about its total."""
        of_series = self.of_series(portfolio.positions != 0, weighs_books=True)
        return of_series + self.of_total(portfolio)

    def of_series(
        self, held: Bools, weighs_books: bool = False, priced: Bools | None = None
    ) -> list[Notice]:
        """Lists the warnings about the series in the (series,) mask `held`, and their proxies.

        If the caller `weighs_books` with `of_book`, that says what a split does to each of them,
        and here it is only a note. `priced` are those held as prices, and no mere factors.
        """
        for column in self._ruined:
            if held[column]:
                name = quoted(self.quotes.names[column])
                message = f"A return under -1 cannot compound. Is {name} in percent?"
                raise RiskError(message, self.quotes.field_of(column))
        used = self.sample.with_proxies(held)
        notices = []
        for found in self._findings:
            is_weighed = weighs_books and found is self._split_findings
            about = used if found.counts_proxies else held
            notices += found.about(about, "note" if is_weighed else None)
        priced = held if priced is None else priced
        notices += [notice for found in self._rates_as_prices for notice in found.about(priced)]
        return notices + self._quote_fields.about(priced)

    def _suspects(self, scans: Scans) -> Iterable[int]:
        """Every series of which `_examine` might say something."""
        series, periods = self.sample.losses.shape
        if series <= _FEW_SERIES:
            return range(series)
        is_positive = scans.low > 0 if self.quotes.kind == "losses" else scans.high < 0
        is_suspect = is_positive | (scans.large <= _other_large(periods))
        if self.quotes.kind in ("losses", "pnl"):
            is_suspect &= scans.low < scans.high
        elif not self.quotes.is_relative:
            return range(series)
        else:
            is_suspect |= (scans.root_mean_square > _PERCENT_LIKE / 2) | (scans.peak > _SPLIT_LOSS)
            is_suspect |= (scans.zeros > _STILL_SHARE * periods) | (scans.longest_zeros >= _HALT)
            is_suspect |= (scans.last_zeros >= _STILL_PERIODS) | ~self.quotes.relative
        return list(np.flatnonzero(is_suspect).tolist())

    def _examine(self, column: int, found: Scan) -> Iterator[tuple[str, str, str]]:
        """Yields each fault of one series, with its warning's code and the words that list it."""
        quotes = self.quotes
        kind = "returns" if quotes.kind == "log_returns" else quotes.kind
        if likeness := kind != "prices" and self._likeness(column, found):
            yield likeness, f"{kind}_look_like_{likeness}", self._name(column)
        if kind in ("prices", "returns"):
            if words := self._stillness(column, found):
                yield "still", "stale_series", words
            may_have_split = found.peak > _SPLIT_LOSS or not quotes.relative[column]
            if may_have_split and not likeness and (words := self._split(column)):
                is_wild = kind == "returns" and found.root_mean_square > _PERCENT_LIKE / 3
                # A few crashes lift the root mean square too, but not the usual move.
                is_wild = is_wild and np.median(np.abs(self.sample.losses[column])) > _WILD_MOVE
                if is_wild:
                    del self._splits[column]  # Its unit may be wrong, whatever its weight.
                yield "jump" if is_wild else "split", "possible_split", words
                return
        if not quotes.is_single and (move := _outlier(self.sample.losses[column], found)):
            self._spiky[column] = move

    def _likeness(self, column: int, found: Scan) -> str | None:
        """What a series of changes looks like, if not like its kind."""
        is_positive = found.low > 0 if self.quotes.kind == "losses" else found.high < 0
        # A large negative log return is a loss of just under 1.
        is_large = found.root_mean_square > _PERCENT_LIKE / 2 or found.high > 0.6
        if not is_positive and not (is_large and self.quotes.is_relative):
            return None
        values = self.quotes.as_sent(self._values(column))
        if (values := values[~np.isnan(values)]).size < 2:
            return None
        if not self.quotes.is_relative:
            return "prices" if _wanders(values) else None
        if looks_like_prices(values):
            return "prices"
        sizes = np.sort(np.abs(values))
        # Without dates, more rows than a century has months are taken as days.
        is_daily = self.sample.period == "day" if self.quotes.calendar else sizes.size > 1_200
        if is_daily and sizes.size >= _YEAR and np.median(sizes) > _DAILY_PERCENT_LIKE:
            return "percent"
        if self.quotes.kind == "log_returns":
            # A log return may well be under -1, so the few largest are set aside.
            rest = sizes[: sizes.size - min(3, sizes.size // 2)]
            is_large = max(np.median(sizes), math.sqrt(np.mean(rest**2))) > _PERCENT_LIKE
            return "percent" if is_large else None
        is_percent = looks_like_percent(values) and not _is_calm_but_for_jumps(values)
        return "percent" if is_percent else None

    def _values(self, column: int) -> Floats:
        return np.asarray(self.sample.values_of(slice(column, column + 1))[0])

    def _name(self, column: int) -> str:
        return quoted(self.quotes.names[column])

    def _when(self, period: int) -> str:
        return self.quotes.when(self.sample.ends[period])

    def _stillness(self, column: int, found: Scan) -> str | None:
        is_thin = found.zeros > _STILL_SHARE * self.sample.losses.shape[1]
        # A rate near zero that is rounded to basis points often repeats.
        is_thin = is_thin and self.quotes.names[column] not in self.quotes.absolute
        if not is_thin and found.last_zeros < _STILL_PERIODS and found.longest_zeros < _HALT:
            return None
        losses, name = self.sample.losses[column], self._name(column)
        if (still := int(found.last_zeros)) >= _STILL_PERIODS:
            return f"{name} in its last {still} periods, from the one {self._when(-still)}"
        if is_thin:
            last = self._when(int(np.flatnonzero(losses == 0)[-1]))
            return f"{name} in {found.zeros / losses.size:.0%} of its periods, last {last}"
        moves = np.append(-1, np.flatnonzero(np.append(losses, 1.0)))
        first = self._when(int(moves[np.diff(moves).argmax()]) + 1)
        return f"{name} for {found.longest_zeros:.0f} periods, from the one {first}"

    def _split(self, column: int) -> str | None:
        ratios = self._ratios(column)
        sizes = np.abs(np.log(ratios))
        name = self.quotes.names[column]
        is_volatility = name in self._volatilities or is_named_volatility(name)
        large = np.flatnonzero(sizes > (_VOLATILITY_SPLIT if is_volatility else _SPLIT))
        # Where a tenth of all moves are this large, they are the series' nature.
        if large.size > max(2, sizes.size // 10):
            return None
        judged, factor = sizes, _STANDS_OUT
        if not self.quotes.relative[column]:
            judged, factor = np.abs(self.sample.losses[column]), _ABSOLUTE_STANDS_OUT
        if not (days := [t for t in large.tolist() if judged[t] > factor * _usual_near(judged, t)]):
            return None
        worst = max(days, key=sizes.__getitem__)
        more = f" (and {len(days) - 1} more)" if days[1:] else ""
        words = f"{self._name(column)} {ratios[worst] - 1:+.1%} {self._when(worst)}{more}"
        self._splits[column] = days, words
        return words

    def _ratios(self, column: int) -> Floats:
        """Each price over the one before. 1 where that means nothing."""
        losses, prices = self.sample.losses[column], self._values(column)
        if not self.quotes.lead:
            return np.where(np.isnan(prices), 1.0, np.maximum(1 - losses, 0.0))
        return np.where((prices[1:] > 0) & (prices[:-1] > 0), prices[1:] / prices[:-1], 1.0)

    @lazy
    def is_doubtful(self) -> Bools:
        """The series that may give a book an outlier of their own, or of their proxy's."""
        doubtful = np.full(len(self.quotes.names), self.quotes.is_single)
        doubtful[[*self._spiky, *self._splits]] = True
        for column, proxy in self.sample.stand_ins.items():
            doubtful[column] |= doubtful[proxy]
        return doubtful

    def of_total(self, portfolio: Portfolio) -> list[Notice]:
        """Lists the warnings of outliers in a portfolio's losses."""
        held = np.flatnonzero(portfolio.positions)
        return self.of_book(portfolio.total, held, portfolio.positions[held])

    def of_book(
        self, total: Floats, columns: Ints, positions: Floats, is_linear: bool = True
    ) -> list[Notice]:
        """Warns of outliers in `total`, the (periods,) loss on `positions` in those `columns`.

        Options make a huge loss of a sound move, so unless it `is_linear` only the series count.
        """
        found = scan(total)
        require_peaks([found.peak], "losses times the positions")
        said: Iterable[tuple[str, Iterable[int]]] = ()
        move = _outlier(total, found) if is_linear else None
        if not is_linear and self.quotes.is_single:
            move = _outlier(self.sample.losses[0], scan(self.sample.losses[0]))
        if move:
            alone = columns if columns.size == 1 else ()
            said = [(f"{self._when(move[0])} is {move[1] / move[2]:.3g}", alone)]
        elif self._spiky:
            amounts = self._doubtful_amounts(columns, positions)
            for column, proxy in reversed(self.sample.stand_ins.items()):
                if column in amounts:
                    amounts.setdefault(proxy, math.inf)  # It matters at any size.
            spikes = ((c, *self._spiky[c]) for c in sorted(amounts) if c in self._spiky)
            # One series' bad value matters once it would be a large move of the book.
            said = (
                (f"of {self._name(c)} {self._when(day)} is {size / large:.3g}", [c])
                for c, day, size, large in spikes
                if size * abs(amounts[c]) > _MATTERS * found.root_mean_square
            )
        fact = "The move {} times the size of other large ones, and may drive the result."
        advice = "Check for a split, a bad price or a code for a missing value."
        told = list(islice(said, _MOST_OUTLIERS_TOLD + 1))
        if len(told) > _MOST_OUTLIERS_TOLD:
            fact += f" Only {_MOST_OUTLIERS_TOLD} such moves are listed, and there are more."
        return self._deciding_splits(total, columns, positions) + [
            Notice("outlier", fact.format(words), advice, subjects_of(self.quotes.names, causes))
            for words, causes in told[:_MOST_OUTLIERS_TOLD]
        ]

    def _doubtful_amounts(self, columns: Ints, positions: Floats) -> dict[int, float]:
        """Gives, by column, a book's positions in the series that may give it an outlier."""
        chosen = self.is_doubtful[columns] & (positions != 0)
        return dict(zip(columns[chosen].tolist(), positions[chosen].tolist(), strict=True))

    def _deciding_splits(self, total: Floats, columns: Ints, positions: Floats) -> list[Notice]:
        """Warns if a move that looks like a split is large for this very book."""
        if not (self._splits and (amounts := self._doubtful_amounts(columns, positions))):
            return []
        proxies = {proxy for column, proxy in self.sample.stand_ins.items() if column in amounts}
        weights = {c: math.inf for c in proxies if c in self._splits}
        as_loss = max(_DECIDES, _USUAL_VAR + _DECIDES_PER_PERIOD * total.size)
        as_gain = math.sqrt(_DECIDING_VARIANCE * total.size)
        serious = bool(weights)
        for column in sorted(amounts.keys() & self._splits.keys() - proxies):
            days, others, largest = self._splits[column][0], total.copy(), 0.0
            for day in days:
                others[day] = 0.0
            usual = math.sqrt(others @ others / max(total.size - len(days), 1))
            for day in days:  # They are too few to repay numpy.
                loss = amounts[column] * self.sample.losses.item(column, day)
                lately = _DECIDES_LATELY / max(_FADING ** (total.size - 1 - day), 1e-9)
                decides = min(as_loss, as_gain) if loss > 0 else as_gain
                largest = max(largest, abs(loss) / min(lately, _DECIDES))
                serious |= abs(loss) >= usual * min(lately, decides)
            weights[column] = largest / (usual or 1e-150)
        if not weights or max(weights.values()) < _MATTERS / _DECIDES:
            return []
        words = {c: self._splits[c][1] for c in sorted(weights, key=lambda c: -weights[c])}
        fact, advice = _WORDING["split"]
        found = Findings("possible_split", fact, words, advice, self.quotes.names)
        return found.about(self.is_doubtful, "serious" if serious else "caution")


def _usual_near(sizes: Floats, period: int) -> float:
    before, after = sizes[max(period - _NEIGHBOURS, 0) : period], sizes[period + 1 :][:_NEIGHBOURS]
    near = np.concatenate([before, after])
    return float(np.median(near[near > 0])) if near.any() else 0.0


def _other_large(periods: int) -> int:
    return max(3, periods // 100)


def _outlier(losses: Floats, found: Scan) -> tuple[int, float, float] | None:
    """The period and the size of a move that dwarfs the size that a hundredth of them exceed."""
    others = _other_large(losses.size)
    if losses.size < _FEWEST_FOR_OUTLIERS or found.large > others:
        return None
    sizes = np.abs(losses - np.sort(losses)[losses.size // 2])
    worst, large = int(sizes.argmax()), float(np.sort(sizes)[-others - 1])
    return (worst, float(sizes[worst]), large) if 0 < OUTLIER * large < sizes[worst] else None
