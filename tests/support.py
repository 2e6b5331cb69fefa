"""Starts the real service for tests and benchmarks, and makes data for them."""

import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from types import FunctionType

import httpx2
import numpy as np
import orjson
from numba.core.dispatcher import Dispatcher

from app.core.notices.catalogue import ERRORS, WARNINGS
from app.datasets.cache import Cache, Shelf
from app.datasets.content import Content, Draft
from app.datasets.terms import settled
from app.demo.samples import index_closes
from app.operations.catalogue import OPERATIONS
from app.operations.data import quotes_of
from app.schemas.data import Data
from app.schemas.datasets import DatasetFields
from app.schemas.parsing import parse
from app.warm_up import warm_up

TAILGAUGE = [sys.executable, "-m", "app"]


def encode(body):
    return orjson.dumps(body, option=orjson.OPT_SERIALIZE_NUMPY, default=np.ndarray.tolist)


def compute(operation, /, **body):
    """Runs an operation in this process, as its route would. A `dataset` is from `stored`."""
    found = OPERATIONS[operation]
    warm_up()
    before = compiled_signatures()
    source = body.pop("dataset", None)
    request = parse(found.request, encode(body | ({"dataset": "id"} if source else {})), None)
    result = found.plan(request, source=source).run().model_dump()
    assert not (late := compiled_signatures() - before), f"warm_up left out {late}"
    assert codes(result) <= WARNINGS.keys()
    return result


@cache
def kernels():
    modules = [module for name, module in sys.modules.items() if name.startswith("app.")]
    items = [item for m in modules for item in vars(m).values()]
    items += [vars(item).get("kernel") for item in items if isinstance(item, FunctionType)]
    return {item for item in items if isinstance(item, Dispatcher)}


def compiled_signatures():
    return {(kernel.__name__, types) for kernel in kernels() for types in kernel.overloads}


def codes(result):
    return {warning["code"] for warning in result["warnings"]}


def pairs(result):
    """(levels, 2): VaR and ES."""
    return np.array([[e["var"], e["es"]] for e in result["estimates"]], dtype=float)


@cache
def index_losses():
    """Daily log losses of the S&P 500 and NASDAQ, 1999 to 2018."""
    return {name: -np.diff(np.log(closes)) for name, closes in index_closes()[1].items()}


def garch_losses(rng, size, omega=2e-6, alpha=0.08, beta=0.9, df=None):
    shocks = rng.normal(size=size) if df is None else rng.standard_t(df, size) * (1 - 2 / df) ** 0.5
    losses, variance = np.empty(size), omega / (1 - alpha - beta)
    for t, shock in enumerate(shocks):
        losses[t] = variance**0.5 * shock
        variance = omega + alpha * losses[t] ** 2 + beta * variance
    return losses


def correlated_losses(rng, size, series):
    """A GARCH market factor, and GARCH noise of each series' own."""
    market, *own = (garch_losses(rng, size, df=8) for _ in range(series + 1))
    return market[:, None] * rng.uniform(0.7, 1.2, series) + 0.7 * np.transpose(own)


def differences(function, point, step=1e-6):
    """Central finite differences, one row for each coordinate."""
    steps = step * np.eye(len(point))
    return np.array([(function(point + h) - function(point - h)) / (2 * step) for h in steps])


class Api(httpx2.Client):
    process = folder = None

    def send_json(self, route, body, **options):
        content = body if isinstance(body, bytes) else encode(body)
        return self.post(f"/v1/{route}", content=content, **options)

    def call(self, route, /, **body):
        response = self.send_json(route, body)
        assert response.status_code == 200, response.text
        assert codes(response.json()) <= WARNINGS.keys()
        return response.json()

    def submit(self, route, /, **body):
        response = self.send_json(f"jobs/{route}", body)
        assert response.status_code == 202, response.text
        return response.json()["id"]

    def job(self, job_id, wait=0):
        return self.get(f"/v1/jobs/{job_id}", params={"wait": wait}).json()

    def result(self, job_id):
        job = self.job(job_id, wait=200)
        assert job["status"] == "succeeded", job
        return self.get(f"/v1/jobs/{job_id}/result").json()

    def refusal(self, route, body, status=422):
        response = self.send_json(route, body)
        assert response.status_code == status, response.text[:500]
        assert response.headers["content-type"] == "application/problem+json"
        assert response.json()["code"] in ERRORS
        return response.json()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, seconds=60, pause=0.05):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"still waiting after {seconds} s"
        time.sleep(pause)
    return found


@contextmanager
def running(command, folder, **settings):
    """A process with these TAILGAUGE_* settings, whose output goes to folder/log."""
    settings = {"data_dir": folder / "data", **settings}
    environment = {k: v for k, v in os.environ.items() if not k.startswith("TAILGAUGE_")}
    environment |= {f"TAILGAUGE_{name.upper()}": str(value) for name, value in settings.items()}
    with (folder / "log").open("ab") as log:
        process = subprocess.Popen(command, env=environment, stdout=log, stderr=log)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(30)
        except subprocess.TimeoutExpired:
            process.kill()
            raise


@contextmanager
def service(folder, *arguments, command=(*TAILGAUGE, "serve"), **settings):
    port = free_port()
    with (
        running([*command, "--port", str(port), *arguments], folder, **settings) as process,
        Api(base_url=f"http://127.0.0.1:{port}", timeout=300, trust_env=False) as api,
    ):
        api.process, api.folder = process, folder

        def is_ready():
            assert process.poll() is None, (folder / "log").read_text()
            try:
                return api.get("/ready").status_code == 200
            except httpx2.TransportError:
                return False

        wait_until(is_ready, 300)
        yield api


def stored(cache=None, attributes=None, **data):
    """A dataset as a plan sees it, with no database behind it.

    It takes the fields of an upload. `attributes` may also be attribute -> each series' text.
    """
    by_name = all(isinstance(texts, dict) for texts in (attributes or {}).values())
    sent = {name: data.pop(name) for name in DatasetFields.model_fields if name in data}
    quotes = quotes_of(parse(Data, encode(data), None))
    sent["attributes"] = attributes if attributes and by_name else {}
    draft = Draft(quotes.kind, None, None, quotes.names, quotes.values, None)
    draft = draft.described_by(parse(DatasetFields, encode(sent), None))
    quotes = replace(quotes, price_changes=draft.price_changes or "simple")
    terms, quotes = settled(draft.terms, quotes)
    if quotes.kind == "pnl":
        quotes = replace(quotes, values=-quotes.values)
    content = Content(quotes, draft.attributes if by_name else attributes, terms=terms)
    return content.source(Shelf(cache or Cache(2**30), object()))
