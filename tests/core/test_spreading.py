"""Work that is spread over cores gives what a plain loop gives, and makes way for other calls."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from app.core.numerics import spreading
from app.core.numerics.lazy import lazy
from app.core.numerics.spreading import Cores, spread, spread_drawn
from app.datasets.cache import Cache
from tests.support import wait_until

PATIENCE = 20


def threads_used(pieces=50):
    return set(
        spread(lambda _: threading.Event().wait(0.001) or threading.get_ident(), range(pieces))
    )


@pytest.mark.parametrize("count", [1, 2, 7])
def test_nested_results_come_in_order_and_every_core_is_given_back(count):
    with (cores := Cores(count)).serving():
        found = spread(lambda i: spread(lambda j: (i, j), range(i)), range(30))
    assert found == [[(i, j) for j in range(i)] for i in range(30)]
    assert cores.busy == 0


def test_pieces_run_together_and_in_their_callers_context():
    together = threading.Barrier(3, timeout=PATIENCE)
    with Cores(3).serving(), np.errstate(all="ignore"):
        assert (
            spread(lambda _: (together.wait(), np.geterr()["divide"])[1], "abc") == ["ignore"] * 3
        )


def test_the_first_piece_to_fail_is_the_one_that_a_loop_would_meet():
    later_failed = threading.Event()

    def work(piece):
        later_failed.set() if piece else later_failed.wait(PATIENCE)
        raise ValueError(piece)

    with Cores(2).serving(), pytest.raises(ValueError, match="0"):
        spread(work, range(9))


def test_only_free_cores_help():
    assert len(threads_used()) == 1
    with (cores := Cores(2)).serving():
        assert len(threads_used()) == 2
        with cores.serving(most=1):
            assert len(threads_used()) == 1
        cores.add_busy(1)
        assert len(threads_used()) == 1


def test_a_call_whose_helper_keeps_waiting_for_the_gil_goes_on_alone(monkeypatch):
    monkeypatch.setattr(spreading, "_waits", itertools.count(0, 10**9).__next__)
    monkeypatch.setattr(spreading, "_SECONDS_TO_JUDGE", 0)
    with (cores := Cores(2)).serving():
        assert len(threads_used()) == 2
        assert threads_used() == {threading.get_ident()}
    with cores.serving():
        assert len(threads_used()) == 2
    assert cores.busy == 0


def test_a_helper_makes_way_for_a_call_that_arrives():
    cores, arrived = Cores(2), threading.Barrier(2, lambda: cores.add_busy(1), PATIENCE)
    with cores.serving():
        used = spread(lambda i: (i < 2 and arrived.wait(), threading.get_ident())[1], range(20))
    assert set(used[2:]) == {threading.get_ident()} != set(used[:2])


def test_a_caller_who_hangs_up_stops_its_own_call_and_no_other():
    cache, done, has_begun, has_left = Cache(10**6), [], threading.Event(), threading.Event()

    def piece(index):
        has_begun.set()
        has_left.wait(PATIENCE)
        done.append(index)

    def check():
        if has_left.is_set():
            raise ConnectionError

    def leaver():
        with Cores(2).serving(check):
            cache.recall("fit", lambda: spread(piece, range(100)))

    with ThreadPoolExecutor() as pool:
        leaving = pool.submit(leaver)
        has_begun.wait(PATIENCE)
        staying = pool.submit(cache.recall, "fit", lambda: "its own")
        threading.Timer(0.05, has_left.set).start()
        assert staying.result() == "its own"
        assert isinstance(leaving.exception(), ConnectionError)
    assert len(done) <= 2


@pytest.mark.parametrize("seconds_each", [1.0, 0.001, 0.0])
def test_draws_keep_their_order_however_long_each_takes(seconds_each):
    def drawn():
        rng = np.random.default_rng(1)

        def draw(size):
            threading.Event().wait(0.001 * (size % 3))
            return rng.random(size)

        return spread_drawn(draw, list, range(30), seconds_each)

    with Cores(5).serving():
        found = drawn()
    assert found == drawn()


class Market:
    def __init__(self, fit):
        self.make, self.fits = fit, 0

    @lazy
    def fit(self):
        self.fits += 1
        return self.make()


def test_pieces_share_one_lazy_value_and_lend_it_their_cores():
    def fit():
        wait_until(lambda: cores.busy == 1, PATIENCE, 0.001)
        return len(threads_used())

    market, cores, arrived = Market(fit), Cores(2), threading.Barrier(2, timeout=PATIENCE)
    with cores.serving():
        assert spread(lambda _: (arrived.wait(), market.fit)[1], "ab") == [2, 2]
    assert (market.fits, cores.busy) == (1, 0)


def test_a_lazy_value_that_a_helper_made_as_it_left_is_not_made_again(monkeypatch):
    market = Market(lambda: "again")
    monkeypatch.setattr("app.core.numerics.lazy.has_helpers", lambda: vars(market).update(fit=1))
    assert (market.fit, market.fits) == (1, 0)


def test_a_lazy_value_that_fails_fails_for_every_piece():
    market, arrived = Market(lambda: 1 / 0), threading.Barrier(3, timeout=PATIENCE)
    with (cores := Cores(3)).serving(), pytest.raises(ZeroDivisionError):
        spread(lambda _: (arrived.wait(), market.fit), "abc")
    assert (market.fits, cores.busy) == (3, 0)


def test_no_call_waits_for_the_lazy_value_of_another():
    """The other may be a slow one, and this one may be on the event loop."""
    market, cores = Market(threading.Barrier(2, timeout=PATIENCE).wait), Cores(4)

    def call(_):
        with cores.serving():
            return spread(lambda _: market.fit, "ab")

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(call, "ab"))
    assert market.fits == 2
