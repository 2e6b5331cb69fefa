"""The datasets that go into a release's store, and what is asked of each."""

from tests.release.answers import essence
from tests.release.cases.v1_1_0 import ATTRIBUTES, GAPPY, HELD, HISTORY, PRICES, csv_of

API_KEY, OTHER_KEY = "the-key-of-the-stored-jobs", "the-key-of-another-desk"


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


def _rows(prices, start, stop):
    cut = {name: series[start:stop] for name, series in prices.items()}
    return {"prices": cut, "dates": HISTORY["dates"][start:stop]}


def upload(api, route, body, key=API_KEY, **query):
    response = api.send_json(route, body, headers=bearer(key), params=query)
    assert response.status_code == 201, response.text
    return response.json()["id"]


def store_datasets(api):
    """Stores them, and returns each one's key, id and the allocation to ask of it, by name."""
    first = _rows(PRICES, 0, 50) | {"name": "Fonds für März", "attributes": ATTRIBUTES}
    later = _rows(PRICES, 50, 60) | {"attributes": {"GOLD": {"region": "EU"}}}
    gaps = csv_of(*_rows(GAPPY, 100, 160).values())
    pnl = {"pnl": {"swap": [3, -1, 0.1, -7.25] * 10, "bond": [-2, 2, 1e-9, 4, 1] * 8}}
    ids = {"attributes": upload(api, "datasets", first)}
    ids["appended"] = upload(api, f"datasets/{ids['attributes']}/append", later)
    ids["gaps"] = upload(api, "datasets", gaps, kind="prices", price_changes="log")
    ids["undated_pnl"] = upload(api, "datasets", pnl)
    ids["other_key"] = upload(api, "datasets", first, OTHER_KEY)
    grouped = {"positions": HELD, "group_by": ["desk", "region"]}
    asked = {
        "gaps": {"positions": HELD, "missing": "carry", "proxies": {"TECH": "INDEX"}},
        "undated_pnl": {},
    }
    return {
        name: {
            "key": OTHER_KEY if name == "other_key" else API_KEY,
            # At so low a level, and with the normal law, the answer depends on every value.
            "request": {"dataset": dataset, "levels": [0.6], "model": {"type": "normal"}}
            | asked.get(name, grouped),
        }
        for name, dataset in ids.items()
    }


def said_of(api, key, request):
    """What the service says of a request's dataset, and its answer to that request."""
    description = api.get(f"/v1/datasets/{request['dataset']}", headers=bearer(key))
    answer = api.send_json("allocation", request, headers=bearer(key))
    assert description.status_code == answer.status_code == 200, description.text + answer.text
    return {"description": description.json(), "answer": essence(answer.json())}
