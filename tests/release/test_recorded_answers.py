"""Seeded requests get the answers that the releases gave."""

import json

import pytest

from tests.release import FIXTURES, RELEASES
from tests.release.answers import additions, ask, departures, recorded, tolerance_of
from tests.release.cases import CASES

ANSWERS = {version: recorded(version) for version in RELEASES}


def test_every_case_has_an_answer_and_every_answer_a_case():
    assert set().union(*ANSWERS.values()) == set(CASES)


def test_every_released_route_that_computes_has_a_case():
    paths = json.loads((FIXTURES / RELEASES[-1] / "openapi.json").read_text())["paths"]
    routes = {path for path in paths if "post" in paths[path] and "/jobs/" not in path}
    assert routes <= {f"/v1/{case.route}".replace("demo", "{id}") for case in CASES.values()}


@pytest.mark.parametrize("name", CASES)
def test_the_answer_is_the_recorded_one(api, name):
    today = ask(api, CASES[name])
    found = [
        f"{version}: {departure}"
        for version, answers in ANSWERS.items()
        for departure in departures(answers.get(name, {}), today, tolerance_of(name))
    ]
    assert not found, "\n".join(found[:20])


OLD = {"var": [2.0], "es": None, "ok": True, "note": "A.", "warnings": [{"code": "thin"}]}


@pytest.mark.parametrize(
    ("change", "is_allowed"),
    [
        ({"var": [2.0 + 1e-12]}, True),
        ({"note": "B.", "extra": 1}, True),
        ({"warnings": [{"code": "new"}, {"code": "thin"}]}, True),
        ({"var": [2.0 + 1e-7]}, False),
        ({"var": [2.0, 2.0]}, False),
        ({"var": [None]}, False),
        ({"es": 0.0}, False),
        ({"ok": 1}, False),
        ({"warnings": [{"code": "new"}]}, False),
    ],
)
def test_the_comparison_allows_only_rounding_wording_and_additions(change, is_allowed):
    assert (not list(departures(OLD, OLD | change))) == is_allowed


def test_a_later_release_records_what_it_added():
    old = {"n": 3, "rows": [{"es": 1.0}], "warnings": [{"code": "a"}]}
    more = {"warnings": [{"code": "a"}, {"code": "b"}], "worst": None}
    new = old | more | {"rows": [{"es": 1.0, "var": 0.5}]}
    assert additions(old, new) == more | {"rows": [{"var": 0.5}]}


def test_the_comparison_misses_no_field():
    assert len(list(departures(OLD, {}))) == len(OLD)
