"""Has a release write a job store on each database, with a job in every state, and dumps it:

    python -m tests.release.job_store CHECKOUT

Beside each dump go the requests, and what that release said of each job. A later release adds a
folder of its own; one that exists is never written again.
"""

import json
import re
import socket
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import psutil

from tests.postgres import postgres_server
from tests.release import FIXTURES
from tests.support import index_losses, service, wait_until

STORES = FIXTURES
API_KEY = "the-key-of-the-stored-jobs"
AS_OWNER = {"Authorization": f"Bearer {API_KEY}"}


def requests():
    losses = next(iter(index_losses().values()))[-260:].round(5).tolist()
    garch = {"filter": {"type": "garch"}}
    bootstrap = {"estimator": {"type": "bootstrap", "resamples": 200}}
    return {
        "succeeded": (
            "rolling-backtest",
            {"losses": losses, "window": 250, "refit_every": 5, "models": {"m": garch}},
        ),
        "failed": ("risk", {"losses": [0.0] * 260, "model": garch}),
        "half-done": ("accuracy-study", {"replications": 1_500, "models": {"m": garch}, "seed": 5}),
        "cancelled": ("risk", {"losses": [1, 2, 3]}),
        # It has no seed, so it must finish with the one that was drawn for it.
        "queued": ("risk", {"losses": losses, "model": bootstrap}),
    }


def submit(api, name, route, body):
    response = api.send_json(f"jobs/{route}", body, headers={"Idempotency-Key": name})
    assert response.status_code == 202, response.text
    return response.json()["id"]


def fill(checkout, folder, **database):
    """Returns the release's version, and what it says of each job."""
    command = ("env", f"PYTHONPATH={checkout}", sys.executable, "-P", "-m", "app", "serve")
    settings = {"command": command, "api_keys": API_KEY, **database}
    asked, ids = requests(), {}
    with service(folder, **settings) as api:
        api.headers.update(AS_OWNER)
        for name in ("succeeded", "failed"):
            ids[name] = submit(api, name, *asked[name])
            assert (job := api.job(ids[name], wait=200))["status"] == name, job
        ids["half-done"] = submit(api, "half-done", *asked["half-done"])
        wait_until(lambda: api.job(ids["half-done"])["progress"] > 0)
        _kill_during_next_chunk(api.process)
    with service(folder, job_workers=0, **settings) as api:
        api.headers.update(AS_OWNER)
        ids |= {name: submit(api, name, *asked[name]) for name in ("cancelled", "queued")}
        api.post(f"/v1/jobs/{ids['cancelled']}/cancel")
        said = {
            name: {
                "route": asked[name][0],
                "request": asked[name][1],
                "job": api.job(job_id),
                "result": api.get(f"/v1/jobs/{job_id}/result").text,
            }
            for name, job_id in ids.items()
        }
        assert said["half-done"]["job"]["status"] == "running"
        return api.get("/openapi.json").json()["info"]["version"], said


def _kill_during_next_chunk(server):
    family = [psutil.Process(server.pid), *psutil.Process(server.pid).children(recursive=True)]
    worker = family[-1]
    # Between two chunks a worker does far less than this.
    busy_until = worker.cpu_times().user + 0.1
    wait_until(lambda: worker.cpu_times().user > busy_until, pause=0.01)
    for process in family:
        process.kill()


def keep(version, kind, dump, said):
    assert "PENDING" in dump, "the worker was killed between two chunks; run this again"
    # A worker's id begins with the name of its host.
    dump = dump.replace(f"{socket.gethostname()}/", "host/")
    # pg_dump's comments, blank lines, and commands that only a recent psql knows.
    dump = re.sub(r"^(--.*|\\(un)?restrict .*)?\n", "", dump, flags=re.MULTILINE)
    (folder := STORES / version).mkdir(parents=True, exist_ok=True)
    for suffix, text in {"sql": dump, "json": json.dumps(said) + "\n"}.items():
        with (folder / f"{kind}.{suffix}").open("x") as file:
            file.write(text)


def write(checkout):
    with tempfile.TemporaryDirectory() as folder:
        version, said = fill(checkout, Path(folder))
        with closing(sqlite3.connect(Path(folder, "data", "jobs.sqlite"))) as connection:
            keep(version, "sqlite", "\n".join(connection.iterdump()) + "\n", said)
    with tempfile.TemporaryDirectory() as folder, postgres_server() as postgres:
        url = postgres.new_database()
        version, said = fill(checkout, Path(folder), database_url=url)
        keep(version, "postgresql", postgres.dump(url), said)


if __name__ == "__main__":
    if len(sys.argv) != 2 or not Path(sys.argv[1], "app").is_dir():
        sys.exit("Name the folder that holds a checkout of the release.")
    write(Path(sys.argv[1]).resolve())
