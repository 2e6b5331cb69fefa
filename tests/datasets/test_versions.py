"""Versions of one history: what they share, and what happens to an alias as they come and go."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import sqlalchemy as sa

from app.datasets import store as store_module
from app.datasets.content import Draft, checked
from app.datasets.tables import PATCH, datasets, holds, pieces
from app.jobs.store import Store, Submission
from app.jobs.tasks import Tasks
from app.schemas.problems import Refusal
from tests.datasets.test_damage import assert_refused, execute, flipped, loaded
from tests.datasets.test_durability import library_in, rows_in

DAYS = pd.bdate_range("2015-01-01", periods=3_000).strftime("%Y-%m-%d").tolist()


def draft_of(table, kind="pnl"):
    values, desks = np.array(list(table.values())), [name[-1] for name in table]
    return Draft(kind, None, None, list(table), values, DAYS[: values.shape[1]], {"desk": desks})


def begin(library, rng, series=10, rows=300, kind="pnl"):
    table = {f"s{n}": rng.normal(size=rows) for n in range(series)}
    return table, library.add("key", draft_of(table, kind), None, lambda: None, "book")


def become(library, table, kind="pnl", name="book"):
    return library.change("key", name, lambda _: checked(draft_of(table, kind)), lambda: None)


def with_a_day(table, rng):
    return {name: np.append(values, rng.normal()) for name, values in table.items()}


def revised(table, rng):
    """Makes some of: a new day, a correction, a gap, a listing, a delisting and another order."""
    table = (
        with_a_day(table, rng) if rng.random() < 0.7 else {n: v.copy() for n, v in table.items()}
    )
    rows = len(next(iter(table.values())))
    for value in rng.normal(), np.nan:
        table[rng.choice(list(table))][rng.integers(rows)] = value
    if rng.random() < 0.4:
        del table[rng.choice(list(table))]
    # A name that was removed may come back.
    if (name := f"s{rng.integers(14)}") not in table:
        table[name] = np.append(np.full(rows - 3, np.nan), rng.normal(size=3))
    names = rng.permutation(list(table)).tolist() if rng.random() < 0.2 else table
    return {name: table[name] for name in names}


@pytest.mark.parametrize("kind", ["pnl", "losses"])
def test_every_version_reads_back_whichever_others_are_deleted(tmp_path, database, rng, kind):
    library, replica = library_in(tmp_path, database), library_in(tmp_path, database)
    table, stored = begin(library, rng, series=20, kind=kind)
    versions = {stored.id: table}
    for _ in range(12):
        parent, stored = stored, become(library, table := revised(table, rng), kind)
        versions[stored.id] = table
        assert (stored.parent, stored.base) == (parent.id, parent.token)
        # The replica begins with the version that it has in memory. The id hashes every bit.
        assert replica.content(replica.find("key", "book")).id_for("key") == stored.id
    for doomed in rng.permutation(list(versions)).tolist():
        for name in {*list(versions)[:1], *list(versions)[-1:], doomed}:
            np.testing.assert_array_equal(loaded(replica, name), list(versions[name].values()))
            labels = replica.labels(replica.store.find("key", name))
            assert labels == checked(draft_of(versions[name], kind)).labels
        library.withdraw("key", doomed)
        library.tidy()
        del versions[doomed]
    assert [rows_in(library, table) for table in (datasets, pieces, holds)] == [0, 0, 0]


def test_many_appends_take_little_more_than_one_copy_and_count_as_one_dataset(tmp_path, rng):
    quota = int(1.5 * 8 * 200 * 500)
    library = library_in(tmp_path, {}, dataset_quota_bytes=quota, max_datasets=1)
    table, first = begin(library, rng, 200, 500)
    for _ in range(50):
        last = become(library, table := with_a_day(table, rng))
    ((size,),) = execute(library, sa.select(sa.func.sum(sa.func.length(pieces.c.content))))
    assert size < 1.11 * first.bytes
    assert library.add("key", draft_of(table), None, lambda: None).token == last.token
    queries = []
    sa.event.listen(library.store._database.engine, "begin", queries.append)
    loaded(library, first.id)
    for_first = len(queries)
    loaded(library, last.id)
    assert len(queries) - for_first <= for_first + 2


def test_a_long_line_of_patches_begins_again_and_frees_what_is_not_kept(tmp_path, rng, monkeypatch):
    monkeypatch.setattr(store_module, "_MOST_PATCHES", 3)
    library = library_in(tmp_path, {})
    table, _ = begin(library, rng)
    library.point("key", "book", "book", keep=1)
    depths = [become(library, table := with_a_day(table, rng)).depth for _ in range(5)]
    library.tidy()
    assert (depths, rows_in(library, datasets)) == ([1, 2, 3, 0, 1], 2)


def test_damage_to_any_layer_is_refused_in_the_name_of_the_version_asked_for(tmp_path, rng):
    library = library_in(tmp_path, {})
    table, _ = begin(library, rng)
    for _ in range(2):
        last = become(library, table := revised(table, rng))
    found = execute(library, sa.select(pieces))
    assert sum(piece.part == PATCH for piece in found) == 2
    for piece in found:
        own = pieces.c.token == piece.token, pieces.c.part == piece.part
        execute(library, pieces.update().where(*own).values(content=flipped(piece.content, rng)))
        assert_refused(library, last.id)
        execute(library, pieces.delete().where(*own))
        assert_refused(library, last.id)
        execute(library, pieces.insert().values(piece._asdict()))
    execute(library, holds.delete())
    assert_refused(library, last.id)


def test_a_change_that_loses_a_race_is_made_again_on_the_winner(tmp_path, database, rng):
    library, rival = library_in(tmp_path, database), library_in(tmp_path, database)
    (table, first), seen, won = begin(library, rng), [], []

    def make(old):
        seen.append(old.quotes.values.shape[1])
        won.extend([] if won else [become(rival, with_a_day(table, rng))])
        return replace(old, attributes={"desk": ["new"] * 10})

    stored = library.change("key", "book", make, lambda: None)
    assert (seen, stored.parent, stored.rows) == ([300, 301], won[0].id, 301)
    assert rival.find("key", "book").id == stored.id
    assert library.change("key", "book", make, lambda: None).token == stored.token
    assert rows_in(library, datasets) == 3
    # A change through an id moves no alias, and another key has none of this one's.
    become(library, with_a_day(table, rng), name=first.id)
    assert library.find("key", "book").id == stored.id and library.find("other", "book") is None


def test_keep_spares_what_a_job_or_another_alias_holds(tmp_path, database, rng):
    library = library_in(tmp_path, database)
    jobs, (table, first) = Store(library.settings), begin(library, rng)
    body = b'{"dataset": "book"}'
    job = jobs.submit("key", Submission("risk", body, 0, 0, 0, dataset="book"))
    ids = [first.id, *(become(library, table := with_a_day(table, rng)).id for _ in range(3))]

    def left():
        return [n for n, name in enumerate(ids) if library.store.find("key", name)]

    library.point("key", "month-end", ids[1], None)
    library.point("key", "book", "book", keep=1)
    assert left() == [0, 1, 3]
    Tasks(jobs).run(job.id, 0, 0)
    assert json.loads(jobs.result("key", job.id)[1])["data_used"]["dataset"] == first.id
    ids.append(become(library, with_a_day(table, rng)).id)
    assert left() == [1, 4]


def test_a_change_beyond_the_quota_moves_nothing(tmp_path, rng):
    library = library_in(tmp_path, {}, dataset_quota_bytes=29_000)
    table, first = begin(library, rng)
    with pytest.raises(Refusal, match="quota"):
        become(library, with_a_day(table, rng))
    assert library.find("key", "book").id == first.id
