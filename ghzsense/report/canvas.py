"""What the drawings of a chip share: qubits, couplers, a locator map and a key."""

from collections.abc import Collection, Mapping
from itertools import compress
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection
from matplotlib.colors import LogNorm, to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch, Rectangle
from matplotlib.path import Path
from matplotlib.text import Text

from ghzsense.arrays import Floats
from ghzsense.model.estimate import Estimate
from ghzsense.model.plan import Plan
from ghzsense.report import style
from ghzsense.report.layout import RADIUS, Places, Window
from ghzsense.report.style import FAINT, INK, MUTED
from ghzsense.wording import plural

MOST_LABELS = 400
_MOST_VECTOR_DISCS = 1500
_WIDTH_INCHES = 8.0
_MOST_COUPLERS_PER_QUBIT = 8
_RIM = "#8d99a8"


class Label(Text):
    """Text of a fixed height on the chip, so that it fits its qubit in axes of any size."""

    def __init__(self, point: Floats, text: str, height: float, **options: Any) -> None:
        options.update(ha="center", va=options.get("va", "center_baseline"), zorder=6)
        super().__init__(point[0], point[1], text, **options)
        self._height = height
        self.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        pixels = abs(self.get_transform().get_matrix()[0, 0])
        self.set_fontsize(
            float(np.clip(self._height * pixels / renderer.points_to_pixels(1), 1, 14))
        )
        super().draw(renderer)


def new_axes(ax: Axes | Figure | None, view: Window) -> Axes:
    """The caller's axes, or new ones in the view's shape with room for the keys.

    These fill the caller's empty figure, or one from pyplot.
    """
    if isinstance(ax, Axes):
        return ax
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="none")
    width, below, above = 0.8, 0.62, 0.4
    inches = width * _WIDTH_INCHES * view.size[1] / view.size[0]
    total = below + inches + above
    ax.set_size_inches(_WIDTH_INCHES, total)
    return ax.add_axes((0.01, below / total, width, inches / total))


def discs(ax: Axes, at: Places, qubits: Collection[int], radius: float, **options: Any) -> None:
    centres = np.reshape([at[q] for q in qubits], (-1, 2))
    place: dict[str, Any] = {"units": "xy", "offsets": centres, "offset_transform": ax.transData}
    place |= {"clip_on": False, "rasterized": len(qubits) > _MOST_VECTOR_DISCS}
    ax.add_collection(EllipseCollection(2 * radius, 2 * radius, 0, **place, **options), False)


def qubits(ax: Axes, at: Places, colours: Mapping[int, Any], ringed: Collection[int] = ()) -> None:
    discs(
        ax,
        at,
        colours,
        RADIUS,
        facecolors=list(colours.values()),
        edgecolors=[INK if q in ringed else _RIM for q in colours],
        linewidths=[1.4 if q in ringed else 0.6 for q in colours],
        zorder=5,
    )
    if len(colours) <= MOST_LABELS:
        height = RADIUS * min(0.92, 2.65 / len(str(max(colours))))
        for q, colour in colours.items():
            light = np.dot(to_rgb(colour), (0.3, 0.59, 0.11)) > 0.53
            ax.add_artist(Label(at[q], str(q), height, color=INK if light else "white"))


def backdrop(ax: Axes, plan: Plan, at: Places, view: Window, chosen: Collection[int]) -> None:
    """The couplers, and the qubits that are not of interest."""
    inside = set(compress(at, view.holds(np.array(list(at.values())), 1.5)))
    couplers = [c for c in plan.device.couplers if inside.issuperset(c.qubits)]
    if len(couplers) <= _MOST_COUPLERS_PER_QUBIT * len(inside):
        width = float(np.clip(34 / view.size[0], 0.8, 3.5))
        kinds: dict[tuple[bool, bool], list[Floats]] = {}
        for c in couplers:
            j, k = c.qubits
            kinds.setdefault((j in chosen and k in chosen, c.usable), []).extend([at[j], at[k]])
        for (measured, usable), points in kinds.items():
            # One path for all, since a thousand separate lines take long to write.
            path = Path(points, [Path.MOVETO, Path.LINETO] * (len(points) // 2))
            colour = "#b4bdc9" if measured else FAINT
            dashes = "-" if usable else (0, (0.6, 0.8))
            ax.add_artist(PathPatch(path, fill=False, ec=colour, lw=width, ls=dashes, zorder=1))
    others = [q for q in sorted(inside.difference(chosen)) if view.holds(at[q], -0.55 * RADIUS)]
    discs(ax, at, others, 0.55 * RADIUS, color=FAINT, zorder=2)
    ax.set(xlim=(view.low[0], view.high[0]), ylim=(view.high[1], view.low[1]), aspect="equal")
    ax.set_axis_off()


def locator(ax: Axes, at: Places, view: Window, chosen: Collection[int]) -> bool:
    """A small map of the whole chip, if the view leaves some of it out."""
    points = np.array(list(at.values()))
    if view.holds(points).all():
        return False
    inset = ax.inset_axes((1.03, 0.66, 0.2, 0.34))
    colours = [style.TEAL if q in chosen else style.UNKNOWN for q in at]
    size = float(np.clip(900 / np.ptp(points, axis=0).max() ** 2, 0.2, 12))
    inset.scatter(
        points[:, 0], points[:, 1], s=size, c=colours, linewidths=0, rasterized=len(at) > 1000
    )
    inset.add_patch(Rectangle(tuple(view.low), *view.size, fill=False, ec=MUTED, lw=0.7))
    inset.set_aspect("equal", anchor="NW")
    inset.invert_yaxis()
    inset.set_axis_off()
    return True


def colour_bar(ax: Axes, scale: ScalarMappable, label: str, *, short: bool) -> None:
    """The scale of the qubits' or couplers' colours. A `short` one leaves room for the locator."""
    place = ax.inset_axes((1.03, 0.04, 0.022, 0.54 if short else 0.8))
    bar = ax.figure.colorbar(scale, cax=place, label=label)
    if isinstance(norm := scale.norm, LogNorm):
        style.log_ticks(bar.ax.yaxis, norm.vmin or 1, norm.vmax or 1)
    else:
        bar.ax.locator_params(nbins=5)
    bar.ax.tick_params(labelsize=9, color=MUTED)
    bar.ax.spines[:].set_visible(False)


def describe(ax: Axes, estimate: Estimate, parts: list[str], keys: list[Artist]) -> None:
    """The caption of a map of an estimate."""
    count, total = len(estimate.qubits), len(estimate.plan.device.qubits)
    qubits = f"{count:,} of " * (count < total) + plural(total, "qubit")
    caption(ax, estimate.plan, [qubits, *parts, "simulated" * estimate.simulated], keys)


def caption(ax: Axes, plan: Plan, parts: list[str], keys: list[Artist]) -> None:
    title = "  ·  ".join(filter(None, [style.drawable(plan.device.name), *parts]))
    ax.set_title(
        title, loc="left", y=1, pad=9, fontsize=10.5, color=MUTED, parse_math=False, usetex=False
    )
    if keys:
        ax.legend(
            handles=keys,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            borderaxespad=0.1,
            ncols=len(keys) if len(keys) < 4 else 3,
            frameon=False,
            fontsize=9.5,
            handlelength=2.6,
        )


def dot(label: str, face: str, edge: str = _RIM, width: float = 0.6) -> Line2D:
    return Line2D([], [], ls="", marker="o", ms=10, mfc=face, mec=edge, mew=width, label=label)
