"""The figures against distance on the chip, of correlation and of ZZ, and the largest ZZ."""

import numpy as np
from matplotlib.axes import Axes

from ghzsense.model.estimate import Estimate
from ghzsense.report import style, summary
from ghzsense.report.known import true_entry, truth_of
from ghzsense.report.style import FAINT, MUTED, POSITIVE, TEAL, ZZ_COLOUR

_MOST_ZZ = 24
_MOST_VECTOR_POINTS = 400
_KINDS = ((True, "coupler", TEAL, "s"), (False, "no coupler", ZZ_COLOUR, "^"))


def draw_distance(estimate: Estimate, ax: Axes | None = None) -> Axes:
    """Draw the mean correlation of all pairs against their distance, for each sequence.

    Args:
        estimate: From `analyze`.
        ax: The axes to draw on. By default, new ones.

    Returns:
        The axes. They hold only a remark if the design does not measure every pair.

    >>> import ghzsense
    >>> plan = ghzsense.make_plan("line-3", design="parallel", shots=20_000)
    >>> estimate = ghzsense.analyze(plan, ghzsense.simulate(plan))
    >>> draw_distance(estimate, style.chart_axes()).get_xlabel()
    'distance (couplers)'
    """
    ax = style.new_axes(ax)
    if not (parts := [part for part in summary.sequences(estimate) if part.by_distance]):
        return style.blank(ax, "The correlation against distance is not known.")
    ends = [0.0]
    for i, part in enumerate(parts):
        colour = style.sequence_colours(estimate.by_sequence)[part.sequence]
        x, mean, error = np.array(
            [(b.distance, b.correlation, b.stderr) for b in part.by_distance]
        ).T
        x += 0.15 * (i - (len(parts) - 1) / 2)
        ax.vlines(x, mean - error, mean + error, color=colour, lw=0.9)
        ax.plot(x, mean, "o", color=colour, ms=4.5 if len(x) < 20 else 3, label=part.sequence)
        # The few pairs between opposite corners must not set the scale.
        sharp = error <= 4 * np.median(error)
        ends += [(mean - 1.3 * error)[sharp].min(), (mean + 1.3 * error)[sharp].max()]
    ax.axhline(0, color=FAINT, lw=1.2, zorder=0)
    ax.set_ylim(min(ends) - 0.06 * np.ptp(ends), max(ends) + 0.06 * np.ptp(ends))
    ax.locator_params(axis="x", integer=True, nbins=8, min_n_ticks=1)
    ax.locator_params(axis="y", nbins=5)
    style.legend_above(ax)
    return style.finish(ax, "distance (couplers)", "mean correlation", simulated=estimate.simulated)


def draw_zz_distance(estimate: Estimate, ax: Axes | None = None) -> Axes:
    """Draw the size of each significant ZZ against distance, with the detection limit.

    Args:
        estimate: From `analyze`, of a plan with phases.
        ax: The axes to draw on. By default, new ones.

    Returns:
        The axes. They hold only a remark if no ZZ was found.

    >>> import ghzsense
    >>> plan = ghzsense.make_plan("line-3", design="parallel", phases=True, shots=50_000)
    >>> shots = ghzsense.simulate(plan, {"every_coupler": {"zz_khz": 20}})
    >>> draw_zz_distance(ghzsense.analyze(plan, shots), style.chart_axes()).get_ylabel()
    'size of ZZ (kHz)'
    """
    ax, terms = style.new_axes(ax), sorted(estimate.zz, key=lambda term: term.qubits)
    if not terms:
        return style.no_zz(ax, estimate.plan.phases)
    apart = summary.distances(estimate, [term.qubits for term in terms])
    farthest = max(3, *(d or 0 for d in apart))
    ticks = {d: str(d) for d in range(1, farthest + 1, -(-farthest // 8))}
    beyond = farthest + 1 + farthest // 8
    ticks |= {beyond: "no path"} if None in apart else {}
    x = np.array([d or beyond for d in apart], float)
    sizes, errors = np.array([(abs(term.khz), term.stderr_khz) for term in terms]).T
    for coupled, label, colour, marker in _KINDS:
        if len(own := np.flatnonzero([term.coupled == coupled for term in terms])):
            # Side by side, so that hundreds of couplers do not make one dot.
            place = x[own] + (np.linspace(-0.3, 0.3, len(own) + 2)[1:-1] if coupled else 0)
            many, ends = len(own) > _MOST_VECTOR_POINTS, (sizes - errors, sizes + errors)
            ax.vlines(place, ends[0][own], ends[1][own], color=colour, lw=0.7, rasterized=many)
            size = 5.5 if len(own) < 30 else 2.5
            ax.plot(place, sizes[own], marker, color=colour, ms=size, label=label, rasterized=many)
    low, high = sizes.min(), sizes.max()
    if limit := estimate.detectable_zz_khz:
        ax.axhline(limit, color=MUTED, ls=":", lw=1.2, label="detectable")
        low, high = min(low, limit), max(high, limit)
    ax.set(yscale="log", ylim=(low / 1.6, high * 1.6), xlim=(0.3, max(farthest, *ticks) + 0.7))
    style.log_ticks(ax.yaxis, low / 1.6, high * 1.6)
    ax.set_xticks(list(ticks), list(ticks.values()))
    style.legend_above(ax)
    return style.finish(ax, "distance (couplers)", "size of ZZ (kHz)", simulated=estimate.simulated)


def draw_zz(estimate: Estimate, ax: Axes | None = None) -> Axes:
    """Draw the 24 largest significant ZZ shifts, with the truth of a simulation.

    Args:
        estimate: From `analyze`, or one of its `by_sequence`.
        ax: The axes to draw on. By default, new ones.

    Returns:
        The axes. They hold only a remark if there is nothing to draw.

    >>> import ghzsense
    >>> plan = ghzsense.make_plan("line-3", design="parallel", shots=20_000)
    >>> estimate = ghzsense.analyze(plan, ghzsense.simulate(plan))
    >>> draw_zz(estimate, style.chart_axes()).texts[0].get_text()
    'ZZ was not measured.'
    """
    ax, truth = style.new_axes(ax), truth_of(estimate)
    terms = sorted(estimate.zz, key=lambda term: -abs(term.khz))[:_MOST_ZZ]
    if not terms:
        return style.no_zz(ax, estimate.plan.phases)
    for coupled, label, colour, marker in _KINDS:
        points = [(i, t.khz, t.stderr_khz) for i, t in enumerate(terms) if t.coupled == coupled]
        if points:
            x, y, error = np.array(points).T
            ax.errorbar(x, y, error, color=colour, fmt=marker, ms=4.5, lw=1, label=label)
    if truth is not None:
        true = [true_entry(estimate, "zz_khz", term.qubits) for term in terms]
        ax.plot(np.array(true), "_", color=POSITIVE, ms=11, label="true")
    ax.axhline(0, color=FAINT, lw=1, zorder=0)
    labels = [f"{t.qubits[0]}–{t.qubits[1]}" for t in terms]
    ax.set_xticks(range(len(terms)), labels, rotation=90 * (len(terms) > 6))
    ax.set_xlim(-0.6, len(terms) - 0.4)
    style.legend_above(ax)
    which = f", the largest {len(terms)} of {len(estimate.zz):,}" * (len(terms) < len(estimate.zz))
    return style.finish(ax, f"qubits{which}", "ZZ (kHz)", simulated=estimate.simulated)
