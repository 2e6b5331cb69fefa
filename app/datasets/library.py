"""Datasets as requests use them: found by owner and id, loaded once, and cached."""

import logging
import threading
from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from weakref import WeakValueDictionary

import numpy as np
import orjson

from app.core.history.source import Source
from app.core.notices.base import Notice
from app.core.numerics.arrays import Floats
from app.datasets.appending import appended
from app.datasets.built_in import built_in
from app.datasets.cache import Cache, Shelf
from app.datasets.content import Content, Draft, checked, stored_terms, surveyed, unread_in
from app.datasets.folder import Folder
from app.datasets.leases import Leases
from app.datasets.store import DatasetStore, Stored, not_found, pieces_of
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
        if (stored := self.known(owner, dataset_id) or self.store.held_by(holder)) is None:
            raise not_found()
        return self.source(stored._replace(id=dataset_id))

    def page(self, owner: str, before: int | None, limit: int) -> list[Stored]:
        shared = [built_in(dataset_id)[1] for dataset_id in BUILT_IN]
        shared = [stored for stored in shared if before is None or stored.number < before]
        return [*self.store.page(owner, before, limit), *shared][:limit]

    def is_loaded(self, stored: Stored) -> bool:
        return self._shelf(stored).has(_SOURCE)

    def source(self, stored: Stored) -> Source:
        shelf = self._shelf(stored)
        return recall_large(shelf, _SOURCE, lambda: self._load(stored, shelf), stored.bytes)

    def labels(self, stored: Stored) -> bytes:
        if stored.token in BUILT_IN:
            return built_in(stored.token)[0].labels
        return b"".join(self.store.read(stored, LABELS))

    def add(
        self, owner: str, draft: Draft, onto: Stored | None, pause: Callable[[], None]
    ) -> Stored:
        """`pause` is called between steps, and may raise to leave nothing stored."""
        if onto is None:
            content = checked(draft)
        else:
            source = self.source(onto)
            terms = stored_terms(orjson.loads(self.labels(onto)))
            old = Content(source.quotes, source.attributes, onto.name, terms=terms)
            content = appended(old, draft, self.settings.dataset_limits, self.folder.scratch_array)
        content = surveyed(content)
        stored, notices = self.store.add(owner, content, pause), content.notices
        if draft.name not in (None, stored.name):
            label = quoted(stored.name) if stored.name else "no name"
            message = f"This content was stored already, under {label}, and stays so."
            notices = [*notices, Notice("already_stored", message)]
        return stored._replace(notices=notices)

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
        gone = self.folder.tokens() | {token for (_, token), _ in self.cache.entries()}
        gone.difference_update(BUILT_IN)
        tokens = iter(list(gone))
        while some := list(islice(tokens, _TOKENS_IN_A_QUERY)):
            gone -= self.store.existing(some, or_held=True)
        self.folder.discard(gone)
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

    def _load(self, stored: Stored, shelf: Shelf) -> Source:
        if stored.token in BUILT_IN:
            content = built_in(stored.token)[0]
        else:
            labels = self.labels(stored)
            if (values := self._in_use.get(stored.token)) is None:
                values = self._in_use[stored.token] = self._values(stored)
                self._warn_if_uncached(stored)
            content = Content.restored(labels, values)
        source = content.source(shelf)
        quotes = source.quotes
        # Now, so that the cache weighs them and the event loop never computes them.
        _ = quotes.column_of, quotes.gappy, quotes.calendar and quotes.calendar.seconds
        _ = source.terms and source.terms.rates
        unread = [name for notice in stored.notices for name in unread_in(notice, quotes)]
        return replace(source, unread=tuple(unread))

    def _warn_if_uncached(self, stored: Stored) -> None:
        if stored.bytes > self.cache.budget > 0:
            logger.warning(
                "Dataset %s does not fit in the cache, so each call loads it again. "
                "Set TAILGAUGE_CACHE_BYTES to %d or more",
                stored.id,
                _CACHED_MULTIPLE * stored.bytes,
            )

    def _values(self, stored: Stored) -> Floats:
        """Loads checked values into memory. P&L comes as losses, as every model reads it."""
        shape, is_copied = (stored.series_count, stored.rows), 8 * stored.values >= _COPIED_BYTES
        if is_copied and (copy := self._sound_copy(stored)) is not None:
            return copy
        values, filled = np.empty(shape, "<f8"), 0
        for piece in self.store.read(stored, VALUES):
            values.reshape(-1)[filled : filled + len(piece) // 8] = np.frombuffer(piece, "<f8")
            filled += len(piece) // 8
        if stored.kind == "pnl":
            np.negative(values, out=values)
        if is_copied:
            self.folder.keep(stored.token, values.nbytes, [values.data])
        return values

    def _sound_copy(self, stored: Stored) -> Floats | None:
        if (copy := self.folder.copy_of(stored.token, stored.series_count, stored.rows)) is None:
            return None
        found = [
            sum_of((-np.frombuffer(piece, "<f8")).data if stored.kind == "pnl" else piece)
            for piece in pieces_of(copy.data.cast("B"))
        ]
        if found == self.store.sums(stored)[VALUES]:
            return copy
        logger.warning("This host's copy of dataset %s is damaged, and is made again", stored.id)
        return None
