"""Datasets as requests use them: found by owner and id or alias, loaded once, and cached."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from app.core.history.source import Source
from app.core.notices.base import Notice
from app.core.numerics.arrays import Floats
from app.datasets.aliases import LostRaceError, Move, is_alias, require_alias
from app.datasets.appending import appended
from app.datasets.built_in import built_in
from app.datasets.cache import Cache, Shelf
from app.datasets.content import Content, Draft, checked, surveyed, unread_in
from app.datasets.folder import Folder
from app.datasets.leases import ALIAS_LEASE_SECONDS, Leases
from app.datasets.patches import patched_labels, patched_values
from app.datasets.store import DatasetStore, Stored, damaged, not_found, pieces_of
from app.datasets.tables import LABELS, VALUES
from app.demo.samples import BUILT_IN, FUND_DATASET
from app.operations.room import recall_large
from app.schemas.base import quoted
from app.schemas.problems import Refusal
from app.storage.database import Database
from app.storage.sums import sum_of

logger = logging.getLogger(__name__)

TIDY_SECONDS = 10

# A smaller dataset comes quickly enough from the database.
_COPIED_BYTES = 16 * 2**20
# The cache should hold a dataset, its losses, and what is fitted to them.
_CACHED_MULTIPLE = 2.5
_TOKENS_IN_A_QUERY = 500
_SOURCE = "source"


class _Loaded(NamedTuple):
    """A dataset in memory. Its labels are an array of bytes, so that the cache weighs them."""

    source: Source
    labels: NDArray[np.uint8]


class Library:
    """A process's access to stored datasets, by their owner and id.

    It joins the database, which holds them, to the caches on local disk and in memory.
    """

    def __init__(self, database: Database) -> None:
        self.settings = settings = database.settings
        self.store = DatasetStore(database)
        self.cache = Cache(settings.cache_bytes)
        self.folder = Folder(settings.data_dir / "datasets", settings.cache_disk_bytes)
        self._leases = Leases(self.store)
        # Made now, because `known` runs on the event loop.
        built_in(FUND_DATASET)
        # Values that a running call or a cached sample still holds are never loaded a second time.
        self._in_use: WeakValueDictionary[str, Floats] = WeakValueDictionary()

    def known(self, owner: str, dataset_id: str) -> Stored | None:
        """Without asking the database. None says nothing."""
        if dataset_id in BUILT_IN:
            return built_in(dataset_id)[1]._replace(owner=owner)
        return self._leases.current(owner, dataset_id)

    def find(self, owner: str, dataset_id: str) -> Stored | None:
        return self.known(owner, dataset_id) or self._leases.take(owner, dataset_id)

    def held(self, owner: str, dataset_id: str, holder: str) -> Source:
        """For a job, whose dataset may have been deleted since it was accepted."""
        # An alias may have moved since then.
        known = None if is_alias(dataset_id) else self.known(owner, dataset_id)
        if (stored := known or self.store.held_by(holder)) is None:
            raise not_found()
        return self.source(
            stored._replace(id=stored.id or self.store.first_id(stored) or dataset_id)
        )

    def page(self, owner: str, before: int | None, limit: int) -> list[Stored]:
        shared = [built_in(dataset_id)[1] for dataset_id in BUILT_IN]
        shared = [stored for stored in shared if before is None or stored.number < before]
        return [*self.store.page(owner, before, limit), *shared][:limit]

    def is_loaded(self, stored: Stored) -> bool:
        return self._shelf(stored).has(_SOURCE)

    def source(self, stored: Stored) -> Source:
        return self._loaded(stored).source

    def content(self, stored: Stored) -> Content:
        """Gives a dataset as it was sent. Its values may be the cache's, so do not change them."""
        source, labels = self._loaded(stored)
        values = source.quotes.as_sent(source.quotes.values)
        content = Content.restored(labels.tobytes(), values)
        quotes = replace(content.quotes, absolute=source.quotes.absolute)
        return replace(content, quotes=quotes, name=stored.name)

    def labels(self, stored: Stored) -> bytes:
        if stored.token in BUILT_IN:
            return built_in(stored.token)[0].labels
        whole, patches = self.store.layers(stored)
        labels = b"".join(self.store.read(whole, LABELS))
        return patched_labels(labels, patches) if patches else labels

    def add(
        self,
        owner: str,
        draft: Draft,
        onto: Stored | None,
        pause: Callable[[], None],
        alias: str | None = None,
    ) -> Stored:
        """Stores an upload, alone or after the rows of `onto`, and points `alias` at the result.

        `pause` is called between steps, and may raise to leave nothing stored.
        """
        if alias is not None:
            require_alias(alias)
        parent = (onto, self.content(onto)) if onto else None
        if parent:
            content = appended(
                parent[1], draft, self.settings.dataset_limits, self.folder.scratch_array
            )
        else:
            content = checked(draft)
        content, stored = surveyed(content), None
        while stored is None:
            try:
                stored = self.store.add(
                    owner, content, pause, parent, Move(alias) if alias else None
                )
            except LostRaceError:
                # What it was to share is deleted, so it is stored whole.
                parent = None
        if alias:
            _outwait_alias_leases(time.monotonic())
        return _as_answered(stored, content.notices, draft.name)

    def change(
        self,
        owner: str,
        dataset_id: str,
        make: Callable[[Content], Content],
        pause: Callable[[], None],
    ) -> Stored:
        """Stores what `make` makes of a dataset. If `dataset_id` is an alias, it moves there.

        `make` must leave its argument as it is, and is called again on the newer version if
        another change came first. Equal content stores and moves nothing. The result has the
        warnings that `make` gave. `pause` is called between steps, and may raise to stop it all.
        """
        while True:
            pause()
            if (base := self._latest(owner, dataset_id)) is None:
                raise not_found("id")
            move = Move(dataset_id, base.token) if is_alias(dataset_id) else None
            try:
                content = make(old := self.content(base))
                stored = self.store.add(owner, content, pause, (base, old), move)
            except LostRaceError:
                continue
            except Refusal as refusal:
                if refusal.code == "dataset_not_found" and move:
                    continue
                raise
            moved_at = time.monotonic()
            self._keep_in_memory(stored, content)
            # Even if nothing moved: this may repeat a change whose replica died before it waited.
            if move:
                _outwait_alias_leases(moved_at)
            name = content.name if content.name != old.name else None
            return _as_answered(stored, content.notices, name)

    def point(self, owner: str, alias: str, dataset_id: str, keep: int | None) -> Stored:
        """Points an alias at a dataset, or at the key's own copy of a built-in one."""
        require_alias(alias)
        if dataset_id in BUILT_IN:
            dataset_id = self.store.add(owner, built_in(dataset_id)[0], lambda: None).id
        stored = self.store.point(owner, alias, dataset_id, keep)
        _outwait_alias_leases(time.monotonic())
        return stored

    def remove_alias(self, owner: str, alias: str) -> None:
        """Removes an alias from every replica, and leaves its datasets."""
        require_alias(alias)
        if not self.store.remove_alias(owner, alias):
            message = "There is no such alias. GET /v1/aliases lists those of this key."
            raise Refusal.on("alias", message, "dataset_not_found")
        _outwait_alias_leases(time.monotonic())

    def _latest(self, owner: str, dataset_id: str) -> Stored | None:
        """Finds a dataset on the database's present word, and on no lease."""
        find = self.known if dataset_id in BUILT_IN else self.store.find
        return find(owner, dataset_id)

    def withdraw(self, owner: str, dataset_id: str) -> None:
        """Other replicas may take requests for it until their leases run out."""
        if dataset_id in BUILT_IN:
            message = "Every key shares this demo dataset, so it stays. It uses none of the quota."
            raise Refusal.on("id", message, "dataset_read_only")
        if not self.store.withdraw_by_id(owner, dataset_id):
            raise not_found("id")

    def tidy(self) -> None:
        """Frees the database, this host's disk and this process's memory of what is deleted."""
        self.store.sweep()
        # A deleted dataset's copy on the disk still serves the versions that are patches on it.
        self.folder.discard(
            _without(self.folder.tokens(), partial(self.store.existing, or_held=True))
        )
        cached = {token for (_, token), _ in self.cache.entries()}
        gone = _without(cached.difference(BUILT_IN), self.store.usable)
        self.cache.forget(lambda key: key[0][1] in gone)

    def keep_tidy(self, until: threading.Event) -> None:
        while not until.wait(min(TIDY_SECONDS, self.settings.database_timeout)):
            try:
                self.tidy()
            except Refusal:
                continue
            except Exception:
                logger.exception("Deleted datasets could not be tidied away")

    def _shelf(self, stored: Stored) -> Shelf:
        return Shelf(self.cache, (stored.owner, stored.token))

    def _loaded(self, stored: Stored) -> _Loaded:
        return recall_large(self._shelf(stored), _SOURCE, lambda: self._load(stored), _size(stored))

    def _keep_in_memory(self, stored: Stored, content: Content) -> None:
        """Spares the first request on a new version from loading it."""

        def make() -> _Loaded:
            values = content.quotes.values
            if stored.kind == "pnl":
                values = np.negative(values, order="C")
            else:
                # An array that owns no memory may be a scratch file's.
                values = np.require(values, np.float64, ["C", "W", "O"])
            return self._restored(stored, content.labels, values)

        # The change is stored, so nothing that goes wrong here may refuse it.
        if _size(stored) <= self.cache.budget:
            with suppress(MemoryError, Refusal):
                self._shelf(stored).recall(_SOURCE, make)

    def _load(self, stored: Stored) -> _Loaded:
        if stored.token in BUILT_IN:
            return self._as_loaded(stored, content := built_in(stored.token)[0], content.labels)
        if (values := self._in_use.get(stored.token)) is not None:
            return self._restored(stored, self.labels(stored), values)
        try:
            labels, values = self._read(stored)
        except Refusal as refusal:
            if refusal.code == "dataset_damaged" and stored.base:
                # The damage may lie in an earlier version, which the caller did not name.
                raise damaged(stored.id) from refusal
            raise
        self._warn_if_uncached(stored)
        return self._restored(stored, labels, values)

    def _read(self, stored: Stored) -> tuple[bytes, Floats]:
        """Reads labels and values, beginning with an earlier version if one is in memory."""
        base, patches = self.store.layers(stored, self.is_loaded)
        space = None
        if patches and (loaded := self._shelf(base).peek(_SOURCE)) is not None:
            labels, values = loaded.labels.tobytes(), loaded.source.quotes.values
        elif base.base:
            # It has left the cache just now.
            labels, values = self._read(base)
        else:
            # The whole copy is read into the memory that the version will have.
            labels, space = self.labels(base), np.empty(max(base.values, stored.values), "<f8")
            values = self._values(base, space[: base.values].reshape(base.series_count, base.rows))
        if not patches:
            return labels, values
        values = patched_values(values, patches, stored.kind == "pnl", space)
        return patched_labels(labels, patches), values

    def _restored(self, stored: Stored, labels: bytes, values: Floats) -> _Loaded:
        self._in_use[stored.token] = values
        return self._as_loaded(stored, Content.restored(labels, values), labels)

    def _as_loaded(self, stored: Stored, content: Content, labels: bytes) -> _Loaded:
        source = content.source(self._shelf(stored))
        quotes = source.quotes
        # Now, so that the cache weighs them and the event loop never computes them.
        _ = quotes.column_of, quotes.gappy, quotes.calendar and quotes.calendar.seconds
        _ = source.terms and source.terms.rates
        unread = [name for notice in stored.notices for name in unread_in(notice, quotes)]
        source = replace(source, unread=tuple(unread), dataset=stored.id)
        return _Loaded(source, np.frombuffer(labels, np.uint8))

    def _warn_if_uncached(self, stored: Stored) -> None:
        if _size(stored) > self.cache.budget > 0:
            logger.warning(
                "Dataset %s does not fit in the cache, so each call loads it again. "
                "Set TAILGAUGE_CACHE_BYTES to %d or more",
                stored.id,
                _CACHED_MULTIPLE * _size(stored),
            )

    def _values(self, stored: Stored, values: Floats) -> Floats:
        """Fills `values` with checked ones. P&L comes as losses, as every model reads it."""
        is_copied = 8 * stored.values >= _COPIED_BYTES
        if is_copied and (copy := self._sound_copy(stored, values)) is not None:
            return copy
        filled = 0
        for piece in self.store.read(stored, VALUES):
            values.reshape(-1)[filled : filled + len(piece) // 8] = np.frombuffer(piece, "<f8")
            filled += len(piece) // 8
        if stored.kind == "pnl":
            np.negative(values, out=values)
        if is_copied:
            self.folder.keep(stored.token, values.nbytes, [values.data])
        return values

    def _sound_copy(self, stored: Stored, into: Floats) -> Floats | None:
        if (
            copy := self.folder.copy_of(stored.token, stored.series_count, stored.rows, into)
        ) is None:
            return None
        found = [
            sum_of((-np.frombuffer(piece, "<f8")).data if stored.kind == "pnl" else piece)
            for piece in pieces_of(copy.data.cast("B"))
        ]
        if found == self.store.sums(stored)[VALUES]:
            return copy
        logger.warning("This host's copy of dataset %s is damaged, and is made again", stored.id)
        return None


def _size(stored: Stored) -> int:
    """Gives about the bytes that a dataset takes in memory, even if it is stored as a patch."""
    return max(stored.bytes, 8 * stored.values)


def _without(tokens: set[str], found_among: Callable[[list[str]], set[str]]) -> set[str]:
    """Gives the tokens that a query does not find, asking about a few hundred at a time."""
    waiting = iter(tokens)
    while some := list(islice(waiting, _TOKENS_IN_A_QUERY)):
        tokens = tokens - found_among(some)
    return tokens


def _outwait_alias_leases(moved_at: float) -> None:
    """Waits until no replica can trust what it was told before an alias moved."""
    time.sleep(max(0.0, moved_at + ALIAS_LEASE_SECONDS - time.monotonic()))


def _as_answered(stored: Stored, notices: list[Notice], name: str | None) -> Stored:
    """Gives a dataset with this upload's own warnings, and says so if its `name` was not taken."""
    if name not in (None, stored.name):
        label = quoted(stored.name) if stored.name else "no name"
        message = f"This content was stored already, under {label}, and stays so."
        notices = [*notices, Notice("already_stored", message)]
    return stored._replace(notices=notices)
