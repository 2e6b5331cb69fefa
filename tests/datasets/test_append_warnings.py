"""What an append says of its own rows."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from app.core.notices.errors import RiskError
from app.datasets.appending import appended
from app.datasets.content import Draft, checked
from app.datasets.revising import revised
from app.schemas.base import Limits
from app.schemas.datasets import DatasetRevision

LIMITS = Limits(10**8, 10**5)


def make_array(series, rows):
    return np.empty((series, rows))


def draft_of(frame):
    dates = [day.isoformat().removesuffix("T00:00:00") for day in frame.index]
    return Draft("prices", None, None, [*frame], frame.to_numpy().T.copy(), dates)


def append(frame, rows=1):
    return appended(checked(draft_of(frame[:-rows])), draft_of(frame[-rows:]), LIMITS, make_array)


def said(content):
    return [(notice.code, notice.severity, *notice.subjects) for notice in content.notices]


@pytest.fixture
def closes():
    moves = np.random.default_rng(5).normal(size=(400, 3)) * [0.008, 0.01, 0.05]
    days = pd.bdate_range(end="2024-03-15", periods=400)
    return pd.DataFrame(100 * np.exp(moves.cumsum(axis=0)), days, ["calm", "other", "wild"])


def test_faults_in_the_stored_rows_are_not_told_again(closes):
    closes.iloc[-5:, 0] /= 2
    closes.iloc[-20:-3, 1] = closes.iloc[-20, 1]
    closes.iloc[-4, 2] = np.nan
    assert said(append(closes.drop(closes.index[-8]))) == []


@pytest.mark.parametrize("ratio", [1.25, 1.5, 2, 7, 0.1])
def test_the_advice_on_a_split_is_the_revision_that_undoes_it(closes, ratio):
    closes.iloc[-1, 0] /= ratio
    content = append(closes)
    assert said(content) == [("possible_split", "serious", "calm")]
    sent = json.loads(re.search(r'\{"splits.*?\]\}', content.notices[0].advice)[0])
    assert sent == {"splits": [{"series": "calm", "date": "2024-03-15", "ratio": ratio}]}
    assert said(revised(content, DatasetRevision.model_validate(sent), LIMITS, make_array)) == []


def test_a_split_is_seen_across_a_gap_but_five_for_four_not_in_a_wild_series(closes):
    closes.iloc[-1] /= [2, 1, 1.25]
    closes.iloc[-3:-1, 0] = np.nan
    assert said(append(closes)) == [("possible_split", "serious", "calm")]


def test_a_split_of_prices_that_were_adjusted_already_warns(closes):
    sent = DatasetRevision(splits=[{"series": "calm", "date": "2024-03-13", "ratio": 2}])
    content = revised(append(closes), sent, LIMITS, make_array)
    assert said(content) == [("possible_split", "serious", "calm")]


@pytest.mark.parametrize(("periods", "severity"), [(1, None), (3, "caution"), (15, "note")])
def test_a_stale_price_is_told_while_it_is_news(closes, periods, severity):
    closes.iloc[-periods:, 1] = closes.iloc[-periods - 1, 1]
    assert said(append(closes)) == [("stale_series", severity, "other")] * bool(severity)


def test_a_row_that_is_sent_again_under_the_next_date_is_stale(closes):
    closes.iloc[-1] = closes.iloc[-2]
    assert said(append(closes)) == [("stale_series", "caution", *closes)]


def test_a_skipped_day_is_a_caution_unless_it_was_closed_last_year_too(closes):
    closes = closes.drop(pd.Timestamp("2024-03-14"))
    assert said(content := append(closes)) == [("date_gap", "caution")]
    assert "no row for 2024-03-14," in content.notices[0].fact
    assert said(append(closes.drop(pd.Timestamp("2023-03-14")))) == [("date_gap", "note")]


@pytest.mark.parametrize(
    ("old", "new"),
    [("B", "W-FRI"), ("W-FRI", "B"), ("h", "D"), ("ME", "W"), ("B", "B"), ("ME", "ME")],
)
def test_another_spacing_is_serious(closes, old, new):
    first = pd.date_range(end="2024-05-31", periods=395, freq=old)
    closes.index = first.append(pd.date_range("2024-06-01", periods=5, freq=new))
    assert said(append(closes, 5)) == [("mixed_periods", "serious")] * (old != new)


def test_values_under_an_instruments_name_are_refused(closes):
    sent = DatasetRevision(instruments={"shares": {"type": "asset", "series": "calm"}})
    content = revised(append(closes), sent, LIMITS, make_array)
    with pytest.raises(RiskError, match="Name its series 'calm'"):
        revised(content, DatasetRevision(values={"shares": {"2024-03-15": 1}}), LIMITS, make_array)
