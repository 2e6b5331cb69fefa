"""Datasets in the database.

A large one is written and removed in many short transactions, so that jobs never wait for it.
It exists from the transaction that gives it its id, to the one that takes the id away.
A later version is stored as a patch on the one before, and holds that one as a job would.
Whatever is read of it is checked against its sums, and damage is the refusal `dataset_damaged`.
"""

import json
import logging
import re
import uuid
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import astuple
from itertools import accumulate, chain, groupby
from typing import Any, NamedTuple

import sqlalchemy as sa

from app.core.history.portfolio import PriceChanges
from app.core.history.quotes import Kind
from app.core.notices.base import Notice
from app.datasets import aliases
from app.datasets.aliases import Alias, LostRaceError, Move, is_alias
from app.datasets.content import Content, id_of
from app.datasets.folder import no_room
from app.datasets.manifest import Manifest
from app.datasets.patches import Patch
from app.datasets.tables import (
    LABELS,
    PATCH,
    PATCH_HOLDER,
    VALUES,
    datasets,
    holds,
    is_held,
    is_held_by_job,
    pieces,
)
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
# A version is stored whole again once reading it would take so many patches, or this many times
# its own size. The versions before it can then be freed.
_MOST_PATCHES, _MOST_READ = 1_000, 2
# A patch's rows and index entries count for this much of the quota, beside its warnings.
_ROW_BYTES = 1_024
_ID = re.compile("[0-9a-f]{32}")


class Stored(NamedTuple):
    """What the database records about one dataset, without its values.

    `id` is the name that callers use. `token` is that of this stored copy, `rows` is the length of
    each series, and `notices` are the warnings found when it was read. `bytes` is what it adds
    to the quota. `parent` and the fields after it are those of `Manifest`.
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
    parent: str | None = None
    base: str | None = None
    depth: int = 0
    base_bytes: int = 0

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
    message = "There is no such dataset. GET /v1/datasets and /v1/aliases list those of this key."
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
        """Finds a dataset by its id or by an alias."""
        with self._transaction() as connection:
            return _first(connection, _named(owner, dataset_id))

    def first_id(self, stored: Stored) -> str | None:
        """Gives the id that a dataset had before it was deleted, unless release 1.1.0 stored it."""
        query = sa.select(datasets).where(datasets.c.token == stored.token)
        with self._transaction() as connection:
            row = connection.execute(query).first()
        manifest = None if row is None else _parsed(row)[1]
        return manifest.id if manifest else None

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
        return self._among(tokens, exists | is_held if or_held else exists)

    def usable(self, tokens: Collection[str]) -> set[str]:
        """Gives the tokens of those datasets that a request or a job can still use."""
        return self._among(tokens, datasets.c.id.is_not(None) | is_held_by_job)

    def _among(self, tokens: Collection[str], condition: sa.ColumnElement[bool]) -> set[str]:
        query = sa.select(datasets.c.token).where(datasets.c.token.in_(tokens), condition)
        with self._transaction() as connection:
            return set(connection.scalars(query))

    def layers(
        self, stored: Stored, is_at_hand: Callable[[Stored], bool] = lambda _: False
    ) -> tuple[Stored, list[Patch]]:
        """Gives the whole copy that a dataset rests on, and the checked patches from there to it.

        It begins at the latest version that `is_at_hand` instead, if there is one.
        """
        if stored.base is None:
            return stored, []
        line = sa.select(datasets.c.token).where(datasets.c.token == stored.token)
        bases = line.cte(recursive=True)
        earlier = sa.select(holds.c.token).where(holds.c.holder == PATCH_HOLDER + bases.c.token)
        tokens = sa.select(bases.union(earlier).c.token)
        query = sa.select(datasets).where(datasets.c.token.in_(tokens))
        with self._transaction() as connection:
            rows = {row.token: row for row in connection.execute(query)}
        token: str | None = stored.token
        patched: list[tuple[Stored, list[str]]] = []
        while token in rows:
            layer, manifest = _parsed(rows[token])
            if not patched and (manifest is None or stored.id not in (None, manifest.id)):
                break
            if manifest is None or layer.base is None or (patched and is_at_hand(layer)):
                return layer, list(self._patches(stored, patched[::-1]))
            patched.append((layer, manifest.sums[PATCH]))
            token = layer.base
        raise self._lost(stored)

    def _patches(
        self, stored: Stored, layers: Sequence[tuple[Stored, list[str]]]
    ) -> Iterator[Patch]:
        """Reads the patches of these datasets, which have these sums. Small ones share a query."""
        ends = accumulate(layer.bytes for layer, _ in layers)
        for _, group in groupby(zip(ends, layers, strict=True), lambda e: e[0] // _PIECE_BYTES):
            some = [layer for _, layer in group]
            query = sa.select(pieces.c.token, pieces.c.content).where(
                pieces.c.token.in_([layer.token for layer, _ in some]),
                pieces.c.part == PATCH,
                pieces.c.position == 0,
            )
            firsts = {row.token: row.content for row in self._rows(stored, query)}
            for layer, sums in some:
                found = [firsts.get(layer.token)]
                found += [self._piece(layer, PATCH, place) for place in range(1, len(sums))]
                read = [piece for piece in found if isinstance(piece, bytes)]
                if [*map(sum_of, read)] != sums:
                    raise self._lost(stored)
                yield Patch.unpacked(b"".join(read))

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
        found = self._rows(stored, sa.select(pieces.c.content).where(*own))
        return found[0][0] if found and isinstance(found[0][0], bytes) else None

    def _rows(self, stored: Stored, query: sa.Select[Any]) -> Sequence[sa.Row[Any]]:
        try:
            with self._transaction() as connection:
                return connection.execute(query).all()
        except Refusal as refusal:
            if is_corruption(refusal.__cause__):
                raise damaged(stored.id) from refusal
            raise

    def _lost(self, stored: Stored) -> Refusal:
        """Pieces also go missing when the dataset is deleted while it is read."""
        return damaged(stored.id) if self.existing([stored.token], or_held=True) else not_found()

    def add(
        self,
        owner: str,
        content: Content,
        between_pieces: Callable[[], None],
        parent: tuple[Stored, Content] | None = None,
        move: Move | None = None,
    ) -> Stored:
        """Gives the dataset that has this content already, if any, and refuses a damaged one.

        It shares what it can with the `parent`. The `move` is made in the transaction in which
        the dataset appears. After a `LostRaceError`, nothing is stored and nothing has moved.
        """
        new = Stored.of(content, owner, content.id_for(owner), uuid.uuid4().hex)
        if earlier := self.find(owner, new.id):
            if not parent or parent[0].token != earlier.token:
                whole = self.layers(earlier)[0]
                for _ in chain(self.read(whole, LABELS), self.read(whole, VALUES)):
                    between_pieces()
            return self._publish(new, move, is_written=False) if move else earlier
        new, parts = _as_stored(new, content, parent)
        self.sweep()
        self._reserve(new, [[*map(sum_of, part)] for part in parts])
        published = None
        try:
            for part, own in enumerate(parts):
                for position, piece in enumerate(own):
                    between_pieces()
                    self._write(new, part, position, bytes(piece))
            published = self._publish(new, move)
            return published
        finally:
            if published is not new:
                with suppress(Refusal):
                    self._give_up(datasets.c.token == new.token)
                    self.sweep()

    def _reserve(self, new: Stored, sums: list[list[str]]) -> None:
        row = new._asdict() | {"id": None, "writing_at": self._database.now}
        row["warnings"] = json.dumps([[notice.code, notice.message] for notice in new.notices])
        # As bytes, because PostgreSQL's text cannot hold every character that a name can.
        row["name"] = new.name and new.name.encode()
        del row["number"], row["notices"]
        lineage: dict[str, Any] = {name: row.pop(name) for name in Manifest._field_defaults}
        notices = [astuple(notice) for notice in new.notices]
        row |= Manifest(new.id, sums, notices, **lineage).columns(row)
        is_whole = ~sa.exists().where(holds.c.holder == PATCH_HOLDER + datasets.c.token)
        usage = sa.select(
            sa.func.count().filter(is_whole), sa.func.coalesce(sa.func.sum(datasets.c.bytes), 0)
        )
        with self._transaction() as connection:
            _go_in_single_file(connection)
            count, used = connection.execute(usage.where(datasets.c.owner == new.owner)).one()
            self._require_room(0 if new.base else count, int(used), new.bytes)
            connection.execute(datasets.insert().values(row))
            base = (datasets.c.token == new.base) & datasets.c.id.is_not(None)
            if new.base and not _hold(connection, PATCH_HOLDER + new.token, base):
                raise LostRaceError

    def _require_room(self, count: int, used: int, wanted: int) -> None:
        if used + wanted > (quota := self._settings.dataset_quota_bytes):
            message = (
                f"The quota is {quota:,} bytes of datasets for each key. This key has {used:,}, "
                f"with any that its jobs or later versions still hold, and this one needs "
                f"{wanted:,}. Delete some, "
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

    def _publish(self, new: Stored, move: Move | None, is_written: bool = True) -> Stored:
        with self._transaction() as connection:
            _go_in_single_file(connection)
            if (found := _first(connection, _named(new.owner, new.id))) is None:
                if not is_written:
                    raise LostRaceError
                _go_on_writing(connection, found := new, id=new.id, writing_at=None)
            if move:
                aliases.point(connection, new.owner, move, found.token, self._settings.max_datasets)
                aliases.trim(connection, new.owner, move.alias)
            return found

    def list_aliases(self, owner: str) -> list[Alias]:
        with self._transaction() as connection:
            return aliases.listed(connection, owner)

    def point(self, owner: str, alias: str, dataset_id: str, keep: int | None) -> Stored:
        """Points an alias at a stored dataset, and deletes its versions beyond the last `keep`."""
        with self._transaction() as connection:
            _go_in_single_file(connection)
            if (found := _first(connection, _named(owner, dataset_id))) is None:
                raise not_found()
            aliases.point(connection, owner, Move(alias), found.token, self._settings.max_datasets)
            aliases.set_keep(connection, owner, alias, keep)
            aliases.trim(connection, owner, alias)
            return found

    def remove_alias(self, owner: str, alias: str) -> bool:
        """Removes an alias and leaves its datasets. Says whether there was one."""
        with self._transaction() as connection:
            _go_in_single_file(connection)
            return aliases.remove(connection, owner, alias)

    def _give_up(self, *which: sa.ColumnElement[bool]) -> None:
        update = datasets.update().where(datasets.c.writing_at.is_not(None), *which)
        with self._transaction() as connection:
            connection.execute(update.values(writing_at=None))

    def withdraw(self, stored: Stored) -> None:
        """Nobody finds it from now on. `sweep` removes its pieces."""
        self._withdraw(stored.owner, datasets.c.token == stored.token)

    def withdraw_by_id(self, owner: str, dataset_id: str) -> bool:
        """Withdraws a dataset unread, as its row may be damaged. Says whether there was one."""
        return self._withdraw(owner, _named(owner, dataset_id))

    def _withdraw(self, owner: str, which: sa.ColumnElement[bool]) -> bool:
        update = datasets.update().where(which).values(id=None)
        with self._transaction() as connection:
            _go_in_single_file(connection)
            if token := connection.scalar(update.returning(datasets.c.token)):
                aliases.forget(connection, owner, token)
            return token is not None

    def sweep(self) -> None:
        """Removes what was deleted and nothing holds, and what a writer that died has left."""
        long_ago = self._database.now - _SILENCE * self._settings.database_timeout
        is_silent = datasets.c.writing_at < long_ago
        query = sa.select(datasets.c.token).where(datasets.c.id.is_(None), ~is_held)
        with self._transaction() as connection:
            has_silent = connection.scalar(query.where(is_silent).limit(1))
        if has_silent:
            self._give_up(is_silent)
        # Removing a patch may free the version before it.
        while True:
            with self._transaction() as connection:
                tokens = connection.scalars(query.where(datasets.c.writing_at.is_(None))).all()
            if not tokens:
                break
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
            release(connection, PATCH_HOLDER + token)


def _as_stored(
    new: Stored, content: Content, parent: tuple[Stored, Content] | None
) -> tuple[Stored, list[list[memoryview]]]:
    """Gives a dataset's record and its pieces by part: a patch if that pays, or else the whole."""
    if parent:
        base, old = parent
        new, before = new._replace(parent=base.id), base.base_bytes + base.bytes
        record = _ROW_BYTES + 2 * len(json.dumps([astuple(notice) for notice in new.notices]))
        room = min(new.bytes // 2, _MOST_READ * new.bytes - before) - record
        can_patch = base.token not in BUILT_IN and base.depth < _MOST_PATCHES
        patch = Patch.between(old, content, room) if can_patch else None
        if patch and len(packed := patch.packed()) <= room:
            size, depth = len(packed) + record, base.depth + 1
            new = new._replace(bytes=size, base=base.token, depth=depth, base_bytes=before)
            return new, [[], [], pieces_of(memoryview(packed))]
    return new, [pieces_of(memoryview(content.labels)), pieces_of(content.value_bytes)]


def hold(connection: sa.Connection, holder: str, owner: str, dataset_id: str) -> None:
    """Keeps a dataset's values for `holder`, a job, even if the dataset is deleted meanwhile.

    It works in the caller's transaction, and refuses a dataset that the owner does not have.
    An alias stands for the dataset that it points at now.
    """
    if dataset_id not in BUILT_IN and not _hold(connection, holder, _named(owner, dataset_id)):
        raise not_found()


def _hold(connection: sa.Connection, holder: str, which: sa.ColumnElement[bool]) -> bool:
    # The write locks the row, so a deletion either comes first or sees the hold.
    lock = datasets.update().where(which).values(id=datasets.c.id)
    if token := connection.scalar(lock.returning(datasets.c.token)):
        connection.execute(holds.insert().values(holder=holder, token=token))
    return token is not None


def release(connection: sa.Connection, holder: str) -> None:
    """Ends every hold that `holder`, a job, has on datasets, in the caller's transaction."""
    connection.execute(holds.delete().where(holds.c.holder == holder))


def _named(owner: str, name: str) -> sa.ColumnElement[bool]:
    """Makes the condition for the dataset that has this id, or that this alias points at."""
    if is_alias(name):
        return (datasets.c.token == aliases.target_of(owner, name)) & datasets.c.id.is_not(None)
    if _ID.fullmatch(name):
        return (datasets.c.owner == owner) & (datasets.c.id == name)
    return sa.false()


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
    for name, default in Manifest._field_defaults.items():
        fields[name] = getattr(manifest, name, default)
    return Stored(*(fields[name] for name in Stored._fields)), manifest
