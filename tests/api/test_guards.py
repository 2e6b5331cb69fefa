"""Keys, limits, overload, logs and stopping."""

import asyncio
import gzip
import json
import re
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from app.main import create_app
from app.settings import Settings
from tests.support import TAILGAUGE, Api, encode, index_losses, running, service, wait_until

SMALL = {"losses": [1, 2, 3]}
HEAVY = {
    "losses": index_losses()["SP500"],
    "interval": {"type": "bootstrap", "resamples": 1_000_000},
}
ALICE, BOB = {"X-API-Key": "alice-secret"}, {"Authorization": "Bearer bob-secret"}


def sample(api, name, headers=None, **labels):
    families = text_string_to_metric_families(api.get("/metrics", headers=headers).text)
    return sum(
        s.value
        for f in families
        for s in f.samples
        if s.name == name and labels.items() <= s.labels.items()
    )


@pytest.mark.drill
def test_keys_logs_and_metrics_over_several_processes(tmp_path):
    with service(tmp_path, "--workers", "2", api_keys="alice-secret, bob-secret") as api:
        for path in (
            "/",
            "/upload.js",
            "/upload/work.js",
            "/demo.csv",
            "/health",
            "/ready",
            "/docs",
            "/openapi.json",
            "/openapi-brief.json",
        ):
            assert api.get(path).status_code in (200, 503)
        assert 'id="key"' in api.get("/").text
        for headers in ({}, {"X-API-Key": "alice-secre"}, {"Authorization": "Basic bob-secret"}):
            for response in (
                api.send_json("risk", SMALL, headers=headers),
                api.get("/metrics", headers=headers),
            ):
                assert (response.status_code, response.headers["www-authenticate"]) == (
                    401,
                    "Bearer",
                )

        same_key = {"Idempotency-Key": "1"}
        job = api.send_json("jobs/risk", SMALL, headers=ALICE | same_key).headers["location"]
        assert api.send_json("jobs/risk", SMALL, headers=BOB | same_key).headers["location"] != job
        for method, path in (("GET", ""), ("GET", "/result"), ("POST", "/cancel"), ("DELETE", "")):
            assert api.request(method, job + path, headers=BOB).status_code == 404
        assert len(api.get("/v1/jobs", headers=BOB).json()["jobs"]) == 1
        assert api.get(f"{job}?wait=90", headers=ALICE).json()["status"] == "succeeded"

        flat = {"losses": {"confidential": [31415.9] * 50}, "model": {"filter": {"type": "garch"}}}
        closing = ALICE | {"Connection": "close"}
        with ThreadPoolExecutor(8) as pool:
            responses = list(
                pool.map(lambda _: api.send_json("risk", flat, headers=closing), range(40))
            )
        for _ in range(4):
            assert (
                sample(api, "tailgauge_requests_total", closing, route="/v1/risk", status="422")
                == 40
            )
        assert sample(api, "tailgauge_request_seconds_count", closing, route="/v1/risk") == 40
        assert sample(api, "tailgauge_fit_failures_total", closing, operation="risk") == 40
        assert sample(api, "tailgauge_jobs", closing) == 2

        api.post("/v1/report?columns=confidential", content=b"1\n2\n", headers=ALICE)
        api.get("/confidential", headers=ALICE)
        assert api.get("/health", headers={"X-Request-ID": "a-1"}).headers["x-request-id"] == "a-1"
        assert (
            "<" not in api.get("/health", headers={"X-Request-ID": "<b>"}).headers["x-request-id"]
        )
    log = (tmp_path / "log").read_text()
    assert not re.search(r"secret|confidential|31415\.9", log)
    entries = {entry["request_id"]: entry for entry in map(json.loads, log.splitlines())}
    assert entries[responses[0].headers["x-request-id"]]["route"] == "/v1/risk"


@pytest.mark.parametrize("keys", ["", " , "])
def test_serve_refuses_to_be_open_by_accident(tmp_path, keys):
    with running([*TAILGAUGE, "serve", "--host", "0.0.0.0"], tmp_path, api_keys=keys) as process:
        assert process.wait(60) == 2
    assert "--allow-open" in (tmp_path / "log").read_text()


@pytest.mark.parametrize(("allow_open", "status"), [(False, 403), (True, 404)])
def test_another_server_cannot_open_it_by_accident(tmp_path, allow_open, status):
    """No socket is involved: the app is only told that it was reached on another address."""
    app, sent = create_app(Settings(data_dir=tmp_path, allow_open=allow_open)), []
    scope = {"type": "http", "method": "GET", "path": "/v1/x", "query_string": b"", "headers": []}

    async def send(message):
        sent.append(message)

    asyncio.run(app(scope | {"server": ("192.0.2.1", 80)}, None, send))
    assert sent[0]["status"] == status


def test_a_bad_setting_is_named_without_its_value():
    environment = {"TAILGAUGE_DATABASE_URL": "mysql://user:secret@host/db"}
    failed = subprocess.run([*TAILGAUGE, "serve"], env=environment, capture_output=True, text=True)
    assert "TAILGAUGE_DATABASE_URL" in failed.stderr and "secret" not in failed.stderr


def repeated(start, piece, times):
    yield start
    yield from [piece] * times


@pytest.mark.drill
def test_limits_hold_while_the_body_streams_in_under_a_memory_cap(tmp_path):
    with service(tmp_path, "--job-workers", "0") as api:
        wait_until(lambda: api.get("/v1/jobs").status_code == 200)
        api.call("risk", losses=[1, 2, 3], interval={"type": "order_statistic"})
        process = psutil.Process(api.process.pid)
        # The last of the slow libraries, which would otherwise take their share of the cap.
        wait_until(lambda: any("ft2font" in found.path for found in process.memory_maps()), 120)
        cap = process.memory_info().vms + 700 * 2**20
        process.rlimit(psutil.RLIMIT_AS, (cap, cap))

        def refusal(content, **headers):
            problem = api.post("/v1/risk", content=content, headers=headers).json()
            return problem["status"], problem["detail"]

        zipped = {"Content-Encoding": "gzip"}
        for content, headers, status, limit in [
            (b" " * (64 * 2**20 + 1), {}, 413, "67,108,864 bytes"),
            (repeated(b"{", b" " * 2**20, 100), {}, 413, "67,108,864 bytes"),
            (gzip.compress(b" " * 2**24) * 200, zipped, 413, "67,108,864 bytes"),
            (repeated(b'{"losses": [', b"0," * 2**19, 60), {}, 422, "2,000,000 values"),
            (gzip.compress(b'{"losses": [' + b'"",' * 2**24), zipped, 422, "2,000,000 values"),
            (b'{"losses": [' + b"[]," * 2**24, {}, 422, "50,000 arrays"),
            (b"[" * 1_000_000, {}, 422, "16 levels"),
            (encode({"losses": [0] * 2_000_001}), {}, 422, "2,000,000 values"),
            (encode({"losses": {str(i): [1, 2] for i in range(1501)}}), {}, 422, "1,500 series"),
            (gzip.compress(encode(SMALL))[:-5], zipped, 422, "gzip"),
            (encode(SMALL), {"Content-Encoding": "br"}, 415, "gzip"),
        ]:
            found = refusal(content, **headers)
            assert found[0] == status and limit in found[1], found
        assert len(api.send_json("risk", {"losses": ["x"] * 1_000_000}).text) < 1_000
        many = {"losses": {str(i): ["x"] for i in range(20_000)}}
        assert len(api.refusal("risk", many)["errors"]) == 10
        packed = gzip.compress(encode({"losses": list(range(2_000_000))}))
        assert api.send_json("risk", packed, headers=zipped).json()["observations"] == 2_000_000


LOSSES = {"losses": index_losses()["SP500"][:300]}
LEVELS = [0.5 + i / 101 for i in range(50)]


@pytest.mark.parametrize(
    ("route", "body"),
    [
        ("risk", {**LOSSES, "levels": [0.9] * 51}),
        ("risk", {**LOSSES, "interval": {"type": "bootstrap", "resamples": 1_000_001}}),
        (
            "risk",
            {**LOSSES, "levels": LEVELS, "interval": {"type": "bootstrap", "resamples": 10**6}},
        ),
        (
            "risk",
            {
                **LOSSES,
                "levels": LEVELS,
                "model": {"estimator": {"type": "bootstrap", "resamples": 10**6}},
            },
        ),
        ("risk", {**LOSSES, "model": {"filter": {"type": "garch", "p": 1000}}}),
        ("risk", {**LOSSES, "model": {"filter": {"type": "ewma"}}, "horizon": 10**9}),
        (
            "risk",
            {**LOSSES, "model": {"filter": {"type": "ewma"}}, "horizon": 2500, "paths": 10**6},
        ),
        (
            "risk",
            {
                **LOSSES,
                "model": {
                    "estimator": {
                        "type": "richardson",
                        "sizes": [10**6, 4 * 10**6],
                        "resamples": 10**6,
                    }
                },
            },
        ),
        ("kernel-conditional-risk", {**LOSSES, "lags": list(range(1, 30))}),
        (
            "kernel-conditional-risk",
            {
                **LOSSES,
                "lags": [1, 2, 3],
                "interval": {"type": "block_bootstrap", "resamples": 10**5},
            },
        ),
        ("rolling-backtest", {**LOSSES, "window": 100, "models": {str(i): {} for i in range(31)}}),
        ("allocation", {"losses": {"a": [1, 2]}, "groups": {str(i): ["a"] for i in range(1001)}}),
        ("power-study", {"replications": 10**6, "forecasts": 200_000}),
        ("accuracy-study", {"sample_size": 10**9, "models": {"m": {}}}),
    ],
)
def test_a_small_request_cannot_buy_unbounded_work(api, route, body):
    assert api.refusal(route, body)["errors"]


@pytest.mark.drill
def test_overload_spares_cheap_calls_and_sigterm_drains(tmp_path):
    with (
        service(tmp_path, "--job-workers", "0", max_running=1, max_waiting=1) as api,
        ThreadPoolExecutor(8) as pool,
    ):
        job_id, refused = api.submit("risk", **SMALL), threading.Event()
        polling = pool.submit(api.job, job_id, 200)

        def heavy():
            with Api(base_url=api.base_url, timeout=100, trust_env=False) as own:
                response = own.send_json("risk", HEAVY)
            refused.set()
            return response

        calls = [pool.submit(heavy) for _ in range(3)]
        refused.wait(60)
        assert api.get("/health").status_code == 200
        assert api.call("risk", **LOSSES, model={"filter": {"type": "garch"}})["fit"]["converged"]
        assert sum(call.done() for call in calls) < 3
        api.process.terminate()
        responses = sorted((call.result() for call in calls), key=lambda r: r.status_code)
        assert [response.status_code for response in responses] == [200, 200, 503]
        assert responses[2].headers["retry-after"] and polling.result()["status"] == "queued"
        assert api.process.wait(60) == 0
