"""Has a release write a store on each database, with datasets and a job in every state:

    python -m tests.release.job_store CHECKOUT

Beside each dump go the requests, and what that release said of each job and dataset.
"""

import json
import os
import re
import socket
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import psutil

from tests.postgres import postgres_server
from tests.release import write_once
from tests.release.answers import essence
from tests.release.stored_datasets import (
    API_KEY,
    OTHER_KEY,
    bearer,
    said_of,
    store_datasets,
    upload,
)
from tests.support import index_losses, service, wait_until

API_KEYS = f"{API_KEY},{OTHER_KEY}"


def requests(book, doomed):
    """The jobs, in order. `book` is a request on a dataset, and `doomed` a dataset to delete."""
    losses = next(iter(index_losses().values()))[-260:].round(5).tolist()
    garch = {"filter": {"type": "garch"}}
    bootstrap = {"estimator": {"type": "bootstrap", "resamples": 200}}
    return {
        "succeeded": (
            "rolling-backtest",
            {"losses": losses, "window": 250, "refit_every": 5, "models": {"m": garch}},
        ),
        "succeeded-on-a-dataset": ("allocation", book),
        "failed": ("risk", {"losses": [0.0] * 260, "model": garch}),
        "half-done": ("accuracy-study", {"replications": 1_500, "models": {"m": garch}, "seed": 5}),
        "cancelled": ("risk", {"losses": [1, 2, 3]}),
        # It has no seed, so it must finish with the one that was drawn for it.
        "queued": ("risk", {"losses": losses, "model": bootstrap}),
        "queued-on-a-dataset": ("allocation", book),
        "queued-on-a-deleted-dataset": ("risk", {"dataset": doomed, "levels": [0.5]}),
    }


def submit(api, name, route, body):
    response = api.send_json(f"jobs/{route}", body, headers={"Idempotency-Key": name})
    assert response.status_code == 202, response.text
    return response.json()["id"]


def fill(checkout, folder, **database):
    """Returns the release's version, and what it says of each job and of each dataset."""
    path = os.pathsep.join(filter(None, [str(checkout), os.environ.get("PYTHONPATH")]))
    command = ("env", f"PYTHONPATH={path}", sys.executable, "-P", "-m", "app", "serve")
    settings = {"command": command, "api_keys": API_KEYS, **database}
    with service(folder, **settings) as api:
        api.headers.update(bearer(API_KEY))
        datasets = store_datasets(api)
        doomed = upload(api, "datasets", {"losses": [5, 1, 4, 2]})
        asked, ids = requests(datasets["appended"]["request"], doomed), {}
        for name in ("succeeded", "succeeded-on-a-dataset", "failed"):
            ids[name] = submit(api, name, *asked[name])
            assert name.startswith((job := api.job(ids[name], wait=200))["status"]), job
        ids["half-done"] = submit(api, "half-done", *asked["half-done"])
        wait_until(lambda: api.job(ids["half-done"])["progress"] > 0)
        _kill_during_next_chunk(api.process)
    with service(folder, job_workers=0, direct_seconds=600, **settings) as api:
        api.headers.update(bearer(API_KEY))
        ids |= {name: submit(api, name, *asked[name]) for name in asked if name not in ids}
        api.post(f"/v1/jobs/{ids['cancelled']}/cancel")
        jobs = {
            name: {
                "route": asked[name][0],
                "request": asked[name][1],
                "job": api.job(job_id),
                "result": api.get(f"/v1/jobs/{job_id}/result").text,
            }
            for name, job_id in ids.items()
        }
        assert jobs["half-done"]["job"]["status"] == "running"
        for name in ("half-done", "queued-on-a-dataset", "queued-on-a-deleted-dataset"):
            jobs[name]["direct"] = essence(api.call(asked[name][0], **asked[name][1]))
        assert api.delete(f"/v1/datasets/{doomed}").status_code == 204
        datasets = {name: entry | said_of(api, **entry) for name, entry in datasets.items()}
        return api.get("/openapi.json").json()["info"]["version"], jobs, datasets


def _kill_during_next_chunk(server):
    family = [psutil.Process(server.pid), *psutil.Process(server.pid).children(recursive=True)]

    def worked():
        return sum(process.cpu_times().user for process in family[1:])

    # Between two chunks a worker does far less than this.
    busy_until = worked() + 0.1
    wait_until(lambda: worked() > busy_until, pause=0.01)
    for process in family:
        process.kill()


def keep(kind, dump, version, jobs, datasets):
    is_interrupted = re.search(r"^(INSERT .*'PENDING'|\S+\tPENDING\t)", dump, re.MULTILINE)
    assert is_interrupted, "the worker was killed between two chunks; run this again"
    # A worker's id begins with the name of its host.
    dump = dump.replace(f"{socket.gethostname()}/", "host/")
    # pg_dump's comments, blank lines, and commands that only a recent psql knows.
    dump = re.sub(r"^(--.*|\\(un)?restrict .*)?\n", "", dump, flags=re.MULTILINE)
    write_once(version, f"{kind}.sql", dump)
    write_once(version, f"{kind}.json", json.dumps(jobs) + "\n")
    write_once(version, f"{kind}.datasets.json", json.dumps(datasets) + "\n")


def write(checkout):
    with tempfile.TemporaryDirectory() as folder:
        said = fill(checkout, Path(folder))
        with closing(sqlite3.connect(Path(folder, "data", "jobs.sqlite"))) as connection:
            keep("sqlite", "\n".join(connection.iterdump()) + "\n", *said)
    with tempfile.TemporaryDirectory() as folder, postgres_server() as postgres:
        url = postgres.new_database()
        said = fill(checkout, Path(folder), database_url=url)
        keep("postgresql", postgres.dump(url), *said)


if __name__ == "__main__":
    if len(sys.argv) != 2 or not Path(sys.argv[1], "app").is_dir():
        sys.exit("Name the folder that holds a checkout of the release.")
    write(Path(sys.argv[1]).resolve())
