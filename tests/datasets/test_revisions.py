"""Appends and revisions against plain pandas, their refusals, and values that are read back."""

import io

import numpy as np
import pandas as pd
import pytest

from tests.datasets.support import store

DAYS = [*pd.bdate_range("2024-01-01", periods=40).strftime("%Y-%m-%d")]
START = {"dates": DAYS[:3], "prices": {"A": [100, 102, 99], "B": [50, None, 51]}}
PARQUET = "application/vnd.apache.parquet"


def body_of(frame, kind):
    table = {name: [None if np.isnan(x) else x for x in frame[name]] for name in frame}
    return {"dates": [*frame.index], kind: table}


def values(api, dataset, accept="*/*", **query):
    response = api.get(f"/v1/datasets/{dataset}/values", params=query, headers={"Accept": accept})
    assert response.status_code == 200, response.text
    return response


def random_change(rng, frame, truth, kind, step, split_before):
    """A route, its body, and what pandas makes of the frame."""
    name, date = str(rng.choice(frame.columns)), str(rng.choice(frame.index))
    choice = rng.integers(6)
    if choice == 0 and kind == "prices" and (name, date) not in split_before:
        split_before.add((name, date))
        frame = frame.copy()
        frame.loc[frame.index < date, name] /= 1.5
        return "revise", {"splits": [{"series": name, "date": date, "ratio": 1.5}]}, frame
    if choice == 1 and frame.shape[1] > 1:
        return "revise", {"remove": [name]}, frame.drop(columns=name)
    if choice == 2:
        name, value = str(rng.choice([name, f"new{step}"])), rng.choice([None, 7.25])
        frame = frame.copy()
        frame.loc[date, name] = np.nan if value is None else value
        return "revise", {"values": {name: {date: value}}}, frame
    sent = truth.sample(3, random_state=rng).sample(2, axis=1, random_state=rng)
    sent.update(frame)
    sent = sent.mask(rng.random(sent.shape) < 0.2)
    names = [*dict.fromkeys([*frame, *sent])]
    return "append", body_of(sent, kind) | {"partial": True}, frame.combine_first(sent)[names]


@pytest.mark.parametrize(("seed", "kind"), [(1, "prices"), (2, "pnl"), (3, "prices")])
def test_any_changes_read_back_as_in_pandas_and_repeats_do_no_harm(api, seed, kind):
    rng = np.random.default_rng(seed)
    truth = pd.DataFrame(rng.uniform(10, 20, (12, 5)), DAYS[:12], [*"ABCDE"])
    frame, splits = truth.iloc[2:5, :3], set()
    dataset = store(api, **body_of(frame, kind))["id"]
    for step in range(15):
        route, body, frame = random_change(rng, frame, truth, kind, step, splits)
        dataset = store(api, f"datasets/{dataset}/{route}", **body)["id"]
        assert store(api, f"datasets/{dataset}/{route}", **body)["id"] == dataset
        found = values(api, dataset).json()
        assert found == body_of(frame.sort_index(), kind)
        assert [*found[kind]] == [*frame]
    if not splits:
        assert store(api, **found)["id"] == dataset


def test_an_alias_follows_appends_and_revisions_and_takes_repeats(api):
    first = store(api, **START, alias="revised")
    day = {"dates": [DAYS[3], DAYS[1]], "prices": {"A": [50, 102], "B": [52, 49]}}
    second = store(api, "datasets/revised/append", **day)
    assert second["parent"] == first["id"]
    again = store(api, "datasets/revised/append", **day)
    assert (again["id"], again["warnings"]) == (second["id"], second["warnings"])
    split = {"series": "A", "date": DAYS[3], "ratio": 2}
    revision = {"splits": [split], "values": {"A": {DAYS[0]: 49}}, "attributes": {"B": {"d": "x"}}}
    third = store(api, "datasets/revised/revise", **revision)
    assert store(api, "datasets/revised/revise", **revision)["id"] == third["id"]
    assert values(api, "revised").json()["prices"] == {
        "A": [49, 51, 49.5, 50],
        "B": [50, 49, 51, 52],
    }
    detail = api.get("/v1/datasets/revised").json()
    assert (detail["splits"], detail["attribute_names"]) == ({"A": {DAYS[3]: 2}}, ["d"])
    refused = api.send_json("datasets/revised/revise", {"splits": [split | {"ratio": 3}]})
    assert refused.status_code == 422
    assert "recorded with the ratio 2" in refused.text
    assert api.get("/v1/datasets/revised").json()["id"] == third["id"]


def test_a_split_on_the_morning_of_its_date_is_the_same_as_one_after_the_close(api):
    first, day = store(api, **START)["id"], {"dates": [DAYS[3]], "prices": {"A": [50], "B": [52]}}
    changes = [
        ("revise", {"splits": [{"series": "A", "date": DAYS[3], "ratio": 2}]}),
        ("append", day),
    ]
    ends = set()
    for order in changes, changes[::-1]:
        dataset = first
        for route, body in order:
            dataset = store(api, f"datasets/{dataset}/{route}", **body)["id"]
        ends.add(dataset)
    assert len(ends) == 1


def test_instruments_are_added_and_removed_with_their_series(api):
    put = {"type": "option", "series": "A", "right": "put", "strike": 90, "volatility": 0.2}
    terms = {
        "instruments": {"put": put | {"expiry": "2025-01-17"}},
        "attributes": {"put": {"d": "x"}},
    }
    first = store(api, **START)["id"]
    held = store(api, f"datasets/{first}/revise", **terms)["id"]
    assert held == store(api, **START, **terms)["id"]
    assert (
        "'put' needs the series 'A'"
        in api.send_json(f"datasets/{held}/revise", {"remove": ["A"]}).text
    )
    split = store(
        api, f"datasets/{held}/revise", splits=[{"series": "A", "date": DAYS[3], "ratio": 2}]
    )
    assert [(w["code"], w["subjects"]) for w in split["warnings"]] == [
        ("option_not_split", ["put"])
    ]
    assert store(api, f"datasets/{held}/revise", remove=["put"])["id"] == first


SPLIT = {"series": "A", "date": DAYS[1], "ratio": 2}
RETURNS = {"dates": DAYS[:2], "returns": {"A": [0.01, -0.5]}}
CLASH = {"dates": DAYS[2:4], "prices": {"A": [98, 97]}, "partial": True}


@pytest.mark.parametrize(
    ("start", "route", "body", "field", "words"),
    [
        (START, "append", CLASH, "prices.A", "'A' is 99.0 on 2024-01-03, not 98.0"),
        (START, "append", CLASH | {"prices": [1, 2]}, "prices", "Name the series"),
        (START, "append", CLASH | {"alias": "x"}, "alias", "new dataset"),
        ({"pnl": [1], "alias": "undated"}, "append", {"pnl": [2]}, "dates", "no dates"),
        (START, "revise", {"values": {"A": {"2024-01-06": 1}}}, "values.A.2024-01-06", "no row"),
        (START, "revise", {"splits": [SPLIT | {"date": DAYS[20]}]}, "splits[0].date", "no row"),
        (START, "revise", {"splits": [SPLIT | {"series": "C"}]}, "splits[0].series", "no series"),
        (START, "revise", {"splits": [SPLIT | {"ratio": 0}]}, "splits[0].ratio", "above 0"),
        (RETURNS, "revise", {"splits": [SPLIT]}, "splits[0]", "holds returns"),
        (RETURNS, "revise", {"price_changes": "log"}, "price_changes", "prices only"),
        (START, "revise", {"remove": ["A", "B"]}, "remove", "No series"),
        (START, "revise", {"remove": ["A"], "splits": [SPLIT]}, "remove[0]", "both"),
        (START, "revise", {"attributes": {"C": {"d": "x"}}}, "attributes.C", "no series"),
    ],
)
def test_a_bad_change_is_refused_with_its_cause(api, start, route, body, field, words):
    stored = store(api, **start)
    response = api.send_json(f"datasets/{start.get('alias', stored['id'])}/{route}", body)
    assert response.status_code == 422, response.text
    assert response.json()["errors"][0]["field"] == field
    assert words in response.json()["detail"]


@pytest.mark.parametrize("form", ["text/csv", PARQUET])
def test_a_file_that_is_read_back_can_be_posted_again(api, rng, form):
    names = ["=1+1", "'@x", 'a,"b";c', "-é", "plain"]
    frame = pd.DataFrame(rng.normal(size=(6, 5)), DAYS[:6], names)
    frame.iloc[2, 1] = np.nan
    dataset = store(api, **body_of(frame, "pnl"))["id"]
    file = values(api, dataset, f"application/json;q=0.5, {form}").content
    if form == PARQUET:
        found = pd.read_parquet(io.BytesIO(file)).set_index("date")
        assert [*found] == names
    else:
        found = pd.read_csv(io.BytesIO(file), index_col="date")
        assert [*found] == ["'=1+1", "''@x", 'a,"b";c', "'-é", "plain"]
    np.testing.assert_allclose(found, frame, rtol=1e-12)
    assert api.post("/v1/datasets?kind=pnl", content=file).json()["id"] == dataset


def test_values_are_chosen_by_series_and_dates(api):
    dataset = store(api, **START, price_changes={"B": "absolute"})["id"]
    found = values(api, dataset, series="B", start=DAYS[1]).json()
    assert found == {
        "dates": DAYS[1:3],
        "price_changes": {"B": "absolute"},
        "prices": {"B": [None, 51]},
    }
    assert [*values(api, dataset, series="B,A", end=DAYS[0]).json()["prices"].items()] == [
        ("B", [50]),
        ("A", [100]),
    ]
    for query in "series=C", "start=soon", "end=2020-01-01", "strat=2024-01-02":
        assert api.get(f"/v1/datasets/{dataset}/values?{query}").status_code == 422


@pytest.mark.parametrize("name", ["A", "shares"])
def test_share_counts_as_booked_across_a_split_are_warned_of(api, name):
    prices = 100 * np.cumprod(1 + np.random.default_rng(1).normal(0, 0.01, 40))
    prices[35:] /= 4
    terms = {"instruments": {name: {"type": "asset", "series": "A"}}} if name != "A" else {}
    first = store(api, "datasets", dates=DAYS, prices={"A": [*prices]}, **terms)["id"]
    split = {"series": "A", "date": DAYS[35], "ratio": 4}
    adjusted = store(api, f"datasets/{first}/revise", splits=[split])["id"]

    def warned(route, **body):
        response = api.post(f"/v1/{route}", json={"dataset": adjusted, **body})
        assert response.status_code == 200, response.text
        return "quantity_not_split" in {w["code"] for w in response.json()["warnings"]}

    def change(earlier, end=DAYS[34], field="quantities"):
        before, after = {field: {name: earlier}, "end": end}, {field: {name: 400}}
        return warned("risk-change", before=before, after=after)

    assert change(100) and change(105)
    assert not (change(400) or change(300) or change(0))
    assert not (change(100, end=DAYS[35]) or change(100, field="positions"))
    # The loss that ends on the split's date is number 34.
    for jump, is_doubtful in ((0, False), (32, False), (34, True), (35, True), (37, False)):
        held = {name: [100] * jump + [400] * (39 - jump)}
        assert warned("rolling-backtest", quantities=held, window=30, level=0.9) == is_doubtful
        assert warned("backtest", quantities=held, var=[200] * 39, level=0.9) == is_doubtful


def test_a_new_series_in_a_fund_with_exchange_rates_is_said_to_be_in_its_currency(api):
    first = store(api, "datasets", **START, currency="EUR", fx={"EUR/USD": "A"})["id"]
    later = store(api, f"datasets/{first}/append", dates=[DAYS[3]], prices={"C": [9]}, partial=True)
    (note,) = (w for w in later["warnings"] if w["code"] == "series_added")
    assert "Prices count as EUR" in note["message"]
