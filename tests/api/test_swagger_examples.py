"""Every example succeeds as Swagger UI fills it in, in the order of the document."""

import pytest

from app.demo.examples import examples
from tests.example_answers import first
from tests.support import encode


def filled_in(parameter):
    """What the page puts in a parameter's box, or None."""
    shown = [example["value"] for example in parameter.get("examples", {}).values()]
    offered = [*shown, parameter.get("example"), parameter["schema"].get("default")]
    return next((value for value in offered if value is not None), None)


def bodies(operation):
    """Each content type's examples. Where the page asks for a file, it gets the CSV example."""
    contents = operation.get("requestBody", {}).get("content", {})
    if not contents:
        yield {}
    for kind, content in contents.items():
        has_box = kind in ("application/json", "text/csv")
        for example in (content if has_box else contents["text/csv"])["examples"].values():
            value = example["value"]
            sent = encode(value) if kind == "application/json" else value.encode()
            if kind == "multipart/form-data":
                yield {"files": {"file": ("example.csv", sent)}}
            else:
                yield {"content": sent, "headers": {"Content-Type": kind}}


@pytest.mark.parametrize("part", ["direct", "datasets", "jobs"])
def test_every_example_succeeds(api, part):
    sent = 0
    for path, methods in api.get("/openapi-brief.json").json()["paths"].items():
        if next((name for name in ("datasets", "jobs") if name in path), "direct") != part:
            continue
        for method, operation in methods.items():
            values = {"path": {}, "query": {}, "header": {}}
            for parameter in operation.get("parameters", []):
                if (value := filled_in(parameter)) is not None:
                    values[parameter["in"]][parameter["name"]] = value
            if path.startswith("/v1/jobs/{id}"):
                # A job's id is random, so the reader pastes it from a submission.
                values["path"]["id"] = api.submit("risk", **first(examples()["risk"]))
                api.job(values["path"]["id"], wait=100)
            for body in bodies(operation):
                url = path.format(**values["path"])
                response = api.request(method, url, params=values["query"], **body)
                assert response.is_success, (method, url, response.text[:300])
                sent += 1
                if response.status_code == 202:
                    api.delete(response.headers["location"])
    assert sent >= 10


def test_the_result_route_waits_as_its_refusal_advises(api):
    job = api.submit("power-study", replications=20, forecasts=250, seed=1)
    assert api.get(f"/v1/jobs/{job}/result?wait=200").status_code == 200
