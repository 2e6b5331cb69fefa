"""How a process knows that a dataset exists without asking the database for each request.

The database's word holds for a moment. A deletion outwaits that, so once it has answered, no
replica takes a request for the dataset. Leases in use are renewed before they run out.

Every change through an alias outwaits the alias's leases too, so those are much shorter. They are
not renewed ahead, which would take a hundred queries a second: the next request takes a new one.
"""

import logging
import threading
import time
from dataclasses import dataclass

from app.datasets.aliases import is_alias
from app.datasets.store import DatasetStore, Stored
from app.schemas.problems import Refusal

logger = logging.getLogger(__name__)

LEASE_SECONDS = 0.25
ALIAS_LEASE_SECONDS = 0.02

_RENEWAL_SECONDS = 0.1
_IDLE_SECONDS = 300
_MOST_RENEWED = 200


@dataclass
class _Lease:
    stored: Stored
    confirmed_at: float
    """When the question was put to the database, which is before it was answered."""
    used_at: float


class Leases:
    def __init__(self, store: DatasetStore) -> None:
        self._store = store
        self._leases: dict[tuple[str, str], _Lease] = {}
        self._of_aliases: dict[tuple[str, str], _Lease] = {}
        self._lock = threading.Lock()
        self._is_renewing = False

    def current(self, owner: str, dataset_id: str) -> Stored | None:
        if lease := self._of_aliases.get((owner, dataset_id)):
            is_current = time.monotonic() - lease.confirmed_at <= ALIAS_LEASE_SECONDS
            return lease.stored if is_current else None
        lease, now = self._leases.get((owner, dataset_id)), time.monotonic()
        if lease is None or now - lease.confirmed_at > LEASE_SECONDS:
            return None
        lease.used_at = now
        return lease.stored

    def take(self, owner: str, dataset_id: str) -> Stored | None:
        now = time.monotonic()
        stored = self._store.find(owner, dataset_id)
        if stored is not None and is_alias(dataset_id):
            with self._lock:
                if len(self._of_aliases) >= _MOST_RENEWED:
                    self._of_aliases.clear()
                self._of_aliases[owner, dataset_id] = _Lease(stored, now, now)
        elif stored is not None:
            with self._lock:
                self._leases[owner, dataset_id] = _Lease(stored, now, now)
                if not self._is_renewing:
                    threading.Thread(target=self._keep_renewing, daemon=True).start()
                    self._is_renewing = True
        return stored

    def _keep_renewing(self) -> None:
        while True:
            time.sleep(_RENEWAL_SECONDS)
            now = time.monotonic()
            with self._lock:
                latest = sorted(self._leases.items(), key=lambda item: -item[1].used_at)
                self._leases = {
                    name: lease
                    for name, lease in latest[:_MOST_RENEWED]
                    if now - lease.used_at < _IDLE_SECONDS
                }
                if not (leases := list(self._leases.values())):
                    self._is_renewing = False
                    return
            existing = self._existing([lease.stored.token for lease in leases])
            for lease in leases:
                if lease.stored.token in existing:
                    lease.confirmed_at = now
                else:
                    lease.used_at = now - _IDLE_SECONDS

    def _existing(self, tokens: list[str]) -> set[str]:
        try:
            return self._store.existing(tokens)
        except Exception as error:
            if not isinstance(error, Refusal):
                logger.exception("The leases on datasets could not be renewed")
            return set()
