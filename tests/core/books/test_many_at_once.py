"""The quick ways to measure many books, against numpy's plain ones."""

import numpy as np
import pytest
from scipy.stats import rankdata

from app.core.books.holdings import Holdings
from app.core.books.largest import largest_losses
from app.core.books.subtotals import Subtotals
from app.core.markets.closing import _sort_keys, _unit_ranks


@pytest.mark.parametrize("size", [40, 160, 333, 2_500])
@pytest.mark.parametrize("shape", ["random", "ties", "sorted", "periodic", "nan", "zero"])
def test_the_largest_losses_are_those_of_a_sort(size, shape):
    rows = np.random.default_rng(size).standard_t(4, (12, size))
    if shape == "ties":
        rows = rows.round()
    elif shape == "sorted":
        rows.sort(axis=1)
    elif shape == "periodic":
        rows[:, ::40] += 100
    elif shape == "nan":
        rows[0, 3] = rows[1, -1] = np.nan
    elif shape == "zero":
        rows[:] = 0
    np.testing.assert_array_equal(largest_losses(rows, 10).top, np.sort(rows)[:, :-11:-1])


@pytest.mark.parametrize("size", [1, 32, 77])
def test_many_holdings_in_few_series_are_a_matrix_product(size):
    rng = np.random.default_rng(size)
    rows, dense = rng.normal(size=(5, size)), rng.normal(size=(60, 5))
    dense[dense < -0.5] = dense[7] = 0
    starts = np.append(0, np.count_nonzero(dense, axis=1).cumsum())
    holdings = Holdings(starts, dense.nonzero()[1].copy(), dense[dense != 0])
    for chosen in (range(3, 60), range(6, 9)):
        np.testing.assert_allclose(holdings.combine(rows, chosen), dense[chosen] @ rows, atol=1e-14)


@pytest.mark.parametrize("series", [64, 65, 700, 2_500])
def test_a_total_after_fills_is_a_matrix_product_and_forgets_the_books_before(series):
    rng = np.random.default_rng(series)
    rows, positions = rng.normal(size=(series, 30)), rng.normal(size=series)
    subtotals = Subtotals(rows)
    for fills in (0, 1, 1, 5, series):
        positions[rng.integers(series, size=fills)] = rng.normal(size=fills)
        total = subtotals.total(positions)
        np.testing.assert_allclose(total, positions @ rows, atol=1e-11)
        np.testing.assert_array_equal(total, Subtotals(rows).total(positions))


def test_ranks_from_sort_keys_are_scipys():
    rows = np.random.default_rng(1).normal(size=(3, 1_000))
    rows[1], rows[2] = rows[1].round(1), rows[2] * 1e-200
    ranks = rankdata(rows, axis=1) - 500.5
    found = _unit_ranks(np.sort(_sort_keys((rows + 0.0).view(np.int64))))
    np.testing.assert_allclose(found, ranks / np.linalg.norm(ranks, axis=1)[:, None], atol=1e-15)
