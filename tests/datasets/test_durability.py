"""Datasets across keys, replicas, crashes and jobs, in each kind of database."""

import hashlib
import json
import socket

import numpy as np
import pytest
import sqlalchemy as sa

from app.core.notices.base import Notice
from app.datasets.content import Draft
from app.datasets.library import Library
from app.datasets.tables import datasets, pieces
from app.jobs.store import Store
from app.jobs.tasks import Tasks
from app.schemas.base import ResultWarning
from app.schemas.problems import Refusal
from app.settings import Settings
from app.storage.database import Database
from tests.datasets.support import store
from tests.support import service, wait_until

KEYS = {"api_keys": "one,two", "max_dataset_bytes": 100_000}
ONE, TWO = {"X-API-Key": "one"}, {"X-API-Key": "two"}
OWNER = hashlib.sha256(b"one").hexdigest()


def library_in(folder, database, **settings):
    return Library(Database(Settings(data_dir=folder / "data", **database, **settings)))


def rows_in(library, table):
    with Database(library.settings).transaction() as connection:
        return connection.scalar(sa.select(sa.func.count()).select_from(table))


def add(library, values, owner="key", pause=lambda: None):
    names = [f"s{n}" for n in range(len(values))]
    return library.add(owner, Draft("losses", None, None, names, values.copy(), None), None, pause)


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def keyed(request, tmp_path_factory):
    """A service with two keys and no worker, and another replica's view of its database."""
    folder, database = tmp_path_factory.mktemp("keyed"), {}
    if request.param == "postgresql":
        database = {"database_url": request.getfixturevalue("postgres").new_database()}
    with service(folder, job_workers=0, **KEYS, **database) as api:
        api.headers.update(ONE)
        yield api, library_in(folder, database)


def test_another_keys_dataset_is_like_one_that_does_not_exist(keyed):
    api, body = keyed[0], {"pnl": [1, 2, 3]}
    own = store(api, **body)["id"]
    api.call("risk", dataset=own)
    answers = [
        [
            api.get(f"/v1/datasets/{name}", headers=TWO),
            api.delete(f"/v1/datasets/{name}", headers=TWO),
            api.send_json(f"datasets/{name}/append", body, headers=TWO),
            api.send_json("risk", {"dataset": name}, headers=TWO),
            api.send_json("jobs/risk", {"dataset": name}, headers=TWO),
        ]
        for name in (own, "0" * 32, "%00")
    ]
    for others, *unknown in zip(*answers, strict=True):
        assert others.status_code == 404 and {r.text for r in unknown} == {others.text}
    listed = api.get("/v1/datasets", headers=TWO).json()["datasets"]
    assert [each["id"] for each in listed] == ["demo-fund", "demo"]
    assert api.send_json("datasets", body, headers=TWO).json()["id"] != own


def test_no_replica_finds_a_dataset_once_its_deletion_is_confirmed(keyed):
    api, replica = keyed
    doomed = store(api, pnl=[4, 5, 6])["id"]
    assert replica.find(OWNER, doomed)
    assert api.delete(f"/v1/datasets/{doomed}").status_code == 204
    assert replica.find(OWNER, doomed) is None


def test_a_dataset_outlives_a_kill_and_a_job_outlives_its_dataset(keyed, rng):
    (api, replica), values = keyed, rng.normal(size=500)
    before = rows_in(replica, datasets)
    with socket.create_connection(("127.0.0.1", api.base_url.port)) as broken_off:
        head = "POST /v1/datasets?kind=pnl HTTP/1.1\r\nHost: localhost\r\nX-API-Key: one\r\n"
        broken_off.sendall(f"{head}Content-Length: 999\r\n\r\na\n1\n2\n3\n".encode())
    assert "MAX_DATASET_BYTES" in api.refusal("datasets", b" " * 100_001, 413)["detail"]
    doomed = store(api, losses=values)["id"]
    expected = api.send_json("risk", {"dataset": doomed}).content
    repeatable = {"json": {"dataset": doomed}, "headers": {"Idempotency-Key": "k"}}
    job = api.post("/v1/jobs/risk", **repeatable).json()["id"]
    assert api.delete(f"/v1/datasets/{doomed}").status_code == 204
    assert api.refusal("risk", {"dataset": doomed}, 404)["code"] == "dataset_not_found"
    api.refusal("jobs/risk", {"dataset": doomed}, 404)
    assert api.post("/v1/jobs/risk", **repeatable).json()["id"] == job
    kept = store(api, pnl=values)["id"]
    api.process.kill()

    quotes = replica.source(replica.find(OWNER, kept)).quotes
    assert np.array_equal(quotes.as_sent(quotes.values), [values])
    assert rows_in(replica, datasets) == before + 2
    jobs = Store(replica.settings)
    Tasks(jobs).run(job, 0, jobs.get(OWNER, job).chunks)
    assert jobs.result(OWNER, job)[1] == expected
    replica.tidy()
    assert rows_in(replica, datasets) == before + 1
    assert not list((replica.settings.data_dir / "datasets").iterdir())


def test_a_large_dataset_is_read_from_a_copy_that_need_not_last(tmp_path, database, rng):
    values, library = rng.normal(size=(900, 2_500)), library_in(tmp_path, database)
    stored = add(library, values)
    found = library.source(stored).quotes.values
    assert np.array_equal(found, values) and found.flags.writeable and found.flags.c_contiguous
    assert type(found) is np.ndarray and 1 < library.cache.bytes / values.nbytes < 1.01
    (copy,) = (tmp_path / "data" / "datasets").iterdir()
    copy.unlink()
    copy.write_bytes(b"cut short")
    for settings in {}, {"cache_disk_bytes": 0}:
        other = library_in(tmp_path, database, **settings)
        assert np.array_equal(other.source(stored).quotes.values, values)
    library.withdraw("key", stored.id)
    library.tidy()
    assert (rows_in(library, pieces), library.cache.bytes, copy.exists()) == (0, 0, False)
    with pytest.raises(Refusal, match="no such dataset"):
        library.source(stored)


def test_a_write_that_stops_halfway_leaves_nothing(tmp_path, database, rng, monkeypatch):
    library = library_in(tmp_path, database, database_timeout=1)

    def hang_up_after_a_piece():
        if rows_in(library, pieces):
            raise ConnectionError

    with pytest.raises(ConnectionError):
        add(library, rng.normal(size=(2, 9)), pause=hang_up_after_a_piece)
    assert rows_in(library, datasets) == 0

    with monkeypatch.context() as killed, pytest.raises(ConnectionError):
        killed.setattr(library.store, "_give_up", lambda *_: None)
        add(library, rng.normal(size=(2, 9)), pause=hang_up_after_a_piece)
    assert rows_in(library, pieces) == 1
    assert [each.id for each in library.page("key", None, 9)] == ["demo-fund", "demo"]
    with Database(library.settings).transaction() as connection:
        connection.execute(datasets.update().values(writing_at=datasets.c.writing_at - 2))
    wait_until(lambda: library.tidy() or rows_in(library, datasets) == 0)
    assert rows_in(library, pieces) == 0


def test_each_key_has_a_quota_that_a_deletion_frees(tmp_path, database, rng):
    library = library_in(tmp_path, database, dataset_quota_bytes=12_000)
    first, second = rng.normal(size=(2, 1, 1_000))
    stored = add(library, first)
    assert add(library, first).id == stored.id
    with pytest.raises(Refusal, match=r"12,000 bytes.*DATASET_QUOTA_BYTES"):
        add(library, second)
    add(library, second, owner="another")
    library.withdraw("key", stored.id)
    add(library, second)


def test_a_dataset_with_a_lost_piece_is_refused(tmp_path, rng):
    library = library_in(tmp_path, {})
    stored = add(library, rng.normal(size=(2, 9)))
    with Database(library.settings).transaction() as connection:
        connection.execute(pieces.delete().where(pieces.c.part == 1))
    with pytest.raises(Refusal, match="damaged"):
        library.source(stored)


def test_a_stored_warning_keeps_its_parts_and_a_released_one_takes_the_usual_severity(tmp_path):
    library = library_in(tmp_path, {})
    notice = Notice("lines_skipped", "Found.", "Do this.", ["s0"], "serious")
    draft = Draft(
        "losses", None, None, ["s0"], np.array([[1.0, -2.0, 3.0]]), None, notices=[notice]
    )
    stored = library.add("key", draft, None, lambda: None)
    assert library_in(tmp_path, {}).find("key", stored.id).notices[0] == notice
    with Database(library.settings).transaction() as connection:
        # Release 1.1.0 reads this column as pairs.
        pairs = json.loads(connection.scalar(sa.select(datasets.c.warnings)))
        assert pairs[0] == ["lines_skipped", "Found. Do this."]
        released = {"warnings": '[["possible_split", "Halved."]]', "manifest": None, "sum": None}
        connection.execute(datasets.update().values(released))
    (old,) = library_in(tmp_path, {}).find("key", stored.id).notices
    assert (old.message, old.severity) == ("Halved.", "serious")
    assert ResultWarning(code=old.code, message=old.message).notice == old
