"""What HTTP clients, browsers and proxies send without being asked to."""

import gzip
import json
import socket
import sys
import time
from http.client import HTTPResponse

import psutil
import pytest
from starlette.testclient import TestClient

from app.main import create_app
from app.settings import Settings
from tests.support import encode, index_losses, service, wait_until

SMALL = {"losses": [1, 2, 3]}
# As Java 17's HttpClient sends it.
H2C = b"Connection: Upgrade, HTTP2-Settings\r\nHTTP2-Settings: AAEAAEAA\r\nUpgrade: h2c\r\n"
WEBSOCKET = (
    b"Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\n"
    b"Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n"
)
BROWSER = {"User-Agent": "Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0"}
DESK = "https://desk.example"


@pytest.fixture(scope="module")
def proxied(tmp_path_factory):
    flags = "--root-path", "risk/", "--keep-alive", "1", "--job-workers", "0"
    with service(
        tmp_path_factory.mktemp("proxied"),
        *flags,
        allowed_hosts="Risk.Example",
        allowed_origins=f"{DESK}:443/",
        max_running=1,
        max_waiting=1,
        direct_seconds=1_000,
    ) as running:
        yield running


def connect(api):
    return socket.create_connection(("127.0.0.1", api.base_url.port), timeout=60)


def post(body, headers=b""):
    head = b"POST /v1/risk HTTP/1.1\r\nHost: localhost\r\n%sContent-Length: %d\r\n\r\n"
    return head % (headers, len(body)) + body


def reply(connection):
    response = HTTPResponse(connection)
    response.begin()
    return response.status, json.loads(response.read())


@pytest.mark.parametrize("offer", [H2C, WEBSOCKET], ids=["h2c", "websocket"])
def test_an_offer_to_upgrade_is_declined_however_the_request_is_cut(api, offer):
    request, expected = post(encode(SMALL), offer), (200, api.call("risk", **SMALL))
    end_of_head = request.index(b"\r\n\r\n") + 4
    with connect(api) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        for cut in (0, 10, end_of_head - 1, end_of_head, end_of_head + 3):
            connection.sendall(request[:cut])
            time.sleep(0.01)
            connection.sendall(request[cut:])
            assert reply(connection) == expected

        chunks = b"Transfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n0\r\n\r\n"
        start = request[: request.index(b"Content-Length")]
        connection.sendall(start + chunks % (len(encode(SMALL)), encode(SMALL)))
        assert reply(connection) == expected

        connection.sendall(post(encode({"losses": list(range(300_000))}), offer))
        assert reply(connection)[1]["observations"] == 300_000

        connection.sendall(request * 2 + post(encode(SMALL), offer + b"Connection: close\r\n"))
        assert connection.makefile("rb").read().count(b"HTTP/1.1 200") == 3


def test_a_url_that_is_too_long_is_refused_for_that(api):
    with connect(api) as connection:
        connection.sendall(
            b"POST /v1/holdings?leave_out=%s HTTP/1.1\r\nHost: localhost\r\n\r\n" % (b"x" * 66_000)
        )
        (response := HTTPResponse(connection)).begin()
        assert (response.status, json.load(response)["code"]) == (414, "url_too_long")


def test_plain_uvicorn_declines_upgrades_and_logs_no_query(tmp_path):
    uvicorn = sys.executable, "-m", "uvicorn", "app.main:app"
    with service(tmp_path, command=uvicorn, job_workers=0) as api:
        with connect(api) as connection:
            connection.sendall(post(encode(SMALL), H2C))
            assert reply(connection)[0] == 200
        with connect(api) as connection:
            connection.sendall(b"GET /?confidential HTTP/1.1\r\nHost: x\r\n%s\r\n" % WEBSOCKET)
            assert connection.recv(100).startswith(b"HTTP/1.1 403")
    assert "confidential" not in (tmp_path / "log").read_text()


@pytest.mark.parametrize("path", ["/", "/health", "/ready", "/docs", "/v1/jobs/none"])
def test_head_is_get_without_the_body(api, path):
    head, get = api.head(path), api.get(path)
    assert (head.status_code, head.content) == (get.status_code, b"")
    assert head.headers["content-length"] == get.headers["content-length"]


def test_large_responses_are_gzipped_for_those_who_accept_it(api):
    def raw(path, accepted):
        with api.stream("GET", path, headers={"Accept-Encoding": accepted}) as response:
            return response.headers.get("content-encoding"), b"".join(response.iter_raw())

    _, plain = raw("/openapi.json", "identity")
    for accepted in ("gzip", "br, gzip;q=0.5, deflate"):
        encoding, packed = raw("/openapi.json", accepted)
        assert encoding == "gzip" and gzip.decompress(packed) == plain
        assert len(packed) < len(plain) / 2
    for accepted in ("", "br", "gzip;q=0", "gzip; q=0.0, br"):
        assert raw("/openapi.json", accepted) == (None, plain)
    assert raw("/health", "gzip")[0] is None


@pytest.mark.parametrize(
    ("headers", "code"),
    [
        ({"Origin": "https://other.example"}, "foreign_origin"),
        ({"Origin": "null"}, "foreign_origin"),
        ({"Origin": "http://["}, "foreign_origin"),
        ({"Origin": "http://127.0.0.1:1", "Sec-Fetch-Site": "same-site"}, "foreign_origin"),
        ({"Host": "other.example", **BROWSER}, "foreign_host"),
        ({"Host": "localhost.other.example", **BROWSER}, "foreign_host"),
        ({"Host": "other.example", "Origin": "http://other.example"}, "foreign_host"),
        ({"Host": "other.example", "Sec-Fetch-Site": "same-origin"}, "foreign_host"),
    ],
)
def test_another_sites_page_is_turned_away(api, headers, code):
    submitted = api.send_json("jobs/risk", SMALL, headers=headers)
    for response in (submitted, api.get("/v1/jobs", headers=headers)):
        assert (response.status_code, response.json()["code"]) == (403, code)
    assert api.get("/health", headers=headers).status_code == 200


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "risk.example"},
        {"Host": "risk.example", "User-Agent": "node", "Sec-Fetch-Mode": "cors"},
        {"Host": "risk.example", "User-Agent": "Mozilla/5.0 (Windows NT 10.0) PowerShell/7.4.1"},
        {"Host": "localhost:9000", "Origin": "http://localhost:9000", **BROWSER},
        {"Host": "[::1]:9000", "Origin": "http://[::1]:9000", **BROWSER},
        # The upload page, behind a proxy that rewrites Host.
        {"Origin": "https://risk.example", "Sec-Fetch-Site": "same-origin", **BROWSER},
    ],
)
def test_programs_and_the_services_own_pages_pass(api, headers):
    assert api.send_json("risk", SMALL, headers=headers).status_code == 200


def test_listed_hosts_and_origins_pass(proxied):
    for headers in ({"Host": "risk.example:8443"}, {"Origin": "http://risk.example"}):
        assert proxied.send_json("risk", SMALL, headers=headers | BROWSER).status_code == 200
    response = proxied.send_json("jobs/risk", SMALL, headers={"Origin": DESK})
    assert (response.status_code, response.headers["access-control-allow-origin"]) == (202, DESK)
    assert "Location" in response.headers["access-control-expose-headers"]
    assert proxied.get("/v1/jobs", headers={"Origin": f"{DESK}.org"}).status_code == 403


def test_keys_allow_open_and_test_clients_are_unaffected(tmp_path):
    def client(**settings):
        return TestClient(create_app(Settings(data_dir=tmp_path, **settings)))

    foreign = {"Host": "other.example", "Origin": "https://third.example", **BROWSER}
    keyed = client(api_keys="key", allowed_origins=DESK)
    for caller, headers in (
        (client(), {}),
        (client(), {"Origin": "http://testserver"}),
        (client(allow_open=True), foreign),
        (keyed, foreign | {"X-API-Key": "key"}),
    ):
        response = caller.post("/v1/risk", json=SMALL, headers=headers)
        assert response.status_code == 200
        assert "access-control-allow-origin" not in response.headers

    asking = {
        "Access-Control-Request-Method": "POST",
        "Access-Control-Request-Headers": "x-api-key",
    }
    assert keyed.options("/v1/risk", headers=asking | {"Origin": DESK}).status_code == 200
    refused = keyed.post("/v1/risk", json=SMALL, headers={"Origin": DESK})
    assert (refused.status_code, refused.headers["access-control-allow-origin"]) == (401, DESK)


def test_links_carry_a_proxys_prefix(proxied):
    assert proxied.send_json("jobs/risk", SMALL).headers["location"].startswith("/risk/v1/jobs/")
    assert proxied.get("/openapi.json").json()["servers"] == [{"url": "/risk"}]
    assert proxied.get("/openapi-brief.json").json()["servers"] == [{"url": "/risk"}]
    assert "'/risk/openapi-brief.json'" in proxied.get("/docs").text
    assert proxied.get("/static-offline-docs/swagger-ui.css").status_code == 200


def test_an_idle_connection_is_closed_when_told(proxied):
    with connect(proxied) as connection:
        connection.sendall(post(encode(SMALL)))
        assert reply(connection)[0] == 200
        assert connection.recv(1) == b""


def test_hanging_up_frees_a_place_in_the_queue_and_then_the_slot(proxied):
    def body(resamples):
        interval = {"type": "bootstrap", "resamples": resamples}
        model = {"estimator": {"type": "student_t"}}
        return encode({"losses": index_losses()["SP500"], "model": model, "interval": interval})

    def abandoned():
        return (proxied.folder / "log").read_text().count('"status":499')

    process = psutil.Process(proxied.process.pid)
    # Until the start-up's imports end, the process is busy with or without a call.
    wait_until(lambda: process.cpu_percent(0.2) < 5)
    minutes_long = post(body(100_000))
    with connect(proxied) as computing:
        computing.sendall(minutes_long)
        idle = process.cpu_times().user
        wait_until(lambda: process.cpu_times().user > idle + 0.2)
        # It has every core, and a light call must still get one.
        assert proxied.send_json("risk", body(20), timeout=20).status_code == 200
        with connect(proxied) as waiting:
            waiting.sendall(minutes_long)
            time.sleep(0.2)
        wait_until(lambda: abandoned() == 1, 20)
    wait_until(lambda: abandoned() == 2, 20)
    wait_until(lambda: process.cpu_percent(0.2) < 5, 5)  # No thread of the call works on.
    assert proxied.send_json("risk", body(300)).status_code == 200
