"""A frame gets the same dates and id as JSON and as Arrow, at once and by appends."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import tailgauge
from tailgauge import uploads

pytestmark = pytest.mark.filterwarnings("ignore::tailgauge.TailgaugeWarning")

# Each with a day on which its clocks changed, if they ever do. São Paulo skipped midnight, Havana
# had it twice, and Lord Howe moved by half an hour.
CHANGES = [
    (None, "2024-03-31"),
    ("UTC", "2024-03-31"),
    ("Europe/London", "2024-03-31"),
    ("Europe/Berlin", "2024-10-27"),
    ("America/New_York", "2024-03-10"),
    ("America/Sao_Paulo", "2017-10-15"),
    ("America/Havana", "2023-11-05"),
    ("Australia/Lord_Howe", "2024-04-07"),
    ("Asia/Kolkata", "2024-03-31"),
]
SPACINGS = ["midnights", "closes", "hours from midnight", "hours over midnight"]


def moments(rng, zone, day, spacing):
    def local(clock):
        return clock.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")

    day = pd.Timestamp(day)
    if spacing in ("midnights", "closes"):
        hour = 0 if spacing == "midnights" else rng.choice([9, 16, 23])
        days = pd.date_range(day - pd.Timedelta(days=rng.integers(1, 4)), periods=6)
        return pd.DatetimeIndex([local(d + pd.Timedelta(hours=hour)) for d in days])
    step = pd.Timedelta(minutes=rng.choice([30, 60, 240]))
    before = 0 if spacing == "hours from midnight" else rng.integers(1, 4)
    return pd.date_range(local(day) - before * step, periods=6, freq=step)


@pytest.fixture
def send(client, monkeypatch):
    def send(frame, as_arrow, onto=None):
        monkeypatch.setattr(uploads, "_LARGE", 0 if as_arrow else 10**9)
        if onto is None:
            return client.datasets.create(frame, kind="prices")
        return client.datasets.append(onto, frame)

    return send


@pytest.mark.parametrize("spacing", SPACINGS)
@pytest.mark.parametrize(("zone", "day"), CHANGES)
def test_the_dates_and_the_id_do_not_depend_on_how_a_frame_is_sent(
    client, send, zone, day, spacing
):
    rng = np.random.default_rng([CHANGES.index((zone, day)), SPACINGS.index(spacing)])
    index = moments(rng, zone, day, spacing)
    frame = pd.DataFrame(100 + rng.random((6, 2)), index, ["a", "b"])
    written = [t.date().isoformat() if spacing == "midnights" else t.isoformat() for t in index]
    whole = send(frame, as_arrow=False)
    plain = client.datasets.create(prices=frame.to_dict("list"), dates=written)
    assert whole.id == plain.id
    # Row by row, so that each midnight comes alone. One of the pieces is Arrow, and may be long.
    start = rng.integers(0, 5)
    stop = rng.integers(start + 1, 7)
    cuts, stored = [*range(start + 1), *range(stop, 7)], None
    for first, end in pairwise(cuts):
        stored = send(frame.iloc[first:end], first == start, stored)
    assert (stored.id, stored.first_date, stored.as_of) == (whole.id, written[0], written[-1])
    with pytest.raises(tailgauge.Refusal, match="overlap"):
        send(frame.iloc[-1:], False, stored)


@pytest.mark.parametrize("zone", [None, "America/New_York", "UTC"])
def test_a_large_frames_last_close_is_not_stored_twice(client, zone):
    index = pd.bdate_range("2020-01-01 16:00", periods=1001, tz=zone, normalize=False)
    frame = pd.DataFrame(100 + np.random.default_rng(1).random((1001, 201)), index).rename(
        columns=str
    )
    stored = client.datasets.create(frame[:1000], kind="prices")
    assert stored.as_of == index[999].isoformat()
    # A file's closes are dated by their days, as those of the client 1.1.0 were.
    of_days = client.datasets.create(frame[990:1000].to_csv().encode(), kind="prices")
    for dataset in stored, of_days:
        with pytest.raises(tailgauge.Refusal, match="overlap"):
            client.datasets.append(dataset, frame[999:1000])
    whole = client.datasets.create(frame[990:].to_csv().encode(), kind="prices")
    assert client.datasets.append(of_days, frame[1000:]).id == whole.id


def test_a_bare_day_among_hours_is_midnight(client):
    """That is how the client 1.1.0 sends a lone bar at midnight."""
    hours = pd.date_range("2024-01-01 22:00", periods=3, freq="h", tz="Europe/Berlin")
    first = client.datasets.create(pnl=[1.0, 2.0], dates=hours[:2])
    later = client.datasets.append(first, pnl=[3.0], dates=["2024-01-02"])
    assert later.as_of == "2024-01-02T00:00:00+01:00"
    assert later.id == client.datasets.create(pnl=[1.0, 2.0, 3.0], dates=hours).id


@pytest.mark.parametrize(
    ("dates", "attributes"),
    [
        (["2024-01-01", "2024-01-01", "2024-01-02"], None),
        (["2024-01-01 09:00:00.000000001", "2024-01-01 09:00:00.000000002", "2024-01-02"], None),
        (["2024-01-01", "2024-01-02", "2024-01-03"], {"a": {"desk": None, "book": "x"}}),
        (["2024-01-01", "2024-01-02", "2024-01-03"], {"a": {"series": "x"}}),
    ],
)
def test_awkward_frames_have_one_id_too(client, monkeypatch, dates, attributes):
    frame = pd.DataFrame({"a": [1.0, 2, 3], "id": 7.0}, pd.to_datetime(dates, format="ISO8601"))
    as_json = client.datasets.create(frame, kind="losses", attributes=attributes)
    monkeypatch.setattr(uploads, "_LARGE", 0)
    assert client.datasets.create(frame, kind="losses", attributes=attributes).id == as_json.id
