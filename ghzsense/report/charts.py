"""The figures that have axes: the matrix, the rates, decays, T2, the reach of the data, and ZZ."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.ticker import PercentFormatter

from ghzsense.arrays import Floats
from ghzsense.fitting.lifetime import Curve
from ghzsense.model.estimate import Estimate
from ghzsense.report import style
from ghzsense.report.style import FAINT, INK, MUTED, NEGATIVE, POSITIVE, TEAL
from ghzsense.report.summary import (
    format_limit,
    known_entries,
    t2_name,
    to_error,
    true_t2_us,
    truth_of,
)

_MOST_ZZ = 24
_MOST_TICKS = 20
_MOST_NUMBERED_ROWS = 8
_MOST_VISIBLE_CELLS = 48
_MOST_VECTOR_POINTS = 400
_MOST_ERROR_BARS = 2000
_SERIES = ((POSITIVE, "o"), (TEAL, "s"), (NEGATIVE, "^"), (INK, "D"))
_LEGEND: dict[str, Any] = {"fontsize": 8.5, "framealpha": 0.85, "edgecolor": "none"}
_ABOVE: dict[str, Any] = _LEGEND | {
    "loc": "lower left",
    "bbox_to_anchor": (0, 1),
    "ncols": 4,
    "borderaxespad": 0,
    "columnspacing": 0.8,
    "handletextpad": 0.1,
}


def _qubit_ticks(axis: Axis, qubits: tuple[int, ...]) -> None:
    step = 1 if len(qubits) <= _MOST_TICKS else -(-len(qubits) // 10)
    crowded = isinstance(axis, XAxis) and len(qubits[::step]) * len(str(max(qubits))) > 26
    labels = [str(q) for q in qubits[::step]]
    axis.set_ticks(range(0, len(qubits), step), labels, rotation=90 * crowded)


def _scale(estimate: Estimate) -> Floats:
    """√(c_jj c_kk), or NaN where a qubit shows no dephasing."""
    root = np.sqrt(np.maximum(estimate.matrix_per_us.diagonal(), 0))
    root[root == 0] = np.nan
    return np.outer(root, root)


def draw_matrix(estimate: Estimate, ax: Axes | None = None) -> Axes:
    """The correlations, grey where unknown. A simulated run has the truth below the diagonal."""
    ax, count, truth = style.new_axes(ax), len(estimate.qubits), truth_of(estimate)
    shown = estimate.matrix_per_us / _scale(estimate)
    # The matrix was made positive semidefinite; the picture must agree with the table of pairs.
    for pair in estimate.pairs:
        j, k = (estimate.plan.column[q] for q in pair.qubits)
        shown[j, k] = shown[k, j] = pair.correlation
    shown[~known_entries(estimate)] = np.nan
    if truth is not None:
        shown = np.where(np.tri(count, dtype=bool), truth.correlations, shown)
    np.fill_diagonal(shown, 0)
    sizes = np.nan_to_num(np.abs(shown))
    top = min(sizes.max(), 1) or 1
    look: dict[str, Any] = {"cmap": style.SIGNED, "vmin": -top, "vmax": top}
    image = ax.imshow(shown, interpolation="none", **look)
    ax.plot(*[[-0.5, count - 0.5]] * 2, color=MUTED, lw=0.8)
    rows, columns = np.nonzero(sizes > 1e-9)
    if count <= _MOST_NUMBERED_ROWS:
        for j, k in zip(rows.tolist(), columns.tolist(), strict=True):
            text, dark = to_error(shown[j, k], 0.1, signed=True), sizes[j, k] > 0.7 * top
            ax.text(k, j, text, ha="center", va="center", size=7.5, c="white" if dark else INK)
    elif count > _MOST_VISIBLE_CELLS and len(rows) <= 2 * count:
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
        ax.set_title("↙ truth   ↗ estimate", loc="left", fontsize=9, color=MUTED)
    return ax


def draw_rates(estimate: Estimate, ax: Axes | None = None) -> Axes:
    """Each probed state's measured decay rate against the fitted model's."""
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
    ax.legend(loc="upper left", **_LEGEND)
    labels = "predicted rate (1/µs)", "measured rate (1/µs)"
    return style.finish(ax, *labels, simulated=estimate.simulated)


def _name(curve: Curve) -> str:
    if len(curve.qubits) > 2:
        return f"{len(curve.qubits)} qubits"
    return f"qubit{'s' * (len(curve.qubits) - 1)} {' and '.join(map(str, curve.qubits))}"


def draw_decays(estimate: Estimate, ax: Axes | None = None, *, ghz: bool = False) -> Axes:
    """The fastest, median and slowest qubit's decay, with fits; or with `ghz`, sample states'."""
    ax = style.new_axes(ax)
    curves = [curve for curve in estimate.curves if (len(curve.qubits) > 1) == ghz]
    if not ghz:
        alive = {t.qubit for t in estimate.lifetimes if t.t2_us}
        curves = [curve for curve in curves if curve.qubits[0] in alive] or curves
        curves.sort(key=lambda curve: -curve.rate_per_us)
        curves = [c for i, c in enumerate(curves) if i in (0, len(curves) // 2, len(curves) - 1)]
    if not curves:
        return style.blank(ax, f"No decay of a {'GHZ state' if ghz else 'qubit'} was measured.")
    for curve, (colour, marker) in zip(curves, _SERIES, strict=False):
        label = _name(curve) + " (a bound)" * bool(curve.bound)
        points = curve.waits_us, curve.coherence, curve.stderr
        ax.errorbar(*points, fmt=marker, color=colour, ms=4.5, lw=1, label=label)
        waits_us = np.linspace(0, 1.05 * curve.waits_us.max(), 200)
        fit = curve.contrast * np.exp(-np.array([curve.decay(t) for t in waits_us]))
        ax.plot(waits_us, fit, "--" if curve.bound else "-", color=colour, lw=1.2)
    ax.set_ylim(max(min(ax.get_ylim()[0], 0), -0.3), 1.08)
    ax.legend(**_LEGEND)
    return style.finish(ax, "wait (µs)", "coherence", simulated=estimate.simulated)


def draw_lifetimes(estimate: Estimate, ax: Axes | None = None) -> Axes:
    """Each qubit's measured T2, beside the truth of a simulation or else the profile's value."""
    ax, plan, name = style.new_axes(ax), estimate.plan, t2_name(estimate)
    if not any(t.t2_us for t in estimate.lifetimes):
        return style.blank(ax, f"No {name} was measured.")
    size = 4.5 if len(estimate.qubits) <= _MOST_VISIBLE_CELLS else 2.5
    for bound, marker in ((None, "o"), ("at least", "^"), ("at most", "v")):
        times = [t for t in estimate.lifetimes if t.t2_us and t.bound == bound]
        if times:
            points = [(plan.column[t.qubit], t.t2_us, t.t2_stderr_us or 0) for t in times]
            look: dict[str, Any] = {"color": NEGATIVE if bound else TEAL, "ms": size, "lw": 0.8}
            x, y, error = np.array(points).T
            ax.errorbar(x, y, error, fmt=marker, label=bound or "measured", **look)
    field = plan.t2_field
    profile = {q: t for q in plan.qubits if (t := getattr(plan.device.by_id[q], field))}
    if other := true_t2_us(estimate) if estimate.simulated else profile:
        columns, label = (
            [plan.column[q] for q in other],
            "true" if estimate.simulated else "profile",
        )
        ax.plot(columns, list(other.values()), "_", color=POSITIVE, ms=2.4 * size, label=label)
    values = [*other.values(), *(t.t2_us for t in estimate.lifetimes if t.t2_us)]
    low, high = min(values) / 1.4, max(values) * 1.4
    ax.set(yscale="log", ylim=(low, high))
    style.log_ticks(ax.yaxis, low, high)
    _qubit_ticks(ax.xaxis, estimate.qubits)
    ax.legend(**_ABOVE)
    return style.finish(ax, "qubit", f"{name} (µs)", simulated=estimate.simulated)


def draw_limit(estimate: Estimate, ax: Axes | None = None) -> Axes:
    """The share of all pairs on which a given correlation would probably have been found."""
    ax, count = style.new_axes(ax), len(estimate.qubits)
    errors = np.sort((estimate.stderr_per_us / _scale(estimate))[np.triu_indices(count, 1)])
    typical = estimate.typical_correlation
    if estimate.verdict != "ok" or typical is None or not np.isfinite(errors).any():
        return style.blank(ax, "These data give no detection limit.")
    # Limits go as the errors; the median pair's fixes the scale at the analysis's own threshold.
    known = errors[np.isfinite(errors)]
    median = known[min((len(errors) - 1) // 2, len(known) - 1)]
    limits, most = known * typical / median, estimate.detectable_correlation
    grid = np.linspace(0, min(1.0, 2 * (most or 1.0)), 400)
    share = np.searchsorted(limits, grid, side="right") / len(errors)
    ax.fill_between(grid, share, color=TEAL, alpha=0.12, lw=0)
    ax.plot(grid, share, color=TEAL, lw=1.8)
    if most is not None and most <= 1:
        ax.plot([0, most, most], [0.9, 0.9, 0], ":", color=INK, lw=1)
        ax.annotate(format_limit(most), (most, 0), (4, 5), textcoords="offset points", size=9.5)
    elif not share.any():
        style.note(ax, "No pair is within reach.")
    ax.set(xlim=(0, grid[-1]), ylim=(0, 1.02))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    labels = "size of correlation", "pairs on which it would show"
    return style.finish(ax, *labels, simulated=estimate.simulated)


def draw_zz(estimate: Estimate, ax: Axes | None = None) -> Axes:
    """The largest significant ZZ shifts, with the truth of a simulation."""
    ax, truth = style.new_axes(ax), truth_of(estimate)
    terms = sorted(estimate.zz, key=lambda term: -abs(term.khz))[:_MOST_ZZ]
    if not terms:
        return style.blank(
            ax, "No ZZ was found." if estimate.plan.phases else "ZZ was not measured."
        )
    for coupled, label, look in ((True, "coupler", _SERIES[1]), (False, "no coupler", _SERIES[2])):
        points = [(i, t.khz, t.stderr_khz) for i, t in enumerate(terms) if t.coupled == coupled]
        if points:
            x, y, error = np.array(points).T
            ax.errorbar(x, y, error, color=look[0], fmt=look[1], ms=4.5, lw=1, label=label)
    if truth is not None:
        column = estimate.plan.column
        true = [truth.zz_khz[column[t.qubits[0]], column[t.qubits[1]]] for t in terms]
        ax.plot(true, "_", color=POSITIVE, ms=11, label="true")
    ax.axhline(0, color=FAINT, lw=1, zorder=0)
    labels = [f"{t.qubits[0]}–{t.qubits[1]}" for t in terms]
    ax.set_xticks(range(len(terms)), labels, rotation=90 * (len(terms) > 6))
    ax.set_xlim(-0.6, len(terms) - 0.4)
    ax.legend(**_ABOVE)
    which = f", the largest {len(terms)} of {len(estimate.zz):,}" * (len(terms) < len(estimate.zz))
    return style.finish(ax, f"qubits{which}", "ZZ (kHz)", simulated=estimate.simulated)
