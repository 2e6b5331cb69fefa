"""No damaged byte, on the disk or in the database, becomes a figure."""

import gc
import os
import shutil
import sqlite3
import subprocess
import weakref
from contextlib import closing, nullcontext

import numpy as np
import psutil
import pytest
import sqlalchemy as sa

from app.core.notices.errors import RiskError
from app.datasets import library as library_module
from app.datasets import store as store_module
from app.datasets.content import Draft
from app.datasets.tables import LABELS, VALUES, datasets, pieces
from app.operations.room import planning_in
from app.schemas.problems import Refusal
from tests.datasets.support import parquet, store
from tests.datasets.test_durability import add, library_in
from tests.support import TAILGAUGE, service

DATES = [f"2024-01-{day:02}" for day in range(1, 21)]
AS_RELEASED = datasets.update().values(manifest=None, sum=None)


@pytest.fixture
def small_pieces(monkeypatch):
    """Small datasets then have several pieces, and a copy on the disk."""
    monkeypatch.setattr(store_module, "_PIECE_BYTES", 128)
    monkeypatch.setattr(library_module, "_COPIED_BYTES", 0)


def add_pnl(library, values, dates=DATES, onto=None):
    draft = Draft("pnl", None, "book", ["a", "b"], values.copy(), dates, {"desk": ["x", "y"]})
    return library.add("key", draft, onto, lambda: None)


def execute(library, statement):
    with library.store._transaction() as connection:
        found = connection.execute(statement)
        return found.all() if found.returns_rows else None


def loaded(library, dataset_id):
    library._in_use.clear()
    library.cache.forget(lambda _: True)
    quotes = library.source(library.store.find("key", dataset_id)).quotes
    return quotes.as_sent(quotes.values)


def assert_refused(library, dataset_id):
    with pytest.raises(Refusal, match=f"dataset {dataset_id} is damaged") as refused:
        loaded(library, dataset_id)
    assert refused.value.code == "dataset_damaged"


def flipped(content, rng):
    changed = bytearray(content)
    changed[rng.integers(len(changed))] ^= 1 << rng.integers(8)
    return bytes(changed)


def zero_a_part(path):
    with path.open("r+b") as file:
        file.seek(path.stat().st_size // 4)
        file.write(bytes(path.stat().st_size // 2))


COPY_DAMAGE = {
    "zeroed": zero_a_part,
    "one bit": lambda path: path.write_bytes(flipped(path.read_bytes(), np.random.default_rng(0))),
    "cut short": lambda path: os.truncate(path, 100),
    "longer": lambda path: os.truncate(path, 10_000),
    "pieces swapped": lambda path: path.write_bytes(np.roll(np.fromfile(path), 16).tobytes()),
    "a pipe": lambda path: (path.unlink(), os.mkfifo(path)),
    "a broken link": lambda path: (path.unlink(), path.symlink_to("nowhere")),
}


@pytest.mark.parametrize("damage", COPY_DAMAGE)
def test_a_bad_copy_is_made_again_and_never_appended_to(tmp_path, rng, small_pieces, damage):
    library, values = library_in(tmp_path, {}), rng.normal(size=(2, 21))
    values[0, 3] = np.nan
    stored = add_pnl(library, values[:, :20])
    before = library.source(stored).quotes
    (copy,) = (tmp_path / "data" / "datasets").iterdir()
    sound = copy.read_bytes()
    COPY_DAMAGE[damage](copy)
    np.testing.assert_array_equal(before.as_sent(before.values), values[:, :20])
    longer = add_pnl(library_in(tmp_path, {}), values[:, 20:], ["2024-01-21"], stored)
    assert copy.read_bytes() == sound
    assert longer.id == add_pnl(library, values, [*DATES, "2024-01-21"]).id
    # The sound copy is what is read from now on.
    execute(library, pieces.delete().where(pieces.c.part == VALUES))
    np.testing.assert_array_equal(loaded(library, stored.id), values[:, :20])


@pytest.mark.drill
def test_damage_to_a_copy_neither_kills_the_service_nor_moves_a_figure(tmp_path, rng):
    columns = {f"s{n}": values for n, values in enumerate(rng.normal(size=(110, 20_001)))}
    # With no cache in memory, each request reads the copy, as the first after a start does.
    with service(tmp_path, job_workers=0, cache_bytes=0) as api:
        body = parquet({name: values[:-1] for name, values in columns.items()})
        dataset = api.post("/v1/datasets?kind=pnl", content=body).json()["id"]
        expected = api.call("risk", dataset=dataset)
        (copy,) = (tmp_path / "data" / "datasets").iterdir()
        sound = copy.read_bytes()
        for damage in zero_a_part, COPY_DAMAGE["cut short"]:
            damage(copy)
            assert api.call("risk", dataset=dataset) == expected
            assert copy.read_bytes() == sound
        zero_a_part(copy)
        last = {name: values[-1:] for name, values in columns.items()}
        whole = api.post("/v1/datasets?kind=pnl", content=parquet(columns)).json()
        assert store(api, f"datasets/{dataset}/append", pnl=last)["id"] == whole["id"]


def test_appends_stay_within_the_budgets_of_disk_and_memory(tmp_path, rng, monkeypatch):
    monkeypatch.setattr(library_module, "_COPIED_BYTES", 0)
    library = library_in(tmp_path, {}, cache_disk_bytes=400_000, cache_bytes=600_000)
    stored, folder = add(library, rng.normal(size=(2, 10_000))), tmp_path / "data" / "datasets"
    for _ in range(10):
        row = Draft("losses", None, None, ["s0", "s1"], rng.normal(size=(2, 1)), None)
        stored = library.add("key", row, stored, lambda: None)
    assert 0 < sum(path.stat().st_size for path in folder.iterdir()) <= 400_000
    assert not [m for m in psutil.Process().memory_maps() if m.path.startswith(str(folder))]
    assert 0 < len(library.cache.entries()) * 160_000 <= 600_000


@pytest.mark.parametrize("is_released", [False, True], ids=["with sums", "as released"])
def test_any_damage_in_the_database_is_refused_by_name(
    tmp_path, database, rng, monkeypatch, is_released
):
    monkeypatch.setattr(store_module, "_PIECE_BYTES", 128)
    library, values = library_in(tmp_path, database), rng.normal(size=(2, 20))
    stored = add_pnl(library, values)
    if is_released:
        execute(library, AS_RELEASED)
    found = execute(library, sa.select(pieces))
    assert {piece.part for piece in found} == {LABELS, VALUES}
    for piece, other in zip(found, np.roll(range(len(found)), 1), strict=True):
        own = pieces.c.part == piece.part, pieces.c.position == piece.position
        for bad in flipped(piece.content, rng), piece.content[:-8], b"", found[other].content:
            execute(library, pieces.update().where(*own).values(content=bad))
            assert_refused(library, stored.id)
        execute(library, pieces.delete().where(*own))
        assert_refused(library, stored.id)
        execute(library, pieces.insert().values(piece._asdict()))

    (row,) = execute(library, sa.select(datasets))
    changes = [{"kind": "losses"}, {"rows": 10}, {"series_count": 4, "rows": 10}, {"as_of": "2"}]
    changes += [{"warnings": "["}, {"name": b"\xff"}, {"sum": "0"}, {"manifest": "{}"}]
    for change in changes + ([] if is_released else [{"name": b"boot"}, {"sum": None}]):
        execute(library, datasets.update().values(change))
        assert_refused(library, stored.id)
        execute(library, datasets.update().values(row._asdict()))
    execute(library, datasets.update().values(id="0" * 32))
    assert_refused(library, "0" * 32)
    execute(library, datasets.update().values(id=stored.id))
    assert np.array_equal(loaded(library, stored.id), values)
    assert execute(library, sa.select(datasets.c.sum)) != [(None,)]


def test_a_released_dataset_does_not_trust_its_copy(tmp_path, rng, small_pieces):
    library, values = library_in(tmp_path, {}), rng.normal(size=(2, 20))
    library.source(stored := add_pnl(library, values))
    execute(library, AS_RELEASED)
    zero_a_part(*(tmp_path / "data" / "datasets").iterdir())
    assert np.array_equal(loaded(library, stored.id), values)


@pytest.mark.parametrize(
    "damage", [pieces.update().values(content=b"0"), datasets.update().values(rows=1)]
)
def test_a_damaged_dataset_can_be_deleted_and_stored_again(tmp_path, rng, damage):
    library, values = library_in(tmp_path, {}), rng.normal(size=(2, 20))
    stored = add_pnl(library, values)
    execute(library, damage)
    with pytest.raises(Refusal, match="Delete it and store it again"):
        add_pnl(library, values)
    library.withdraw("key", stored.id)
    assert np.array_equal(loaded(library, add_pnl(library, values).id), values)


def test_a_page_that_sqlite_cannot_read_is_refused_by_name(tmp_path, rng):
    library, file = library_in(tmp_path, {}), tmp_path / "data" / "jobs.sqlite"
    stored = add(library, rng.normal(size=(2, 100_000)))
    library.store._database.engine.dispose()
    with closing(sqlite3.connect(file)) as connection:
        connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    zero_a_part(file)
    assert_refused(library_in(tmp_path, {}), stored.id)


def test_a_nul_in_a_date_is_refused(tmp_path, database, rng):
    dates = [f"{day}\x0016:00" for day in DATES]
    with pytest.raises(RiskError, match="not an ISO date"):
        add_pnl(library_in(tmp_path, database), rng.normal(size=(2, 20)), dates)


@pytest.mark.parametrize("is_released", [False, True], ids=["new file", "released file"])
def test_sqlite_gives_back_the_space_of_deleted_datasets(tmp_path, rng, is_released):
    (folder := tmp_path / "data").mkdir()
    if is_released:
        with closing(sqlite3.connect(folder / "jobs.sqlite")) as connection:
            connection.execute("PRAGMA journal_mode = WAL")
    library, values = library_in(tmp_path, {}), rng.normal(size=(2, 20))
    doomed = [add(library, rng.normal(size=(10, 100_000))) for _ in range(3)]
    kept = add_pnl(library, values)
    for stored in doomed:
        library.withdraw("key", stored.id)
        library.tidy()
    assert (folder / "jobs.sqlite").stat().st_size < 2**20
    assert (folder / "jobs.sqlite-wal").stat().st_size < 20 * 2**20
    assert np.array_equal(loaded(library, kept.id), values)


@pytest.mark.drill
def test_a_disk_that_datasets_filled_takes_uploads_once_they_are_deleted(tmp_path, rng):
    # The service gets a small disk that only it can see.
    (folder := tmp_path / "data").mkdir()
    script = 'mount -t tmpfs -o size=64m tmpfs "$0" && exec "$@"'
    on_small_disk = ["unshare", "-rm", "sh", "-c", script, str(folder)]
    if not shutil.which("unshare") or subprocess.run([*on_small_disk, "true"]).returncode:
        pytest.skip("needs a mount namespace")
    with service(tmp_path, command=[*on_small_disk, *TAILGAUGE, "serve"], job_workers=0) as api:

        def upload(rows):
            body = parquet({f"s{n}": rng.normal(size=rows) for n in range(10)})
            return api.post("/v1/datasets?kind=pnl", content=body)

        stored = []
        for rows in 100_000, 10_000, 1_000:
            while (response := upload(rows)).status_code == 201:
                stored.append(response.json()["id"])
            assert response.status_code == 503 and "no room" in response.text
        assert {api.delete(f"/v1/datasets/{each}").status_code for each in stored} == {204}
        assert upload(150_000).status_code == 201


def test_calls_share_a_dataset_that_the_cache_cannot_hold(tmp_path, rng, caplog):
    library, asked = library_in(tmp_path, {}, cache_bytes=100_000), []
    stored = add(library, rng.normal(size=(2, 10_000)))
    with planning_in(lambda size: nullcontext(asked.append(size))):
        first = library.source(stored)
    assert asked == [stored.bytes] and "TAILGAUGE_CACHE_BYTES" in caplog.text
    assert np.shares_memory(first.quotes.values, library.source(stored).quotes.values)
    values = weakref.ref(first.quotes.values)
    del first
    gc.collect()
    assert values() is None
