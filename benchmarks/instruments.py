"""Instruments."""

import gc
import math
import tracemalloc
from collections.abc import Iterator
from itertools import count
from typing import Any

import numpy as np
import QuantLib as ql  # noqa: N813
from scipy.special import ndtr

from app.core.numerics.spreading import Cores
from app.machine import core_limit
from app.operations.catalogue import OPERATIONS
from app.schemas.parsing import parse
from benchmarks.measure import Row, duration, faster, fresh_service, in_turns, timed, within
from tests.support import Api, encode

DAYS, LEVEL, SHARES, STORED, RATE = 2_500, 0.975, 20, 2_000, 0.03
# The loop over QuantLib prices this many options in every scenario, and is scaled up.
SAMPLED = 40
TODAY = np.datetime64("2024-12-31")
DATES = np.busday_offset(TODAY, np.arange(-DAYS, 1)).astype(str).tolist()
TENORS = ("1Y", "2Y", "5Y", "10Y", "30Y")


def walks(rng: np.random.Generator, series: int, start: float, step: float) -> np.ndarray:
    """(series, dates) prices that share one factor, and all end at `start`."""
    moves = step * (rng.standard_t(8, DAYS + 1) + rng.standard_t(8, (series, DAYS + 1)))
    logs = moves.cumsum(axis=1)
    return (start * np.exp(logs - logs[:, -1:])).round(6)


class Options:
    """Calls and puts on some shares, in no order, whose volatilities follow one index."""

    def __init__(self, size: int) -> None:
        rng = np.random.default_rng(1)
        self.size, self.prices, self.index = (
            size,
            walks(rng, SHARES, 100, 0.008),
            walks(rng, 1, 20, 0.01)[0],
        )
        self.share, self.sign = rng.integers(SHARES, size=size), rng.choice([1, -1], size)
        self.strike, self.days = rng.uniform(70, 130, size).round(), rng.integers(20, 700, size)
        self.volatility = rng.uniform(0.15, 0.5, size).round(3)
        self.quantity = rng.choice([-20, -5, 10, 25], size)

    def terms(self, i: int) -> dict[str, Any]:
        return {
            "type": "option",
            "series": f"S{self.share[i]}",
            "right": "call" if self.sign[i] > 0 else "put",
            "strike": self.strike[i],
            "expiry": str(TODAY + self.days[i]),
            "volatility": self.volatility[i],
            "volatility_series": "VOL",
            "rate": RATE,
        }

    def body(self) -> bytes:
        prices = {f"S{i}": row for i, row in enumerate(self.prices)} | {"VOL": self.index}
        instruments = {f"O{i}": self.terms(i) for i in range(self.size)}
        held = dict(zip(instruments, self.quantity.tolist(), strict=True))
        asked = {"instruments": instruments, "quantities": held, "levels": [LEVEL]}
        return encode({"prices": prices, "dates": DATES, "days_passing": 0, **asked})

    def scenarios(self) -> tuple[np.ndarray, np.ndarray]:
        """Each share's price and the volatilities' multiple: today's, and then each scenario's."""
        ratios = np.vstack([self.prices, self.index])
        ratios = np.insert(ratios[:, 1:] / ratios[:, :-1], 0, 1.0, axis=1)
        return 100 * ratios[:-1], ratios[-1]

    def by_numpy(self) -> np.ndarray:
        """(options, scenarios) losses, in batches that fit the cache, which is its fastest way."""
        (spots, multiples), losses = self.scenarios(), np.empty((self.size, DAYS))
        logs = np.log(spots)
        for start in range(0, self.size, 8):
            some = slice(start, start + 8)
            years, sign, share = (
                self.days[some, None] / 365,
                self.sign[some, None],
                self.share[some],
            )
            cash = self.strike[some, None] * np.exp(-RATE * years)
            deviation = self.volatility[some, None] * np.sqrt(years) * multiples
            d1 = (logs[share] - np.log(cash)) / deviation + deviation / 2
            values = sign * (spots[share] * ndtr(sign * d1) - cash * ndtr(sign * (d1 - deviation)))
            losses[some] = values[:, :1] - values[:, 1:]
        return losses

    def by_quantlib(self) -> np.ndarray:
        (spots, multiples), values, black = self.scenarios(), [], ql.blackFormula
        for i in range(SAMPLED):
            years, right, strike = self.days[i] / 365, int(self.sign[i]), float(self.strike[i])
            discount = math.exp(-RATE * years)
            forwards = (spots[self.share[i]] / discount).tolist()
            deviations = (self.volatility[i] * math.sqrt(years) * multiples).tolist()
            pairs = zip(forwards, deviations, strict=True)
            values.append([black(right, strike, f, d, discount) for f, d in pairs])
        return np.array(values)[:, :1] - np.array(values)[:, 1:]


def allocate(body: bytes, most_cores: int | None = None) -> str:
    operation = OPERATIONS["allocation"]
    with Cores(core_limit()).serving(most=most_cores):
        return operation.plan(parse(operation.request, body, None)).run().model_dump_json()


def first_allocation(size: int, has_targets: bool) -> Iterator[Row]:
    book = Options(size)
    body, what = book.body(), f"A first allocation of {size:,} options on {DAYS:,} scenarios"
    allocate(Options(10).body())
    gc.freeze()  # As the service does once it is ready.
    tracemalloc.start()
    allocate(body)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    (ours, answer), (on_one, same), (vectorised, losses), (loop, sampled) = in_turns(
        lambda: timed(lambda: allocate(body), 1),
        lambda: timed(lambda: allocate(body, most_cores=1), 1),
        lambda: timed(book.by_numpy, 1),
        lambda: timed(book.by_quantlib, 1),
        rounds=3 if has_targets else 7,
    )
    assert answer == same
    np.testing.assert_allclose(sampled, losses[:SAMPLED], atol=1e-10)
    worst = np.sort(book.quantity @ losses)[::-1]
    es = OPERATIONS["allocation"].result.model_validate_json(answer).allocations[0].es
    np.testing.assert_allclose(es, (worst[:62].sum() + worst[62] / 2) / 62.5, rtol=1e-9)
    ratio = peak / losses.nbytes
    rows = [
        faster(what, ours, "numpy and scipy, revaluing only", vectorised, 1, on_one),
        faster("The same", ours, "QuantLib loop", loop * size / SAMPLED, 15, on_one),
        Row(
            "Its memory",
            f"+{peak / 1e6:.0f} MB",
            f"the losses, {losses.nbytes / 1e6:.0f} MB",
            f"{ratio:.2f}x their size",
            "under 2x",
            ratio < 2,
        ),
    ]
    yield from rows if has_targets else (Row(r.what, r.ours, r.peer, r.figure) for r in rows)


def mixed_fund(rng: np.random.Generator) -> dict[str, Any]:
    """A dataset with equally many instruments of each type, in two currencies."""
    shares = [f"S{i}" for i in range(300)]
    prices = dict(zip(shares, walks(rng, len(shares), 100, 0.008), strict=True))
    prices |= dict(zip(TENORS, walks(rng, len(TENORS), 4, 0.005), strict=True))
    prices |= {"VOL": walks(rng, 1, 20, 0.01)[0], "EURUSD": walks(rng, 1, 1.1, 0.003)[0]}

    def instrument(i: int) -> dict[str, Any]:
        share, day = shares[i % len(shares)], str(TODAY + rng.integers(30, 3_650))
        quoted = {"series": share, "currency": "EUR" if i % 3 else "USD"}
        option = {"right": "put", "strike": 95, "expiry": day, "volatility": 0.2}
        return [
            {"type": "asset", **quoted},
            {"type": "future", **quoted},
            {"type": "cash", "currency": "EUR"},
            {"type": "bond", "coupon": 0.04, "maturity": day, "curve": "USD"},
            {"type": "cash_flows", "flows": [{"date": day, "amount": 100, "curve": "USD"}]},
            {"type": "option", **quoted, **option, "volatility_series": "VOL"},
            {"type": "sensitivities", "delta": {share: 1.0}, "gamma": {share: 0.01}},
        ][i % 7]

    return {
        "prices": prices,
        "currency": "USD",
        "fx": {"EUR/USD": "EURUSD"},
        "curves": {"USD": {"unit": "percent", "tenors": dict(zip(TENORS, TENORS, strict=True))}},
        "instruments": {f"U{i:04}": instrument(i) for i in range(STORED)},
    }


def store(api: Api, dataset: dict[str, Any]) -> str:
    response = api.send_json("datasets", encode(dataset | {"dates": DATES}))
    assert response.status_code == 201, response.text
    return response.json()["id"]


def stored_what_if(api: Api) -> Iterator[Row]:
    rng, names, ticks = np.random.default_rng(2), [f"U{i:04}" for i in range(STORED)], count(1)
    plain = store(api, {"prices": dict(zip(names, walks(rng, STORED, 100, 0.008), strict=True))})
    mixed = store(api, mixed_fund(rng))
    held = dict(zip(names, rng.choice([-200, -50, 100, 250], STORED).tolist(), strict=True))

    def orders(dataset: str, repeats: int, marked: str = "") -> tuple[float, Any]:
        def order() -> bytes:
            trade = {"quantities": {names[rng.integers(STORED)]: next(ticks)}}
            marks = {"marks": {marked: 100 + next(ticks) / 1e3}} if marked else {}
            return encode({"dataset": dataset, "quantities": held, "trades": {"t": trade}, **marks})

        bodies = iter([order() for _ in range(repeats)])
        return timed(lambda: api.send_json("what-if", next(bodies)).raise_for_status(), repeats)

    what = f"What-if on {STORED:,} stored instruments of the seven types"
    yield Row(f"{what}: the first call", duration(first := orders(mixed, 1)[0]), "", "")
    (ours, _), (series, _) = in_turns(
        lambda: orders(mixed, 40), lambda: orders(plain, 40), rounds=9
    )
    yield within("The same with a new order", ours, f"{STORED:,} series", series, 1.3)
    marked, _ = orders(mixed, 9, "S0")
    yield Row(
        "The same with a new mark of one share",
        duration(marked),
        f"the first call {duration(first)}",
        f"{first / marked:.1f}x faster",
    )


def run() -> Iterator[Row]:
    yield from first_allocation(10_000, has_targets=True)
    yield from first_allocation(1_000, has_targets=False)
    with fresh_service() as api:
        yield from stored_what_if(api)
