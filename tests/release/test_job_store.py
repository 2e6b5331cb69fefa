"""Stores that a release wrote, opened by today's code. `job_store` says how they were made."""

import json
import sqlite3
from contextlib import closing, contextmanager

import pytest

from app.jobs import database as tables
from app.settings import Settings
from tests.release import FIXTURES, RELEASES
from tests.release.answers import ROUNDING, SEARCH, departures
from tests.release.job_store import API_KEYS, submit
from tests.release.stored_datasets import API_KEY, OTHER_KEY, bearer, said_of, store_datasets
from tests.support import service

DUMPS = [FIXTURES / v / f"{kind}.sql" for v in RELEASES for kind in ("sqlite", "postgresql")]
# The jobs keep their dates, so retention must outlast the project.
RETENTION = 1_000 * 365 * 86_400


@contextmanager
def transaction(settings):
    engine = tables.connect(Settings(**settings))
    with engine.begin() as connection:
        yield connection
    engine.dispose()


@pytest.fixture(scope="module", params=DUMPS, ids=lambda dump: f"{dump.parent.name}-{dump.stem}")
def dump(request):
    return request.param


@pytest.fixture(scope="module")
def stored(dump):
    """Each job's request, and what the release said of it."""
    return json.loads(dump.with_suffix(".json").read_text())


@pytest.fixture(scope="module")
def datasets(dump):
    """Each dataset's key and request, and what the release said of it. 1.0.0 had none."""
    if dump.parent.name == "1.0.0":
        return {}
    return json.loads(dump.with_suffix(".datasets.json").read_text())


@pytest.fixture(scope="module")
def restored(request, dump, tmp_path_factory):
    """The settings for a database that holds the dump."""
    settings = {"data_dir": tmp_path_factory.mktemp("stored_jobs")}
    if dump.stem == "sqlite":
        with closing(sqlite3.connect(settings["data_dir"] / "jobs.sqlite")) as connection:
            connection.executescript(dump.read_text())
    else:
        postgres = request.getfixturevalue("postgres")
        settings["database_url"] = postgres.new_database()
        postgres.restore(settings["database_url"], dump.read_text())
    # On a clock behind the writer's, the killed worker would seem to be alive.
    with transaction(settings) as connection:
        connection.exec_driver_sql("UPDATE tailgauge_workers SET seen_at = 0")
    return settings


@pytest.fixture(scope="module")
def seeds(restored):
    """By job, as the release drew them."""
    with transaction(restored) as connection:
        return dict(connection.exec_driver_sql("SELECT id, seed FROM tailgauge_jobs").all())


@pytest.fixture(scope="module")
def api(restored, seeds, tmp_path_factory):
    """Today's service on that database. It starts after the seeds are read, as it may migrate."""
    folder = tmp_path_factory.mktemp("service")
    with service(folder, api_keys=API_KEYS, job_retention=RETENTION, **restored) as running:
        running.headers.update(bearer(API_KEY))
        yield running


def jobs_in(stored, *statuses):
    found = [entry for entry in stored.values() if entry["job"]["status"] in statuses]
    assert {entry["job"]["status"] for entry in found} == set(statuses)
    return found


@pytest.mark.parametrize(("status", "tolerance"), [("running", SEARCH), ("queued", ROUNDING)])
@pytest.mark.drill
def test_an_unfinished_job_ends_as_the_direct_call_does(api, stored, seeds, status, tolerance):
    for entry in jobs_in(stored, status):
        job_id = entry["job"]["id"]
        request = {"seed": seeds[job_id], **entry["request"]}
        direct = entry.get("direct") or api.call(entry["route"], **request)
        assert list(departures(direct, api.result(job_id), tolerance)) == []


def test_an_ended_job_stays_as_it_was(api, stored):
    for entry in jobs_in(stored, "succeeded", "failed", "cancelled"):
        assert list(departures(entry["job"], api.job(entry["job"]["id"]), tolerance=0)) == []


def test_a_result_comes_back_to_the_byte_even_if_today_would_correct_it(api, stored):
    for entry in jobs_in(stored, "succeeded"):
        response = api.get(f"/v1/jobs/{entry['job']['id']}/result")
        assert (response.status_code, response.text) == (200, entry["result"])


def test_each_key_lists_its_own_datasets_and_not_a_deleted_one(api, datasets):
    for key in (API_KEY, OTHER_KEY):
        own = [entry["description"]["id"] for entry in datasets.values() if entry["key"] == key]
        listed = api.get("/v1/datasets", headers=bearer(key)).json()["datasets"]
        assert [dataset["id"] for dataset in listed] == [*reversed(own), "demo-fund", "demo"]


def test_a_dataset_is_described_and_measured_as_it_was(api, datasets):
    for entry in datasets.values():
        today = said_of(api, entry["key"], entry["request"])
        assert list(departures({part: entry[part] for part in today}, today)) == []


def test_the_same_uploads_get_the_same_ids(api, datasets):
    today = store_datasets(api)
    for name, entry in datasets.items():
        assert today[name]["request"]["dataset"] == entry["description"]["id"]


@pytest.mark.parametrize("name", ["failed", "cancelled"])
def test_a_job_without_a_result_gives_the_same_reason(api, stored, name):
    was = json.loads(stored[name]["result"])
    response = api.get(f"/v1/jobs/{stored[name]['job']['id']}/result")
    assert (response.status_code, response.json()["code"]) == (was["status"], was["code"])
    if name == "failed":
        assert response.json()["detail"] == was["detail"]


def test_an_idempotency_key_still_finds_its_job(api, stored):
    queued = stored["queued"]
    assert submit(api, "queued", queued["route"], queued["request"]) == queued["job"]["id"]


def test_a_new_job_runs_and_is_listed_before_the_old(api, stored):
    new = api.submit("risk", losses=[1, 2, 3])
    assert api.result(new)["observations"] == 3
    old = [entry["job"]["id"] for entry in reversed(stored.values())]
    assert [job["id"] for job in api.get("/v1/jobs").json()["jobs"]] == [new, *old]


def test_the_store_takes_datasets_and_jobs_on_them(api):
    dataset = api.send_json("datasets", {"losses": [1, 2, 3, 4]}).json()["id"]
    job_id = api.submit("risk", dataset=dataset)
    inline = api.call("risk", losses=[1, 2, 3, 4])
    inline["data_used"]["dataset"] = dataset
    assert api.result(job_id) == inline
    assert api.delete(f"/v1/jobs/{job_id}").status_code == 204
