"""Jobs."""

import statistics
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.measure import Row, duration, faster, fresh_service, timed, timed_call, within
from tests.support import Api, encode, index_losses, wait_until

SMALL = {"losses": index_losses()["SP500"][:1000]}
STUDY = {"replications": 30_000, "models": {"m": {"filter": {"type": "garch"}}}, "seed": 1}


def settle(api: Api) -> None:
    """Waits for the job workers, which start after the service is ready."""
    api.result(api.submit("risk", **SMALL))
    time.sleep(6)


def run() -> Iterator[Row]:
    with fresh_service() as api:
        settle(api)
        times = [timed(lambda: api.result(api.submit("risk", **SMALL)), 1)[0] for _ in range(30)]
        ours = f"{duration(statistics.median(times))}, at worst {duration(max(times))}"
        yield Row("A small job, from submit to result", ours, "", "", "0.5 s", max(times) < 0.5)

        idle = timed_call(api, "risk", SMALL, 2001)[0]
        job_id = api.submit("accuracy-study", **STUDY)
        wait_until(lambda: api.job(job_id)["progress"])
        busy = timed_call(api, "risk", SMALL, 2001)[0]
        assert api.job(job_id)["status"] == "running"
        api.delete(f"/v1/jobs/{job_id}")
        yield within("A small direct call under a running job", busy, "idle", idle, 2)

        yield large_job(api)
        one, expected = timed(lambda: api.result(api.submit("accuracy-study", **STUDY)), 1)
    with fresh_service("--job-workers", "2") as api:
        settle(api)
        two, result = timed(lambda: api.result(api.submit("accuracy-study", **STUDY)), 1)
    assert result == expected
    yield faster("A study of 30,000 fits on two workers", two, "one worker", one, 1.6)


def large_job(api: Api) -> Row:
    losses = np.random.default_rng(1).standard_t(4, 2_000_000)
    body = {"losses": losses, "interval": {"type": "bootstrap", "resamples": 20_000}}
    started, job_id = time.perf_counter(), api.submit("risk", **body)
    wait_until(lambda: api.job(job_id)["progress"] > 0.7)
    stored = (api.folder / "data" / "jobs.sqlite").stat().st_size
    assert api.result(job_id)["observations"] == 2_000_000
    ratio, seconds = stored / len(encode(body)), time.perf_counter() - started
    figure = f"database {ratio:.2f}x the body"
    return Row(
        "A chunked job of 2,000,000 values", duration(seconds), "", figure, "under 2x", ratio < 2
    )
