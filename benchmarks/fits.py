"""How far the fits can be trusted."""

import warnings
from collections.abc import Iterator

import numpy as np

from app.core.filters.base import FilterFit
from app.core.filters.fitted import Fitted
from app.core.rolling.schedule import COLD_EVERY
from benchmarks.measure import Row
from benchmarks.peers import reference
from benchmarks.refits import MODELS, WINDOWS
from tests.core.filters.garch_windows import windows
from tests.core.filters.second_opinion import FAMILIES, LAWS, shortfall_against_arch
from tests.support import index_losses

RUNS = 40


def untuned_windows(rng: np.random.Generator, size: int, count: int) -> Iterator[np.ndarray]:
    """Shares in odd columns had no part in the tuning, but for GJR's and APARCH's outliers."""
    dow = reference("dow30_log_returns")
    series = list(index_losses().values()) if dow is None else list(-dow.to_numpy().T[1::2])
    for _ in range(count):
        losses = series[rng.integers(len(series))]
        yield losses[rng.integers(losses.size - size) :][:size]


def against_arch(process: str) -> Row:
    rng = np.random.default_rng(1)
    samples = [
        losses for kind, losses in windows(2) if process in ("garch", "gjr") or "zeros" not in kind
    ]
    samples += [losses for size in WINDOWS for losses in untuned_windows(rng, size, 65)]
    laws = list(LAWS) if process != "aparch" else ["normal", "t", "ged"]
    cases = [(Fitted(process, laws[i % len(laws)]), x) for i, x in enumerate(samples)]
    gaps = np.array([shortfall_against_arch(*case) for case in cases])
    below = [model.fit(x) for (model, x), gap in zip(cases, gaps, strict=True) if gap > 0.01]
    silent = sum("several_optima" not in {n.code for n in fit.notices} for fit in below)
    return Row(
        f"`{process}` on {len(samples)} windows",
        f"over 0.01 below in {len(below)} ({silent} without a warning), "
        f"at worst by {max(gaps.max(), 0):.2g}",
        f"arch, admissible in {np.isfinite(gaps).sum()}",
        f"over 0.01 above in {(np.isfinite(gaps) & (gaps < -0.01)).sum()}",
        "never below without a warning",
        silent == 0,
    )


def var_of(fit: FilterFit) -> float:
    return fit.path.next_mean + fit.path.next_volatility * fit.innovations.quantile(0.99)


def against_fresh(name: str) -> Row:
    chosen, rng, gaps = MODELS[name], np.random.default_rng(2), []
    model = Fitted(chosen["type"], chosen["innovations"], ar=chosen["ar"])
    for window in WINDOWS:
        for losses in untuned_windows(rng, window + COLD_EVERY, RUNS):
            fit = model.fit(losses[:window])
            gaps.append(0.0)
            for day in range(1, COLD_EVERY):
                fit = fit.advance(losses[day:][:window])
                gaps.append(abs(var_of(fit) / var_of(model.fit(losses[day:][:window])) - 1))
    share = float(np.mean(np.array(gaps) <= 1e-3))
    what, figure = f"{name}, {len(gaps):,} daily refits", f"{share:.2%} within 0.1%"
    return Row(
        what, f"at worst {max(gaps):.2%} apart", "a fresh fit", figure, "99.9%", share >= 0.999
    )


def run() -> Iterator[Row]:
    warnings.simplefilter("ignore")
    yield from map(against_fresh, MODELS)
    yield from map(against_arch, FAMILIES)
