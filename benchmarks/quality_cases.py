"""The real series and books on which `benchmarks.quality` judges forecasts, in two halves.

Each file's series go to the halves alternately, and a book holds only its own half's shares.
"""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from app.core.numerics.arrays import Floats
from app.demo.samples import index_closes

WINDOW = 1_000
DOW_SIZES, LATER_SIZES = (5, 7, 9, 11, 13, 15), (15, 30, 50, 100, 150, 200)


class Case(NamedTuple):
    """A series or a book, to be forecast from each window of its history."""

    kind: str
    losses: pd.DataFrame
    """(days, series): the loss on one unit of each series, by date."""
    positions: Callable[[Floats], Floats]
    """Gives the (series,) positions to hold after a (WINDOW, series) window of losses."""


def _read(folder: Path, name: str) -> pd.DataFrame:
    return pd.read_csv(next(folder.glob(f"{name}.csv*")), index_col=0, parse_dates=True)


def _losses(closes: pd.DataFrame) -> pd.DataFrame:
    return -closes.dropna().pct_change().iloc[1:]


def _bundled() -> pd.DataFrame:
    dates, closes = index_closes()
    return _losses(pd.DataFrame(closes, index=pd.to_datetime(dates)))


def _shares(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The losses of 30 Dow shares from 1999 to 2009, and of 471 shares from 2015 to 2020."""
    dow = -_read(folder, "dow30_log_returns").apply(np.expm1)
    return dow, _losses(_read(folder, "sp500_471_closes_2015_2020"))


def series(folder: Path, half: int) -> Iterator[Case]:
    """Gives the single series of half 0 or 1. Rates and yields are held both long and short."""

    def each(losses: pd.DataFrame) -> list[pd.DataFrame]:
        return [losses[[name]] for name in losses]

    mixed = [closes.dropna() for closes in each(_read(folder, "multi_asset_closes"))]
    dow, later = _shares(folder)
    # The file has no dates. Its 1,974 days begin on this one, and weekdays are near enough.
    marks = -pd.read_csv(folder / "dem2gbp.csv")[["return_pct"]] / 100
    marks.index = pd.bdate_range("1984-01-03", periods=len(marks))
    kinds = {
        "shares to 2009": each(dow),
        "shares after 2010": [*map(_losses, mixed[:10]), *each(later)[::16]],
        "indices": [
            -_read(folder, "nikkei_returns") / 100,
            *each(_losses(_read(folder, "five_indices_closes"))),
            *each(_losses(_read(folder, "russell_closes"))),
            *each(_bundled()),
            *map(_losses, mixed[10:13]),
        ],
        "exchange rates": [*map(_losses, mixed[:-3:-1]), marks],
        "yields": [closes.diff().iloc[1:] for closes in mixed[14:19]],
    }
    for kind, found in kinds.items():
        for losses in found[half::2]:
            yield Case(kind, losses, _long)
            if kind in ("exchange rates", "yields"):
                yield Case(kind, -losses, _long)


def books(folder: Path, half: int) -> Iterator[Case]:
    """Gives twelve books of each kind from half 0 or 1, whose shares are drawn with a seed."""
    rng = np.random.default_rng(half)
    dow, later = _shares(folder)
    # The bundled S&P 500 ends in 2018, so the later shares' index is their mean.
    markets = (dow, _bundled()["SP500"], DOW_SIZES), (later, later.mean(axis=1), LATER_SIZES)
    for universe, index, sizes in markets:
        own = universe.iloc[:, half::2]
        correlations = own.iloc[:WINDOW].corr()
        for size, first in zip(sizes, rng.permutation(own.columns), strict=False):
            drawn = [own.sample(size, axis=1, random_state=rng) for _ in range(4)]
            yield Case("long", drawn[0], _long)
            yield Case("long-short", drawn[1], _long_short)
            yield Case("pairs", own[[first, correlations[first].drop(first).idxmax()]], _hedged)
            with_index = pd.concat([drawn[2], index.rename("index")], axis=1, join="inner")
            yield Case("baskets against an index", with_index, _hedged)
            yield Case("optimised", drawn[3], _least_variance)


def _long(window: Floats) -> Floats:
    return np.full(window.shape[1], 1 / window.shape[1])


def _long_short(window: Floats) -> Floats:
    return _long(window) * (-1) ** np.arange(window.shape[1])


def _hedged(window: Floats) -> Floats:
    """Equal amounts of all the series but the last, which is sold by their beta to it."""
    basket = _long(window[:, :-1])
    covariance = np.cov(window[:, :-1] @ basket, window[:, -1])
    return np.append(basket, -covariance[0, 1] / covariance[1, 1])


def _least_variance(window: Floats) -> Floats:
    weights = np.linalg.solve(np.cov(window.T), np.ones(window.shape[1]))
    return np.asarray(weights / weights.sum())
