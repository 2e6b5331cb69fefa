"""The client against the service's OpenAPI document."""

import inspect
import json
import re
import subprocess
import sys
from pathlib import Path
from typing import get_args, get_type_hints

import httpx
import pytest

import app
import tailgauge
from app.demo.examples import examples

SPEC = json.loads(Path("openapi/openapi.json").read_text())
OPERATIONS = {
    (method.upper(), path): operation
    for path, methods in SPEC["paths"].items()
    for method, operation in methods.items()
}
DIRECT = [
    path[4:]
    for _, path in OPERATIONS
    if re.fullmatch(r"/v1/(?!jobs|datasets|aliases)[a-z-]+", path)
]


def fields_of(operation):
    names = {found["name"] for found in operation.get("parameters", []) if found["in"] == "query"}
    for content in operation["requestBody"]["content"].values():
        name = content["schema"].get("$ref", "").rpartition("/")[2]
        names |= set(
            SPEC["components"]["schemas"].get(name, content["schema"]).get("properties", ())
        )
    return names - {"file"}


def keywords_of(method):
    return set(get_type_hints(get_args(get_type_hints(method)["fields"])[0]))


@pytest.mark.parametrize("route", DIRECT)
def test_each_operation_is_a_method_with_the_requests_fields(route):
    method = getattr(tailgauge.Client, route.replace("-", "_"))
    assert keywords_of(method) == fields_of(OPERATIONS["POST", f"/v1/{route}"])


def test_a_dataset_takes_the_requests_fields():
    datasets = tailgauge.Client().datasets
    for method, path in [("create", ""), ("append", "/{id}/append"), ("revise", "/{id}/revise")]:
        sent = fields_of(OPERATIONS["POST", f"/v1/datasets{path}"])
        assert keywords_of(getattr(datasets, method)) == sent


def test_the_client_reaches_every_operation_of_the_service():
    reached = set()
    anything = {"warnings": [], "jobs": [], "datasets": [], "next_cursor": None, "error": None}
    anything |= {"aliases": [], "pnl": {"a": [1.0]}}

    def answer(request):
        reached.add((request.method, request.url.path))
        return httpx.Response(200, json=anything | {"status": "succeeded", "operation": "risk"})

    client = tailgauge.Client(transport=httpx.MockTransport(answer))
    for route in DIRECT:
        fields = {"file": b"1"} if route in ("tables", "holdings", "report") else {}
        getattr(client, route.replace("-", "_"))(**fields)
        client.jobs.submit(route, **fields)
    for group in (client.jobs, client.datasets):
        assert list(group.list()) == []
        for name in {"get", "delete", "cancel", "result"} & set(dir(group)):
            getattr(group, name)("{id}")
    client.datasets.create(pnl=[1.0])
    client.datasets.append("{id}", pnl=[1.0])
    client.datasets.revise("{id}"), client.datasets.values("{id}")
    assert list(client.aliases.list()) == []
    client.aliases.point("{alias}", "id"), client.aliases.delete("{alias}")
    client.health(), client.ready(), client.metrics()
    assert OPERATIONS.keys() <= reached


@pytest.mark.filterwarnings("ignore::tailgauge.TailgaugeWarning")
@pytest.mark.parametrize("route", examples())
def test_each_result_has_a_frame_and_a_readable_form(client, api, route):
    body = next(iter(examples()[route].values()))[1]
    result = getattr(client, route.replace("-", "_"))(**body)
    assert {**result, "seed": 0} == {**api.call(route, **body), "seed": 0}
    assert not result.to_frame().empty
    assert 2 < repr(result).count("\n") < 80 and "<table>" in result._repr_html_()


def test_it_imports_nothing_of_the_service_and_nothing_optional():
    script = "import sys, tailgauge; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd="client", text=True)
    assert not {"app", "numpy", "pandas", "pyarrow", "matplotlib"} & set(loaded.split())
    assert tailgauge.__version__ == app.__version__
    assert inspect.getdoc(tailgauge.Client.what_if)
