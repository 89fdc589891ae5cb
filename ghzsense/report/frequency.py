"""The figures against frequency: a pair's correlation, and the qubits' own spectra."""

import math
from collections.abc import Iterable
from dataclasses import astuple
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import NullLocator

from ghzsense.errors import InputError
from ghzsense.model.estimate import Estimate
from ghzsense.report import style, summary
from ghzsense.report.digits import format_line
from ghzsense.report.style import FAINT, MUTED, POSITIVE, SERIES, TEAL
from ghzsense.report.summary import FrequencyPoint
from ghzsense.wording import format_qubits, quoted

_MOST_MARKED = 5
_MOST_VECTOR_LINES = 200


def _check_qubits(estimate: Estimate, qubits: Iterable[int], count: int | None = None) -> list[int]:
    ids = list(qubits) if isinstance(qubits, Iterable) else []
    known = all(q in estimate.qubits for q in ids) and len(set(ids)) == (count or len(ids) or 1)
    if not known or len(set(ids)) < len(ids):
        raise InputError(
            f"Give {'two' if count else 'some'} different qubits of the run, which has "
            f"{format_qubits(estimate.qubits)}, not {quoted(str(qubits))}."
        )
    return ids


def _spans(points: list[FrequencyPoint]) -> list[tuple[float, float]]:
    """Each point's range on a logarithmic axis, which can show neither zero nor infinity."""
    ends = [hz for p in points for hz in (p.low_hz, p.high_hz) if 0 < hz < math.inf]
    lowest = min(ends) / (1 if any(point.is_band for point in points) else 100)
    passed = {p.sequence: p.high_hz for p in points if not p.is_band}
    return [
        (p.low_hz or lowest, p.high_hz)
        if p.high_hz < math.inf
        else (p.low_hz, max(passed.get(p.sequence, 0), 10 * p.low_hz))
        for p in points
    ]


def _series(ax: Axes, marks: list[tuple[FrequencyPoint, tuple[float, float]]], **look: Any) -> None:
    """Points with a vertical bar for the error and a pale one for the range of frequencies."""
    low, high = np.transpose([span for _, span in marks])
    value, error = np.array([(p.correlation, p.stderr) for p, _ in marks], float).T
    centre, colour = np.sqrt(low * high), look["color"]
    ax.hlines(value, low, high, color=colour, lw=3, alpha=0.3)
    ax.vlines(centre, value - error, value + error, color=colour, lw=1.2)
    ax.plot(centre, value, ls="", ms=5.5, **look)


def draw_frequency(
    estimate: Estimate, ax: Axes | None = None, *, qubits: tuple[int, int] | None = None
) -> Axes:
    """Draw one pair's correlation against frequency, over all bands and sequences, with errors.

    Args:
        estimate: From `analyze`.
        ax: The axes to draw on. By default, new ones.
        qubits: Any two qubits of the run, listed or not. By default, the strongest pair.

    Returns:
        The axes. They hold only a remark if nothing is known of the pair.

    Raises:
        InputError: If these are not two qubits of the run.

    >>> import ghzsense
    >>> plan = ghzsense.make_plan("line-3", design="parallel", shots=20_000)
    >>> estimate = ghzsense.analyze(plan, ghzsense.simulate(plan))
    >>> draw_frequency(estimate, style.chart_axes(), qubits=(0, 2)).get_ylabel()
    'correlation of qubits 0 and 2'
    """
    if qubits is None:
        qubits = next(iter(summary.found_ends(summary.named_rows(estimate))), None)
    if qubits is None:
        return style.blank(style.new_axes(ax), "No pair was found.")
    j, k = _check_qubits(estimate, qubits, 2)
    ax, points = style.new_axes(ax), summary.against_frequency(estimate, (j, k))
    if all(point.correlation is None for point in points):
        return style.blank(ax, f"Nothing is known of qubits {j} and {k}.")
    spans = _spans(points)
    marks = [(p, span) for p, span in zip(points, spans, strict=True) if p.correlation is not None]
    ax.axhline(0, color=FAINT, lw=1.2, zorder=0)
    if bands := [mark for mark in marks if mark[0].is_band]:
        _series(ax, bands, color=TEAL, marker="o", label="bands")
    for name, colour in style.sequence_colours(estimate.by_sequence).items():
        if whole := [mark for mark in marks if mark[0].sequence == name and not mark[0].is_band]:
            _series(
                ax, whole, color=colour if estimate.others else POSITIVE, marker="s", label=name
            )
    true = [(math.sqrt(s[0] * s[1]), t) for p, s in marks if (t := p.true_correlation) is not None]
    if true:
        ax.plot(*np.transpose(true), "x", color=MUTED, ms=5, mew=1, label="true")
    sizes = [(p.correlation or 0) + sign * (p.stderr or 0) for p, _ in marks for sign in (-1, 1)]
    low, high = max(min(0, *sizes), -1.25), min(max(0, *sizes), 1.25)
    ax.set_ylim(low - 0.08 * (high - low), high + 0.08 * (high - low))
    ax.locator_params(axis="y", nbins=5)
    style.frequency_axis(ax, float(np.min(spans)) / 1.5, float(np.max(spans)) * 1.5)
    style.legend_above(ax)
    label = f"correlation of qubits {j} and {k}"
    return style.finish(ax, "frequency", label, simulated=estimate.simulated)


def draw_spectra(
    estimate: Estimate, ax: Axes | None = None, *, qubits: Iterable[int] | None = None
) -> Axes:
    """Draw each qubit's own frequency noise against frequency, from Ramsey shots in order.

    A band is left out where a qubit's noise lies within one standard error of the flat floor.
    Narrow lines are not part of the bands, and are marked at their frequencies.

    Args:
        estimate: From `analyze`.
        ax: The axes to draw on. By default, new ones.
        qubits: Those to draw in colour, with errors. By default, the noisiest few.

    Returns:
        The axes. They hold only a remark if there is no spectrum.

    Raises:
        InputError: If these are not qubits of the run.

    >>> import ghzsense
    >>> plan = ghzsense.make_plan("line-3", design="parallel", shots=20_000)
    >>> draw_spectra(ghzsense.analyze(plan, ghzsense.simulate(plan)), style.chart_axes()).has_data()
    False
    """
    chosen = None if qubits is None else _check_qubits(estimate, qubits)
    ax = style.new_axes(ax)
    times = [t for part in summary.sequences(estimate) for t in part.lifetimes if t.spectrum]
    if not times:
        return style.blank(ax, "A spectrum needs Ramsey shots in order.")
    lines, variance = {}, {}
    for time in times:
        low, high, power, error = np.array([[*vars(band).values()] for band in time.spectrum]).T
        if (clear := power > error).any():
            lines[time.qubit] = np.array(
                [np.sqrt(low * high), np.where(clear, power, np.nan), error]
            )
            variance[time.qubit] = float(((high - low) * (power - 2 * error)).clip(0).sum())
    narrow = summary.lines(estimate)
    if not (lines or narrow):
        return style.blank(ax, "No qubit shows drift above the shot noise.")
    few = _MOST_MARKED if len(lines) <= _MOST_MARKED else 3
    marked = sorted(variance, key=lambda q: -variance[q])[:few] if chosen is None else chosen
    if rest := [line[:2].T for q, line in lines.items() if q not in marked]:
        look: dict[str, Any] = {"lw": 0.7, "alpha": float(np.clip(3 / len(rest) ** 0.6, 0.06, 0.6))}
        many = len(rest) > _MOST_VECTOR_LINES
        ax.add_collection(LineCollection(rest, color=MUTED, rasterized=many, **look))
        ax.plot([], [], color=MUTED, lw=0.7, label="other qubits")
    for q, (colour, marker) in zip(marked, cycle(SERIES), strict=False):
        if q in lines:
            hz, power, error = lines[q]
            ax.vlines(hz, power - error, power + error, color=colour, lw=1)
            ax.plot(hz, power, marker=marker, color=colour, ms=4, lw=1.2, label=f"qubit {q}")
    for each in narrow:
        ax.axvline(each.frequency_hz, color=style.INK, lw=1, ls=":", zorder=1)
        where: dict[str, Any] = {
            "transform": ax.get_xaxis_transform(),
            "ha": "right",
            "va": "bottom",
        }
        name = f"{format_line(each.frequency_hz)} {each.likely_source}".strip()
        ax.text(each.frequency_hz, 0.03, name, rotation=90, fontsize=8, **where)
    if lines:
        hz, power, _ = np.hstack(list(lines.values()))
    else:  # the axes span what could have been seen
        low, high, _, power = np.array([astuple(band) for band in times[0].spectrum]).T
        hz = np.sqrt(low * high)
    hz = np.append(hz, [each.frequency_hz for each in narrow])
    ax.set(yscale="log", ylim=(np.nanmin(power) / 2, np.nanmax(power) * 3))
    ax.yaxis.set_minor_locator(NullLocator())
    # Plain text, since the first formula costs a third of a second.
    ax.yaxis.set_major_formatter(lambda value, _: style.power_of_ten(value))
    style.frequency_axis(ax, hz.min() / 3.2, hz.max() * 3.2)
    if lines:
        ax.legend(loc="upper right", **style.LEGEND)
    return style.finish(ax, "frequency", "frequency noise (Hz²/Hz)", simulated=estimate.simulated)
