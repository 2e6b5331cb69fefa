"""The series that a likelihood can be fitted to: those that vary, and are no copy of another."""

from dataclasses import dataclass

import numpy as np

from app.core.history.series import History
from app.core.notices.base import Notice
from app.core.notices.errors import ConstantSeriesError, FitError, TooFewObservationsError
from app.core.numerics.arrays import ROUNDING_NOISE, Bools, Floats, Ints, spans

_SAME_DIRECTION = 1 - 1e-13
_SINGULAR = 1e-10
# Series are compared this many at a time, so that no matrix of all pairs is ever made.
_AT_ONCE = 256

ANY_PORTFOLIO = "historical, kernel, normal or ewma"


def varying(unit_losses: Floats) -> Bools:
    """Marks which series of (periods, series) losses vary by more than rounding."""
    columns = np.ascontiguousarray(unit_losses.T)
    low, high = columns.min(axis=1), columns.max(axis=1)
    return np.asarray(high - low > ROUNDING_NOISE * np.maximum(high, -low))


def long_run_mean(unit_losses: Floats, has_mean: bool) -> Floats:
    """A constant series, such as cash, is its own mean in every model."""
    return np.where(has_mean | ~varying(unit_losses), unit_losses.mean(axis=0), 0.0)


@dataclass(frozen=True)
class Basis:
    """The series that a likelihood is fitted to, standardised, without constants and copies.

    losses = mean + values @ loadings. `values` is (periods, kept), and each column has unit mean
    square. `mean` is (series,), `loadings` is (kept, series), and `scales` is (kept,).
    """

    columns: Ints
    """Which series the values are. The data set their order, so the caller's cannot matter."""
    scales: Floats
    mean: Floats
    loadings: Floats
    values: Floats

    @classmethod
    def of(cls, history: History, has_mean: bool) -> "Basis":
        require_enough_periods(history, has_mean)
        periods, series = history.unit_losses.shape
        rows = np.ascontiguousarray(history.unit_losses.T)
        varies = varying(rows.T)
        live = varies.nonzero()[0]
        if live.size == 0:
            raise ConstantSeriesError(
                f"Every series is constant ({history.listed(range(series))}), so there is "
                "nothing to fit. Use the historical model."
            )
        mean = np.where(has_mean | ~varies, rows.sum(axis=1) / periods, 0.0)
        rows = (rows - mean[:, None])[live]
        squares = rows * rows
        variances = squares.sum(axis=1) / periods
        squares /= variances[:, None]
        kurtoses = np.einsum("ij,ij->i", squares, squares) / periods
        order = np.lexsort((squares @ np.arange(float(periods)), kurtoses.round(9)))
        live, scales = live[order], np.sqrt(variances[order])
        rows = rows[order] / scales[:, None]
        kept, source, signs = _originals(rows)
        loadings = np.zeros((kept.size, series))
        loadings[source, live] = signs * scales
        if kept.size < live.size:
            live, scales, rows = live[kept], scales[kept], rows[kept]
        _require_two_periods_each(history, live)
        cosines = rows @ rows.T / periods
        _require_independent(history, live, cosines)
        return cls(live, scales, mean, loadings, np.column_stack(tuple(rows)))

    def values_of(self, unit_losses: Floats) -> Floats:
        return np.ascontiguousarray((unit_losses - self.mean)[:, self.columns] / self.scales)

    def log_likelihood(self, of_values: float) -> float:
        return of_values - len(self.values) * float(np.log(self.scales).sum())

    def notices(self, history: History) -> list[Notice]:
        left_out = set(range(len(history.names))) - {*self.columns.tolist(), *history.blank}
        if not left_out:
            return []
        fact = (
            "{}: constant, or a multiple of another series. These follow exactly from the rest, "
            "and have no parameters of their own."
        )
        return [history.notice("series_not_fitted", fact, left_out)]


def _originals(rows: Floats) -> tuple[Ints, Ints, Floats]:
    """Finds which of (series, periods) rows, each of unit mean square, copy no earlier row.

    Gives those rows' indices, and for every row its original's place among them, and its sign.
    """
    kept = np.empty(0, np.int64)
    source, signs = np.empty(len(rows), np.int64), np.empty(len(rows))
    for span in spans(len(rows), _AT_ONCE):
        own, each = np.arange(span.start, span.stop), np.arange(len(span))
        candidates = np.concatenate([kept, own])
        cosines = rows[candidates] @ rows[span.start : span.stop].T / rows.shape[1]
        first = (np.abs(cosines) > _SAME_DIRECTION).argmax(axis=0)
        source[own], signs[own] = candidates[first], np.sign(cosines[first, each])
        kept = np.union1d(kept, source[own])
    return kept, np.searchsorted(kept, source), signs


def distinct_columns(history: History, has_mean: bool, most: int) -> Ints:
    """Lists the series that vary and copy no other, but stops looking once there are over `most`.

    The series that it has not looked at by then are all listed.
    """
    periods, series = history.unit_losses.shape
    columns, rows = np.empty(0, np.int64), np.empty((0, periods))
    for span in spans(series, _AT_ONCE):
        if columns.size > most:
            return np.concatenate([columns, np.arange(span.start, series)])
        losses = history.unit_losses[:, span.start : span.stop]
        live = np.flatnonzero(varying(losses))
        new = losses.T[live]
        new -= has_mean * new.mean(axis=1, keepdims=True)
        new /= np.sqrt(np.einsum("ij,ij->i", new, new) / periods)[:, None]
        is_new = np.zeros(live.size, bool)
        is_new[_originals(new)[0]] = True
        is_new &= ~(np.abs(rows @ new.T) > periods * _SAME_DIRECTION).any(axis=0)
        columns, rows = (
            np.append(columns, span.start + live[is_new]),
            np.vstack([rows, new[is_new]]),
        )
    return columns


def require_enough_periods(history: History, has_mean: bool) -> None:
    """Refuses more series than a `Basis` of this length can hold, without reading them all."""
    most = history.periods // 2
    if len(history.names) > most and (columns := distinct_columns(history, has_mean, most)).size:
        _require_two_periods_each(history, columns)


def _require_two_periods_each(history: History, columns: Ints) -> None:
    if history.periods < max(2 * columns.size, 20):
        raise TooFewObservationsError(
            f"{history.periods} observations are too few to fit the {columns.size} series "
            f"{history.listed(columns)}: this model needs 20, and two for each. Send more periods, "
            f"or fewer series. The models {ANY_PORTFOLIO} take any number, but give far too low "
            "a risk for a book that was optimised on so few periods."
        )


def _require_independent(history: History, columns: Ints, cosines: Floats) -> None:
    # No eigenvalue is below 1 less the rest of some row (Gershgorin), which settles most pairs.
    if np.abs(cosines).sum(axis=1).max() < 2 - _SINGULAR:
        return
    sizes, directions = np.linalg.eigh(cosines)
    if sizes[0] < _SINGULAR:
        involved = np.abs(directions[:, sizes < _SINGULAR]).max(axis=1) > 1e-7
        raise FitError(
            f"The series {history.listed(columns[involved])} are linearly dependent, as parts "
            f"and their total are. Leave one out, or use {ANY_PORTFOLIO}."
        )
