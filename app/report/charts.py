"""The report's charts, as inline SVG."""

import io
import threading
import warnings
from collections.abc import Callable
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np
from markupsafe import Markup

from app.report.wording import Amounts, Pnl, pnls_of
from app.schemas.report import ReportResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

INK, MUTED, PALE, BLUE, RED = "#1c2530", "#5d6975", "#b4bfca", "#1f5fa8", "#c0392b"
AMBER, SAND, STEEL, WASH = "#b56a00", "#e6b877", "#8593a1", "#f3f6f9"
MOST_UNITS = 10
"""A larger portfolio has bars in its table, and no chart."""
_STYLE: Any = {
    # Names stay text: neither outlines, nor formulas between dollar signs.
    "svg.fonttype": "none",
    "text.parse_math": False,
    "svg.hashsalt": "tailgauge",
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": PALE,
    "axes.axisbelow": True,
    "grid.color": "#e8ecf0",
    "legend.frameon": False,
    **dict.fromkeys(("axes.labelcolor", "xtick.color", "ytick.color", "text.color"), MUTED),
}
# matplotlib's settings are global.
_DRAWING = threading.Lock()

# The browser draws the text, in fonts that matplotlib need not have.
warnings.filterwarnings("ignore", message="Glyph .* missing from")

Painter = Callable[["Axes", ReportResult, Amounts], None]


def draw(painter: Painter, report: ReportResult, width: float = 5.2, height: float = 3.3) -> Markup:
    from matplotlib import rc_context
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import TightLayoutEngine

    with _DRAWING, rc_context(_STYLE), io.StringIO() as buffer:
        figure = Figure(figsize=(width, height))
        painter(figure.add_subplot(), report, Amounts(report))
        # A figure that keeps a layout engine is measured again, and drawn twice, as it is saved.
        TightLayoutEngine(pad=0.4).execute(figure)
        figure.savefig(
            buffer, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
        svg = buffer.getvalue()
    # matplotlib has escaped every text in it.
    return Markup(svg[svg.index("<svg") :])


def _in_amounts(axis: Any, amounts: Amounts, ticks: int = 6) -> None:
    axis.set_major_formatter(lambda value, _: amounts.tick(value))
    axis.get_major_locator().set_params(nbins=ticks)


def _legend(axes: "Axes") -> None:
    lines, _ = axes.get_legend_handles_labels()
    is_wide = axes.figure.bbox.width > 8 * axes.figure.dpi
    columns = len(lines) if is_wide or len(lines) <= 4 else 2
    axes.legend(
        loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderaxespad=0.2, handlelength=1.4
    )


def _shortened(name: str) -> str:
    return name if len(name) <= 20 else name[:19] + "…"


def estimators(axes: "Axes", report: ReportResult, amounts: Amounts) -> None:
    estimates = [result.estimates[0] for result in report.estimators.values()]
    for label, key, colour, offset in (("VaR", "var", BLUE, -0.15), ("ES", "es", RED, 0.15)):
        rows = np.arange(len(estimates)) + offset
        intervals = [getattr(estimate, f"{key}_interval") for estimate in estimates]
        ends = np.array([[found.lower, found.upper] for found in intervals], dtype=float)
        axes.hlines(rows, ends[:, 0], ends[:, 1], colour, linewidth=1.6)
        axes.plot(
            np.array([getattr(e, key) for e in estimates], float),
            rows,
            "o",
            color=colour,
            label=label,
            ms=5,
        )
    axes.set_yticks(range(len(estimates)), list(report.estimators))
    axes.invert_yaxis()
    axes.grid(axis="x")
    _in_amounts(axes.xaxis, amounts, 5)
    _legend(axes)


def tail(axes: "Axes", report: ReportResult, amounts: Amounts) -> None:
    plain, losses = report.estimators["Historical"].estimates[0], np.array(report.losses)
    counts, edges = np.histogram(losses - losses.min(), bins=min(70, max(8, losses.size // 8)))
    edges += losses.min()
    for chosen, colour in ((edges[1:] <= plain.var, PALE), (edges[1:] > plain.var, MUTED)):
        axes.stairs(np.where(chosen, counts, 0), edges, fill=True, color=colour)
    axes.axvline(plain.var, color=BLUE, label=f"VaR {amounts(plain.var)}")
    axes.axvline(plain.es or 0.0, color=RED, label=f"ES {amounts(plain.es)}")
    axes.set(yscale="log", ylim=(0.6, None), xlabel="Loss", ylabel="Count (log scale)")
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.minorticks_off()
    _in_amounts(axes.xaxis, amounts)
    _legend(axes)


def history(axes: "Axes", report: ReportResult, amounts: Amounts) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num

    run: Any = report.reported or report.rolling
    made: Any = report.reported or run.models[report.headline.model]
    if report.reported:
        tested = pnls_of(report)
    else:
        tested = [Pnl("Loss", run.losses, made.backtest.violation_indices, made.backtest)]
    var = np.array(made.var, float)
    days: Any = np.arange(1, var.size + 1)
    if run.dates:
        days = np.array([datetime.fromisoformat(text).replace(tzinfo=None) for text in run.dates])
        axes.xaxis.set_major_locator(locator := AutoDateLocator(maxticks=9))  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        days = date2num(days)  # type: ignore[no-untyped-call]
    if report.reported and (counted := tested[0].latest[2]) < var.size:
        axes.axvspan(days[-counted], days[-1], color=WASH, zorder=0)
    axes.plot(days, var, color=BLUE, linewidth=0.9, label="VaR", zorder=3)
    if made.es:
        axes.plot(days, np.array(made.es, float), color=RED, linewidth=0.6, alpha=0.55, label="ES")
    size = 4.5 if report.reported else 2.8
    dots: Any = ({"color": INK, "ms": size}, {"color": AMBER, "ms": 2 * size, "mfc": "none"})
    for pnl, colour, dot in zip(tested, (STEEL if tested[1:] else PALE, SAND), dots, strict=False):
        losses, hits = np.array(pnl.losses, float), pnl.exception_days
        name = _shortened(pnl.name) if tested[1:] else "Loss"
        axes.plot(
            days, losses, color=colour, linewidth=0.7, label=name, zorder=2 + (pnl is tested[0]) / 2
        )
        # A blank day that counts has no loss to stand on.
        at, label = np.nan_to_num(losses[hits]), f"{len(hits)} exception{'s' * (len(hits) != 1)}"
        axes.plot(days[hits], at, "o", label=label, zorder=4, **dot)
    axes.margins(x=0.005)
    axes.grid(axis="y")
    _in_amounts(axes.yaxis, amounts)
    _legend(axes)


def residuals(axes: "Axes", report: ReportResult, amounts: Amounts) -> None:
    found = report.residual_quantiles
    assert found is not None
    axes.axline((0, 0), slope=1, color=PALE)
    axes.plot(found.fitted, found.observed, "o", color=BLUE, markersize=4)
    axes.set(
        xlabel=f"Quantile of the fitted t ({found.nu:.1f} degrees of freedom)", ylabel="Residual"
    )
    axes.grid()


def kernel_curve(axes: "Axes", report: ReportResult, amounts: Amounts) -> None:
    assert report.kernel_curve is not None
    points = report.kernel_curve.points
    at = [point.at[0] for point in points]
    for label, key, colour in (("VaR", "var", BLUE), ("ES", "es", RED)):
        intervals = [getattr(point, f"{key}_interval") for point in points]
        lower, upper = np.array([[found.lower, found.upper] for found in intervals], dtype=float).T
        axes.fill_between(at, lower, upper, color=colour, alpha=0.13, linewidth=0)
        axes.plot(at, [getattr(point, key) for point in points], color=colour, label=label)
    axes.set_xlabel("The previous loss (negative is a gain)")
    axes.grid(axis="y")
    _in_amounts(axes.xaxis, amounts, 5)
    _in_amounts(axes.yaxis, amounts)
    _legend(axes)


def contributions(axes: "Axes", report: ReportResult, amounts: Amounts) -> None:
    assert report.allocation is not None
    units = sorted(report.allocation.allocations[0].units, key=lambda u: -u.es_contribution)
    rows = np.arange(len(units))
    axes.barh(
        rows - 0.19, [u.es_contribution for u in units], 0.36, color=RED, label="Contribution"
    )
    axes.barh(
        rows + 0.19,
        [u.standalone_es or 0 for u in units],
        0.36,
        color=PALE,
        label="ES if held alone",
    )
    axes.set_yticks(rows, [_shortened(u.name) for u in units])
    axes.invert_yaxis()
    axes.grid(axis="x")
    _in_amounts(axes.xaxis, amounts, 5)
    _legend(axes)
