"""The released OpenAPI document, and a client made from it, still describe the service."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.release import FIXTURES, RELEASES
from tests.release.contract import Comparison


def released(version=RELEASES[0]):
    return json.loads((FIXTURES / version / "openapi.json").read_text())


# 1.1.0 read a sheet with dates across the top sideways. Any other is still read by columns.
CORRECTED = {
    "1.1.0": [
        "POST /v1/datasets query:layout has another default",
        "POST /v1/datasets/{id}/append query:layout has another default",
    ]
}


@pytest.mark.parametrize("version", RELEASES)
def test_nothing_released_is_gone_or_narrowed(api, version):
    faults = Comparison(released(version), api.get("/openapi.json").json()).faults()
    assert list(faults) == CORRECTED.get(version, [])


def schemas(document):
    return document["components"]["schemas"]


def field(document, schema, name):
    return schemas(document)[schema]["properties"][name]


def risk(document):
    return document["paths"]["/v1/risk"]["post"]


CHANGES = {
    "POST /v1/risk is gone": lambda d: d["paths"].pop("/v1/risk"),
    "POST /v1/risk 422 is gone": lambda d: risk(d)["responses"].pop("422"),
    "POST /v1/risk seed is gone": lambda d: schemas(d)["RiskRequest"]["properties"].pop("seed"),
    "POST /v1/risk seed is required": lambda d: schemas(d)["RiskRequest"].update(required=["seed"]),
    "POST /v1/risk seed no longer is null": lambda d: field(d, "RiskRequest", "seed")[
        "anyOf"
    ].pop(),
    "POST /v1/risk horizon has another default": lambda d: field(
        d, "RiskRequest", "horizon"
    ).update(default=10),
    "POST /v1/risk levels has a lower maxItems": lambda d: field(d, "RiskRequest", "levels").update(
        maxItems=5
    ),
    "POST /v1/risk missing lost 'drop'": lambda d: field(d, "RiskRequest", "missing")[
        "enum"
    ].remove("drop"),
    "POST /v1/risk 200 warnings code is gone": lambda d: schemas(d)["ResultWarning"][
        "properties"
    ].pop("code"),
    "POST /v1/risk 200 warnings code may be absent": lambda d: schemas(d)["ResultWarning"][
        "required"
    ].remove("code"),
    "GET /v1/jobs query:limit is gone": lambda d: d["paths"]["/v1/jobs"]["get"].pop("parameters"),
}


@pytest.mark.parametrize("fault", CHANGES)
def test_the_comparison_finds_a_break(fault):
    changed = released()
    CHANGES[fault](changed)
    assert fault in Comparison(released(), changed).faults()


def test_the_comparison_finds_a_lost_variant():
    changed = released()
    field(changed, "AllocationRequest", "model")["oneOf"].pop()
    found = Comparison(released(), changed).faults()
    assert any(fault.startswith("POST /v1/allocation model") for fault in found)


def test_the_comparison_allows_additions():
    changed = released()
    schemas(changed)["RiskRequest"]["properties"]["lookback"] = {"type": "integer"}
    field(changed, "RiskRequest", "missing")["enum"].append("carry")
    field(changed, "RiskRequest", "levels")["maxItems"] = 100
    assert list(Comparison(released(), changed).faults()) == []


def test_results_may_gain_fields_and_requests_stay_strict(api):
    document = api.get("/openapi.json").json()

    def objects(item, seen):
        if isinstance(item, dict):
            if (name := item.get("$ref", "").rpartition("/")[2]) and name not in seen:
                _, _, section, _ = item["$ref"].split("/")
                seen[name] = document["components"][section][name]
                objects(seen[name], seen)
            item = list(item.values())
        for value in item if isinstance(item, list) else ():
            objects(value, seen)
        return seen

    def closed(part):
        operations = [o.get(part) for path in document["paths"].values() for o in path.values()]
        found = objects(operations, {}).items()
        return {n: s.get("additionalProperties") is False for n, s in found if "properties" in s}

    assert all(closed("requestBody").values())
    assert [name for name, is_closed in closed("responses").items() if is_closed] == []


PROGRAM = """
import sys
import httpx
from client import Client
from client.api.jobs import get_job, submit_risk
from client.api.risk import allocation, risk
from client.models import AllocationRequest, RiskRequest, RiskResult

client = Client(sys.argv[1])
body = RiskRequest(losses=list(range(1, 11)), levels=[0.9])
direct = risk.sync(client=client, body=body)
print(direct.estimates[0].var, direct.estimates[0].es)

losses = {"a": [1, 2, 3, 4], "b": [0, 1, 0, 2]}
book = AllocationRequest.from_dict({"losses": losses, "levels": [0.75]})
print(allocation.sync(client=client, body=book).allocations[0].es)

job = get_job.sync(submit_risk.sync(client=client, body=body).id, client=client, wait=60)
answer = httpx.get(f"{sys.argv[1]}/v1/jobs/{job.id}/result").json()
print(job.status, RiskResult.from_dict(answer | {"a_later_field": 1}).estimates[0].es)
"""


def test_a_client_generated_from_the_first_release_works(api, tmp_path):
    document = FIXTURES / RELEASES[0] / "openapi.json"
    tools = Path(sys.executable).parent
    environment = os.environ | {"PATH": f"{tools}{os.pathsep}{os.environ['PATH']}"}
    generate = [tools / "openapi-python-client", "generate", "--path", document, "--meta", "none"]
    subprocess.run(
        [*generate, "--output-path", "client"], cwd=tmp_path, env=environment, check=True
    )
    command = [sys.executable, "-c", PROGRAM, str(api.base_url).rstrip("/")]
    called = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert called.stdout.split() == ["9.0", "10.0", "6.0", "succeeded", "10.0"], called.stderr
