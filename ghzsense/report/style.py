"""Colours and small helpers that all figures share."""

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

INK, MUTED, FAINT, UNKNOWN = "#1c2430", "#5d6878", "#e3e7ec", "#c9ced6"
# Orange and violet stay apart in every kind of colour blindness. Dashes repeat the sign on arcs.
POSITIVE, NEGATIVE, TEAL = "#d9590b", "#5546c9", "#17727a"
LIFETIMES = LinearSegmentedColormap.from_list("t2", ["#e9f5dc", "#8fd0b8", "#2b8f96", "#123f5a"])
SIGNED = LinearSegmentedColormap.from_list(
    "signed", ["#3c2fa8", "#9d94e6", "#ffffff", "#f5a86b", "#b84600"], N=255
).with_extremes(bad=UNKNOWN)
CHART_INCHES = (4.9, 3.8)


def new_axes(ax: Axes | None) -> Axes:
    """The caller's axes, or new ones from pyplot, so that a notebook shows them."""
    if ax is not None:
        return ax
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
        ax.set_title("simulated", loc="right", fontsize=9, color=MUTED, style="italic")
    return ax


def note(ax: Axes, text: str) -> None:
    """A remark in the middle of the axes."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=MUTED)


def blank(ax: Axes, why: str) -> Axes:
    """Say why there is nothing to draw."""
    ax.set_axis_off()
    note(ax, why)
    return ax


def log_ticks(axis: Axis, low: float, high: float) -> None:
    """Plain numbers on a logarithmic axis."""
    steps = (1, 2, 5) if high < 300 * low else (1,)
    axis.set_major_locator(
        LogLocator(subs=steps) if high > 8 * low else MaxNLocator(5, steps=[1, 2, 5])
    )
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def drawable(name: str) -> str:
    """A user's name, shortened, or nothing if the font would show boxes in its place."""
    glyphs = get_font(findfont(FontProperties())).get_charmap()
    if not (name.isprintable() and all(ord(letter) in glyphs for letter in name)):
        return ""
    return name if len(name) <= 32 else name[:31] + "…"
