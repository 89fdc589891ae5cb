"""Colours and small helpers that all figures share."""

import math
from collections.abc import Collection
from itertools import cycle
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from ghzsense.report.digits import format_hz

INK, MUTED, FAINT, UNKNOWN = "#1c2430", "#5d6878", "#e3e7ec", "#c9ced6"
# Orange and violet stay apart in every kind of colour blindness. Dashes repeat the sign on arcs.
POSITIVE, NEGATIVE, TEAL = "#d9590b", "#5546c9", "#17727a"
LIFETIMES = LinearSegmentedColormap.from_list("t2", ["#e9f5dc", "#8fd0b8", "#2b8f96", "#123f5a"])
SIGNED = LinearSegmentedColormap.from_list(
    "signed", ["#3c2fa8", "#9d94e6", "#ffffff", "#f5a86b", "#b84600"], N=255
).with_extremes(bad=UNKNOWN)
ZZ_COLOUR = "#b0175c"
SERIES = ((POSITIVE, "o"), (TEAL, "s"), (NEGATIVE, "^"), (INK, "D"), (ZZ_COLOUR, "v"))
CHART_INCHES = (4.9, 3.8)
LEGEND: dict[str, Any] = {"fontsize": 8.5, "framealpha": 0.85, "edgecolor": "none"}
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def sequence_colours(names: Collection[str]) -> dict[str, str]:
    """Each sequence keeps its colour in all figures. Teal is for a lone one, and for bands."""
    colours = (POSITIVE, NEGATIVE, INK, ZZ_COLOUR, MUTED) if len(names) > 1 else (TEAL,)
    return dict(zip(names, cycle(colours), strict=False))


def chart_axes(inches: tuple[float, float] = CHART_INCHES, right: float = 0.2) -> Axes:
    """Axes with fixed margins, in inches, which spare the second pass of an automatic layout."""
    (width, height), left, below, above = inches, 0.82, 0.56, 0.4
    box = left / width, below / height, 1 - (left + right) / width, 1 - (below + above) / height
    return Figure(inches).add_axes(box)


def new_axes(ax: Axes | Figure | None) -> Axes:
    """The caller's axes, or new ones from pyplot, so that a notebook shows them."""
    if ax is not None:
        return ax if isinstance(ax, Axes) else ax.add_subplot()
    from matplotlib import pyplot

    return pyplot.subplots(figsize=CHART_INCHES, layout="constrained")[1]


def finish(ax: Axes, x: str, y: str, *, simulated: bool) -> Axes:
    """Label a chart. A figure travels without its page, so it says itself if it is simulated."""
    ax.set_xlabel(x)
    ax.set_ylabel(y)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[:].set_color(MUTED)
    ax.tick_params(which="both", color=MUTED, labelsize=9)
    if simulated:
        ax.set_title("simulated", loc="right", y=1, fontsize=9, color=MUTED, style="italic")
    return ax


def legend_above(ax: Axes) -> None:
    """The keys above the axes, where they hide no point, and short of the word "simulated"."""
    columns = 4 if sum(map(len, ax.get_legend_handles_labels()[1])) <= 22 else 3
    tight = {"borderaxespad": 0, "borderpad": 0.2, "labelspacing": 0.15, "handletextpad": 0.2}
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), **tight}
    ax.legend(ncols=columns, columnspacing=0.7, handlelength=1.4, **place, **LEGEND)


def note(ax: Axes, text: str) -> None:
    """A remark in the middle of the axes."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=MUTED)


def blank(ax: Axes, why: str) -> Axes:
    """Say why there is nothing to draw."""
    ax.set_axis_off()
    note(ax, why)
    return ax


def no_zz(ax: Axes, measured: bool) -> Axes:
    """Say why there is no ZZ to draw."""
    return blank(ax, "No ZZ was found." if measured else "ZZ was not measured.")


def power_of_ten(value: float) -> str:
    """A tick's label.

    >>> power_of_ten(1e6)
    '10⁶'
    """
    return "10" + str(round(math.log10(value))).translate(_RAISED)


def log_ticks(axis: Axis, low: float, high: float) -> None:
    """Plain numbers on a logarithmic axis."""
    steps = (1, 2, 5) if high < 300 * low else (1,)
    axis.set_major_locator(
        LogLocator(subs=steps) if high > 8 * low else MaxNLocator(5, steps=[1, 2, 5])
    )
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def frequency_axis(ax: Axes, low_hz: float, high_hz: float) -> None:
    """A logarithmic x axis with a few powers of ten, named in their units."""
    first, last = math.ceil(math.log10(low_hz)), math.floor(math.log10(high_hz))
    step = -(-(last - first + 1) // 6) or 1
    ticks = [10.0**power for power in range(first, last + 1) if power % step == 0]
    ax.set(xscale="log", xlim=(low_hz, high_hz))
    ax.set_xticks(ticks, [format_hz(tick) for tick in ticks])
    ax.xaxis.set_minor_locator(NullLocator())


def drawable(name: str) -> str:
    """A user's name, shortened, or nothing if the font would show boxes in its place."""
    glyphs = get_font(findfont(FontProperties())).get_charmap()
    if not (name.isprintable() and all(ord(letter) in glyphs for letter in name)):
        return ""
    return name if len(name) <= 32 else name[:31] + "…"
