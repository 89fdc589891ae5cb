"""The chip in its layout, with an estimate's T2 and pairs."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from ghzsense.arrays import Floats
from ghzsense.model.estimate import Estimate
from ghzsense.report import canvas, layout, style
from ghzsense.report.layout import Window
from ghzsense.report.style import INK, MUTED, NEGATIVE, POSITIVE
from ghzsense.report.summary import PairRow, pair_rows, t2_name, to_error
from ghzsense.wording import plural

_MOST_ARCS, _FEW_ARCS = 60, 12
_MOST_ARC_LABELS = 8
_DASHES = (0, (2.4, 0.7))
_SOLID = {"dash_offset": 0, "dash_list": None}


def _lifetimes(ax: Axes, estimate: Estimate, bar_height: float) -> dict[int, Any]:
    """Each qubit's colour, with the colour bar. Bounds do not stretch the scale."""
    times = {t.qubit: t.t2_us for t in estimate.lifetimes if t.t2_us}
    colours: dict[int, Any] = dict.fromkeys(estimate.qubits, "white")
    if not times:
        return colours
    exact = [t.t2_us for t in estimate.lifetimes if t.t2_us and not t.bound] or list(times.values())
    # A narrow range is mostly shot noise, which full contrast would show as structure.
    widen = np.sqrt(max(2 * min(exact) / max(exact), 1))
    low, high = min(exact) / widen, max(exact) * widen
    scale = ScalarMappable(LogNorm(low, high), style.LIFETIMES)
    bar = ax.figure.colorbar(scale, cax=ax.inset_axes((1.04, 0.04, 0.025, bar_height)))
    style.log_ticks(bar.ax.yaxis, low, high)
    bar.set_label(f"{t2_name(estimate)} (µs)")
    bar.ax.tick_params(labelsize=9, color=MUTED)
    bar.ax.spines[:].set_visible(False)
    return colours | dict(
        zip(times, map(tuple, scale.to_rgba(np.array([*times.values()]))), strict=True)
    )


def _arcs(
    ax: Axes, view: Window, rows: list[PairRow], curves: list[Floats], spots: list[Floats]
) -> list[Artist]:
    """Draw the pairs, the strongest on top, and return their keys."""
    strongest = max((abs(row.correlation or 0) for row in rows), default=0) or 1
    widest = float(np.clip(50 / view.size[0], 2, 4 if len(rows) <= 25 else 2))
    keys: dict[str, Artist] = {}
    for row, curve, spot in reversed(list(zip(rows, curves, spots, strict=True))):
        look: dict[str, Any]
        if row.correlation is None:
            name, look = "true but missed", {"color": MUTED, "ls": (0, (1, 1.6)), "lw": 1.5}
        elif row.correlation > 0:
            name, look = "positive correlation", {"color": POSITIVE, "lw": 3}
        else:
            name, look = "negative correlation", {"color": NEGATIVE, "ls": _DASHES, "lw": 3}
        keys[name] = Line2D([], [], label=name, **look)
        if row.correlation is not None:
            look["lw"] = max(widest * abs(row.correlation) / strongest, 0.8)
        halo = withStroke(linewidth=look["lw"] + 1.2, foreground="white", dashes=_SOLID)
        # Over the qubits and with a dot at each end: under them, it would seem to end at each.
        ax.plot(*curve.T, zorder=5.5, path_effects=[halo], solid_capstyle="butt", **look)
        size = look["lw"] + 2.5
        ax.plot(*curve[[0, -1]].T, "o", color=look["color"], ms=size, mew=0, zorder=5.6)
        if row.correlation is not None and len(rows) <= _MOST_ARC_LABELS:
            text = to_error(row.correlation, 0.1, signed=True) + " false" * (row.status == "false")
            box = {
                "boxstyle": "round,pad=0.3,rounding_size=0.7",
                "fc": "white",
                "ec": look["color"],
            }
            ax.text(
                spot[0],
                spot[1],
                text,
                ha="center",
                va="center_baseline",
                fontsize=9.5,
                weight="bold",
                color=look["color"],
                bbox=box,
                zorder=7,
            )
        elif row.status == "false":
            cross: dict[str, Any] = {"ls": "", "marker": "X", "ms": 9, "mfc": INK, "mec": "white"}
            keys["false"] = ax.plot(*spot, zorder=7, label="false", **cross)[0]
    order = ("positive correlation", "negative correlation", "true but missed", "false")
    return [keys[name] for name in order if name in keys]


def draw_chip(estimate: Estimate, ax: Axes | None = None) -> Axes:
    """The chip, with qubits coloured by measured T2 and the strongest pairs as arcs."""
    plan, every = estimate.plan, pair_rows(estimate)
    rows = [row for row in every if row.status != "missed"]
    # Beyond what the eye can follow, a few of the strongest say more than a tangle.
    rows = rows if len(rows) <= _MOST_ARCS else rows[:_FEW_ARCS]
    rows += [row for row in every if row.status == "missed"][:_FEW_ARCS]
    at = layout.places(plan)
    curves = layout.arcs(at, [row.qubits for row in rows], estimate.qubits)
    view = layout.window(at, estimate.qubits, curves)
    ax = canvas.new_axes(ax, view)
    chosen = set(estimate.qubits)
    canvas.backdrop(ax, plan, at, view, chosen)
    colours = _lifetimes(ax, estimate, 0.54 if canvas.locator(ax, at, view, chosen) else 0.8)
    keys = _arcs(ax, view, rows, curves, layout.label_points(at, curves, estimate.qubits))
    canvas.qubits(ax, at, colours, {q for row in rows if row.correlation for q in row.qubits})
    if "white" in colours.values():
        keys.append(canvas.dot(f"no {t2_name(estimate)}", "white"))
    total = len(plan.device.qubits)
    parts = [
        f"{len(chosen):,} of " * (len(chosen) < total) + plural(total, "qubit"),
        f"{len(rows)} of {len(every):,} pairs drawn" * (len(rows) < len(every)),
        "simulated" * estimate.simulated,
    ]
    canvas.caption(ax, plan, parts, keys)
    return ax
