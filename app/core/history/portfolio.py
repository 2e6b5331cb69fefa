"""Positions in series, and the losses that they make."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from app.core.history.series import LARGEST, SMALLEST, Compounds, History
from app.core.notices.errors import MagnitudeError
from app.core.numerics.arrays import ROUNDING_NOISE, Bools, Floats, spans
from app.core.numerics.lazy import lazy

PriceChanges = Literal["simple", "log", "absolute"]

# Among this many series, it pays to pick out the few that are held.
_MANY = 100
# A total that keeps this share of its gross losses on its worst day is no perfect hedge.
NO_HEDGE = 1e-6

# Sums over a horizon make several copies of the losses, so they take this many at a time.
_SUMMED_AT_ONCE = 100_000


def price_losses(prices: Floats, changes: PriceChanges, horizon: int = 1) -> Floats:
    """The loss on one unit held for `horizon` rows, for each row that it can end on."""
    before, after = prices[:-horizon], prices[horizon:]
    if changes == "absolute":
        return before - after
    return -np.log(after / before) if changes == "log" else (before - after) / before


def require_magnitude(values: Floats, what: str) -> None:
    """Checks each column of `values`."""
    require_peaks(np.abs(values).reshape(len(values), -1).max(axis=0).tolist(), what)


def require_peaks(peaks: list[float], what: str) -> None:
    if not all(SMALLEST <= peak <= LARGEST or peak == 0 for peak in peaks):
        raise MagnitudeError(
            f"The {what} are too large or too small to compute with. Rescale them so that each "
            f"series' largest lies between {SMALLEST:g} and {LARGEST:g}."
        )


def combine(unit_losses: Floats, positions: Floats) -> Floats:
    """Gives the (rows,) losses of (series,) positions, from (rows, series) losses on one unit.

    What a perfect hedge leaves through rounding becomes zero.
    """
    if positions.size == 1:
        return np.asarray(unit_losses[:, 0] * positions[0] + 0.0)
    if is_sparse(positions):
        held = np.flatnonzero(positions)
        unit_losses, positions = unit_losses[:, held], positions[held]
    return unless_hedged(unit_losses @ positions, unit_losses, positions)


def is_sparse(positions: Floats) -> bool:
    """Whether so few of the (series,) positions are held that it pays to pick those out."""
    return positions.size > _MANY and bool(np.count_nonzero(positions != 0) < positions.size / 8)


def unless_hedged(total: Floats, unit_losses: Floats, positions: Floats) -> Floats:
    """Gives `total`, or zeros if it is only what rounding leaves of a perfect hedge.

    `total` is the (rows,) product of (rows, series) `unit_losses` and (series,) `positions`.
    """
    worst = int(np.abs(total).argmax())
    if abs(total[worst]) > NO_HEDGE * (np.abs(unit_losses[worst]) @ np.abs(positions)):
        return total
    gross = (np.abs(unit_losses) @ np.abs(positions)).max()
    if np.abs(total).max() <= ROUNDING_NOISE * gross:
        return np.zeros_like(total)
    return total


def _moving_sums(values: Floats, length: int) -> Floats:
    """Down each column: the end of one block plus the start of the next, so nothing cancels."""
    rows, columns = values.shape
    padded = np.vstack([values, np.zeros((length - rows % length, columns))])
    blocks = padded.reshape(-1, length, columns)
    ends = blocks[:, ::-1].cumsum(axis=1)[:, ::-1].reshape(padded.shape)
    starts = np.zeros_like(blocks)
    starts[:, 1:] = blocks[:, :-1].cumsum(axis=1)
    return np.asarray(ends[: rows - length + 1] + starts.reshape(padded.shape)[length : rows + 1])


@dataclass(frozen=True)
class Portfolio(History):
    """A history with a position in each series. A period's loss is unit_losses @ positions.

    `positions` is (series,): money where the losses are returns, and else a multiple of the series.
    """

    positions: Floats
    dates: list[str] | None = None
    """When each period ends."""
    revalued_prices: Floats | None = None
    """The prices, where the losses are their simple returns and none was filled in."""
    compounds: Compounds = False
    """Whether the losses are simple returns, which compound over a horizon and do not add."""

    @lazy
    def total(self) -> Floats:
        return combine(self.unit_losses, self.positions)

    def knowing(self, total: Floats) -> "Portfolio":
        """This portfolio, spared the sum of its (periods,) total, which the caller has already."""
        vars(self)["total"] = total
        return self

    @property
    def history(self) -> History:
        """All that a market may see."""
        likely = self.probabilities
        return History(
            self.names,
            self.unit_losses,
            probabilities=likely,
            blank=self.blank,
            are_returns=self.compounds,
        )

    @property
    def series_held(self) -> Bools:
        """For each series of `history`, whether the portfolio's losses depend on it."""
        return np.asarray(self.positions != 0)

    @property
    def factors_compound(self) -> Compounds:
        """Whether the losses of the series of `history` compound."""
        return self.compounds

    @property
    def compounding(self) -> Bools:
        """For each unit, whether its losses compound."""
        return np.broadcast_to(self.compounds, self.positions.shape)

    def during(self, periods: slice) -> "Portfolio":
        return Portfolio(
            self.names,
            self.unit_losses[periods],
            self.positions,
            compounds=self.compounds,
            blank=self.blank,
        )

    def blocks(self, horizon: int, overlapping: bool) -> slice:
        """The periods on which blocks of `horizon` end. The last ends on the last period."""
        first = horizon - 1 + (0 if overlapping else self.periods % horizon)
        return slice(first, None, 1 if overlapping else horizon)

    def over(self, horizon: int, overlapping: bool) -> "Portfolio":
        """The same positions, held for blocks of `horizon` periods."""
        ends = self.blocks(horizon, overlapping)
        starts, series = slice(ends.start - horizon + 1, None, ends.step), self.positions.size
        if self.unit_losses.size <= _SUMMED_AT_ONCE:
            unit_losses = self._held_for(horizon, slice(None))[starts]
        else:
            unit_losses = np.empty((series, len(range(self.periods)[ends]))).T
            for span in spans(series, max(1, _SUMMED_AT_ONCE // self.periods)):
                some = slice(span.start, span.stop)
                unit_losses[:, some] = self._held_for(horizon, some)[starts]
        require_magnitude(unit_losses, "losses over the horizon")
        dates = self.dates and self.dates[ends]
        return Portfolio(
            self.names,
            unit_losses,
            self.positions,
            dates,
            compounds=self.compounds,
            blank=self.blank,
        )

    def _held_for(self, horizon: int, some: slice) -> Floats:
        """Some series' losses over every run of `horizon` periods."""
        if self.revalued_prices is not None:
            return price_losses(self.revalued_prices[:, some], "simple", horizon)
        losses = self.unit_losses[:, some]
        if not (compounds := self.compounding[some]).any():
            return _moving_sums(losses, horizon)
        growth = np.log1p(-np.minimum(losses, 1.0), where=compounds, out=losses.copy())
        sums = _moving_sums(growth, horizon)
        return np.negative(np.expm1(sums, where=compounds, out=sums), where=compounds, out=sums)

    def total_over(self, horizon: int, overlapping: bool) -> Floats:
        if horizon > self.periods:
            return np.empty(0)
        is_linear = not np.any(self.compounds) and self.revalued_prices is None
        book = Portfolio(("total",), self.total[:, None], np.ones(1)) if is_linear else self
        total = book.over(horizon, overlapping).total
        require_magnitude(total, "losses over the horizon")
        return total
