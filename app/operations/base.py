"""An operation is written once, as a plan. Routes, jobs and the command line all run plans."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from typing import Any, Generic, TypeVar

import numpy as np
from pydantic import ValidationError
from pydantic_core import to_json

from app.core.costs import memory
from app.core.history.source import Source
from app.core.notices.errors import LimitError, RiskError
from app.core.numerics.seeds import Stream
from app.core.numerics.spreading import spread
from app.schemas.base import SEED_LIMIT, Result, Schema, Seeded
from app.schemas.problems import Refusal

AnyResult = TypeVar("AnyResult", covariant=True)

Part = dict[str, Any]
"""What a chunk hands to the merge. Each value is an array of numbers, or plain JSON."""

# The chunks of one request hand over at most this many numbers (200 MB).
_MOST_HELD = 25_000_000


class Plan(ABC, Generic[AnyResult]):
    """The work for one request: short, independent, deterministic chunks, and then a merge.

    Making a plan checks the request and is quick. A chunk depends only on the request, the seed and
    its index, so chunks can run anywhere, in any order, or twice. A subclass sets `seconds` and
    writes `merge`. If it sets `chunks`, it writes `run_chunk` too. If it works on a history, it
    sets `bytes`.
    """

    seconds: float = 0.0
    """The estimated time on one core."""
    bytes: int = 0
    """The estimated memory that the work holds at its peak, as if nothing were remembered."""
    answer_bytes: int = 0
    """The estimated size of the answer's JSON, where it grows with the data."""
    chunks: int = 0
    has_fit_in_chunks: bool = False
    """Whether the chunks are pieces of a market's fit, which only a job runs one by one.

    A direct call leaves the fit to `merge`, so that calls which arrive together wait for the same.
    """
    piece_bytes: int = memory.PIECE
    """The estimated memory of the largest piece that `merge` spreads."""

    def __init__(self, request: Schema, seed: int) -> None:
        self.data_field = request.data_field
        self.stream = Stream(seed)
        self._seed_was_sent = isinstance(request, Seeded) and request.seed is not None

    @property
    def peak_bytes(self) -> int:
        """The estimated memory for the work and its answer together."""
        return self.bytes + memory.HELD_PER_ANSWER_BYTE * self.answer_bytes

    @property
    def thread_bytes(self) -> int:
        """The estimated memory that each further thread needs. A chunk may hold all of `bytes`."""
        return max(self.bytes if self._chunks_to_run else 0, self.piece_bytes)

    @property
    def _chunks_to_run(self) -> range:
        return range(0 if self.has_fit_in_chunks else self.chunks)

    def run_chunk(self, index: int) -> Part:
        raise IndexError(index)

    @abstractmethod
    def merge(self, parts: Sequence[Part]) -> AnyResult: ...

    def seed_to_report(self, is_random: bool) -> int | None:
        return self.stream.seed if is_random or self._seed_was_sent else None

    def run(self, on_progress: Callable[[float], None] | None = None) -> AnyResult:
        """Runs the chunks, on the cores that are free, and tells the share that is done."""
        done = count(1)

        def run_chunk(index: int) -> Part:
            part = self.run_chunk(index)
            if on_progress:
                on_progress(next(done) / (self.chunks + 1))
            return part

        with refusing(self.data_field):
            # A helper cannot leave in mid-chunk, so the first's own pieces show whether one gains.
            first, others = self._chunks_to_run[:1], self._chunks_to_run[1:]
            return self.merge(spread(run_chunk, first) + spread(run_chunk, others))


class FittingPlan(Plan[AnyResult]):
    """A plan whose chunks are always pieces of a market's fit."""

    has_fit_in_chunks = True


@dataclass(frozen=True)
class Operation:
    """One thing that the service computes: its name, schemas and plan.

    Its entry in operations/catalogue.py gives it the routes /v1/<name> and /v1/jobs/<name>.
    """

    name: str
    summary: str
    request: type[Schema]
    result: type[Result]
    planner: Callable[..., Plan[Any]]
    """Takes the request, a seed and, if the request names a dataset, that dataset's `Source`."""
    media_type: str = "application/json"
    encode: Callable[[Any], bytes] = to_json

    def plan(
        self, request: Schema, seed: int | None = None, source: Source | None = None
    ) -> Plan[Any]:
        """Checks a request and plans its work, or raises a `Refusal`.

        `seed` is one that an earlier plan of this request drew. `source` is the dataset that the
        request names, if it names one.
        """
        if seed is None and isinstance(request, Seeded):
            seed = request.seed
        seed = int.from_bytes(os.urandom(8)) % SEED_LIMIT if seed is None else seed
        with refusing(request.data_field):
            return self.planner(request, seed, source) if source else self.planner(request, seed)


@contextmanager
def refusing(data_field: str) -> Iterator[None]:
    """Turns the core's errors, and any result that is not finite, into a `Refusal`.

    An error that names no field is laid to the request's `data_field`.
    """
    try:
        with np.errstate(all="ignore"):
            yield
    except RiskError as error:
        raise Refusal.from_core(error, data_field) from None
    except (ValidationError, ArithmeticError, np.linalg.LinAlgError) as error:
        if isinstance(error, ValidationError) and error.errors()[0]["type"] != "finite_number":
            raise
        message = (
            "The result lies outside the range of floating-point numbers. Rescale the input, or "
            "use less extreme levels or parameters."
        )
        raise Refusal.on(data_field, message, "out_of_range") from None


def require_room(numbers: int, field: str, remedy: str) -> None:
    if numbers > _MOST_HELD:
        raise LimitError(
            f"This would hold {numbers:,} intermediate numbers, and the limit is {_MOST_HELD:,}. "
            f"{remedy}",
            field,
        )


@contextmanager
def within_model(name: str) -> Iterator[None]:
    """Points the core's errors about `model` at this one of the request's `models`."""
    try:
        yield
    except RiskError as error:
        inner = error.field or ""
        error.field = f"models.{name}" + (
            inner.removeprefix("model") if inner.startswith("model") else ""
        )
        raise
