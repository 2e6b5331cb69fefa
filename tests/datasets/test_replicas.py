"""Two replicas on PostgreSQL change one alias at once, through kill -9 and lost replies."""

import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import httpx2
import numpy as np
import pytest

from tests.datasets.support import store
from tests.datasets.test_durability import library_in
from tests.datasets.test_versions import DAYS
from tests.support import encode, service, wait_until

SERIES, ROWS, CHANGES = 8, 400, 24
NAMES = [f"s{n}" for n in range(SERIES)]


def lose_the_reply(api, route, body, seconds):
    """Sends a whole request, and hangs up after `seconds` without reading."""
    content = encode(body)
    head = f"POST /v1/{route} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(content)}\r\n\r\n"
    with suppress(OSError), socket.create_connection(("127.0.0.1", api.base_url.port)) as line:
        line.sendall(head.encode() + content)
        time.sleep(seconds)


@pytest.mark.drill
def test_every_acknowledged_change_is_applied_once_and_seen_everywhere(tmp_path, postgres, rng):
    database = {"database_url": postgres.new_database()}
    prices = 100 * np.exp(rng.normal(0, 0.01, (SERIES, ROWS + CHANGES)).cumsum(axis=1))
    acknowledged, seen, is_over = [], [], threading.Event()
    # One unit of each series, so that the book's value shows which closes were used.
    book = {"dataset": "closes", "quantities": dict.fromkeys(NAMES, 1)}

    def rows(start, stop):
        closes = dict(zip(NAMES, prices[:, start:stop], strict=True))
        return {"dates": DAYS[start:stop], "prices": closes}

    def answer(replica, route, body):
        """Repeats a request, on each replica in turn, until one answers it."""
        for attempt in range(200):
            with suppress(httpx2.TransportError):
                response = replicas[(replica + attempt) % 2].send_json(route, body)
                if response.status_code != 503:
                    assert response.is_success, response.text
                    return response.json()
        raise AssertionError("No replica answers.")

    def write(replica, route, bodies):
        for n, body in enumerate(bodies):
            if n % 2:
                lose_the_reply(replicas[(replica + n // 2) % 2], route, body, 0.004 * n)
            made = answer(replica + n, route, body)["id"]
            acknowledged.append(made)
            for each in 0, 1:
                seen.append((made, answer(each, "risk", book)))

    def read(replica):
        """Keeps a replica's lease on the alias fresh."""
        while not is_over.wait(0.005):
            seen.append((acknowledged[-1], answer(replica, "risk", book)))

    appends = [rows(day, day + 1) for day in range(ROWS, ROWS + CHANGES)]
    # A split that was applied twice would show.
    splits = [
        {"splits": [{"series": NAMES[n % SERIES], "date": DAYS[10 + n], "ratio": 2}]}
        for n in range(CHANGES)
    ]
    with ExitStack() as stack, ThreadPoolExecutor(4) as pool:

        def start():
            return stack.enter_context(service(tmp_path, job_workers=0, **database))

        replicas = [start(), start()]
        acknowledged.append(store(replicas[0], alias="closes", **rows(0, ROWS))["id"])
        readers = [pool.submit(read, replica) for replica in (0, 1)]
        try:
            for victim, half in enumerate([slice(CHANGES // 2), slice(CHANGES // 2, None)]):
                enough = len(acknowledged) + CHANGES // 2
                writers = [
                    pool.submit(write, 0, "datasets/closes/append", appends[half]),
                    pool.submit(write, 1, "datasets/closes/revise", splits[half]),
                ]
                wait_until(lambda: len(acknowledged) >= enough, pause=0.01)  # noqa: B023
                replicas[victim].process.kill()
                for writer in writers:
                    writer.result()
                if not victim:
                    replicas[victim] = start()
        finally:
            is_over.set()
        for reader in readers:
            reader.result()

    library = library_in(tmp_path, database)
    line = [library.store.find("", "closes")]
    while line[0].parent:
        line.insert(0, library.store.find("", line[0].parent))
    place = {stored.id: n for n, stored in enumerate(line)}
    assert len(line) == 1 + 2 * CHANGES and place.keys() >= set(acknowledged)
    expected = prices.copy()
    for n in range(CHANGES):
        expected[n % SERIES, : 10 + n] /= 2
    np.testing.assert_array_equal(library.content(line[-1]).quotes.values, expected)
    for before, result in seen:
        used = result["data_used"]
        assert place[used["dataset"]] >= place[before]
        stored = line[place[used["dataset"]]]
        assert (used["as_of"], result["observations"]) == (stored.as_of, stored.rows - 1)
        assert used["net_value"] == pytest.approx(prices[:, stored.rows - 1].sum(), rel=1e-12)
    # One version has one answer, from whichever replica and at whatever time.
    answers = {(result["data_used"]["dataset"], encode(result)) for _, result in seen}
    assert len(answers) == len(dict(answers))
