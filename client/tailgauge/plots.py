"""The results that are better seen than read."""

from collections.abc import Callable
from datetime import datetime
from typing import Any

import matplotlib
from matplotlib import pyplot

_MOST_BARS = 20


def plot(result: Any, ax: Any, **options: Any) -> Any:
    if (draw := _DRAWINGS.get(result.operation)) is None:
        raise ValueError(f"Only {', '.join(_DRAWINGS)} have a plot. Try to_frame().plot().")
    ax = ax or pyplot.subplots(figsize=(9, 4.5), layout="constrained")[1]
    # Names are text, whatever dollar signs they hold.
    with matplotlib.rc_context({"text.parse_math": False}):
        draw(result, ax, **options)
    return ax


def _rolling(result: Any, ax: Any, measure: str = "var") -> None:
    losses = result.losses
    days = [*map(datetime.fromisoformat, result.dates)] if result.dates else range(len(losses))
    lines = ax.plot(days, losses, ".", color="0.65", markersize=3)
    for model in result.models.values():
        path = model.get("total", model)
        lines += ax.plot(days, path[measure], linewidth=1)
        passed = [t for t, var in enumerate(path["var"]) if var is not None and losses[t] > var]
        marks = [days[t] for t in passed], [losses[t] for t in passed]
        size = 2 + 2 * len(lines)
        ax.plot(*marks, "o", color=lines[-1].get_color(), fillstyle="none", markersize=size)
    ax.legend(lines, ["loss", *result.models], frameon=False)
    name = "ES" if measure == "es" else "VaR"
    ax.set(ylabel="loss", title=f"{name} at {result.level:g}; a ring marks a loss above VaR")


def _contributions(result: Any, ax: Any, level: float | None = None) -> None:
    levels = {found.level: found for found in result.allocations}
    if (found := levels.get(level or max(levels))) is None:
        raise ValueError(f"The result has the levels {list(levels)}.")
    largest = sorted(found.units, key=lambda unit: -abs(unit.es_contribution))[:_MOST_BARS]
    bars = [(unit.name, unit.es_contribution) for unit in largest]
    bars.sort(key=lambda bar: -bar[1])
    if abs(rest := found.es - sum(size for _, size in bars)) > 1e-9 * abs(found.es):
        bars.append(("all others", rest))
    ax.barh(range(len(bars)), [size for _, size in bars])
    ax.set_yticks(range(len(bars)), [name for name, _ in bars], parse_math=False)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.invert_yaxis()
    ax.set(
        xlabel="contribution", title=f"Contributions to an ES of {found.es:,.6g} at {found.level:g}"
    )


def _before_and_after(result: Any, ax: Any) -> None:
    rows = [(u.name, u.es_contribution_before, u.es_contribution) for u in result.after.units]
    rows.sort(key=lambda row: -max(abs(row[1]), abs(row[2])))
    bars, rest = rows[:_MOST_BARS], rows[_MOST_BARS:]
    if rest:
        bars.append(("all others", sum(row[1] for row in rest), sum(row[2] for row in rest)))
    for side, when in enumerate(("before", "after")):
        places = [place + 0.4 * side - 0.2 for place in range(len(bars))]
        label = f"{when}: ES {result[when].es:,.6g}"
        ax.barh(places, [bar[1 + side] for bar in bars], height=0.4, label=label)
    ax.set_yticks(range(len(bars)), [bar[0] for bar in bars], parse_math=False)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.invert_yaxis()
    ax.legend(frameon=False)
    title = f"Contributions to ES at {result.level:g}"
    if result.cross_validated_es is not None:
        title += f"; cross-validated ES after the trades {result.cross_validated_es:,.6g}"
    ax.set(xlabel="contribution", title=title)


def _kernel_curve(result: Any, ax: Any) -> None:
    points = sorted((point for point in result.points if point.es is not None), key=lambda p: p.at)
    first = [point.at[0] for point in points]
    if len(result.points[0].at) > 1:
        dots = ax.scatter(first, [p.at[1] for p in points], c=[p.es for p in points])
        ax.figure.colorbar(dots, ax=ax, label=f"ES at {result.level:g}")
        ax.set(xlabel="loss at the first lag", ylabel="loss at the second lag")
        return
    for measure, name in (("es", "ES"), ("var", "VaR")):
        (line,) = ax.plot(first, [point[measure] for point in points], label=name)
        if bands := [
            (p.at[0], b.lower, b.upper) for p in points if (b := p[f"{measure}_interval"])
        ]:
            ax.fill_between(*zip(*bands, strict=True), color=line.get_color(), alpha=0.15)
    ax.legend(frameon=False)
    ax.set(xlabel="past loss", ylabel="loss", title=f"Risk at {result.level:g}, given a past loss")


_DRAWINGS: dict[str, Callable[..., None]] = {
    "rolling-backtest": _rolling,
    "rolling-allocation": _rolling,
    "allocation": _contributions,
    "optimal-portfolio": _before_and_after,
    "kernel-conditional-risk": _kernel_curve,
}
