"""Compiles every kernel, or loads it from the cache, so that no request has to."""

import sys
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
import orjson
from threadpoolctl import threadpool_limits

from app.core.backtests.regression import es_regression
from app.demo.samples import index_closes
from app.operations.base import Plan
from app.operations.catalogue import OPERATIONS
from app.schemas.parsing import parse

_DAYS = 300
_FEW = {"resamples": 20}


@cache
def warm_up() -> None:
    """Runs small requests that compile every kernel, and limits BLAS to one thread."""
    # Requests already run side by side, and one thread sums in one order on every machine.
    threadpool_limits(1)
    pair = {name: closes[-1 - _DAYS :] for name, closes in index_closes()[1].items()}
    series = {"prices": pair["SP500"], "levels": [0.95]}
    for body in _risk_requests():
        _plan("risk", **series, **body).run()
    for model in _allocation_models():
        _plan("allocation", prices=pair, model=model).run()
    _plan("what-if", prices=pair, trades={"buy": {"positions": {"SP500": 1}}}).run()
    many = {f"book {size}": {"positions": dict.fromkeys(pair, size)} for size in range(1, 9)}
    _plan("portfolio-risk", prices=pair, portfolios=many).run()
    put = {"type": "option", "right": "put", "series": "SP500", "strike": 2_500, "volatility": 0.2}
    held = {"instruments": {"put": put | {"expiry": "2019-06-21"}}, "quantities": {"put": 1}}
    _plan("risk", prices=pair, dates=index_closes()[0][-1 - _DAYS :], **held).run()
    # The merges of these have no kernels of their own, and would import the slow libraries.
    forecasts = {
        "var": [0.01] * _DAYS,
        "es": [0.02] * _DAYS,
        "contributions": {"SP500": [0.01] * _DAYS},
    }
    pit = [day / _DAYS for day in range(_DAYS)]
    _plan("backtest", prices=pair, level=0.95, pit=pit, **forecasts, **_FEW).run_chunk(0)
    es_regression(np.sin(days := np.arange(float(_DAYS))), 0 * days, 1 + days, 0.5)
    _plan("rolling-backtest", prices=pair["SP500"], level=0.95, window=250).run_chunk(0)


def _plan(name: str, **body: Any) -> Plan[Any]:
    operation = OPERATIONS[name]
    return operation.plan(parse(operation.request, orjson.dumps(body), None), seed=1)


def _risk_requests() -> Iterator[dict[str, Any]]:
    bootstrap = {"type": "bootstrap", **_FEW}
    spectra = {"spectra": [{"type": "exponential", "risk_aversion": 50}]}
    blocks = {"type": "block_bootstrap", "block_length": 20, **_FEW}
    yield {"model": {"bias_correction": {"type": "exact"}}, "interval": bootstrap, **spectra}
    yield {"interval": {**bootstrap, "method": "studentized"}}
    yield {"model": {"estimator": {"type": "kernel"}, "bias_correction": blocks}}
    yield {"model": {"estimator": {"type": "student_t"}}}
    yield {"model": {"filter": {"type": "garch", "innovations": "t"}, "estimator": {"type": "gpd"}}}
    yield {"model": {"filter": {"type": "garch", "ar": 1}}, "horizon": 2, "paths": 1_000}


def _allocation_models() -> Iterator[dict[str, Any]]:
    yield {"type": "student_t"}
    yield {"type": "filtered"}
    yield {"type": "bekk"}
    yield {"type": "bekk", "structure": "scalar", "p": 2, "innovations": "historical"}
    yield {"type": "dcc", "innovations": "t"}


def import_slow_libraries() -> None:
    """Few requests need these, so they load once the service is ready and not before."""
    for name in ("scipy.stats", "arch.bootstrap", "matplotlib.figure"):
        import_module(name)


def leave_out_pyarrow() -> None:
    """For a process that is ours alone. Columnar files are read by another.

    arch imports pandas, which would import pyarrow: 50 MB of memory, and a thread before a fork.
    """
    sys.modules.setdefault("pyarrow", None)  # type: ignore[arg-type]
