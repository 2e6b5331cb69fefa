"""Datasets in the database.

A large one is written and removed in many short transactions, so that jobs never wait for it.
It exists from the transaction that gives it its id, to the one that takes the id away.
Whatever is read of it is checked against its sums, and damage is the refusal `dataset_damaged`.
"""

import json
import logging
import re
import uuid
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import astuple
from itertools import chain
from typing import Any, NamedTuple

import sqlalchemy as sa

from app.core.history.portfolio import PriceChanges
from app.core.history.quotes import Kind
from app.core.notices.base import Notice
from app.datasets.content import Content, id_of
from app.datasets.folder import no_room
from app.datasets.manifest import Manifest
from app.datasets.tables import LABELS, VALUES, datasets, holds, pieces
from app.demo.samples import BUILT_IN
from app.schemas.base import raised_by
from app.schemas.problems import Refusal
from app.storage.database import Database
from app.storage.engine import is_corruption
from app.storage.schema import stored_format
from app.storage.space import database_has_room, give_back_space
from app.storage.sums import sum_of

logger = logging.getLogger(__name__)

_PIECE_BYTES = 4 * 2**20
_PIECES_REMOVED_AT_ONCE = 8
# A writer that is silent for this many times `database_timeout` has died.
_SILENCE = 2
_ID = re.compile("[0-9a-f]{32}")


class Stored(NamedTuple):
    """What the database records about one dataset, without its values.

    `id` is the name that callers use. `token` is that of this stored copy, `rows` is the length of
    each series, and `notices` are the warnings found when it was read.
    """

    number: int
    token: str
    owner: str
    id: str
    name: str | None
    kind: Kind
    price_changes: PriceChanges
    series_count: int
    rows: int
    first_date: str | None
    as_of: str | None
    bytes: int
    notices: list[Notice]

    @classmethod
    def of(cls, content: Content, owner: str, dataset_id: str, token: str) -> "Stored":
        quotes = content.quotes
        dates = quotes.calendar.dates if quotes.calendar else None
        return cls(
            number=0,
            token=token,
            owner=owner,
            id=dataset_id,
            name=content.name,
            kind=quotes.kind,
            price_changes=quotes.price_changes,
            series_count=len(quotes.names),
            rows=quotes.values.shape[1],
            first_date=dates[0] if dates else None,
            as_of=dates[-1] if dates else None,
            bytes=len(content.labels) + quotes.values.nbytes,
            notices=content.notices,
        )

    @property
    def values(self) -> int:
        return self.series_count * self.rows


def not_found(field: str = "dataset") -> Refusal:
    """Makes the refusal of an unknown dataset id, which points to the request's `field`."""
    message = "There is no such dataset. GET /v1/datasets lists those of this key."
    return Refusal.on(field, message, "dataset_not_found")


def damaged(dataset_id: str | None) -> Refusal:
    """Logs that the database's data of a dataset are not as stored, and makes the refusal."""
    name = f"dataset {dataset_id}" if dataset_id else "dataset"
    logger.error("The stored %s is damaged", name)
    message = f"The stored {name} is damaged. Delete it and store it again."
    return Refusal.on("dataset", message, "dataset_damaged")


def pieces_of(whole: memoryview) -> list[memoryview]:
    """Cuts the bytes of a dataset's labels or values into the pieces that are stored."""
    return [whole[start : start + _PIECE_BYTES] for start in range(0, len(whole), _PIECE_BYTES)]


class DatasetStore:
    def __init__(self, database: Database) -> None:
        self._database, self._settings = database, database.settings
        self._transaction = database.transaction

    def find(self, owner: str, dataset_id: str) -> Stored | None:
        if not _ID.fullmatch(dataset_id):
            return None
        with self._transaction() as connection:
            return _first(connection, datasets.c.owner == owner, datasets.c.id == dataset_id)

    def held_by(self, holder: str) -> Stored | None:
        """Finds the dataset that a job holds. Its `id` is None if it has been deleted."""
        with self._transaction() as connection:
            return _first(connection, datasets.c.token == holds.c.token, holds.c.holder == holder)

    def page(self, owner: str, before: int | None, limit: int) -> list[Stored]:
        query = sa.select(datasets).where(datasets.c.owner == owner, datasets.c.id.is_not(None))
        query = query.where(datasets.c.number < before) if before is not None else query
        with self._transaction() as connection:
            rows = connection.execute(query.order_by(datasets.c.number.desc()).limit(limit))
            return list(map(_stored, rows))

    def existing(self, tokens: Collection[str], or_held: bool = False) -> set[str]:
        exists = datasets.c.id.is_not(None)
        query = sa.select(datasets.c.token).where(datasets.c.token.in_(tokens))
        with self._transaction() as connection:
            return set(connection.scalars(query.where(exists | _is_held if or_held else exists)))

    def read(self, stored: Stored, part: int) -> Iterator[bytes]:
        """Gives all pieces of the LABELS or VALUES, each checked against its sum, or refuses."""
        for position, expected in enumerate(self.sums(stored)[part]):
            piece = self._piece(stored, part, position)
            if piece is None or sum_of(piece) != expected:
                raise self._lost(stored)
            yield piece

    def sums(self, stored: Stored) -> list[list[str]]:
        """Gives the sums of a dataset's pieces, by part and position."""
        with self._transaction() as connection:
            query = sa.select(datasets).where(datasets.c.token == stored.token)
            if (row := connection.execute(query).first()) is None:
                raise not_found()
        manifest = _parsed(row)[1] or self._add_sums(stored, row._asdict())
        if stored.id not in (None, manifest.id):
            raise damaged(stored.id)
        return manifest.sums

    def _add_sums(self, stored: Stored, row: dict[str, Any]) -> Manifest:
        """Release 1.1.0 stored no sums, but a dataset's id is a hash of all its pieces."""
        sums: list[list[str]] = [[], []]
        sizes = [0, 0]

        def summed(part: int) -> Iterator[bytes]:
            while piece := self._piece(stored, part, len(sums[part])):
                sums[part].append(sum_of(piece))
                sizes[part] += len(piece)
                yield piece

        labels = b"".join(summed(LABELS))
        if id_of(stored.owner, chain([labels], summed(VALUES))) != stored.id:
            raise self._lost(stored)
        said = json.loads(labels)
        dates, series = said["dates"] or [None], len(said["series"])
        expected = {
            "kind": said["kind"],
            "price_changes": said["price_changes"],
            "series_count": series,
            "rows": sizes[VALUES] // (8 * series),
            "first_date": dates[0],
            "as_of": dates[-1],
            "bytes": sum(sizes),
        }
        if row | expected != row:
            raise damaged(stored.id)
        manifest = Manifest(stored.id, sums, json.loads(row["warnings"]))
        # A database that takes no writes can still be read.
        with suppress(Refusal), self._transaction() as connection:
            connection.execute(_own(stored).values(manifest.columns(row)))
        return manifest

    def _piece(self, stored: Stored, part: int, position: int) -> bytes | None:
        own = pieces.c.token == stored.token, pieces.c.part == part, pieces.c.position == position
        try:
            with self._transaction() as connection:
                piece = connection.scalar(sa.select(pieces.c.content).where(*own))
        except Refusal as refusal:
            if is_corruption(refusal.__cause__):
                raise damaged(stored.id) from refusal
            raise
        return piece if isinstance(piece, bytes) else None

    def _lost(self, stored: Stored) -> Refusal:
        """Pieces also go missing when the dataset is deleted while it is read."""
        return damaged(stored.id) if self.existing([stored.token], or_held=True) else not_found()

    def add(self, owner: str, content: Content, between_pieces: Callable[[], None]) -> Stored:
        """Gives the dataset that has this content already, if any, and refuses a damaged one."""
        new = Stored.of(content, owner, content.id_for(owner), uuid.uuid4().hex)
        if earlier := self.find(owner, new.id):
            for _ in chain(self.read(earlier, LABELS), self.read(earlier, VALUES)):
                between_pieces()
            return earlier
        parts = [pieces_of(memoryview(content.labels)), pieces_of(content.value_bytes)]
        self.sweep()
        self._reserve(new, [[*map(sum_of, part)] for part in parts])
        try:
            for part in LABELS, VALUES:
                for position, piece in enumerate(parts[part]):
                    between_pieces()
                    self._write(new, part, position, bytes(piece))
            return self._publish(new)
        finally:
            with suppress(Refusal):
                self._give_up(datasets.c.token == new.token)
                self.sweep()

    def _reserve(self, new: Stored, sums: list[list[str]]) -> None:
        row = new._asdict() | {"id": None, "writing_at": self._database.now}
        row["warnings"] = json.dumps([[notice.code, notice.message] for notice in new.notices])
        # As bytes, because PostgreSQL's text cannot hold every character that a name can.
        row["name"] = new.name and new.name.encode()
        del row["number"], row["notices"]
        row |= Manifest(new.id, sums, [astuple(notice) for notice in new.notices]).columns(row)
        usage = sa.select(sa.func.count(), sa.func.coalesce(sa.func.sum(datasets.c.bytes), 0))
        with self._transaction() as connection:
            _go_in_single_file(connection)
            count, used = connection.execute(usage.where(datasets.c.owner == new.owner)).one()
            self._require_room(count, int(used), new.bytes)
            connection.execute(datasets.insert().values(row))

    def _require_room(self, count: int, used: int, wanted: int) -> None:
        if used + wanted > (quota := self._settings.dataset_quota_bytes):
            message = (
                f"The quota is {quota:,} bytes of datasets for each key. This key has {used:,}, "
                f"with any that its jobs still hold, and this one needs {wanted:,}. Delete some, "
            ) + raised_by("DATASET_QUOTA_BYTES")
        elif count >= (most := self._settings.max_datasets):
            message = f"The quota is {most:,} datasets for each key. Delete some, "
            message += raised_by("MAX_DATASETS")
        else:
            return
        raise Refusal.on("body", message, "quota_exceeded")

    def _write(self, new: Stored, part: int, position: int, content: bytes) -> None:
        if not database_has_room(self._database.engine, len(content)):
            raise no_room()
        with self._transaction() as connection:
            _go_on_writing(connection, new, writing_at=self._database.now)
            piece = {"token": new.token, "part": part, "position": position, "content": content}
            connection.execute(pieces.insert(), piece)

    def _publish(self, new: Stored) -> Stored:
        same = datasets.c.owner == new.owner, datasets.c.id == new.id
        with self._transaction() as connection:
            _go_in_single_file(connection)
            if twin := _first(connection, *same):
                return twin
            _go_on_writing(connection, new, id=new.id, writing_at=None)
            return new

    def _give_up(self, *which: sa.ColumnElement[bool]) -> None:
        update = datasets.update().where(datasets.c.writing_at.is_not(None), *which)
        with self._transaction() as connection:
            connection.execute(update.values(writing_at=None))

    def withdraw(self, stored: Stored) -> None:
        """Nobody finds it from now on. `sweep` removes its pieces."""
        with self._transaction() as connection:
            connection.execute(_own(stored).values(id=None))

    def withdraw_by_id(self, owner: str, dataset_id: str) -> bool:
        """Withdraws a dataset unread, as its row may be damaged. Says whether there was one."""
        if not _ID.fullmatch(dataset_id):
            return False
        update = datasets.update().where(datasets.c.owner == owner, datasets.c.id == dataset_id)
        with self._transaction() as connection:
            return bool(connection.execute(update.values(id=None)).rowcount)

    def sweep(self) -> None:
        """Removes what was deleted and no job holds, and what a writer that died has left."""
        long_ago = self._database.now - _SILENCE * self._settings.database_timeout
        is_silent = datasets.c.writing_at < long_ago
        query = sa.select(datasets.c.token).where(datasets.c.id.is_(None), ~_is_held)
        with self._transaction() as connection:
            has_silent = connection.scalar(query.where(is_silent).limit(1))
        if has_silent:
            self._give_up(is_silent)
        with self._transaction() as connection:
            tokens = connection.scalars(query.where(datasets.c.writing_at.is_(None))).all()
        for token in tokens:
            self._remove(token)
        give_back_space(self._database.engine)

    def _remove(self, token: str) -> None:
        own = pieces.c.token == token
        with self._transaction() as connection:
            last = connection.scalar(sa.select(sa.func.max(pieces.c.position)).where(own))
        for first in range(last or 0, 0, -_PIECES_REMOVED_AT_ONCE):
            with self._transaction() as connection:
                connection.execute(pieces.delete().where(own, pieces.c.position >= first))
        with self._transaction() as connection:
            connection.execute(datasets.delete().where(datasets.c.token == token))


def hold(connection: sa.Connection, holder: str, owner: str, dataset_id: str) -> None:
    """Keeps a dataset's values for `holder`, a job, even if the dataset is deleted meanwhile.

    It works in the caller's transaction, and refuses a dataset that the owner does not have.
    """
    if dataset_id in BUILT_IN:
        return
    # The write locks the row, so a deletion either comes first or sees the hold.
    lock = datasets.update().where(datasets.c.owner == owner, datasets.c.id == dataset_id)
    if (token := connection.scalar(lock.values(id=dataset_id).returning(datasets.c.token))) is None:
        raise not_found()
    connection.execute(holds.insert().values(holder=holder, token=token))


def release(connection: sa.Connection, holder: str) -> None:
    """Ends every hold that `holder`, a job, has on datasets, in the caller's transaction."""
    connection.execute(holds.delete().where(holds.c.holder == holder))


_is_held = sa.exists().where(holds.c.token == datasets.c.token)


def _own(stored: Stored) -> sa.Update:
    return datasets.update().where(datasets.c.token == stored.token)


def _go_in_single_file(connection: sa.Connection) -> None:
    connection.execute(stored_format.update().values(version=stored_format.c.version))


def _go_on_writing(connection: sa.Connection, new: Stored, **changes: object) -> None:
    update = _own(new).where(datasets.c.writing_at.is_not(None)).values(changes)
    if not connection.execute(update).rowcount:
        message = "Storing the dataset stalled, and was given up. Send it again."
        raise Refusal("storage_unavailable", message)


def _first(connection: sa.Connection, *conditions: sa.ColumnElement[bool]) -> Stored | None:
    row = connection.execute(sa.select(datasets).where(*conditions)).first()
    return None if row is None else _stored(row)


def _stored(row: sa.Row[tuple[object, ...]]) -> Stored:
    return _parsed(row)[0]


def _parsed(row: sa.Row[tuple[object, ...]]) -> tuple[Stored, Manifest | None]:
    fields = row._asdict()
    try:
        manifest = Manifest.of(fields)
        # Release 1.1.0 wrote only a code and a message, which take the usual severity.
        notices = manifest.notices if manifest else json.loads(fields["warnings"])
        fields["notices"] = [Notice(*parts) for parts in notices]
        fields["name"] = fields["name"] and fields["name"].decode()
    except (ValueError, TypeError, AttributeError) as error:
        raise damaged(fields["id"]) from error
    return Stored(*(fields[name] for name in Stored._fields)), manifest
