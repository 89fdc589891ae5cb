"""The changes over some runs, as text and as a page."""

from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ghzsense.model.comparison import Change, Comparison, dates_of
from ghzsense.report import canvas, layout, style
from ghzsense.report.arcs import Arc
from ghzsense.report.chip_map import draw_chip, draw_map
from ghzsense.report.comparison_text import change_tables, headline, qubits_text, reach, shape_text
from ghzsense.report.digits import to_error
from ghzsense.report.markup import fill
from ghzsense.report.page import as_image
from ghzsense.stats.trends import shapes_for

_MOST_ROWS, _MOST_ARCS, _MOST_HISTORIES = 200, 12, 12
_AXES = {
    "common_mode": "share of the mode on qubits {}",
    "pair": "correlation of qubits {}",
    "zz": "ZZ of qubits {} (kHz)",
    "t2": "T2 of qubit {} (µs)",
}


def _arc(change: Change) -> Arc:
    before, after = (to_error(value, 0.1, signed=True) for value in (change.before, change.after))
    if change.kind == "zz":
        return Arc(
            (change.qubits[0], change.qubits[1]), "changed ZZ", 0.6, f"{before} → {after} kHz"
        )
    sign = "positive" if max(change.before, change.after, key=abs) > 0 else "negative"
    ends, weight = (change.qubits[0], change.qubits[1]), min(abs(change.after - change.before), 1)
    return Arc(ends, f"{sign} correlation", max(weight, 0.3), f"{before} → {after}")


def _draw_changes(comparison: Comparison, sequence: str) -> Axes:
    """The chip, with an arc for each pair that changed and a colour for each T2 that did."""
    changes = [c for c in comparison.changes if c.sequence in (sequence, None)]
    estimate = comparison.after.by_sequence[sequence]
    factors = {c.qubits[0]: np.log2(c.after / c.before) for c in changes if c.kind == "t2"}

    def paint(ax: Axes, at: layout.Places, view: layout.Window, short: bool) -> dict[int, Any]:
        most = max(map(abs, factors.values()), default=1.0)
        scale = ScalarMappable(Normalize(-most, most), style.SIGNED)
        if factors:
            name = estimate.plan.pulse_sequence.t2_name
            canvas.colour_bar(ax, scale, f"log₂ of {name} after / before", short=short)
        colours = {q: tuple(scale.to_rgba(np.array([x]))[0]) for q, x in factors.items()}
        return dict.fromkeys(estimate.qubits, style.FAINT) | colours

    arcs = [_arc(change) for change in changes if change.kind in ("pair", "zz")]
    drawn = f"{_MOST_ARCS} of {len(arcs):,} changes drawn" * (len(arcs) > _MOST_ARCS)
    return draw_map(estimate, Figure(), paint, arcs[:_MOST_ARCS], [sequence, drawn])


def _draw_history(comparison: Comparison, change: Change) -> Axes:
    """A quantity against the runs' dates, or else their numbers, with the shape that was fitted."""
    ax, dates = style.chart_axes((4.9, 3.3)), dates_of(comparison.runs)
    x = date2num(dates) if dates else np.arange(1.0, len(change.history) + 1)
    value, error = np.array([(run.value, run.stderr) for run in change.history], float).T
    measured = np.isfinite(error)
    ax.vlines(x, value - error, value + error, color=style.TEAL, lw=1.2)
    ax.plot(x[measured], value[measured], "o", color=style.TEAL, ms=5, label="measured")
    if (loose := np.isfinite(value) & ~measured).any():
        label = "bound" if change.kind == "t2" else "not found"
        ax.plot(x[loose], value[loose], "o", color=style.TEAL, mfc="white", ms=5, label=label)
    course = next(s.course for s in shapes_for(x) if s[:2] == (change.shape, change.run))
    course = (course - course[np.isfinite(value)].min()) / np.ptp(course[np.isfinite(value)])
    fitted = change.before + (change.after - change.before) * course
    if change.kind == "t2":
        fitted = change.before * (change.after / change.before) ** course
    line = "default" if change.shape == "ramp" else "steps-mid"
    ax.plot(x, fitted, color=style.MUTED, lw=1, drawstyle=line, zorder=1, label=shape_text(change))
    if dates:
        ax.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=8))
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    style.legend_above(ax)
    label = _AXES[change.kind].format(qubits_text(change))
    return style.finish(ax, "date (UTC)" if dates else "run", label, simulated=comparison.simulated)


def render_comparison(comparison: Comparison) -> str:
    """Make a page that shows what changed, with no scripts and nothing to fetch.

    Args:
        comparison: From `compare`.

    Returns:
        The page as text. Save it as UTF-8.

    >>> import ghzsense
    >>> plan = ghzsense.make_plan("line-3", design="parallel", shots=20_000)
    >>> runs = [ghzsense.analyze(plan, ghzsense.simulate(plan, seed=seed)) for seed in (1, 2)]
    >>> render_comparison(ghzsense.compare(*runs))[:15]
    '<!DOCTYPE html>'
    """
    drawn = {change.sequence for change in comparison.changes if change.kind != "common_mode"}
    drawn |= {comparison.sequences[0]} if None in drawn else set()
    runs = (("Before", comparison.before), ("After", comparison.after))
    with matplotlib.style.context(["default", {"svg.hashsalt": "ghzsense"}]):
        maps = [as_image(_draw_changes(comparison, s)) for s in comparison.sequences if s in drawn]
        clearest = sorted(comparison.changes, key=lambda change: change.p_value)[:_MOST_HISTORIES]
        histories = [
            (c, as_image(_draw_history(comparison, c))) for c in clearest if comparison.between
        ]
        chips = [
            (title, run, as_image(draw_chip(run.by_sequence[name], Figure())))
            for name in comparison.sequences
            for title, run in runs
        ]
    return fill(
        "comparison.html",
        comparison=comparison,
        headline=headline(comparison),
        reach=reach(comparison),
        tables=change_tables(comparison, _MOST_ROWS),
        maps=maps,
        chips=chips,
        histories=histories,
    )
