"""Pairs of qubits as arcs on a chip. Neither an arc nor its label covers a qubit's number."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from ghzsense.arrays import Floats
from ghzsense.report import canvas, layout
from ghzsense.report.layout import Places, Window
from ghzsense.report.style import INK, MUTED, NEGATIVE, POSITIVE, ZZ_COLOUR

_MOST_LABELS = 10
_SOLID = {"dash_offset": 0, "dash_list": None}
KINDS: dict[str, dict[str, Any]] = {
    "positive correlation": {"color": POSITIVE},
    "negative correlation": {"color": NEGATIVE, "ls": (0, (2.4, 0.7))},
    "ZZ without a coupler": {"color": ZZ_COLOUR, "ls": (0, (4, 0.8, 1, 0.8))},
    "changed ZZ": {"color": ZZ_COLOUR, "ls": (0, (4, 0.8, 1, 0.8))},
    "suspect": {"color": "#a87300", "ls": (0, (3, 1.5))},
    "true but missed": {"color": MUTED, "ls": (0, (1, 1.6))},
}


class Arc(NamedTuple):
    """One of the `KINDS`. Its `weight` runs from 0 for a thin line to 1 for the widest."""

    qubits: tuple[int, int]
    kind: str
    weight: float = 0.0
    label: str = ""
    false: bool = False


def kept_clear(arcs: Sequence[Arc], qubits: Collection[int]) -> list[int]:
    """The qubits that nothing may cover: all if they are numbered, and otherwise the arcs' ends."""
    return list(
        qubits if len(qubits) <= canvas.MOST_LABELS else {q for a in arcs for q in a.qubits}
    )


def _texts(arcs: Sequence[Arc], numbered: bool) -> list[str]:
    """The first few labels. On a chip too large for its qubits' numbers, they name the ends."""
    return [
        f"{arc.qubits[0]}, {arc.qubits[1]}: " * (not numbered) + arc.label + " false" * arc.false
        if arc.label and i < _MOST_LABELS
        else ""
        for i, arc in enumerate(arcs)
    ]


def _half_size(text: str) -> Floats:
    """Half of a label's width and height, in units of its font's size."""
    lines = text.split("\n")
    size = np.array([0.33 * max(map(len, lines)) + 0.3, 0.6 * len(lines) + 0.25])
    return size if text else 1e-6 * size


def _label(
    ax: Axes,
    at: Places,
    view: Window,
    arcs: Sequence[Arc],
    curves: list[Floats],
    qubits: Collection[int],
) -> None:
    # About 9 points in a figure of the usual width, and up to 12 where the chip is small.
    height = float(np.clip(0.17 / view.size[0], 0.0185, 0.026) * view.size[0])
    texts = _texts(arcs, len(qubits) <= canvas.MOST_LABELS)
    avoid = kept_clear(arcs, qubits)
    for _ in range(2):
        halves = [height * _half_size(text) for text in texts[:_MOST_LABELS]]
        spots = layout.label_points(at, curves[:_MOST_LABELS], halves, avoid, view)
        if all(spot is not None for spot in spots):
            break
        # A label that finds no room may do so without its second line.
        texts = [t.split("\n")[0] if s is None else t for t, s in zip(texts, spots, strict=False)]
    for arc, text, spot in zip(arcs, texts, spots, strict=False):
        if text and spot is not None:
            colour = KINDS[arc.kind]["color"]
            box = {"boxstyle": "round,pad=0.3,rounding_size=0.7", "fc": "white", "ec": colour}
            ax.add_artist(
                canvas.Label(spot, text, height, weight="bold", color=colour, bbox=box, va="center")
            )


def draw_arcs(
    ax: Axes,
    at: Places,
    view: Window,
    arcs: Sequence[Arc],
    curves: list[Floats],
    qubits: Collection[int],
) -> list[Artist]:
    """Draw the arcs, the first on top, and return their keys."""
    widest = float(np.clip(60 / view.size[0], 3.2, 4 if len(arcs) <= 25 else 2.2))
    numbered = len(qubits) <= canvas.MOST_LABELS
    for arc, curve in reversed(list(zip(arcs, curves, strict=True))):
        look = {**KINDS[arc.kind], "lw": max(widest * arc.weight, 1.3), "solid_capstyle": "butt"}
        halo = withStroke(linewidth=look["lw"] + 1.4, foreground="white", dashes=_SOLID)
        # It passes under the numbered qubits, so a dot marks each end.
        ax.plot(*curve.T, zorder=4 if numbered else 5.5, path_effects=[halo], **look)
        dot: dict[str, Any] = {"color": look["color"], "ms": look["lw"] + 2, "mew": 0}
        ax.plot(*curve[[0, -1]].T, "o", zorder=5.6, **dot)
    keys: list[Artist] = [
        Line2D([], [], label=kind, lw=2.2, **look)
        for kind, look in KINDS.items()
        if any(arc.kind == kind for arc in arcs)
    ]
    _label(ax, at, view, arcs, curves, qubits)
    if false := [
        curve[len(curve) // 3] for arc, curve in zip(arcs, curves, strict=True) if arc.false
    ]:
        cross: dict[str, Any] = {"ls": "", "marker": "X", "ms": 9, "mfc": INK, "mec": "white"}
        keys += ax.plot(*np.transpose(false), zorder=4.5, label="false", **cross)
    return keys
