"""Aliases, through HTTP."""

import pytest

from tests.datasets.support import store

DAYS = [f"2024-01-{day:02}" for day in range(1, 31)]


def begin(api, alias, rng):
    first = store(api, pnl={"a": rng.normal(size=20)}, dates=DAYS[:20])["id"]
    assert api.put(f"/v1/aliases/{alias}", json={"dataset": first}).status_code == 200
    return first


def test_an_alias_works_wherever_an_id_does_and_the_result_names_the_id(api, rng):
    first = begin(api, "anywhere", rng)
    by_id = api.call("risk", dataset=first)
    assert by_id["data_used"]["dataset"] == first
    assert api.call("risk", dataset="anywhere") == by_id
    assert api.call("allocation", dataset="anywhere", series=["a"])["data_used"]["dataset"] == first
    assert api.get("/v1/datasets/anywhere").json() == api.get(f"/v1/datasets/{first}").json()
    listed = api.get("/v1/aliases").json()["aliases"]
    assert {"alias": "anywhere", "dataset": first, "keep": None} in listed
    assert api.delete("/v1/aliases/anywhere").status_code == 204
    assert api.delete("/v1/aliases/anywhere").status_code == 404
    api.refusal("risk", {"dataset": "anywhere"}, 404)
    assert api.call("risk", dataset=first) == by_id


def test_deleting_the_present_version_never_falls_back_on_an_older_one(api, rng):
    first, second = begin(api, "doomed", rng), store(api, pnl=rng.normal(size=20))["id"]
    api.put("/v1/aliases/doomed", json={"dataset": second})
    assert api.call("risk", dataset="doomed")["data_used"]["dataset"] == second
    assert api.delete("/v1/datasets/doomed").status_code == 204
    for name in "doomed", second:
        api.refusal("risk", {"dataset": name}, 404)
    assert api.get(f"/v1/datasets/{first}").status_code == 200


def test_an_alias_of_a_built_in_dataset_points_at_a_copy(api):
    copy = api.put("/v1/aliases/indices", json={"dataset": "demo"}).json()["dataset"]
    ours, theirs = (
        api.call("risk", dataset=n, positions={"SP500": 1}) for n in ("indices", "demo")
    )
    assert ours["estimates"] == theirs["estimates"]
    assert (ours["data_used"]["dataset"], theirs["data_used"]["dataset"]) == (copy, "demo")
    assert api.delete(f"/v1/datasets/{copy}").status_code == 204


@pytest.mark.parametrize(
    ("alias", "body", "status", "words"),
    [
        ("0123456789ABCDEF" * 2, {"dataset": "demo"}, 422, "looks like a dataset's id"),
        ("demo-fund", {"dataset": "demo"}, 422, "built-in"),
        ("a%00b", {"dataset": "demo"}, 422, "1 to 100"),
        ("a" * 101, {"dataset": "demo"}, 422, "1 to 100"),
        ("fine", {"dataset": "demo", "keep": 0}, 422, "keep"),
        ("fine", {"dataset": "demo", "kep": 1}, 422, "keep"),
        ("fine", {"dataset": "0" * 32}, 404, "no such dataset"),
    ],
)
def test_a_bad_alias_is_refused_with_the_cause(api, alias, body, status, words):
    response = api.put(f"/v1/aliases/{alias}", json=body)
    assert response.status_code == status and words in response.text
