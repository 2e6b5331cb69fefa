"""A released client works against today's service, and today's client can take its place.

A release's client.zip is from `git archive --format=zip COMMIT:client tailgauge`. 1.0.0 had none.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import tailgauge
from tests.release import FIXTURES, RELEASES
from tests.release.answers import departures


def run_program(api, client_path):
    program = Path(__file__).with_name("client_program.py")
    command = [sys.executable, "-P", program, str(api.base_url)]
    environment = os.environ | {"PYTHONPATH": str(client_path)}
    ran = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    printed = json.loads(ran.stdout)
    assert Path(printed.pop("file")).is_relative_to(client_path)
    assert "refusal" in printed["results"] and "prices" in printed["keywords"]["Client.risk"]
    return printed


@pytest.fixture(scope="module")
def today(api):
    return run_program(api, Path(tailgauge.__file__).parents[1])


@pytest.mark.parametrize("version", RELEASES[1:])
def test_both_clients_have_the_released_keywords_and_get_the_same_results(api, today, version):
    released = run_program(api, FIXTURES / version / "client.zip")
    assert list(departures(released, today)) == []
