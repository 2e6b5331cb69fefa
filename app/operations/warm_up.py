"""Compiles every kernel, or loads it from the cache, so that no request has to."""

from functools import cache
from importlib import import_module

import orjson
from threadpoolctl import threadpool_limits

from app.operations.catalogue import OPERATIONS
from app.operations.examples import examples
from app.schemas.parsing import parse


@cache
def warm_up() -> None:
    # Requests already run side by side, and one thread sums in one order on every machine.
    threadpool_limits(1)
    for name, operation in OPERATIONS.items():
        for _, body in examples()[name].values():
            operation.plan(parse(operation.request, orjson.dumps(body), None)).run()


def import_slow_libraries() -> None:
    """Few requests need these, so they load once the service is ready and not before."""
    for name in ("scipy.stats", "arch.univariate", "arch.bootstrap", "matplotlib.figure"):
        import_module(name)
