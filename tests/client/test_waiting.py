"""Retries against a mock, and jobs against the service."""

import signal
import subprocess
import sys

import httpx
import pytest

import tailgauge
from tailgauge import transport
from tests.support import service, wait_until

JOB = {"id": "j", "operation": "risk", "status": "succeeded", "progress": 1, "error": None}


def problem(status, code, **headers):
    body = {"status": status, "code": code, "detail": code, "errors": []}
    return httpx.Response(
        status, json=body, headers={k.replace("_", "-"): v for k, v in headers.items()}
    )


@pytest.fixture
def scripted(monkeypatch):
    """A client whose service gives these replies in turn, on a clock that only sleep moves."""
    pauses, requests = [], []

    class Clock:
        sleep = pauses.append

        @staticmethod
        def monotonic():
            return sum(pauses)

    monkeypatch.setattr(transport, "time", Clock)

    def connect(*replies, **options):
        def answer(request):
            requests.append(request)
            reply = replies[min(len(requests), len(replies)) - 1]
            if isinstance(reply, BaseException):
                raise reply
            return httpx.Response(200, json=reply) if isinstance(reply, dict) else reply

        return tailgauge.Client(transport=httpx.MockTransport(answer), **options), pauses, requests

    return connect


def test_a_submission_is_retried_as_told_under_one_key(scripted):
    client, pauses, requests = scripted(
        problem(422, "too_long_for_direct_call"),
        httpx.ReadError("the answer was lost"),
        problem(429, "queue_full", retry_after="10"),
        problem(503, "overloaded", retry_after="2"),
        JOB,
        *[httpx.ConnectError("restarting")] * 5,
        JOB,
        {"warnings": [], "observations": 3},
        api_key="secret",
    )
    assert client.risk(losses=[1, 2, 3]).observations == 3
    assert pauses[1:3] == [10, 2]
    assert len({request.headers["idempotency-key"] for request in requests[1:5]}) == 1
    assert {request.headers["authorization"] for request in requests} == {"Bearer secret"}


def test_patience_ends(scripted):
    client, pauses, _ = scripted(problem(503, "overloaded", retry_after="2"), patience=7)
    with pytest.raises(tailgauge.Refusal, match="overloaded"):
        client.risk(losses=[1])
    assert pauses == [2, 2, 2]


def test_a_wrong_address_shows_at_once(scripted):
    client, pauses, _ = scripted(httpx.ConnectError("refused"))
    with pytest.raises(tailgauge.Unreachable, match="refused"):
        client.risk(losses=[1])
    assert sum(pauses) < 1


@pytest.mark.parametrize("lost", [httpx.ReadError("the answer was lost"), httpx.Response(504)])
def test_a_deletion_whose_reply_was_lost_has_succeeded(scripted, lost):
    client, _, requests = scripted(lost, problem(404, "dataset_not_found"))
    client.datasets.delete("d")
    assert len(requests) == 2


def test_a_deletion_that_only_arrived_once_is_refused_if_nothing_is_there(scripted):
    client, _, _ = scripted(httpx.ConnectError("refused"), problem(404, "job_not_found"))
    with pytest.raises(tailgauge.Refusal, match="job_not_found"):
        client.jobs.delete("j")


def test_a_proxys_page_is_a_refusal_too(scripted):
    client, pauses, _ = scripted(httpx.Response(413, text="<html>Too large</html>"))
    with pytest.raises(tailgauge.Refusal, match="Too large") as refused:
        client.risk(losses=[1])
    assert refused.value.status == 413 and not pauses


def test_ctrl_c_during_a_submission_finds_the_job_and_cancels_it(scripted):
    client, _, requests = scripted(
        problem(422, "too_long_for_direct_call"), KeyboardInterrupt(), JOB
    )
    with pytest.raises(KeyboardInterrupt):
        client.risk(losses=[1])
    assert requests[1].headers["idempotency-key"] == requests[2].headers["idempotency-key"]
    assert requests[3].url.path == "/v1/jobs/j/cancel"


@pytest.mark.drill
def test_a_long_call_becomes_a_job_that_ctrl_c_cancels(tmp_path, client, prices):
    request = {"prices": prices, "window": 500, "models": {"m": {"filter": {"type": "garch"}}}}
    with service(tmp_path, direct_seconds=0.01) as api:
        hurried = tailgauge.Client(str(api.base_url), trust_env=False)
        by_job = hurried.rolling_backtest(**request, seed=1)
        assert by_job == client.rolling_backtest(**request, seed=1)
        assert [job.status for job in hurried.jobs.list()] == ["succeeded"]
        script = f"""
import signal, tailgauge
signal.signal(signal.SIGINT, signal.default_int_handler)
models = {{"m": {{"filter": {{"type": "aparch", "innovations": "t"}}}}}}
client = tailgauge.Client("{api.base_url}", trust_env=False)
client.rolling_backtest(dataset="demo", window=250, models=models)
"""
        command = [sys.executable, "-c", script]
        with subprocess.Popen(command, cwd="client", stderr=subprocess.PIPE) as caller:
            assert caller.stderr.read(19) == b"\rrolling-backtest ["
            caller.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in caller.stderr.read()
        assert wait_until(lambda: list(hurried.jobs.list("cancelled")))
