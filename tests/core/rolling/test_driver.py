"""The loop that every rolling run shares, and its log."""

import json
from dataclasses import dataclass

import numpy as np

from app.core.laws.measures import Measures
from app.core.notices.base import Notice
from app.core.notices.errors import FitError
from app.core.numerics.seeds import Stream
from app.core.rolling.driver import Roller
from app.core.rolling.schedule import Log, Schedule

FELL_BACK, BATCHED = -1, -2


@dataclass
class Scripted(Roller):
    """Each forecast is the index of the refit that it rests on."""

    unfit: tuple = ()
    unsound: tuple = ()
    batched: tuple = ()

    def window(self, index):
        return index

    def refit(self, index, window):
        if index in self.unfit:
            raise FitError("No peak.")
        return index, ([index],)

    def hold(self, fit, index, window):
        assert fit == self.refitted_at
        if index in self.unsound:
            raise FitError("Implausible.")
        return ([fit],)

    def fall_back(self, window):
        return ([FELL_BACK],)

    def examine(self, index, risk):
        return [Notice("heavy_tail", f"{index} {risk[0]:g}")]

    def batch(self, indices):
        return (np.where(np.isin(indices, self.batched), BATCHED, np.nan)[:, None],)


def rolled(refit_every, span=range(8), **script):
    schedule = Schedule(periods=17, window=10, refit_every=refit_every)
    roller = Scripted(schedule, Measures((0.99,)), np.empty(0), Stream(0), **script)
    return roller.roll(span, [1])[0][:, 0].tolist(), roller.log


def test_a_fit_is_held_until_it_is_due_or_unsound():
    assert rolled(3)[0] == [0, 0, 0, 3, 3, 3, 6, 6]
    assert rolled(3, unsound=(1,))[0] == [0, 1, 1, 3, 3, 3, 6, 6]


def test_a_failed_window_falls_back_and_the_next_is_refitted():
    found, log = rolled(3, unfit=(3,))
    assert found == [0, 0, 0, FELL_BACK, 4, 4, 6, 6]
    assert log.failures == [[3, "fit_failed", "No peak."]]


def test_what_a_batch_leaves_is_made_singly():
    assert rolled(1, range(4, 8), batched=(4, 6))[0] == [BATCHED, 5, BATCHED, 7]


def test_only_the_last_forecast_is_examined():
    assert rolled(3)[1].last == [["heavy_tail", "7 6"]]
    assert rolled(3, range(6))[1].last == []


def test_warnings_stay_whole_through_stored_chunks():
    first = Notice("heavy_tail", "A is heavy.", "Send more.", ["A"], "info")
    last, whole = Notice("stale_as_of", "B is old.", "Send B.", ["B"]), Log()
    for notice in (first, Notice("heavy_tail", "C is heavy.")):
        (log := Log()).note([notice])
        log.note_last([last])
        whole.extend(Log(**json.loads(json.dumps(vars(log)))))
    count, message = whole.notices["heavy_tail"]
    assert (count, whole.notice("heavy_tail", message)) == (2, first)
    assert whole.notice(*whole.last[0]) == last


def test_a_chunk_from_an_earlier_release_keeps_its_messages():
    log = Log(failures=[], notices={}, last=[["heavy_tail", "Heavy. Send more."]])
    assert log.notice(*log.last[0]).message == "Heavy. Send more."
