"""The figures that have axes: the matrix, the rates, decays, T2, and the reach of the data."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.ticker import PercentFormatter

from ghzsense.arrays import Floats
from ghzsense.model.estimate import Curve, Estimate
from ghzsense.report import style
from ghzsense.report.digits import format_limit, to_error
from ghzsense.report.known import true_t2_us, truth_of
from ghzsense.report.style import FAINT, INK, LEGEND, MUTED, NEGATIVE, POSITIVE, SERIES, TEAL
from ghzsense.report.summary import known_entries, named_pairs, sequences, t2_name

_MOST_PIXELS = 256
_MOST_TICKS = 20
_MOST_NUMBERED_ROWS = 8
_MOST_VISIBLE_CELLS = 48
_MOST_VECTOR_POINTS = 400
_MOST_ERROR_BARS = 2000


def _qubit_ticks(axis: Axis, qubits: tuple[int, ...]) -> None:
    few = 6 if isinstance(axis, XAxis) else 10
    step = 1 if len(qubits) <= _MOST_TICKS else -(-len(qubits) // few)
    crowded = isinstance(axis, XAxis) and len(qubits[::step]) * len(str(max(qubits))) > 26
    labels = [str(q) for q in qubits[::step]]
    axis.set_ticks(range(0, len(qubits), step), labels, rotation=90 * crowded)


def _scale(estimate: Estimate) -> Floats:
    """√(c_jj c_kk), or NaN where a qubit shows no dephasing."""
    root = np.sqrt(np.maximum(estimate.matrix_per_us.diagonal(), 0))
    root[root == 0] = np.nan
    return np.outer(root, root)


def _coarse(matrix: Floats) -> Floats:
    """Means over blocks, where the cells are smaller than a screen can show."""
    step = -(-len(matrix) // _MOST_PIXELS)
    blocks = np.pad(matrix, (0, -len(matrix) % step), mode="edge")
    blocks = blocks.reshape(len(blocks) // step, step, -1, step)
    known = np.isfinite(blocks).sum(axis=(1, 3))
    return np.nansum(blocks, axis=(1, 3)) / np.where(known, known, np.nan)


def draw_matrix(estimate: Estimate, ax: Axes | None = None) -> Axes:
    """Draw the correlation matrix, grey where unknown, with any truth below the diagonal.

    Args:
        estimate: From `analyze`, or one of its `by_sequence`.
        ax: The axes to draw on. By default, new ones.

    Returns:
        The axes.

    >>> import ghzsense
    >>> plan = ghzsense.make_plan("line-3", design="parallel", shots=20_000)
    >>> estimate = ghzsense.analyze(plan, ghzsense.simulate(plan))
    >>> draw_matrix(estimate, style.chart_axes()).get_xlabel()
    'qubit'
    """
    ax, count, truth = style.new_axes(ax), len(estimate.qubits), truth_of(estimate)
    shown = estimate.matrix_per_us / _scale(estimate)
    # The matrix was made positive semidefinite; the picture must agree with the table of pairs.
    column = estimate.plan.column
    for pair in estimate.pairs:
        j, k = column[pair.qubits[0]], column[pair.qubits[1]]
        shown[j, k] = shown[k, j] = pair.correlation
    shown[~known_entries(estimate)] = np.nan
    if truth is not None:
        shown = np.where(np.tri(count, dtype=bool), truth.correlations, shown)
    np.fill_diagonal(shown, 0)
    sizes = np.nan_to_num(np.abs(shown))
    top = min(sizes.max(), 1) or 1
    look: dict[str, Any] = {"cmap": style.SIGNED, "vmin": -top, "vmax": top}
    extent = -0.5, count - 0.5, count - 0.5, -0.5
    image = ax.imshow(_coarse(shown), interpolation="none", extent=extent, **look)
    ax.plot(*[[-0.5, count - 0.5]] * 2, color=MUTED, lw=0.8)
    rows, columns = np.nonzero(sizes > 1e-9)
    if count <= _MOST_NUMBERED_ROWS:
        for j, k in zip(rows.tolist(), columns.tolist(), strict=True):
            text, dark = to_error(shown[j, k], 0.1, signed=True), sizes[j, k] > 0.7 * top
            ax.text(k, j, text, ha="center", va="center", size=7.5, c="white" if dark else INK)
    elif count > _MOST_VISIBLE_CELLS:
        if len(rows) > 2 * count:
            ends = [[column[q] for q in pair.qubits] for pair in named_pairs(estimate)[:count]]
            places = np.array(ends, int).reshape(-1, 2)
            rows, columns = np.vstack([places, places[:, ::-1]]).T
        ax.scatter(columns, rows, 20, shown[rows, columns], marker="s", linewidths=0, **look)
    if count <= _MOST_TICKS:
        edges = np.arange(count - 1) + 0.5
        for lines in (ax.hlines, ax.vlines):
            lines(edges, -0.5, count - 0.5, color=FAINT, lw=0.6)
    ax.set(xlim=(-0.5, count - 0.5), ylim=(count - 0.5, -0.5))
    _qubit_ticks(ax.xaxis, estimate.qubits)
    _qubit_ticks(ax.yaxis, estimate.qubits)
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.04, 1)), label="correlation")
    bar.ax.tick_params(labelsize=9, color=MUTED)
    bar.ax.spines[:].set_color(FAINT)
    style.finish(ax, "qubit", "qubit", simulated=estimate.simulated)
    ax.spines[:].set_visible(True)
    if truth is not None:
        ax.set_title("↙ truth   ↗ estimate", loc="left", y=1, fontsize=9, color=MUTED)
    return ax


def draw_rates(estimate: Estimate, ax: Axes | None = None) -> Axes:
    """Draw each probed state's measured decay rate against the fitted model's.

    Args:
        estimate: From `analyze`, or one of its `by_sequence`.
        ax: The axes to draw on. By default, new ones.

    Returns:
        The axes. They hold only a remark if there is nothing to draw.

    >>> import ghzsense
    >>> plan = ghzsense.make_plan("line-3", design="parallel", shots=20_000)
    >>> estimate = ghzsense.analyze(plan, ghzsense.simulate(plan))
    >>> draw_rates(estimate, style.chart_axes()).get_ylabel()
    'measured rate (1/µs)'
    """
    ax, rates = style.new_axes(ax), np.array(estimate.rates)
    measured, stderr, predicted = rates[:, np.isfinite(rates).all(axis=0)]
    if not len(measured):
        return style.blank(ax, "No decay rates to compare yet.")
    many = len(measured) > _MOST_VECTOR_POINTS
    if len(measured) <= _MOST_ERROR_BARS:
        ends = measured - stderr, measured + stderr
        ax.vlines(predicted, *ends, color=TEAL, lw=0.7, alpha=0.4, rasterized=many)
    dots: dict[str, Any] = {"ms": 2.5, "alpha": 0.5} if many else {"ms": 4, "alpha": 0.85}
    ax.plot(predicted, measured, "o", color=TEAL, mew=0, rasterized=many, **dots)
    ax.axline((0, 0), (1, 1), color=INK, lw=0.8, label="measured = predicted")
    # The error bar of one state that had fully decayed must not set the scale.
    low, high = min(0, measured.min(), predicted.min()), max(measured.max(), predicted.max(), 1e-9)
    ax.set(xlim=(low, 1.08 * high), ylim=(low, 1.08 * high))
    ax.locator_params(nbins=6)
    ax.legend(loc="upper left", **LEGEND)
    labels = "predicted rate (1/µs)", "measured rate (1/µs)"
    return style.finish(ax, *labels, simulated=estimate.simulated)


def _name(curve: Curve) -> str:
    if len(curve.qubits) > 2:
        return f"{len(curve.qubits)} qubits"
    return f"qubit{'s' * (len(curve.qubits) - 1)} {' and '.join(map(str, curve.qubits))}"


def draw_decays(estimate: Estimate, ax: Axes | None = None, *, ghz: bool = False) -> Axes:
    """Draw the decays of the fastest, the median and the slowest qubit, with their fits.

    Args:
        estimate: From `analyze`, or one of its `by_sequence`.
        ax: The axes to draw on. By default, new ones.
        ghz: Draw sample GHZ states instead.

    Returns:
        The axes. They hold only a remark if there is nothing to draw.

    >>> import ghzsense
    >>> plan = ghzsense.make_plan("line-3", design="parallel", shots=20_000)
    >>> estimate = ghzsense.analyze(plan, ghzsense.simulate(plan))
    >>> draw_decays(estimate, style.chart_axes()).get_ylabel()
    'coherence'
    """
    ax = style.new_axes(ax)
    curves = [curve for curve in estimate.curves if (len(curve.qubits) > 1) == ghz]
    if not ghz:
        alive = {t.qubit for t in estimate.lifetimes if t.t2_us}
        curves = [curve for curve in curves if curve.qubits[0] in alive] or curves
        curves.sort(key=lambda curve: -curve.rate_per_us)
        curves = [c for i, c in enumerate(curves) if i in (0, len(curves) // 2, len(curves) - 1)]
    if not curves:
        return style.blank(ax, f"No decay of a {'GHZ state' if ghz else 'qubit'} was measured.")
    for curve, (colour, marker) in zip(curves, SERIES, strict=False):
        label = _name(curve) + " (a bound)" * bool(curve.bound)
        points = curve.waits_us, curve.coherence, curve.stderr
        size, alpha = (4.5, 1.0) if len(curve.waits_us) <= _MOST_TICKS else (2.5, 0.45)
        ax.errorbar(
            *points, fmt=marker, color=colour, ms=size, lw=size / 4.5, alpha=alpha, label=label
        )
        waits_us = np.linspace(0, 1.05 * curve.waits_us.max(), 200)
        fit = curve.contrast * np.exp(-np.array([curve.decay(t) for t in waits_us]))
        ax.plot(waits_us, fit, "--" if curve.bound else "-", color=colour, lw=1.2, zorder=3)
    ax.set_ylim(max(min(ax.get_ylim()[0], 0), -0.3), 1.08)
    ax.legend(**LEGEND)
    return style.finish(ax, "wait (µs)", "coherence", simulated=estimate.simulated)


def draw_lifetimes(estimate: Estimate, ax: Axes | None = None) -> Axes:
    """Draw each qubit's T2, beside the truth of a simulation or else the profile's value.

    Args:
        estimate: From `analyze`, or one of its `by_sequence`.
        ax: The axes to draw on. By default, new ones.

    Returns:
        The axes. They hold only a remark if there is nothing to draw.

    >>> import ghzsense
    >>> plan = ghzsense.make_plan("line-3", design="parallel", shots=20_000)
    >>> estimate = ghzsense.analyze(plan, ghzsense.simulate(plan))
    >>> draw_lifetimes(estimate, style.chart_axes()).get_ylabel()
    'T2 (µs)'
    """
    ax, plan, name = style.new_axes(ax), estimate.plan, t2_name(estimate)
    if not any(t.t2_us for t in estimate.lifetimes):
        return style.blank(ax, f"No {name} was measured.")
    size = 4.5 if len(estimate.qubits) <= _MOST_VISIBLE_CELLS else 2.5
    many = len(estimate.qubits) > _MOST_VECTOR_POINTS
    for bound, marker in ((None, "o"), ("at least", "^"), ("at most", "v")):
        times = [t for t in estimate.lifetimes if t.t2_us and t.bound == bound]
        if times:
            points = [(plan.column[t.qubit], t.t2_us, t.t2_stderr_us or 0) for t in times]
            colour = NEGATIVE if bound else TEAL
            x, y, error = np.array(points).T
            ax.vlines(x, y - error, y + error, color=colour, lw=0.8, rasterized=many)
            ax.plot(x, y, marker, color=colour, ms=size, label=bound or "measured", rasterized=many)
    field = plan.t2_field
    profile = {q: t for q in plan.qubits if (t := getattr(plan.device.by_id[q], field))}
    if other := true_t2_us(estimate) if estimate.simulated else profile:
        columns, label = (
            [plan.column[q] for q in other],
            "true" if estimate.simulated else "profile",
        )
        look: dict[str, Any] = {"color": POSITIVE, "ms": 2.4 * size, "rasterized": many}
        ax.plot(columns, list(other.values()), "_", label=label, **look)
    values = [*other.values(), *(t.t2_us for t in estimate.lifetimes if t.t2_us)]
    low, high = min(values) / 1.4, max(values) * 1.4
    ax.set(yscale="log", ylim=(low, high))
    style.log_ticks(ax.yaxis, low, high)
    _qubit_ticks(ax.xaxis, estimate.qubits)
    style.legend_above(ax)
    return style.finish(ax, "qubit", f"{name} (µs)", simulated=estimate.simulated)


def _limits(estimate: Estimate) -> Floats | None:
    """Each pair's detection limit, in order. It is infinite for one that went unmeasured."""
    upper = ~np.tri(len(estimate.qubits), dtype=bool)
    errors = np.sort((estimate.stderr_per_us / _scale(estimate))[upper])
    typical, known = estimate.typical_correlation, errors[np.isfinite(errors)]
    if estimate.verdict != "ok" or typical is None or not len(known):
        return None
    # Limits grow with the errors. A power law takes them through the two that the analysis quotes.
    median, ninth = (known[min(int((len(errors) - 1) * q), len(known) - 1)] for q in (0.5, 0.9))
    most, power = estimate.detectable_correlation, 1.0
    if most is not None and most > typical and ninth > 1.1 * median:
        power = np.log(most / typical) / np.log(ninth / median)
    return np.where(np.isfinite(errors), typical * (errors / median) ** power, np.inf)


def draw_limit(estimate: Estimate, ax: Axes | None = None) -> Axes:
    """Draw the share of all pairs on which a correlation would probably have been found.

    Args:
        estimate: From `analyze`, or one of its `by_sequence`.
        ax: The axes to draw on. By default, new ones.

    Returns:
        The axes. They hold only a remark if there is nothing to draw.

    >>> import ghzsense
    >>> plan = ghzsense.make_plan("line-3", design="parallel", shots=20_000)
    >>> estimate = ghzsense.analyze(plan, ghzsense.simulate(plan))
    >>> draw_limit(estimate, style.chart_axes()).get_xlabel()
    'size of correlation'
    """
    ax, every = style.new_axes(ax), [(_limits(part), part) for part in sequences(estimate)]
    if not (parts := [(limits, part) for limits, part in every if limits is not None]):
        return style.blank(ax, "These data give no detection limit.")
    widest = max(part.detectable_correlation or 1.0 for _, part in parts)
    grid = np.linspace(0, min(1.0, 2 * widest), 400)
    for limits, part in parts:
        colour = style.sequence_colours(estimate.by_sequence)[part.sequence]
        share = np.searchsorted(limits, grid, side="right") / len(limits)
        ax.plot(grid, share, color=colour, lw=1.8, label=part.sequence)
        if (most := part.detectable_correlation) is not None and most <= 1:
            ax.plot([0, most, most], [0.9, 0.9, 0], ":", color=colour, lw=1)
    if estimate.others:
        ax.legend(loc="lower right", **LEGEND)
    else:
        ax.fill_between(grid, share, color=TEAL, alpha=0.12, lw=0)
        if most is not None and most <= 1:
            ax.annotate(format_limit(most), (most, 0), (4, 5), textcoords="offset points", size=9.5)
        elif not share.any():
            style.note(ax, "No pair is within reach.")
    ax.set(xlim=(0, grid[-1]), ylim=(0, 1.02))
    ax.locator_params(nbins=6)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    labels = "size of correlation", "pairs on which it would show"
    return style.finish(ax, *labels, simulated=estimate.simulated)
