"""Daily refits of every family, on single shares and an index."""

import os
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import scivol

from app.core.filters.fitted import Fitted
from benchmarks.measure import Row, all_cores_and_one, duration, faster, timed, timed_on_cores
from benchmarks.peers import percent_losses, reference
from tests.core.filters.second_opinion import arch_for
from tests.support import Api, index_losses

WINDOWS, DAYS, PEER_DAYS = (250, 500, 1_000, 1_898), 400, 8
MODELS = {
    name: {"type": process, "innovations": law, "ar": ar}
    for name, process, law, ar in (
        ("GARCH normal", "garch", "normal", 0),
        ("AR(1)-GARCH t", "garch", "t", 1),
        ("GJR skew-t", "gjr", "skew_t", 0),
        ("EGARCH t", "egarch", "t", 0),
        ("APARCH t", "aparch", "t", 0),
    )
}
SCIVOL = {
    "GARCH normal": lambda: scivol.GARCH(1, 1) + scivol.Normal(),
    "AR(1)-GARCH t": lambda: scivol.ARMA(1, 0) + scivol.GARCH(1, 1) + scivol.StudentT(),
    "GJR skew-t": lambda: scivol.GJRGARCH(1, 1) + scivol.SkewT(),
    "EGARCH t": lambda: scivol.EGARCH(1, 1) + scivol.StudentT(),
}


def shares() -> dict[str, np.ndarray]:
    """Percent losses of the Dow shares that SHARES names, or failing those of the NASDAQ."""
    if (dow := reference("dow30_log_returns")) is None:
        return {"NASDAQ": 100 * index_losses()["NASDAQ"][:2500]}
    names = os.environ.get("SHARES", "KO,MRK,IBM,XOM").split(",")
    return {name: -100 * dow[name].to_numpy() for name in names}


def rolled(
    services: tuple[Api, Api], losses: np.ndarray, window: int, chosen: dict[str, Any], rounds: int
) -> np.ndarray:
    """The seconds a day on all cores and on one. One resample leaves the tests' own time out."""
    model = {"filter": chosen, "estimator": {"type": "innovations"}}
    body = {"losses": losses, "window": window, "resamples": 1, "seed": 1, "models": {"m": model}}
    seconds = timed_on_cores(services, "rolling-backtest", body, rounds)[:2]
    return np.array(seconds) / (losses.size - window)


def by_arch(losses: np.ndarray, window: int, chosen: dict[str, Any]) -> float:
    model = Fitted(chosen["type"], chosen["innovations"], ar=chosen["ar"])
    firsts = np.linspace(0, losses.size - window, PEER_DAYS).astype(int)
    peers = (arch_for(model, losses[first:][:window]) for first in firsts)
    loop = timed(lambda: [p.fit(disp="off", show_warning=False).forecast() for p in peers], 1)
    return loop[0] / PEER_DAYS


def by_scivol(losses: np.ndarray, window: int, name: str) -> float:
    """The faster of its loop and its own rolling fit."""
    model, firsts = SCIVOL[name](), np.linspace(0, losses.size - window, PEER_DAYS).astype(int)
    loop = timed(lambda: [model.fit(losses[first:][:window].copy()) for first in firsts], 1)[0]
    run = losses[firsts[PEER_DAYS // 2] :][: window + 2 * PEER_DAYS - 1].copy()
    own = timed(lambda: model.fit_rolling(run, window=window), 1)[0]
    return min(loop, own / 2) / PEER_DAYS


def geometric_mean(values: list[np.ndarray]) -> np.ndarray:
    return np.exp(np.mean(np.log(values), axis=0))


def ratio_row(what: str, peer: str, ratios: np.ndarray, target: float) -> Row:
    figure = "{:.1f}x faster ({:.1f}x on one core)".format(*ratios)
    return Row(what, "", peer, figure, f"{target}x", ratios[0] >= target)


def grid(services: tuple[Api, Api]) -> Iterator[Row]:
    series = {"index": percent_losses()[:2500, 0].copy(), **shares()}
    cells = {"arch": {}, "scivol": {}}
    for name, chosen in MODELS.items():
        for window in WINDOWS:
            times, ratios = [], {"arch": [], "scivol": []}
            for label, whole in series.items():
                losses, cell = whole[-window - DAYS :], f"{name}, {label}, {window:,}"
                rounds = 1 if chosen["type"] == "aparch" else 3
                times.append(rolled(services, losses, window, chosen, rounds))
                theirs = {"arch": by_arch(losses, window, chosen)}
                theirs |= {"scivol": by_scivol(losses, window, name)} if name in SCIVOL else {}
                for peer, seconds in theirs.items():
                    cells[peer][cell] = seconds / times[-1]
                    ratios[peer].append(cells[peer][cell])
            means = [
                "{:.0f}x {peer} ({:.0f}x on one core)".format(*geometric_mean(found), peer=peer)
                for peer, found in ratios.items()
                if found
            ]
            each = f"{duration(geometric_mean(times)[0])} a day"
            yield Row(f"{name}, window {window:,}", each, "", ", ".join(means))
    for peer, mean_target, least_target in (("arch", 100, 25), ("scivol", 12, 4)):
        found = cells[peer]
        mean, worst = geometric_mean([*found.values()]), min(found, key=lambda cell: found[cell][0])
        yield ratio_row(f"The geometric mean of {len(found)} cells", peer, mean, mean_target)
        yield ratio_row(f"The worst cell: {worst}", peer, found[worst], least_target)


def run() -> Iterator[Row]:
    warnings.simplefilter("ignore")
    with all_cores_and_one(direct_seconds=60) as services:
        losses, plain = percent_losses()[-1_000 - DAYS :, 0].copy(), MODELS["GARCH normal"]
        by_scivol(losses, 1_000, "GARCH normal")
        theirs = by_arch(losses, 1_000, plain | {"ar": 1})
        on_all, on_one = rolled(services, losses, 1_000, {"type": "garch", "ar": 1, "ma": 1}, 3)
        yield from grid(services)
        what = "ARMA(1,1)-GARCH, window 1,000, a day"
        yield faster(what, on_all, "arch's AR(1)", theirs, 10, one_core=on_one)

        index = percent_losses()[:, 0].copy()
        what = f"GARCH normal on the index, {index.size - 1_000:,} days, on one core, a day"
        on_one = rolled(services, index, 1_000, plain, 5)[1]
        yield faster(what, on_one, "arch", by_arch(index, 1_000, plain), 100)

        if (pair := reference("bmw_siemens_log_returns")) is not None:
            tail = {"type": "gpd", "exceedances": 100}
            models = {"m": {"filter": {"type": "garch", "ar": 1}, "estimator": tail}}
            body = {"returns": pair.iloc[:, 0].to_numpy(), "window": 1_000, "models": models}
            on_all, on_one, _ = timed_on_cores(services, "rolling-backtest", body | {"seed": 1})
            yield faster("McNeil and Frey's 5,146 days of BMW", on_all, "one core", on_one, 1.6)
