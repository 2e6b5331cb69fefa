"""pandas objects give the figures that the same data give as plain JSON, or by hand."""

import copy
import json
import pickle
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow
import pytest
from pytest import approx

import tailgauge
from tailgauge.encoding import body_of

pytestmark = pytest.mark.filterwarnings("ignore::tailgauge.TailgaugeWarning")
BOOK = {"SP500": 1e6, "NASDAQ": -4e5}
EWMA = {"filter": {"type": "ewma"}}


def sent(route="risk", **fields):
    return json.loads(body_of(route, fields, describe=None))


@pytest.mark.parametrize(
    "variant",
    [
        lambda p: p,
        lambda p: p.iloc[::-1],
        lambda p: p.sample(frac=1, random_state=1)[["NASDAQ", "SP500"]],
        lambda p: p.tz_localize("Asia/Tokyo"),
        lambda p: p.to_period("D"),
        lambda p: p.set_axis(p.index.date),
        lambda p: p.set_axis(p.index.strftime("%Y-%m-%d")).iloc[::-1],
        lambda p: p.tz_localize("Europe/Berlin").rename(index=str).iloc[::-1],
        lambda p: p.iloc[::-1].reset_index(),
        lambda p: p.rename(index=str).iloc[::-1].reset_index(names="day"),
        lambda p: pyarrow.table(p.iloc[::-1].reset_index()),
        lambda p: p.astype("Float64"),
        lambda p: p.convert_dtypes(dtype_backend="pyarrow"),
        lambda p: p.map(Decimal),
        lambda p: {"SP500": p.SP500, "NASDAQ": p.NASDAQ.iloc[::-1]},
    ],
)
def test_a_frame_in_any_usual_form(client, api, prices, variant):
    plain = api.call("risk", prices=prices.to_dict("list"), positions=BOOK, model=EWMA)
    found = client.risk(prices=variant(prices), positions=pd.Series(BOOK).iloc[::-1], model=EWMA)
    assert found.estimates[0].es == approx(plain["estimates"][0]["es"], rel=1e-12)
    assert found.data_used.as_of == "2018-12-31"


def test_arrays_series_and_scalars():
    table = np.array([[1.0, 2.0], [np.nan, 4.0]])
    assert sent(
        pnl=table, positions=np.array([3, 4]), levels=np.array([0.9]), seed=np.int64(1)
    ) == {
        "pnl": {"0": [1.0, None], "1": [2.0, 4.0]},
        "positions": {"0": 3, "1": 4},
        "levels": [0.9],
        "seed": 1,
    }
    assert sent(pnl=pd.Series([1, pd.NA], dtype="Int64"), interval=None) == {"pnl": [1, None]}
    assert sent(pnl=pd.Series([1.0], name="KO"))["pnl"] == {"KO": [1.0]}
    days = pd.date_range("2020-01-01", periods=2)
    for dates in (days, days.to_numpy(), days.to_series(), days.date):
        found = sent(pnl=[1, 2], dates=dates, end=np.datetime64("2020-01-02"))
        assert (found["dates"], found["end"]) == (["2020-01-01", "2020-01-02"], "2020-01-02")


def test_times_of_day_and_periods():
    hours = pd.date_range("2024-03-31", periods=3, freq="h", tz="Europe/London")
    assert sent(pnl=pd.Series(1.0, hours))["dates"][2] == "2024-03-31T03:00:00+01:00"
    months = pd.period_range("2024-01", periods=2, freq="M")
    assert sent(pnl=pd.Series(1.0, months))["dates"] == ["2024-01-31", "2024-02-29"]
    assert sent(pnl=pd.Series([2.0, 1.0], ["2024-02", "2024-01"]))["pnl"] == [1.0, 2.0]


def test_an_end_is_read_on_the_clock_of_the_data(client, prices):
    evenings = prices.set_axis(prices.index + pd.Timedelta(hours=20)).tz_localize(
        "America/New_York"
    )
    found = client.risk(prices=evenings, end="2018-12-27")
    assert found.data_used.as_of == "2018-12-27T20:00:00-05:00"
    hourly = prices.set_axis(pd.date_range("2024-01-01", periods=len(prices), freq="h"))
    assert client.risk(prices=hourly, end=hourly.index[240]).observations == 240


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda p: p.reset_index(drop=True).assign(Date=20240131), "looks like a date"),
        (lambda p: p.reset_index(drop=True).reset_index(names="Unnamed: 0"), "not ISO dates"),
        (lambda p: p.set_axis(p.index.strftime("%b %d, %Y")), "looks like a date"),
        (lambda p: p.set_axis(p.index.astype("int64")), "looks like a date"),
        (lambda p: p.assign(ticker="KO"), "'ticker' is not numbers"),
        (lambda p: p.set_axis(p.index.strftime("%d/%m/%Y")), "looks like a date"),
        (lambda p: p.set_axis(p.index.strftime("%Y%m%d").astype(int)), "looks like a date"),
        (lambda p: p.set_axis(["A", "A"], axis=1), "'A' occurs twice"),
        (lambda p: pd.concat({"Close": p}, axis=1), "several levels"),
        (lambda p: p.stack(), "unstack"),
        (lambda p: p / 0, "infinite"),
        (lambda p: {"A": p.SP500, "B": p.NASDAQ.to_numpy()}, "'B' has no dates"),
    ],
)
def test_a_frame_that_could_be_misread_is_not_sent(prices, spoil, words):
    with pytest.raises(ValueError, match=words):
        sent(prices=spoil(prices))


def test_forecasts_meet_the_losses_of_their_own_dates(client, prices):
    losses = -prices.SP500.pct_change()
    var = losses.rolling(250).quantile(0.95).shift()
    found = client.backtest(
        prices=prices.SP500.iloc[::-1], var=var.dropna(), level=0.95, missing="drop"
    )
    assert found.violation_dates == list(losses.index[losses > var].strftime("%Y-%m-%d"))


def test_the_empty_row_that_pct_change_makes_is_left_out(client, prices):
    returns, by_prices = prices.pct_change(), client.risk(prices=prices, positions=BOOK, model=EWMA)
    stored = client.datasets.create(returns[:-1], kind="returns")
    with pytest.raises(ValueError, match="first new row is empty"):
        client.datasets.append(stored, prices[-2:].pct_change())
    for data in (
        {"returns": returns[::-1]},
        {"dataset": client.datasets.append(stored, returns[-1:])},
    ):
        found = client.risk(**data, positions=np.array([1e6, -4e5]), model=EWMA)
        assert found.estimates[0].es == approx(by_prices.estimates[0].es)


@pytest.mark.parametrize("kind", ["prices", "returns"])
@pytest.mark.parametrize("seed", range(3))
def test_an_array_follows_the_rows_of_the_data_in_any_order(prices, kind, seed):
    data = (prices if kind == "prices" else prices.pct_change()).SP500.sample(
        frac=1, random_state=seed
    )
    var = pd.Series(np.arange(len(prices)), prices.index)[data.index]
    of_losses = var.drop(prices.index[0])
    for given in (var, of_losses.to_numpy(), of_losses.tolist(), var.to_frame()):
        found = sent("backtest", **{kind: data}, var=given)
        assert found["var"] == list(range(1, len(prices)))


def test_forecasts_that_cannot_be_matched_are_not_sent(client, prices):
    losses, var = -prices.SP500.diff().dropna(), pd.Series(30.0, prices.index)
    numbered, stored = losses.reset_index(drop=True), client.datasets.create(losses, kind="losses")
    for fields, words in [
        ({"losses": losses.to_numpy(), "var": var[:0:-1]}, "Give the data one too"),
        ({"losses": numbered[1:], "var": numbered[:-1]}, "different indexes"),
        ({"losses": losses, "var": var.shift(freq="16h")}, "shares no date"),
        ({"dataset": stored, "var": var[:-1]}, "ends on 2018-12-28"),
    ]:
        with pytest.raises(ValueError, match=words):
            client.backtest(**fields, level=0.99)


def test_weights_in_any_usual_form(prices):
    row = np.array([1e6, -4e5])
    column = pd.DataFrame({"weight": BOOK}).iloc[::-1]
    for held in (row, row[:, None], pd.Series(row), column, column.T):
        found = sent("what-if", prices=prices, positions=held, trades={"t": {"positions": held}})
        assert found["positions"] == found["trades"]["t"]["positions"] == BOOK


def test_probabilities_meet_the_losses_of_their_own_labels(client):
    losses, calm = pd.Series({"up": -4, "down": 8}), pd.Series({"down": 0.1, "up": 0.9})
    assert client.scenario_risk(losses=losses, scenarios=calm.to_frame("calm")).risk == approx(-2.8)
    law = {"type": "discrete", "losses": losses, "probabilities": calm}
    assert client.distribution_risk(distribution=law, levels=[0.8]).estimates[0].es == approx(2)


def test_a_frame_that_is_too_wide_points_to_datasets(client, rng):
    with pytest.raises(tailgauge.Refusal, match="A dataset holds"):
        client.risk(pnl=rng.normal(size=(5, 1501)))


def test_changing_positions_are_matched_by_date(client, prices):
    held = pd.DataFrame({"NASDAQ": -1.0, "SP500": np.arange(len(prices))}, prices.index)
    found = client.rolling_backtest(
        prices=prices, positions=held.iloc[::-1], window=600, models={"m": {}}
    )
    by_hand = -(prices.pct_change() * held).sum(axis=1)
    frame = found.to_frame()
    assert frame["loss"].to_numpy() == approx(by_hand[frame.index].to_numpy())
    assert frame["m"]["es"].tolist() == found.models.m.es


def test_a_covariance_follows_the_order_of_the_positions(client, prices):
    covariance, held = prices.pct_change().cov(), pd.Series(BOOK).iloc[::-1]
    law = {"type": "portfolio", "positions": held, "covariance": covariance}
    found = client.distribution_risk(distribution=law, levels=[0.975])
    assert found.estimates[0].var == approx(1.959964 * (held @ covariance @ held) ** 0.5)


def test_a_desks_columns_are_joined_on_their_dates(client, prices):
    pnl = prices.SP500.diff().iloc[-250:]
    var = pd.Series(60.0, pnl.index).drop(pnl.index[7])
    found = client.desk_test(actual_pnl=pnl, hypothetical_pnl=pnl.iloc[::-1], var_99=var)
    assert found.exceptions.hypothetical_99 == (pnl < -60).sum() + 1


def test_an_allocation_has_a_row_for_each_level_and_unit(client, prices):
    prices.columns = ["<b>$x_$", "_y"]
    found = client.allocation(prices=prices, positions=[1e6, -4e5], levels=[0.9, 0.99], worst=3)
    frame = found.to_frame()
    assert frame.index.tolist() == [(level, unit) for level in (0.9, 0.99) for unit in prices]
    totals = frame.es_contribution.groupby("level").sum()
    assert totals.to_numpy() == approx(found.to_frame("totals").es.to_numpy())
    assert len(found.to_frame("worst")) == 3 and "<b>$x" not in found._repr_html_()
    ax = found.plot()
    ax.figure.canvas.draw()
    assert sum(bar.get_width() for bar in ax.patches) == approx(totals[0.99])
    assert pickle.loads(pickle.dumps(found)).to_frame().equals(copy.deepcopy(found).to_frame())


def test_rolling_runs_and_the_kernel_curve_are_drawn(client, prices):
    for run in (client.rolling_backtest, client.rolling_allocation):
        model = {} if run == client.rolling_backtest else {"type": "historical"}
        found = run(prices=prices, positions=BOOK, window=400, models={"m": model}, resamples=99)
        _, line, rings = found.plot().lines
        assert list(line.get_ydata()) == found.to_frame()["m"]["var"].tolist()
        assert len(rings.get_xdata()) == found.to_frame("ranking").violations["m"]
    curve = client.kernel_conditional_risk(prices=prices.SP500)
    assert list(curve.plot().lines[0].get_ydata()) == curve.to_frame().es.dropna().tolist()


@pytest.mark.parametrize("shape", [(30, 3), (500, 500), (25_000, 9)])
@pytest.mark.parametrize("has_dates", [True, False])
def test_a_frame_is_the_same_dataset_as_its_json(client, api, rng, shape, has_dates):
    frame = pd.DataFrame(rng.normal(size=shape)).rename(columns=str)
    frame.iloc[3, 1], body = np.nan, {}
    if has_dates:
        frame.index = pd.date_range("1950-01-01", periods=len(frame))
        body["dates"] = list(frame.index.strftime("%Y-%m-%d"))
    desks = pd.DataFrame({"desk": ["Rates", "007"]}, ["0", "2"]) if shape[0] < 1_000 else None
    body |= {} if desks is None else {"attributes": desks.to_dict("index")}
    plain = api.send_json("datasets", {"pnl": frame.to_dict("list"), **body}).json()
    assert client.datasets.create(frame, kind="pnl", attributes=desks).id == plain["id"]
    client.datasets.delete(plain)


def test_datasets_are_appended_to_and_listed(client, prices, tmp_path):
    prices.to_csv(tmp_path / "closes.csv")
    whole = client.datasets.create(tmp_path / "closes.csv", kind="prices")
    longer = client.datasets.append(client.datasets.create(prices=prices[:-1]), prices[-1:])
    assert longer.id == whole.id and whole.id in [found.id for found in client.datasets.list()]
    assert client.datasets.get(whole).series == ["SP500", "NASDAQ"]


def test_vectors_in_rows_are_grouped_by_their_text_columns(client, rng):
    vectors = pd.DataFrame(rng.normal(size=(4, 100)))
    frame = vectors.assign(trade=list("abcd"), desk=list("xxyy"))
    stored = client.datasets.create(frame, kind="pnl", layout="rows")
    found = client.allocation(dataset=stored, group_by=["desk"], levels=[0.9])
    by_hand = np.sort(-vectors[:2].sum())[-10:].mean()
    assert found.to_frame("groups").standalone_es[0.9, "x"] == approx(by_hand)


def test_files_and_frames_become_tables_and_reports(client, prices, tmp_path):
    assert client.tables(prices).to_frame().to_numpy() == approx(prices.to_numpy())
    client.report(prices[-300:], positions=BOOK, kind="prices").save(tmp_path / "report.html")
    assert "NASDAQ" in (tmp_path / "report.html").read_text()


def test_a_refusal_names_its_fields_and_a_warning_points_at_the_caller(client):
    with pytest.raises(tailgauge.Refusal, match="levels") as refused:
        client.risk(losses=[1, 2, 3], levels=[2])
    assert (refused.value.status, refused.value.fields) == (422, ["levels[0]"])
    with pytest.warns(tailgauge.TailgaugeWarning) as seen:
        client.risk(losses=range(20), levels=[0.9])
    assert (seen[0].message.code, seen[0].filename) == ("few_tail_observations", __file__)


def test_warnings_can_be_filtered_by_severity(client):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("error", tailgauge.SeriousWarning)
        assert client.risk(losses=range(-40, 40), levels=[0.9]).warnings
        with pytest.raises(tailgauge.TailgaugeWarning, match="low_level"):
            client.risk(losses=range(-40, 400), levels=[0.2])


def test_a_warning_without_a_known_severity_is_a_caution():
    sent = [{}, {"severity": "fatal"}, {"severity": "note"}, {"severity": "serious"}]
    with pytest.warns(tailgauge.TailgaugeWarning) as seen:
        tailgauge.errors.warn_of({"code": "outlier", "message": "Odd.", **more} for more in sent)
    assert [found.message.severity for found in seen] == ["caution", "caution", "note", "serious"]


def test_an_average_is_the_mean_of_its_members_table(client, prices):
    found = client.risk(prices=prices.SP500, model={"average": [{}, EWMA]})
    means = found.to_frame("members").es.groupby("level").mean()
    assert means.to_numpy() == approx(found.to_frame().es.to_numpy())


def test_points_of_one_lag_may_be_a_plain_array():
    assert sent("kernel-conditional-risk", points=np.array([0.0, 0.5])) == {"points": [[0], [0.5]]}


def test_factors_have_a_table_that_adds_up(client, prices):
    held, factor = prices.columns
    found = client.allocation(prices=prices, positions={held: 1e6}, factors=[factor], levels=[0.9])
    frame = found.to_frame("factors")
    assert frame.index.tolist() == [(0.9, factor), (0.9, "(residual)")]
    assert frame.es_contribution.sum() == approx(found.to_frame("totals").es.item())


def test_an_optimum_gives_its_trades_and_draws_before_and_after(client, prices):
    held, hedge = prices.columns
    found = client.optimal_portfolio(
        prices=prices, positions={held: 1e6}, candidates={hedge: {"min": None}}
    )
    assert found.to_frame().trade.to_dict() == found.trades and found.trades[hedge]
    assert found.to_frame("units").es_contribution.sum() == approx(found.after.es)
    drawn = [sum(bar.get_width() for bar in bars) for bars in found.plot().containers]
    assert drawn == approx([found.before.es, found.after.es])
    assert hedge in repr(found) and "cross_validated_es" in repr(found)
