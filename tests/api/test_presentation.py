"""What a reader of Swagger UI sees."""

import json

import jsonschema
import pytest

from app.demo.examples import example_answers
from tests import example_answers as recorder
from tests.release.answers import departures
from tests.support import service

# Examples with daily refits follow a peak, and are this close to a fresh fit.
SHOWN = 1e-3


@pytest.fixture(scope="module")
def spec(api):
    return api.get("/openapi.json").json()


def operations(spec):
    return [found for methods in spec["paths"].values() for found in methods.values()]


def lasting(job):
    """What does not depend on the moment at which a job, or a page of jobs, was asked for."""
    return [*map(lasting, job["jobs"])] if "jobs" in job else (list(job), job["operation"])


def names_in(answer):
    """Every field and warning code at any depth, so that one that was added is missed too."""
    if isinstance(answer, dict):
        return {key: value if key == "code" else names_in(value) for key, value in answer.items()}
    return [*map(names_in, answer)] if isinstance(answer, list) else None


def test_every_json_answer_that_is_shown_is_a_recorded_one(spec):
    recorded = example_answers()
    for operation in operations(spec):
        name, responses = operation["operationId"], operation["responses"]
        if shown := responses[min(responses)].get("content", {}).get("application/json"):
            if name.startswith("submit_"):
                assert shown["example"] | {"operation": "risk"} == recorded["submit_risk"]
            else:
                assert shown["example"] == recorded[name]


def test_the_example_answers_are_what_the_service_gives(tmp_path):
    with service(tmp_path) as api:
        today = recorder.ask(api)
    assert today.keys() == example_answers().keys()
    for name, shown in example_answers().items():
        assert shown.keys() == today[name].keys(), name
        if name in recorder.OF_ONE_MOMENT:
            assert lasting(shown) == lasting(today[name]), name
        else:
            assert names_in(shown) == names_in(today[name]), name
            # Without a seed in the request, the answer's is drawn at random.
            shown = {key: value for key, value in shown.items() if key != "seed"}
            assert list(departures(shown, today[name], SHOWN, name)) == []


def test_each_route_has_a_short_first_example_and_a_valid_answer(spec):
    for operation in operations(spec):
        sent = operation.get("requestBody", {}).get("content", {}).get("application/json")
        if sent:
            first = next(iter(sent["examples"].values()))["value"]
            assert json.dumps(first, indent=2).count("\n") < 45, operation["operationId"]
        success = operation["responses"][min(operation["responses"])]
        answer = success.get("content", {}).get("application/json")
        if answer:
            jsonschema.validate(
                answer["example"], answer["schema"] | {"components": spec["components"]}
            )


def test_routes_are_grouped_by_task_with_the_jobs_twins_last(spec):
    tags = [tag["name"] for tag in spec["tags"]]
    assert {tag for operation in operations(spec) for tag in operation["tags"]} == set(tags)
    for operation in operations(spec):
        assert (operation["tags"] == tags[-1:]) == operation["operationId"].startswith("submit_")


def test_errors_are_one_entry_that_documents_retry_after(api, spec):
    (problem,) = spec["components"]["responses"].values()
    assert "Retry-After" in problem["headers"]
    assert spec["paths"]["/v1/risk"]["post"]["responses"]["422"].keys() == {"$ref"}
    shown = api.get("/openapi-brief.json").json()
    assert all(len(operation["responses"]) <= 2 for operation in operations(shown))
    statuses = shown["paths"]["/v1/risk"]["post"]["responses"]["default"]["description"]
    assert "413, 414, 415, 422" in statuses


def test_a_jobs_result_is_one_of_the_direct_results(spec):
    def schema(path, method):
        return spec["paths"][path][method]["responses"]["200"]["content"]["application/json"][
            "schema"
        ]

    assert schema("/v1/what-if", "post") in schema("/v1/jobs/{id}/result", "get")["anyOf"]
