"""The service against its own OpenAPI document."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from app.operations.catalogue import OPERATIONS
from tests.support import service

BIN = Path(sys.executable).parent
SPEC = Path("openapi/openapi.json").resolve()


def test_operation_ids_are_clean_and_every_field_is_described(api):
    spec = api.get("/openapi.json").json()
    operations = [operation for path in spec["paths"].values() for operation in path.values()]
    names = [operation["operationId"] for operation in operations]
    assert len(set(names)) == len(names)
    assert all(re.fullmatch(r"[a-z]+(_[a-z]+){0,3}", name) for name in names)
    assert all(p.get("description") for o in operations for p in o.get("parameters", []))
    for name, schema in spec["components"]["schemas"].items():
        assert [
            f for f, p in schema.get("properties", {}).items() if not p.get("description")
        ] == [], name


def test_every_route_that_takes_a_dataset_documents_its_404(api):
    paths = api.get("/openapi.json").json()["paths"]
    for name, operation in OPERATIONS.items():
        for path in (f"/v1/{name}", f"/v1/jobs/{name}"):
            takes_one = "dataset" in operation.request.model_fields
            assert ("404" in paths[path]["post"]["responses"]) == takes_one, path


def test_a_generated_client_makes_a_call(api, tmp_path):
    environment = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    generate = [BIN / "openapi-python-client", "generate", "--path", SPEC, "--meta", "none"]
    subprocess.run(
        [*generate, "--output-path", "client"], cwd=tmp_path, env=environment, check=True
    )
    program = f"""
from client import Client
from client.api.risk import risk
from client.models import RiskRequest

body = RiskRequest(losses=list(range(1, 11)), levels=[0.9])
(estimate,) = risk.sync(client=Client("{api.base_url}"), body=body).estimates
print(estimate.var, estimate.es)
"""
    called = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True
    )
    assert called.stdout.split() == ["9.0", "10.0"], called.stderr


@pytest.mark.parametrize("half", ["--include-path-regex", "--exclude-path-regex"])
@pytest.mark.drill
def test_schemathesis_finds_no_500_and_no_response_outside_the_schema(tmp_path, half):
    # A long poll would hold the run up for as long as it was asked to.
    (tmp_path / "schemathesis.toml").write_text('[parameters]\n"query.wait" = "0.01"\n')
    conformance = (
        f"{part}_conformance" for part in ("status_code", "content_type", "response_schema")
    )
    checks = ",".join(["not_a_server_error", *conformance])
    with service(tmp_path, "--job-workers", "0", direct_seconds=0.5, max_queued_jobs=10_000) as api:
        options = [
            "--checks",
            checks,
            "--seed",
            "1",
            "--max-examples",
            "25",
            "--phases",
            "examples,fuzzing",
        ]
        options += [
            "--generation-database",
            "none",
            "--suppress-health-check",
            "all",
            half,
            "/jobs",
        ]
        command = [BIN / "schemathesis", "run", SPEC, "--url", str(api.base_url), *options]
        found = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert found.returncode == 0, found.stdout[-6000:]
