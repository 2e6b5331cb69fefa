"""From a request to a plan and its answer, each in the lane that its size calls for.

A trivial call is answered on the event loop, where handing it to a thread would cost more than
it does. Light and heavy calls have threads of their own, so the light never wait for the heavy.
A call on a dataset is trivial only if all that it needs is in the cache. Heavy calls, and the
large steps of planning, also take turns in the process's budget of memory.
"""

import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from typing import Any, TypeVar

from fastapi import Request, Response

from app.api import metrics
from app.api.bodies import SMALL_BYTES, Bodies
from app.api.budget import SMALL_WORK_BYTES, Budget
from app.api.encoding import in_pieces
from app.api.keys import owner_of
from app.api.lanes import DatabaseLane, Lane, stop_if_abandoned
from app.collector import full_collections_postponed
from app.core.history.source import Source
from app.core.numerics.spreading import Cores
from app.datasets.cache import NotAtHand, only_at_hand
from app.datasets.library import Library
from app.datasets.store import Stored, not_found
from app.jobs.store import require_job_time
from app.operations.base import Operation, Plan
from app.operations.room import planning_in
from app.schemas.base import Schema
from app.schemas.books import BookFields
from app.schemas.data import Data, dataset_of
from app.schemas.parsing import JsonGauge, parse
from app.schemas.problems import Refusal
from app.settings import Settings
from app.storage.database import Database

Found = TypeVar("Found")

_TRIVIAL_SECONDS, _LIGHT_SECONDS = 0.001, 0.1
_LIGHT_BYTES = 2**20
# Any plan visits each series of its dataset. All but those of books visit each value too, and
# the first one loads and surveys them.
_TRIVIAL_SERIES, _TRIVIAL_VALUES, _LIGHT_VALUES = 10_000, 100_000, 1_000_000
_LIGHT_THREADS, _LIGHT_WAITING = 4, 200
# A call that overruns its limit this many times over was badly estimated, and is stopped.
_OVERRUN = 6
# A larger answer is encoded in pieces, or no other thread could run meanwhile.
_WHOLE_ANSWER_BYTES = 2**23


class NoDataset(Refusal):
    def __init__(self, request: Schema) -> None:
        refusal = not_found()
        super().__init__(refusal.code, refusal.detail, refusal.errors)
        self.request = request


class _NotLight(Exception):  # noqa: N818
    """Planning in the light lane came to a step that needs much memory."""


class Intake:
    """Reads, parses, plans and answers requests, on the event loop or in a lane of threads."""

    def __init__(
        self, settings: Settings, is_warm: threading.Event, library: Library | None = None
    ) -> None:
        self.settings = settings
        self.limits = settings.limits
        self.library = library or Library(Database(settings))
        self.database = DatabaseLane(settings.database_timeout)
        # Until then any call might compile or import, and none may run on the event loop.
        self._is_warm = is_warm
        self._bodies = Bodies(settings.max_body_bytes)
        self.budget = Budget(settings)
        self._cores = cores = Cores(settings.cores)
        self._light = Lane(_LIGHT_THREADS, _LIGHT_WAITING, share=1, cores=cores)
        self._heavy = Lane(settings.max_running, settings.max_waiting, cores=cores)

    async def answer_json(self, request: Request, operation: Operation) -> Response:
        gauge = JsonGauge(self.limits, operation.request)
        async with self._bodies.read(request, gauge.feed) as body:
            read = partial(parse, operation.request, body, self.limits, gauge)
            if len(body) > _LIGHT_BYTES:
                # In one turn, so that no parsed body waits in memory.
                return await self._plan_in(
                    self._heavy, request, operation, lambda: self._plan(request, operation, read())
                )
            is_small = self._is_warm.is_set() and len(body) <= SMALL_BYTES
            parsed = read() if is_small else await self._light.run(request, read)
            if isinstance(parsed, Data) and (stored := await self._find(request, parsed)):
                return await self._answer_on(stored, request, operation, parsed)
            if is_small:
                return await self._run(request, operation, operation.plan(parsed))
            make_plan = partial(operation.plan, parsed)
            return await self._plan_in(self._light, request, operation, make_plan)

    async def _find(self, request: Request, parsed: Data) -> Stored | None:
        if parsed.dataset is None:
            return None
        known = self.library.known(owner_of(request), parsed.dataset)
        return known or await self.database.ask(self._look_up, request, parsed)

    def _look_up(self, request: Request, parsed: Schema) -> Stored:
        if (stored := self.library.find(owner_of(request), dataset_of(parsed) or "")) is None:
            raise NoDataset(parsed)
        return stored

    def _source(self, stored: Stored, request: Request, parsed: Schema) -> Source:
        """Loads a dataset. If an alias has moved on and deleted it meanwhile, loads the next."""
        while True:
            try:
                return self.library.source(stored)
            except Refusal as refusal:
                if refusal.code != "dataset_not_found" or dataset_of(parsed) == stored.id:
                    raise
            stored = self._look_up(request, parsed)

    async def _answer_on(
        self, stored: Stored, request: Request, operation: Operation, parsed: Data
    ) -> Response:
        def make_plan() -> Plan[Any]:
            return operation.plan(parsed, source=self._source(stored, request, parsed))

        is_brief = isinstance(parsed, BookFields) or stored.values <= _TRIVIAL_VALUES
        if is_brief and stored.series_count <= _TRIVIAL_SERIES and self._is_warm.is_set():
            plan = None
            with suppress(NotAtHand), only_at_hand():
                found = make_plan()
                if found.seconds < _TRIVIAL_SECONDS:
                    return self.answer(operation, found)
                plan = found
            if plan:
                return await self._run(request, operation, plan)
        return await self._plan_in(self._lane_to_plan(stored), request, operation, make_plan)

    def _lane_to_plan(self, stored: Stored | None) -> Lane:
        is_light = not stored or stored.values <= _LIGHT_VALUES or self.library.is_loaded(stored)
        return self._lane(is_light)

    async def _plan_in(
        self, lane: Lane, request: Request, operation: Operation, make_plan: Callable[[], Plan[Any]]
    ) -> Response:
        def then(lane: Lane, plan: Plan[Any]) -> Response | Plan[Any]:
            stays = lane is self._heavy or plan.seconds < _LIGHT_SECONDS
            return self.answer(operation, plan) if stays else plan

        found = await self._with_plan(lane, request, make_plan, then)
        return found if isinstance(found, Response) else await self._run(request, operation, found)

    async def _with_plan(
        self,
        lane: Lane,
        request: Request,
        make_plan: Callable[[], Plan[Any]],
        then: Callable[[Lane, Plan[Any]], Found],
    ) -> Found:
        """Plans on a thread, and goes on there. Planning that proves large moves to the heavy."""

        def work() -> Found:
            with planning_in(self.budget.room_for if lane is self._heavy else _if_small):
                plan = make_plan()
            return then(lane, plan)

        with suppress(_NotLight):
            return await lane.run(request, work)
        return await self._with_plan(self._heavy, request, make_plan, then)

    async def _run(self, request: Request, operation: Operation, plan: Plan[Any]) -> Response:
        if plan.seconds < _TRIVIAL_SECONDS or plan.seconds > self.settings.direct_seconds:
            return self.answer(operation, plan)
        self.budget.require_room(plan)  # Before it waits for a thread.
        lane = self._lane(is_light=plan.seconds < _LIGHT_SECONDS)
        return await lane.run(request, partial(self.answer, operation, plan))

    def _plan(self, request: Request, operation: Operation, parsed: Schema) -> Plan[Any]:
        """Finds the dataset and plans. Call it in a lane's thread, as it may ask the database."""
        return operation.plan(parsed, source=self.source_named(request, parsed))

    def source_named(self, request: Request, parsed: Schema) -> Source | None:
        """Loads the dataset that `parsed` names, if any. Call it in a lane's thread."""
        if dataset_of(parsed) is None:
            return None
        return self._source(self._look_up(request, parsed), request, parsed)

    async def take_json(
        self,
        request: Request,
        operation: Operation,
        then: Callable[[bytes, Schema, Plan[Any]], Found],
    ) -> Found:
        gauge = JsonGauge(self.limits, operation.request)
        async with self._bodies.read(request, gauge.feed) as body:
            read = partial(parse, operation.request, body, self.limits, gauge)

            parsed, lane = None, self._heavy
            if len(body) <= _LIGHT_BYTES:
                parsed = await self._light.run(request, read)
                stored = await self._find(request, parsed) if isinstance(parsed, Data) else None
                lane = self._lane_to_plan(stored)

            def make_plan() -> Plan[Any]:
                nonlocal parsed
                parsed = read() if parsed is None else parsed
                return self._plan(request, operation, parsed)

            def submit(_: Lane, plan: Plan[Any]) -> Found:
                assert parsed is not None
                self.budget.require_room(plan)
                return then(body, parsed, plan)

            return await self._with_plan(lane, request, make_plan, submit)

    async def take_file(
        self, request: Request, then: Callable[[bytes], Found], is_heavy: bool = False
    ) -> Found:
        async with self._bodies.read(request) as body:
            # A small workbook can unpack to a large one.
            is_light = not is_heavy and len(body) <= _LIGHT_BYTES / 4 and b"PK\x03\x04" not in body
            return await self._lane(is_light).run(request, partial(then, body))

    def _lane(self, is_light: bool) -> Lane:
        return self._light if is_light else self._heavy

    def answer(self, operation: Operation, plan: Plan[Any]) -> Response:
        limit = self.settings.direct_seconds
        self.budget.require_room(plan)
        if plan.seconds > limit:
            require_job_time(plan.seconds, self.settings.job_time_limit)
            raise _too_long(operation, f"about {plan.seconds:,.0f}", limit)
        if plan.seconds < _TRIVIAL_SECONDS and plan.answer_bytes <= _WHOLE_ANSWER_BYTES:
            return _respond(operation, plan, operation.encode)
        deadline, threads = time.monotonic() + _OVERRUN * limit, self.budget.threads_for(plan)

        def check() -> None:
            stop_if_abandoned()
            if time.monotonic() > deadline:
                raise _too_long(operation, f"over {_OVERRUN * limit:g}", limit)

        # A light call finds its large arrays in the cache, and must not wait.
        size = plan.peak_bytes + (threads - 1) * plan.thread_bytes
        with (
            self.budget.room_for(size if plan.seconds >= _LIGHT_SECONDS else 0),
            self._cores.serving(check, threads),
        ):
            if plan.answer_bytes <= _WHOLE_ANSWER_BYTES:
                return _respond(operation, plan, operation.encode)
            with full_collections_postponed():
                return _respond(operation, plan, lambda result: b"".join(in_pieces(result)))


def _respond(operation: Operation, plan: Plan[Any], encode: Callable[[Any], bytes]) -> Response:
    try:
        result = plan.run()
    except Refusal as refusal:
        metrics.count_failed_fits(operation.name, [refusal.code])
        raise
    metrics.count_failed_fits(operation.name, (warning.code for warning in result.warnings))
    return Response(encode(result), media_type=operation.media_type)


def _if_small(size: int) -> AbstractContextManager[None]:
    if size >= SMALL_WORK_BYTES:
        raise _NotLight
    return nullcontext()


def _too_long(operation: Operation, seconds: str, limit: float) -> Refusal:
    message = (
        f"This would take {seconds} s, and a direct call may take {limit:g}. Send the same body "
        f"to POST /v1/jobs/{operation.name}."
    )
    return Refusal.on("body", message, "too_long_for_direct_call")
