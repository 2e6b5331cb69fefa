"""Datasets through the running service."""

import gzip
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from app.demo.samples import index_closes, index_closes_csv
from tests.datasets.support import parquet, store
from tests.support import codes, encode

DATES, CLOSES = index_closes()
BOOK = {"positions": {"SP500": 1e6, "NASDAQ": -4e5}}


def days(span):
    return {"dates": DATES[span], "prices": {name: c[span] for name, c in CLOSES.items()}}


@pytest.fixture(scope="module")
def year(api):
    return store(api, name="2018", **days(slice(-251, None)))


ROLLED = {"level": 0.95, "window": 200, "resamples": 99, "seed": 1}


@pytest.mark.parametrize(
    ("route", "body"),
    [
        ("risk", {"model": {"filter": {"type": "garch"}}, "lookback": 200, "worst": 3}),
        ("kernel-conditional-risk", {}),
        ("allocation", {"model": {"type": "filtered"}, "end": "2018-11-30"}),
        ("backtest", {"level": 0.99, "var": [2e4] * 250, "resamples": 99, "seed": 1}),
        ("rolling-backtest", ROLLED),
        ("rolling-allocation", ROLLED),
        ("what-if", {"trades": {"more": {"quantities": {"NASDAQ": 10}}}}),
    ],
)
def test_a_dataset_gives_what_its_arrays_give_first_cached_and_as_a_job(api, year, route, body):
    inline = api.call(route, **days(slice(-251, None)), **BOOK, **body)
    named = {"dataset": year["id"], **BOOK, **body}
    inline["data_used"]["dataset"] = year["id"]
    assert api.call(route, **named) == api.call(route, **named) == inline
    assert api.result(api.submit(route, **named)) == inline


def test_every_way_to_send_one_content_gives_one_id(api, year):
    body = days(slice(-251, None))
    assert (year["rows"], year["series_count"], year["as_of"]) == (251, 2, "2018-12-31")
    backwards = store(api, **days(slice(-1, -252, -1)))
    assert codes(backwards) == {"rows_sorted"}
    renamed = store(api, name="another", **body)
    assert (renamed["name"], codes(renamed)) == ("2018", {"already_stored"})
    start = store(api, **days(slice(-251, -3)))
    end = days(slice(-3, None))
    end["prices"] = dict(reversed(end["prices"].items()))
    csv = index_closes_csv(251).replace(b"S&P 500", b"SP500")
    columnar = parquet({"Date": np.array(body["dates"], "datetime64[D]"), **body["prices"]})
    uploads = [
        api.post("/v1/datasets?kind=prices", content=csv),
        api.post("/v1/datasets", files={"file": columnar}, data={"kind": "prices"}),
        api.send_json(
            "datasets", gzip.compress(encode(body)), headers={"content-encoding": "gzip"}
        ),
        api.send_json("datasets", encode(body).decode().encode("utf-16")),
        api.send_json(f"datasets/{start['id']}/append", end),
    ]
    found = [backwards, renamed, *(response.json() for response in uploads)]
    assert [each.get("id", each) for each in found] == [year["id"]] * len(found)
    assert api.get(f"/v1/datasets/{start['id']}").json()["rows"] == 248


def test_an_append_to_pnl_keeps_its_signs_and_takes_new_attributes(api):
    first = store(api, pnl={"a": [0, -2], "b": [3, None]}, attributes={"a": {"desk": "x"}})
    later = {"pnl": {"b": [5], "a": [-7]}, "attributes": {"b": {"desk": "y"}}}
    whole = store(
        api,
        pnl={"a": [0, -2, -7], "b": [3, None, 5]},
        attributes={"a": {"desk": "x"}, "b": {"desk": "y"}},
    )
    assert store(api, f"datasets/{first['id']}/append", **later)["id"] == whole["id"]


@pytest.mark.parametrize("gap", ["", "#N/A"])
def test_an_empty_column_in_an_appended_file_is_a_gap(api, gap):
    dates = ["2024-07-02", "2024-07-03", "2024-07-04"]
    first = store(api, prices={"us": [10, 11], "uk": [20, 21]}, dates=dates[:2])
    whole = store(api, prices={"us": [10, 11, None], "uk": [20, 21, 22.5]}, dates=dates)
    day = f"date,us,uk\n2024-07-04,{gap},22.5\n"
    later = api.post(f"/v1/datasets/{first['id']}/append", content=day).json()
    assert later["id"] == whole["id"]
    assert [(w["code"], w["subjects"]) for w in later["warnings"]] == [("series_with_gaps", ["us"])]


@pytest.mark.parametrize("zone", ["", "+01:00"])
def test_an_appended_file_with_one_row_a_day_keeps_its_times(api, zone):
    times = [f"2024-07-{when}:00:00{zone}" for when in ("02T10", "02T11", "02T12", "03T09")]
    first = store(api, pnl={"a": [1, 2]}, dates=times[:2])
    whole = store(api, pnl={"a": [1, 2, 3, 4]}, dates=times)
    for content, layout in (
        (f"time,a\n{times[2]},3\n{times[3]},4\n", "columns"),
        (f"name,{times[2]},{times[3]}\na,3,4\n", "rows"),
        (parquet({"time": times[2:], "a": [3, 4]}), "columns"),
    ):
        later = api.post(f"/v1/datasets/{first['id']}/append?layout={layout}", content=content)
        assert later.json().get("id") == whole["id"], later.text


def test_any_change_of_content_changes_the_id(api):
    table = {"a": [1.0, 2.0], "b": [3.0, 4.0]}
    bodies = [
        {"prices": table},
        {"pnl": table},
        {"prices": table, "price_changes": "log"},
        {"prices": table, "dates": DATES[:2]},
        {"prices": table, "attributes": {"a": {"desk": "x"}}},
        {"prices": table | {"b": [3.0, np.nextafter(4, 5)]}},
        {"prices": {"a": [1.0, 2.0], "c": [3.0, 4.0]}},
    ]
    assert len({store(api, **body)["id"] for body in bodies}) == len(bodies)


def test_uploads_of_one_content_at_once_store_it_once(api, rng):
    body = {"name": "raced", "pnl": rng.normal(size=50_000)}
    with ThreadPoolExecutor(6) as pool:
        assert len(set(pool.map(lambda _: store(api, **body)["id"], range(6)))) == 1
    listed = api.get("/v1/datasets?limit=500").json()["datasets"]
    assert [each["name"] for each in listed].count("raced") == 1


def test_pages_list_each_dataset_once_and_end_with_the_demo(api, year):
    whole, paged, query = api.get("/v1/datasets?limit=500").json()["datasets"], [], {"limit": 2}
    while query.get("cursor", "") is not None:
        page = api.get("/v1/datasets", params=query).json()
        paged, query["cursor"] = paged + page["datasets"], page["next_cursor"]
    assert paged == whole and year in whole and whole[-1]["id"] == "demo"


def test_the_demo_can_be_used_and_appended_to_but_not_deleted(api):
    assert api.get("/v1/datasets/demo").json()["series"] == ["SP500", "NASDAQ"]
    assert api.delete("/v1/datasets/demo").json()["code"] == "dataset_read_only"
    expected = api.call("risk", **days(slice(None)), **BOOK)
    expected["data_used"]["dataset"] = "demo"
    assert api.result(api.submit("risk", dataset="demo", **BOOK)) == expected
    day = b"Date,NASDAQ,SP500\n2019-01-02,6665.94,2510.03\n"
    later = api.post("/v1/datasets/demo/append", content=day).json()
    held = api.call("risk", dataset=later["id"], quantities={"SP500": 2})["data_used"]
    assert (held["as_of"], held["net_value"]) == ("2019-01-02", 2 * 2510.03)


def test_gaps_and_splits_are_pointed_out_and_only_a_held_gap_is_refused(api):
    body = days(slice(-251, None))
    body["prices"]["NASDAQ"][100] = None
    body["prices"]["SP500"][-1] /= 2
    stored = store(api, **body)
    assert codes(stored) == {"series_with_gaps", "possible_split"}
    api.call("risk", dataset=stored["id"], positions={"SP500": 1})
    (error,) = api.refusal("risk", {"dataset": stored["id"], **BOOK})["errors"]
    assert error["field"] == "missing" and "NASDAQ" in error["message"]


NEXT = {"dates": ["2019-01-02"], "prices": {"SP500": [1.0], "NASDAQ": [1.0]}}


@pytest.mark.parametrize(
    ("route", "body", "field", "words"),
    [
        ("", {}, "prices", "exactly one"),
        ("", {"pnl": {"a": [1, 2], "b": [1]}}, "pnl.b", "equally long"),
        ("", {"pnl": {"a": [1, 2], "b": [1, True]}}, "pnl.b[1]", "boolean"),
        ("", {"pnl": {"a": [1, "]"], "b": [1, 2]}}, "pnl.a[1]", "not text"),
        ("", {"pnl": {"a": [1, [2]]}}, "pnl.a[1]", "number"),
        ("", {"pnl": {"a": []}}, "pnl.a", "empty"),
        ("", b'{"pnl": {"a": [1, NaN], "b": [NaN, 1]}}', "pnl.a[1]", "null for a gap"),
        ("", b'{"pnl": {"a": [1], "a": [2]}}', "a", "twice"),
        ("", b'{"pnl": [1, 2,]}', "body", "not valid JSON"),
        ("", b'{"pnl": [1, 2', "body", "not valid JSON"),
        ("", {"pnl": {"a": [1, 1e200]}}, "pnl.a", "index 1"),
        ("", {"pnl": [1, 2], "dates": [20200101, 20200102]}, "dates[0]", "string"),
        ("", {"pnl": [1, 2], "dates": DATES[:3]}, "dates", "3 dates for 2"),
        ("", {"pnl": [1, 2], "price_changes": "log"}, "price_changes", "prices only"),
        ("", {"prices": [1, 2], "dates": DATES[:1] * 2}, "dates", "1999-01-04 repeats"),
        ("", {"pnl": {"ab": [1]}, "attributes": {"AB": {}}}, "attributes.AB", "'ab'"),
        ("", b"a,b\n1,2\n", "kind", "?kind=prices"),
        ("?kind=prices", {"pnl": [1]}, "kind", "for files"),
        ("/demo/append", NEXT | {"dates": ["2018-12-31"]}, "dates", "overlap"),
        ("/demo/append", NEXT | {"dates": None}, "dates", "has dates"),
        ("/demo/append", NEXT | {"dates": ["2019-01-02T16:00Z"]}, "dates", "time zone"),
        ("/demo/append", NEXT | {"prices": {"SP500": [1]}}, "prices.NASDAQ", "lack 'NASDAQ'"),
        ("/demo/append", NEXT | {"prices": {"DAX": [1]}}, "prices.DAX", "has no 'DAX'"),
        ("/demo/append", NEXT | {"price_changes": "log"}, "price_changes", "'simple'"),
        ("/demo/append", {"returns": NEXT["prices"]}, "returns", "holds prices"),
    ],
)
def test_a_refusal_names_the_field_and_the_fault(api, route, body, field, words):
    error = api.refusal(f"datasets{route}", body)["errors"][0]
    assert error["field"] == field and words in error["message"]


def test_names_that_look_like_json_stay_text(api):
    names = ['a"[1,2]', "[3]\\", "nul\x00", "日本"]
    stored = store(api, name="\x00", pnl={name: [n, None] for n, name in enumerate(names)})
    assert api.get(f"/v1/datasets/{stored['id']}").json()["series"] == names
