"""The batches that seed the draws of released operations, which must never change.

The releases gave each half second of estimated work its own random stream. So the formulas that
they used are frozen, as a nominal measure of work, and a test pins the batches that follow from
them. When the work itself gets quicker or slower, decorate its formula with `sped_up`. That changes
every estimate of time, and no batch.
"""

from collections.abc import Callable
from contextvars import ContextVar
from functools import wraps
from typing import ParamSpec

from app.core.costs.chunks import chunked

_Sizes = ParamSpec("_Sizes")
_IS_NOMINAL = ContextVar("is_nominal", default=False)

NOMINAL_BATCH = 0.5
"""The nominal seconds of work in one batch."""


def sped_up(factor: float) -> Callable[[Callable[_Sizes, float]], Callable[_Sizes, float]]:
    """Decorates a formula whose work now runs `factor` times as fast as the formula says."""

    def decorate(formula: Callable[_Sizes, float]) -> Callable[_Sizes, float]:
        @wraps(formula)
        def seconds(*sizes: _Sizes.args, **named: _Sizes.kwargs) -> float:
            found = formula(*sizes, **named)
            return found if _IS_NOMINAL.get() else found / factor

        return seconds

    return decorate


def nominal(seconds: Callable[_Sizes, float], *sizes: _Sizes.args, **named: _Sizes.kwargs) -> float:
    """Calls an estimate of time with every `sped_up` ignored, which gives nominal seconds."""
    token = _IS_NOMINAL.set(True)
    try:
        return seconds(*sizes, **named)
    finally:
        _IS_NOMINAL.reset(token)


def frozen_batches(count: int, nominal_each: float, step: int = 1) -> list[range]:
    """Cuts range(count) as the releases did, given the `nominal` seconds of one repetition."""
    return chunked(count, nominal_each, step=step, seconds=NOMINAL_BATCH)
