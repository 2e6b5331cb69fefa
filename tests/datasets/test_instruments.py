"""Instruments, exchange rates and curves that are stored with a dataset."""

import json

import numpy as np
import pytest

from app.datasets.built_in import built_in
from app.demo.fund import FUND_QUANTITIES, fund_upload
from tests.datasets.support import arrow, parquet, store
from tests.support import codes, service

FUND = fund_upload() | {"price_changes": {"WTI": "absolute"}}
TERMS = {name: FUND[name] for name in ("price_changes", "currency", "fx", "curves", "instruments")}
BOOK = {"quantities": FUND_QUANTITIES, "missing": "carry"}
PUT = FUND["instruments"]["sp500_put"]


def rows(span):
    prices = {name: levels[span] for name, levels in FUND["prices"].items()}
    return {"dates": FUND["dates"][span], "prices": prices}


def stale(result):
    return [w["subjects"] for w in result["warnings"] if w["code"] == "stale_sensitivities"]


@pytest.fixture(scope="module")
def fund(api):
    return store(api, **FUND)["id"]


def test_stored_terms_give_the_inline_answer_in_jobs_too(api, fund):
    inline = api.call("risk", **rows(slice(None)), **TERMS, **BOOK)["estimates"]
    assert api.call("risk", dataset=fund, **BOOK)["estimates"] == inline
    assert api.result(api.submit("risk", dataset=fund, **BOOK))["estimates"] == inline


@pytest.mark.drill
def test_a_new_process_has_the_stored_terms(api, fund, tmp_path):
    with service(tmp_path, data_dir=api.folder / "data") as other:
        assert other.call("risk", dataset=fund, **BOOK) == api.call("risk", dataset=fund, **BOOK)


def test_a_dataset_shows_its_terms(api, fund):
    shown = api.get(f"/v1/datasets/{fund}").json()
    put = PUT | {"volatility_series_level": FUND["prices"]["VIX"][-1]}
    expected = TERMS | {"instruments": FUND["instruments"] | {"sp500_put": put}}
    assert {name: shown[name] for name in TERMS} == expected
    assert shown["attribute_names"] == ["desk", "region"]


def test_the_id_follows_from_the_terms_but_not_their_order(api, fund):
    turned = dict(reversed(FUND["instruments"].items()))
    assert store(api, **FUND | {"instruments": turned})["id"] == fund
    changes = [
        {"price_changes": {}},
        {"currency": "EUR"},
        {"instruments": turned | {"sp500_put": PUT | {"strike": 2_301}}},
        {"attributes": {"euros": {"desk": "Other"}}},
    ]
    assert len({fund, *(store(api, **FUND | change)["id"] for change in changes)}) == 5


def test_a_dataset_without_terms_has_the_released_labels():
    assert "terms" not in json.loads(built_in("demo")[0].labels)


@pytest.mark.parametrize("form", ["csv", "parquet", "arrow"])
def test_a_file_carries_the_same_fields(api, form):
    many = {f"account {number}": {"type": "cash"} for number in range(1_000)}
    sent = TERMS | {"instruments": FUND["instruments"] | many, "attributes": FUND["attributes"]}
    columns = {"date": FUND["dates"]} | FUND["prices"]
    lines = [columns, *zip(*columns.values(), strict=True)]
    text = "\n".join(",".join(str(cell or "") for cell in line) for line in lines)
    file = text.encode() if form == "csv" else {"parquet": parquet, "arrow": arrow}[form](columns)
    fields = {name: v if isinstance(v, str) else json.dumps(v) for name, v in sent.items()}
    response = api.post("/v1/datasets?kind=prices", data=fields, files={"file": file})
    assert response.json().get("id") == store(api, **FUND | sent)["id"], response.text


@pytest.mark.parametrize(
    ("field", "text"), [("fx", "EUR/USD"), ("curves", "[1]"), ("price_changes", "relative")]
)
def test_a_files_faulty_field_is_named(api, field, text):
    query = {"kind": "prices", field: text}
    response = api.post("/v1/datasets", params=query, content=b"A\n1\n2\n")
    assert (response.status_code, response.json()["errors"][0]["field"]) == (422, field)


def test_an_append_keeps_the_terms_and_the_volatility_follows_its_series(api):
    first = store(api, **FUND | rows(slice(-5)))["id"]
    assert not stale(api.call("risk", dataset=first, **BOOK))
    second = store(api, f"datasets/{first}/append", **rows(slice(-5, None)))["id"]
    found = api.call("risk", dataset=second, **BOOK)
    put = PUT | {"volatility_series_level": FUND["prices"]["VIX"][-6]}
    terms = TERMS | {"instruments": FUND["instruments"] | {"sp500_put": put}}
    assert found["estimates"] == api.call("risk", **rows(slice(None)), **terms, **BOOK)["estimates"]
    assert stale(found) == [["variance_swap"]]


def test_a_holidays_file_may_describe_the_series_that_it_leaves_empty(api):
    first = store(api, dates=["2024-01-02"], prices={"A": [1], "B": [2]})["id"]
    route, texts = f"datasets/{first}/append", {"A": {"desk": "x"}, "B": {"desk": "y"}}
    query, file = {"attributes": json.dumps(texts)}, b"date,A,B\n2024-01-03,,3\n"
    same = store(api, route, dates=["2024-01-03"], prices={"A": [None], "B": [3]}, attributes=texts)
    assert api.post(f"/v1/{route}", params=query, content=file).json()["id"] == same["id"]


def test_an_append_replaces_instruments_by_name(api, fund):
    first = store(api, **FUND | rows(slice(-5)))["id"]
    new = {name: FUND["instruments"][name] for name in ("sp500_put", "variance_swap")}
    route, later = f"datasets/{first}/append", rows(slice(-5, None))
    assert store(api, route, **later, instruments=new)["id"] == fund
    for field, value in ("currency", "EUR"), ("price_changes", {"VIX": "absolute"}):
        assert api.refusal(route, later | {field: value})["errors"][0]["field"].startswith(field)


@pytest.mark.parametrize(
    ("change", "warns"),
    [
        ({}, False),
        ({"lookback": 300}, False),
        ({"end": "2018-12-20"}, True),
        ({"marks": {"VIX": 30}}, True),
        ({"marks": {"SP500": 2_400}}, False),
        ({"marks": {"VIX": 30}, "quantities": {"sp500_put": 1}}, False),
        ({"marks": {"VIX": 30}, "instruments": FUND["instruments"]}, False),
    ],
)
@pytest.mark.parametrize("route", ["risk", "allocation"])
def test_stored_sensitivities_warn_when_their_market_has_moved(api, fund, route, change, warns):
    assert bool(stale(api.call(route, dataset=fund, **BOOK | change))) == warns


def test_an_expired_option_does_no_harm_until_it_is_held(api, fund):
    old = FUND["instruments"] | {"old": PUT | {"expiry": "2018-06-15"}}
    dataset = store(api, **FUND | {"instruments": old})["id"]
    found, expected = (api.call("allocation", dataset=d, **BOOK) for d in (dataset, fund))
    assert found["allocations"] == expected["allocations"]
    problem = api.refusal("risk", {"dataset": dataset, **BOOK, "quantities": {"old": 1}})
    assert problem["errors"][0]["field"] == "instruments.old.expiry"


BOND = FUND["instruments"]["treasury"]


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"instruments": {"x": PUT | {"series": "SPX"}}}, "instruments.x.series"),
        ({"instruments": {"x": BOND | {"curve": "JPY"}}}, "instruments.x.curve"),
        ({"instruments": {"x": {"type": "cash", "currency": "JPY"}}}, "instruments.x.currency"),
        ({"fx": {"EUR/USD": "EURUSD"}}, "fx.EUR/USD"),
        ({"price_changes": "log"}, "price_changes"),
        ({"price_changes": {"OIL": "absolute"}}, "price_changes.OIL"),
        ({"price_changes": {"USD_2Y_simulated": "simple"}}, "price_changes.USD_2Y_simulated"),
        ({"attributes": {"treasuries": {"desk": "Rates"}}}, "attributes.treasuries"),
    ],
)
def test_what_the_data_cannot_value_is_not_stored(api, change, field):
    body = FUND | rows(slice(5)) | {"attributes": {}} | change
    assert api.refusal("datasets", body)["errors"][0]["field"] == field


def test_group_by_groups_the_held_instruments(api):
    texts = FUND["attributes"] | {"NASDAQ": {"desk": "Bare"}, "WTI": {"desk": "Namesake"}}
    dataset = store(api, **FUND | {"attributes": texts})["id"]
    own = {"WTI": {"type": "future", "series": "SP500"}, "new": {"type": "cash", "currency": "GBP"}}
    held = {"treasury": 1e4, "corporate_bond": 1e4, "NASDAQ": 100, "WTI": 50, "new": 1e6}
    body = BOOK | {"quantities": held, "instruments": own, "group_by": ["desk"]}
    found = api.call("allocation", dataset=dataset, **body)["allocations"][0]
    unit = {each["name"]: each["es_contribution"] for each in found["units"]}
    assert {each["name"]: each["es_contribution"] for each in found["groups"]} == pytest.approx(
        {
            "(none)": unit["new"],
            "Bare": unit["NASDAQ"],
            "Namesake": unit["WTI"],
            "Rates": unit["treasury"] + unit["corporate_bond"],
        }
    )


def test_the_built_in_fund_is_its_upload_and_has_every_type(api):
    uploaded = store(api, **fund_upload())["id"]
    found, expected = (api.call("risk", dataset=d, **BOOK) for d in ("demo-fund", uploaded))
    expected["data_used"]["dataset"] = "demo-fund"
    assert found == expected and "rate_held_as_price" not in codes(found)
    assert api.result(api.submit("risk", dataset="demo-fund", **BOOK)) == found
    shown = api.get("/v1/datasets/demo-fund").json()
    assert len({each["type"] for each in shown["instruments"].values()}) == 7
    assert shown["rows"] >= 750 and np.isnan(built_in("demo-fund")[0].quotes.values).any()
    assert api.delete("/v1/datasets/demo-fund").json()["code"] == "dataset_read_only"
