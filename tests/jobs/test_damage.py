"""A job's request, chunks and result are checked when they are read back."""

import sqlite3
from concurrent.futures import ThreadPoolExecutor

import orjson
import pytest
import sqlalchemy as sa

from app.jobs import upkeep
from app.jobs.catalogue import JOB_OPERATIONS
from app.jobs.database import REQUEST, RESULT, blobs, jobs
from app.jobs.store import Store, Submission
from app.jobs.tasks import Tasks
from app.schemas.parsing import parse
from app.schemas.problems import Refusal
from app.settings import Settings

JOB = Submission("risk", b'{"losses": [1, 2, 3]}', seed=1, chunks=0, seconds=0)


@pytest.fixture
def store(tmp_path, database):
    store = Store(Settings(data_dir=tmp_path, **database))
    yield store
    store.engine.dispose()


def execute(store, statement):
    with store.transaction() as connection:
        connection.execute(statement)


def submit(store, name, request, seconds=0):
    operation, body = JOB_OPERATIONS[name], orjson.dumps(request)
    plan = operation.plan(parse(operation.request, body, None), 1, None)
    return store.submit("", Submission(name, body, 1, plan.chunks, seconds)), plan


def in_slot(slot, content):
    return blobs.update().where(blobs.c.slot == slot).values(content=content)


@pytest.mark.parametrize(
    "damage",
    [in_slot(REQUEST, b'{"losses":[1,2,7]}'), jobs.update().values(seed=2)],
    ids=["request", "seed"],
)
def test_a_damaged_request_fails_its_job(store, damage):
    job, _ = submit(store, "risk", {"losses": [1, 2, 3]})
    execute(store, damage)
    Tasks(store).run(job.id, 0, job.chunks)
    assert store.get("", job.id).status == "failed"
    with pytest.raises(Refusal, match=f"{job.id} is damaged"):
        store.result("", job.id)


def test_a_damaged_result_is_refused(store):
    job, _ = submit(store, "risk", {"losses": [1, 2, 3]})
    Tasks(store).run(job.id, 0, job.chunks)
    execute(store, in_slot(RESULT, store.result("", job.id)[1].replace(b"3", b"2")))
    with pytest.raises(Refusal, match=f"{job.id} is damaged"):
        store.result("", job.id)


def test_a_damaged_chunk_is_computed_again(store):
    study = {"replications": 200, "models": {"m": {}}, "seed": 5}
    (job, plan), tasks = submit(store, "accuracy-study", study, seconds=9), Tasks(store)
    assert job.chunks
    for index in range(job.chunks):
        tasks.run(job.id, 0, index)
    execute(store, in_slot(0, b"damaged"))
    tasks.run(job.id, 0, job.chunks)
    assert store.get("", job.id).chunks_done == job.chunks - 1
    ended = [task.workflow_id for task in store.open().list_workflows()]
    store.open().delete_workflows(ended)
    upkeep.revive_stranded_jobs(store)
    for index in 0, job.chunks:
        assert f"{job.id}:1:{index}" in [task.workflow_id for task in store.open().list_workflows()]
        tasks.run(job.id, 1, index)
    assert store.result("", job.id)[1] == JOB_OPERATIONS[job.operation].encode(plan.run())


@pytest.mark.parametrize("level", ["repeatable read", "serializable"])
def test_the_servers_default_isolation_level_does_not_matter(tmp_path, postgres, level):
    url = postgres.new_database()
    store = Store(Settings(data_dir=tmp_path, database_url=url))
    with store.engine.begin() as connection:
        name = store.engine.url.database
        change = f"ALTER DATABASE {name} SET default_transaction_isolation = '{level}'"
        connection.execute(sa.text(change))
    store.engine.dispose()
    store = Store(store.settings)
    with store.database.transaction() as connection:
        assert connection.scalar(sa.text("SHOW transaction_isolation")) == "read committed"
    with ThreadPoolExecutor(8) as threads:
        assert (
            len({job.id for job in threads.map(lambda _: store.submit("", JOB), range(40))}) == 40
        )
    store.engine.dispose()


def test_a_sqlite_that_is_too_old_is_named_at_the_start(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    monkeypatch.setattr(sqlite3, "sqlite_version", "3.34.1")
    store = Store(Settings(data_dir=tmp_path))
    assert "need SQLite 3.35 or newer, and this Python has 3.34.1" in caplog.text
    with pytest.raises(Refusal, match=r"need SQLite 3\.35"):
        store.submit("", JOB)
