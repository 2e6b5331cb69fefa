"""One request to the service, tried again for as long as that is worth it."""

import json
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from itertools import count
from typing import Any
from urllib.parse import quote

import httpx

from tailgauge.errors import Refusal, Unreachable
from tailgauge.results import Record

_BUSY, _NO_ANSWER_BEHIND_A_PROXY = (429, 503), (502, 504)
_FIRST_PAUSE, _LONGEST_PAUSE = 0.2, 5.0
# A wrong address should show at once, so a connection that fails is tried only this often.
_CONNECTIONS = 3
_NEVER_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout)


class Transport:
    def __init__(self, http: httpx.Client, patience: float) -> None:
        self.http, self.patience = http, patience

    def send(
        self, method: str, path: str, *, retry: bool = True, persist: bool = False, **content: Any
    ) -> httpx.Response:
        """Any request may be repeated: calls store nothing, a dataset's id is that of its content,
        an alias takes a change only once, and a submission carries a key. `persist` also waits for
        a service that is down."""
        deadline = time.monotonic() + (self.patience if retry else 0)
        may_be_done = False
        for attempt in count(1):
            pause = min(_FIRST_PAUSE * 2 ** min(attempt - 1, 8), _LONGEST_PAUSE)
            may_reconnect, failure = persist or attempt < _CONNECTIONS, Exception()
            try:
                response = self.http.request(method, path, **content)
            except httpx.TransportError as error:
                failure = Unreachable(f"No answer from {self.http.base_url}: {error}")
                failure.__cause__, is_worth_it = error, may_reconnect
                may_be_done |= not isinstance(error, _NEVER_SENT)
            else:
                if response.is_success:
                    return response
                status, failure = response.status_code, _refusal_of(response)
                # An earlier try, whose reply was lost, has deleted it.
                if method == "DELETE" and may_be_done and status == 404:
                    return response
                may_be_done |= status >= 500
                is_worth_it = status in _BUSY or (
                    status in _NO_ANSWER_BEHIND_A_PROXY and may_reconnect
                )
                pause = max(_retry_after(response, pause), _FIRST_PAUSE)
            if not is_worth_it or time.monotonic() + pause > deadline:
                break
            time.sleep(pause)
        raise failure

    def read(self, method: str, path: str, **options: Any) -> Record:
        return record_of(self.send(method, path, **options))

    def pages(self, path: str, key: str, **query: Any) -> Iterator[Record]:
        while True:
            page = self.read("GET", path, params=query)
            yield from page[key]
            if page.get("next_cursor") is None:
                return
            query["cursor"] = page.next_cursor


def segment_of(named: str | Mapping[str, Any]) -> str:
    """The id of a job or a dataset, as one part of a path."""
    return quote(named if isinstance(named, str) else named["id"], safe="")


def record_of(response: httpx.Response) -> Record:
    found: Record = json.loads(response.content, object_hook=Record)
    return found


def _refusal_of(response: httpx.Response) -> Refusal:
    with suppress(ValueError, KeyError, TypeError):
        return Refusal(record_of(response))
    detail = f"{response.url.path} answered {response.reason_phrase}. {response.text[:200]}"
    return Refusal({"status": response.status_code, "code": "http_error", "detail": detail})


def _retry_after(response: httpx.Response, otherwise: float) -> float:
    text = response.headers.get("retry-after", "")
    with suppress(ValueError):
        return float(text)
    with suppress(ValueError, TypeError):
        return (parsedate_to_datetime(text) - datetime.now(UTC)).total_seconds()
    return otherwise
