"""The chip in its layout: with T2 and pairs, with a mode's loadings, a line's sizes, or ZZ."""

from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from ghzsense.errors import InputError
from ghzsense.model.estimate import Estimate
from ghzsense.report import canvas, layout, style, summary
from ghzsense.report.arcs import Arc, draw_arcs, kept_clear
from ghzsense.report.digits import format_band, format_hz, format_line, format_share, to_error
from ghzsense.wording import plural

_MOST_ARCS, _FEW_ARCS = 60, 12

# It draws a colour bar, short or not, and gives each qubit's colour.
Paint = Callable[[Axes, layout.Places, layout.Window, bool], dict[int, Any]]


def draw_map(
    estimate: Estimate,
    ax: Axes | Figure | None,
    paint: Paint,
    arcs: Sequence[Arc],
    parts: list[str],
) -> Axes:
    """What every map has: the chip, coloured qubits, arcs, a caption and keys."""
    plan, chosen = estimate.plan, set(estimate.qubits)
    at = layout.places(plan)
    curves = layout.arcs(at, [arc.qubits for arc in arcs], kept_clear(arcs, estimate.qubits))
    view = layout.window(at, estimate.qubits, curves)
    ax = canvas.new_axes(ax, view)
    canvas.backdrop(ax, plan, at, view, chosen)
    colours = paint(ax, at, view, canvas.locator(ax, at, view, chosen))
    keys: list[Artist] = draw_arcs(ax, at, view, arcs, curves, estimate.qubits)
    canvas.qubits(ax, at, colours, {q for arc in arcs if arc.weight for q in arc.qubits})
    if "white" in colours.values():
        keys.append(canvas.dot(f"no {summary.t2_name(estimate)}", "white"))
    canvas.describe(ax, estimate, parts, keys)
    return ax


def _colours(
    qubits: Sequence[int], values: Sequence[float], scale: ScalarMappable
) -> dict[int, Any]:
    return dict(zip(qubits, map(tuple, scale.to_rgba(np.array(values))), strict=True))


def _log_scale(values: Sequence[float]) -> ScalarMappable:
    # A narrow range is mostly shot noise, which full contrast would show as structure.
    widen = np.sqrt(max(2 * min(values) / max(values), 1))
    return ScalarMappable(LogNorm(min(values) / widen, max(values) * widen), style.LIFETIMES)


def paint_lifetimes(estimate: Estimate) -> Paint:
    """Qubits by their T2. Bounds do not stretch the scale."""

    def paint(ax: Axes, at: layout.Places, view: layout.Window, short: bool) -> dict[int, Any]:
        times = {t.qubit: t.t2_us for t in estimate.lifetimes if t.t2_us}
        colours: dict[int, Any] = dict.fromkeys(estimate.qubits, "white")
        if not times:
            return colours
        exact = [t.t2_us for t in estimate.lifetimes if t.t2_us and not t.bound]
        scale = _log_scale(exact or list(times.values()))
        canvas.colour_bar(ax, scale, f"{summary.t2_name(estimate)} (µs)", short=short)
        return colours | _colours(list(times), list(times.values()), scale)

    return paint


def pair_arcs(rows: Sequence[summary.PairRow]) -> list[Arc]:
    """An arc for each pair that was found, the strongest first, and for a few missed ones."""
    sized = [(*summary.clearest_size(row.pair), row) for row in rows if row.pair]
    sized.sort(key=lambda item: -abs(item[0]))
    # Beyond what the eye can follow, a few of the strongest say more than a tangle.
    sized = sized if len(sized) <= _MOST_ARCS else sized[:_FEW_ARCS]
    arcs = []
    for value, _, band, row in sized:
        label = to_error(value, 0.1, signed=True)
        if band is not None and row.pair and band is row.pair.bands[-1]:
            label += f"\nabove {format_hz(band.low_hz)}"
        elif band is not None:
            label += f"\nat {format_hz(float(f'{np.sqrt(band.low_hz * band.high_hz):.1g}'))}"
        kind = "positive correlation" if value > 0 else "negative correlation"
        weight = max(abs(value) / (abs(sized[0][0]) or 1), 1e-3)
        arcs.append(Arc(row.qubits, kind, weight, label, row.status == "false"))
    missed = [Arc(row.qubits, "true but missed") for row in rows if row.status == "missed"]
    return arcs + missed[:_FEW_ARCS]


def zz_arcs(estimate: Estimate) -> list[Arc]:
    """An arc for each of the largest ZZ shifts between qubits that share no coupler."""
    terms = sorted((t for t in estimate.zz if not t.coupled), key=lambda term: -abs(term.khz))
    return [
        Arc(t.qubits, "ZZ without a coupler", 0.6, f"{to_error(t.khz, t.khz, signed=True)} kHz")
        for t in (terms if len(terms) <= _MOST_ARCS else terms[:_FEW_ARCS])
    ]


def draw_chip(estimate: Estimate, ax: Axes | Figure | None = None) -> Axes:
    """Draw the chip under one sequence: qubits coloured by T2, and pairs as arcs.

    Where there is a common mode, the arcs are the pairs that stand above it.

    Args:
        estimate: From `analyze`, or one of its `by_sequence`.
        ax: The axes to draw on, or an empty figure to fill. By default, a new figure.

    Returns:
        The axes.

    >>> import ghzsense
    >>> plan = ghzsense.make_plan("line-3", design="parallel", shots=20_000)
    >>> draw_chip(ghzsense.analyze(plan, ghzsense.simulate(plan)), Figure()).get_title("left")
    'line-3  ·  3 qubits  ·  echo  ·  simulated'
    """
    rows = summary.pair_rows(estimate, named=True) if estimate.verdict == "ok" else []
    doubted = [Arc(pair.qubits, "suspect") for pair in estimate.suspect_pairs[:_FEW_ARCS]]
    hidden = {arc.qubits for arc in doubted}
    arcs = pair_arcs([row for row in rows if row.qubits not in hidden])
    drawn, found = sum(arc.weight > 0 for arc in arcs), len(summary.found_ends(rows))
    parts = [estimate.sequence, f"{drawn} of {found:,} pairs drawn" * (drawn < found)]
    return draw_map(estimate, ax, paint_lifetimes(estimate), arcs + doubted, parts)


def _check_place(place: int, count: int, noun: str) -> None:
    if not (isinstance(place, Integral) and 0 <= place < count):
        raise InputError(f"There is no {noun} {place!r}. The estimate has {plural(count, noun)}.")


def draw_loadings(estimate: Estimate, ax: Axes | Figure | None = None, *, mode: int = 0) -> Axes:
    """Draw how strongly, and with which sign, each qubit feels a common mode.

    Args:
        estimate: From `analyze`, or one of its `by_sequence`.
        ax: The axes to draw on, or an empty figure to fill. By default, a new figure.
        mode: Which one, counting from 0 through `common_modes` and then `slow_modes`.

    Returns:
        The axes. They hold only a remark if no mode was found.

    Raises:
        InputError: If there are modes, but not so many.

    >>> import ghzsense
    >>> plan = ghzsense.make_plan("line-6", design="parallel", shots=50_000)
    >>> shots = ghzsense.simulate(plan, {"common_modes": [{"share": 0.4}]})
    >>> "share" in draw_loadings(ghzsense.analyze(plan, shots), Figure()).get_title("left")
    True
    """
    if not (modes := summary.modes(estimate)):
        return style.blank(style.new_axes(ax), "No common mode was found.")
    _check_place(mode, len(modes), "mode")
    field = modes[mode]

    def paint(ax: Axes, at: layout.Places, view: layout.Window, short: bool) -> dict[int, Any]:
        top = min(1.4 * max(map(abs, field.loadings)), 1) or 1
        scale = ScalarMappable(Normalize(-top, top), style.SIGNED)
        canvas.colour_bar(ax, scale, "loading", short=short)
        return _colours(estimate.qubits, field.loadings, scale)

    where = format_band(*field.band_hz) if field.band_hz else estimate.sequence
    return draw_map(
        estimate, ax, paint, [], [where, f"share {format_share(field.share, field.stderr)}"]
    )


def draw_line(estimate: Estimate, ax: Axes | Figure | None = None, *, line: int = 0) -> Axes:
    """Draw how strongly each qubit feels a narrow line.

    Args:
        estimate: From `analyze`.
        ax: The axes to draw on, or an empty figure to fill. By default, a new figure.
        line: Which one, counting from 0 through `lines`.

    Returns:
        The axes. They hold only a remark if no line was found.

    Raises:
        InputError: If there are lines, but not so many.

    >>> import ghzsense
    >>> plan = ghzsense.make_plan("line-3", design="parallel", sequence="ramsey", shots=50_000)
    >>> shots = ghzsense.simulate(plan, {"lines": [{"frequency_khz": 0.05, "rms_khz": 2}]})
    >>> draw_line(ghzsense.analyze(plan, shots), Figure()).get_title("left")
    'line-3  ·  3 qubits  ·  line at 50.0 Hz  ·  simulated'
    """
    if not (lines := summary.lines(estimate)):
        return style.blank(style.new_axes(ax), "No line was found.")
    _check_place(line, len(lines), "line")
    own = lines[line]

    def paint(ax: Axes, at: layout.Places, view: layout.Window, short: bool) -> dict[int, Any]:
        scale = ScalarMappable(Normalize(0, max(own.rms_khz)), style.LIFETIMES)
        canvas.colour_bar(ax, scale, "rms (kHz)", short=short)
        return dict.fromkeys(estimate.qubits, "#fbfcfd") | _colours(own.qubits, own.rms_khz, scale)

    return draw_map(estimate, ax, paint, [], [f"line at {format_line(own.frequency_hz)}"])


def draw_zz_map(estimate: Estimate, ax: Axes | Figure | None = None) -> Axes:
    """Draw ZZ on the chip: couplers coloured by its size, and other pairs as arcs.

    Args:
        estimate: From `analyze`, of a plan with phases.
        ax: The axes to draw on, or an empty figure to fill. By default, a new figure.

    Returns:
        The axes. They hold only a remark if no ZZ was found.

    >>> import ghzsense
    >>> plan = ghzsense.make_plan("line-3", design="parallel", phases=True, shots=50_000)
    >>> shots = ghzsense.simulate(plan, {"every_coupler": {"zz_khz": 20}})
    >>> draw_zz_map(ghzsense.analyze(plan, shots), Figure()).get_title("left")
    'line-3  ·  3 qubits  ·  ZZ  ·  simulated'
    """
    if not estimate.zz:
        return style.no_zz(style.new_axes(ax), estimate.plan.phases)

    def paint(ax: Axes, at: layout.Places, view: layout.Window, short: bool) -> dict[int, Any]:
        if terms := [term for term in estimate.zz if term.coupled]:
            sizes = [abs(term.khz) for term in terms]
            scale = _log_scale(sizes)
            canvas.colour_bar(ax, scale, "size of ZZ (kHz)", short=short)
            lines = LineCollection(
                [[at[q] for q in term.qubits] for term in terms],
                colors=scale.to_rgba(np.array(sizes)),
                linewidths=float(np.clip(190 / view.size[0], 1, 16)),
                zorder=3,
            )
            ax.add_collection(lines, False)
        return dict.fromkeys(estimate.qubits, "#fbfcfd")

    arcs, hidden = zz_arcs(estimate), sum(not term.coupled for term in estimate.zz)
    cut = f"{len(arcs)} of {hidden:,} arcs drawn" * (len(arcs) < hidden)
    return draw_map(estimate, ax, paint, arcs, ["ZZ", cut])
