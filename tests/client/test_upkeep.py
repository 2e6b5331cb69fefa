"""A history that is kept up through the client: aliases, appends, revisions and reading back."""

import httpx
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from pytest import approx

import tailgauge

pytestmark = pytest.mark.filterwarnings("ignore::tailgauge.TailgaugeWarning")


def assert_stored(client, alias, expected):
    assert_frame_equal(
        client.datasets.values(alias),
        expected,
        check_names=False,
        check_index_type=False,
        check_freq=False,
        check_exact=True,
    )


def test_rows_with_a_holiday_and_a_listing_are_read_back(client, prices):
    client.datasets.create(prices[:-2], kind="prices", alias="rows")
    expected = prices.assign(NEW=float("nan"))
    expected.iloc[-2, 0], expected.iloc[-1, 2] = float("nan"), 12.5
    for _, closes in expected[-2:].iterrows():
        client.datasets.append("rows", closes.dropna(), partial=True)
    assert_stored(client, "rows", expected)
    some = client.datasets.values("rows", ["NEW", "SP500"], start=prices.index[-1])
    assert some.to_dict("records") == [{"NEW": 12.5, "SP500": prices.SP500.iloc[-1]}]


def test_blank_cells_change_nothing_and_none_makes_a_gap(client, prices):
    client.datasets.create(prices, kind="prices", alias="fixes")
    one, two, three = prices.index[-3:]
    client.datasets.revise("fixes", values=pd.DataFrame({"SP500": {one: 9}, "NASDAQ": {two: 8}}))
    client.datasets.revise("fixes", values={"SP500": {three: None}})
    prices.loc[one, "SP500"], prices.loc[two, "NASDAQ"], prices.loc[three, "SP500"] = 9, 8, None
    assert_stored(client, "fixes", prices)
    with pytest.raises(ValueError, match="two values for 2018-12-27"):
        client.datasets.revise("fixes", values=prices.loc[[one, one]])
    with pytest.raises(ValueError, match="no dates"):
        client.datasets.revise("fixes", values=prices.reset_index(drop=True))


def test_a_revision_takes_frames_of_instruments_and_attributes(client, prices):
    client.datasets.create(prices, kind="prices", alias="terms")
    terms = pd.DataFrame([{"type": "future", "series": "SP500", "multiplier": 50}], index=["ES"])
    desks = pd.DataFrame({"desk": ["Macro"]}, index=["ES"])
    client.datasets.revise("terms", instruments=terms, attributes=desks, remove="NASDAQ")
    found = client.datasets.get("terms")
    assert (found.series, found.attribute_names) == (["SP500"], ["desk"])
    assert found.instruments["ES"].multiplier == 50


def test_an_alias_is_pointed_listed_and_deleted(client, prices):
    first = client.datasets.create(prices[:100], kind="prices")
    client.aliases.point("kept", first, keep=1)
    second = client.datasets.append("kept", prices[100:101])
    assert {"alias": "kept", "dataset": second.id, "keep": 1} in client.aliases.list()
    assert first.id not in {found.id for found in client.datasets.list()}
    client.aliases.delete("kept")
    assert "kept" not in {found.alias for found in client.aliases.list()}
    assert client.datasets.get(second).rows == 101


class LosesEachFirstReply(httpx.HTTPTransport):
    sent = 0

    def handle_request(self, request):
        response = super().handle_request(request)
        self.sent += 1
        if self.sent % 2:
            response.close()
            raise httpx.ReadError("The reply was lost.")
        return response


def test_a_change_whose_reply_is_lost_is_applied_once(api, client, prices):
    splits = pd.DataFrame([{"series": "SP500", "date": prices.index[-1], "ratio": 2}])
    with tailgauge.Client(str(api.base_url), transport=LosesEachFirstReply()) as unlucky:
        unlucky.datasets.create(prices[:-1], kind="prices", alias="lost")
        unlucky.datasets.append("lost", prices[-1:])
        unlucky.datasets.revise("lost", splits=splits, remove=["NASDAQ"])
        prices.iloc[:-1, 0] /= 2
        assert_stored(client, "lost", prices[["SP500"]])
        unlucky.aliases.delete("lost")


def test_a_large_partial_append_is_kept(client, prices, monkeypatch):
    client.datasets.create(prices[:-5], kind="prices", alias="arrow")
    monkeypatch.setattr(tailgauge.uploads, "_LARGE", 1)
    client.datasets.append("arrow", prices[["NASDAQ"]][-5:], partial=True)
    prices.iloc[-5:, 0] = None
    assert_stored(client, "arrow", prices)


def test_dated_fields_are_matched_to_a_datasets_rows(client, prices):
    stored, var = client.datasets.create(prices, kind="prices"), pd.Series(20.0, prices.index[-90:])
    asked = {"quantities": {"SP500": 1, "NASDAQ": 0}, "var": var[:-10], "level": 0.99, "seed": 1}
    losses = -prices.SP500.diff()[var.index[:-10]]
    tested = client.backtest(dataset=stored, missing="drop", **asked)
    assert tested.violations == (losses > 20).sum() > 0
    held = pd.DataFrame({"SP500": range(1, 91)}, index=var.index)
    rolling = {"dataset": stored, "quantities": held, "window": 250}
    rolled = client.rolling_backtest(**rolling, forecast_start=var.index[0])
    assert rolled.losses == approx((-prices.SP500.diff() * held.SP500).dropna().tolist())
    with pytest.raises(ValueError, match="Some losses have no quantities"):
        client.rolling_backtest(**rolling, forecast_start=prices.index[-91])
