"""No request takes more memory than it said, and none that is hopeless is sent on to a job."""

import threading
import tracemalloc

import numpy as np
import pytest
from pydantic_core import to_json

from app.api.budget import SMALL_WORK_BYTES, Budget, work_bytes_within
from app.api.encoding import in_pieces
from app.core.history.series import History
from app.core.markets.basis import Basis, distinct_columns
from app.machine import core_limit, memory_limit
from app.operations.catalogue import OPERATIONS
from app.schemas.parsing import parse
from app.schemas.problems import Refusal
from app.settings import Settings
from benchmarks import limits
from tests.support import compute, encode, service, stored, wait_until

MB = 10**6


def plan_of(route, body, source):
    operation = OPERATIONS[route]
    request = parse(operation.request, encode(body | {"dataset": "id"}), None)
    return operation.plan(request, 1, source)


def source_of(series, rows, names=None):
    names = names or limits.names_of(series)
    returns = dict(zip(names, limits.returns_of(series, rows, False), strict=True))
    desks = {"desk": [f"D{i % 7}" for i in range(series)]}
    return stored(attributes=desks, returns=returns, dates=limits.dates_of(rows))


@pytest.fixture(scope="module")
def tight(tmp_path_factory):
    settings = {"max_work_bytes": 100 * MB, "direct_seconds": 0.3, "job_time_limit": 20}
    with service(tmp_path_factory.mktemp("limits"), job_workers=0, **settings) as api:
        yield api


def test_every_route_and_model_is_answered_or_refused_on_a_wide_dataset(tight):
    found = list(limits.hunt(tight, 400, 120, has_gaps=True))
    assert {each.status for each in found} == {200, 422}
    assert {each.code for each in found} >= {"too_few_observations", "too_long_for_direct_call"}


@pytest.mark.parametrize(
    ("body", "code", "cause"),
    [
        ({"model": limits.MARKETS["bekk"]}, "too_few_observations", "10000 series"),
        ({"model": limits.MARKETS["dcc"]}, "too_few_observations", "10000 series"),
        ({"model": limits.MARKETS["student_t"]}, "too_few_observations", "10000 series"),
        ({"model": limits.MARKETS["ewma-historical"]}, "too_few_observations", "10000 series"),
        ({"model": {"type": "ewma"}, "interval": {"type": "bootstrap"}}, "unsupported", "interval"),
        ({"levels": np.linspace(0.5, 0.9, 50)}, "limit_exceeded", "MAX_WORK_BYTES"),
        (
            {"model": {"type": "normal"}, "top_units": 0, "interval": {"type": "bootstrap"}},
            "job_time_limit",
            "JOB_TIME_LIMIT",
        ),
    ],
)
def test_hopeless_work_is_refused_alike_by_both_routes(tight, wide, body, code, cause):
    direct, job = (tight.refusal(route, wide | body) for route in ("allocation", "jobs/allocation"))
    assert direct == job
    assert direct["code"].startswith(code)
    assert cause in direct["detail"]


@pytest.fixture(scope="module")
def wide(tight):
    return {"dataset": limits.store(tight, 10_000, 60, False)}


def test_the_members_of_groups_count_at_every_level():
    source = source_of(5_000, 20, [f"{i:0200}" for i in range(5_000)])
    body = {"group_by": ["desk"], "top_units": 0, "levels": [0.6, 0.7, 0.8]}
    plan = plan_of("allocation", body, source)
    assert plan.answer_bytes == pytest.approx(len(to_json(plan.run())), rel=0.1)
    plan.answer_bytes *= 20 * 50 // 3  # 100,000 such names at 50 levels.
    with pytest.raises(Refusal, match="The answer would be about 1,0"):
        Budget(Settings(max_work_bytes=2**40)).require_room(plan)


@pytest.mark.parametrize(
    ("series", "rows", "chosen"),
    [
        (1_000, 600, ("historical", "normal", "ewma", "ewma-t", "filtered", "normal 10 days")),
        (30, 2_000, ("student_t", "ewma-historical", "dcc", "every unit")),
    ],
)
def test_plans_hold_no_more_memory_than_they_say(series, rows, chosen):
    compute("risk", losses=np.arange(100.0))
    whole = source_of(series, rows)
    for route, name, body in limits.calls(series, rows):
        if name not in chosen or route not in ("allocation", "what-if", "stress"):
            continue
        source = type(whole)(whole.quotes)
        tracemalloc.start()
        try:
            plan = plan_of(route, body, source)
            tracemalloc.reset_peak()
            plan.run()
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
        # The slack is for batches of a fixed size.
        assert peak <= plan.peak_bytes + 4 * MB, (route, name)


@pytest.mark.parametrize(
    ("route", "body"),
    [
        ("allocation", {"group_by": ["desk"], "model": {"type": "filtered"}}),
        ("stress", {"scenarios": {'"s"': {"type": "worst_run", "periods": 2}}}),
        ("rolling-allocation", {"window": 55, "resamples": 99}),
        ("rolling-backtest", {"window": 30, "resamples": 99}),
        ("portfolio-risk", {"portfolios": {i: {"positions": {"S000001": 1}} for i in "abc"}}),
    ],
)
def test_an_answer_in_pieces_is_the_same_json(route, body):
    result = plan_of(route, body, source_of(130, 60)).run()
    assert b"".join(in_pieces(result)) == to_json(result)


def test_copies_do_not_count_as_series_however_many_they_are():
    rng = np.random.default_rng(0)
    originals, which = rng.normal(size=(40, 12)), np.append(rng.integers(0, 11, 999), 11)
    losses = originals[:, which] * rng.choice([-2.0, 0.0, 0.5], 1_000) + 1
    losses[:, -1] = originals[:, 11]
    history = History(tuple(limits.names_of(1_000)), losses)
    assert sorted(which[distinct_columns(history, True, 20)]) == list(range(12))
    basis = Basis.of(history, has_mean=True)
    assert basis.columns.size == 12
    np.testing.assert_allclose(basis.mean + basis.values @ basis.loadings, losses, atol=1e-12)


def test_heavy_work_takes_turns_in_memory_and_small_work_never_waits():
    budget, order = Budget(Settings(max_work_bytes=3 * SMALL_WORK_BYTES)), []

    def work(size):
        with budget.room_for(size * SMALL_WORK_BYTES):
            order.append(size)

    with budget.room_for(2 * SMALL_WORK_BYTES):
        work(1)
        threads = [threading.Thread(target=work, args=(size,)) for size in (9, 1)]
        for count, thread in enumerate(threads, start=1):
            thread.start()
            wait_until(lambda count=count: len(budget._waiting) == count, 5, 0.001)
        work(0.5)
    for thread in threads:
        thread.join()
    assert order == [1, 0.5, 9, 1]


@pytest.mark.parametrize(("room", "most", "threads"), [(50, 8, 1), (350, 8, 3), (350, 2, 2)])
def test_a_call_takes_only_the_threads_that_its_share_of_memory_holds(
    room, most, threads, monkeypatch
):
    monkeypatch.setattr("app.settings.core_limit", lambda: 16)
    plan = plan_of("risk", {"interval": {"type": "bootstrap"}}, stored(losses=np.arange(100.0)))
    plan.bytes = 100 * MB
    settings = Settings(max_work_bytes=4 * room * MB, max_running=4, max_cores=most)
    assert Budget(settings).threads_for(plan) == threads


@pytest.mark.parametrize(
    ("listed", "file"),
    [
        ("0::/", "memory.max"),
        ("0::/pod/box", "pod/memory.max"),
        ("4:memory:/box", "memory/box/memory.limit_in_bytes"),
    ],
)
def test_the_budget_follows_the_containers_limit(tmp_path, listed, file):
    (own := tmp_path / "own").write_text(f"{listed}\n")
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / file).write_text("max\n")
    assert memory_limit(tmp_path, own) > 2**28
    (tmp_path / file).write_text(f"{2**28}\n")
    assert memory_limit(tmp_path, own) == 2**28


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "max 100000"}, 16),
        ({"a/cpu.max": "350000 100000", "a/b/cpu.max": "max 100000"}, 3),
        ({"cpu.max": "50000 100000"}, 1),
        ({"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "100000"}, 2),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 16),
    ],
)
def test_the_cores_are_those_of_the_container(tmp_path, monkeypatch, files, cores):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(16), raising=False)
    for name, text in {"own": "0::/a/b", **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert core_limit(tmp_path, tmp_path / "own") == cores
    assert work_bytes_within(4 * 2**30, 2**30) == 2.5 * 2**30


@pytest.mark.parametrize(
    ("route", "model"),
    [
        ("rolling-backtest", {"estimator": {"type": "normal"}}),
        ("rolling-allocation", {"type": "normal"}),
    ],
)
def test_a_level_whose_quantiles_are_infinite_is_refused(route, model):
    losses = dict(zip("ab", np.random.default_rng(0).normal(size=(2, 120)), strict=True))
    with pytest.raises(Refusal, match="level") as refused:
        compute(route, losses=losses, window=100, level=1e-17, horizon=2, models={"m": model})
    assert refused.value.code == "out_of_range"


@pytest.mark.parametrize(
    ("route", "body"),
    [
        ("risk", {"model": limits.MODELS["garch"], "lookback": 10}),
        ("rolling-backtest", {"models": {"m": limits.MODELS["garch"]}, "window": 10}),
        ("allocation", {"model": {"type": "sequential_bekk"}, "lookback": 10}),
    ],
)
def test_a_filter_with_too_few_losses_is_refused_while_planning(route, body):
    with pytest.raises(Refusal, match="10"):
        plan_of(route, body, source_of(2, 300))
