"""The report: one page that opens offline."""

import base64
import io
import re

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ghzsense.designs.registry import DESIGNS
from ghzsense.model.estimate import Estimate
from ghzsense.report import content, figures, finding, summary
from ghzsense.report.digits import format_limit
from ghzsense.report.markup import fill
from ghzsense.report.style import chart_axes

_MOST_ROWS = 100
_MOST_COUPLERS, _MOST_ZZ = 8, 2500
_MOST_CURVES = 12
_MOST_COLUMNS = 6
_MOST_MODE_MAPS = 3


def as_image(ax: Axes) -> str | None:
    """The figure as a data address, or None if it has nothing to show."""
    if not ax.has_data():
        return None
    svg, unsigned = io.BytesIO(), dict.fromkeys(("Date", "Creator", "Type", "Format"))
    assert isinstance(ax.figure, Figure)
    ax.figure.savefig(svg, format="svg", dpi=200, metadata=unsigned)
    # A hundredth of a point is finer than any screen or printer.
    short = re.sub(rb"(\d\d\.\d\d)\d+", rb"\1", svg.getvalue())
    return "data:image/svg+xml;base64," + base64.b64encode(short).decode("ascii")


def _images(estimate: Estimate, pairs: list[summary.Ends]) -> dict[str, object]:
    parts = summary.sequences(estimate)
    modes = [(part, i, mode) for part in parts for i, mode in enumerate(summary.modes(part))]
    modes.sort(key=lambda item: -item[2].share / (item[2].stderr or 1))
    curves = [ends for ends in pairs if len(summary.against_frequency(estimate, ends)) > 1]
    has_spectra = any(time.spectrum for part in parts for time in part.lifetimes)
    has_states = any(len(curve.qubits) > 1 for curve in estimate.curves)
    return {
        "chips": [(part, as_image(figures.draw_chip(part, Figure()))) for part in parts],
        "matrices": [
            (part, as_image(figures.draw_matrix(part, chart_axes(right=1.0))))
            for part in parts
            if part.verdict == "ok"
        ],
        "loadings": [
            as_image(figures.draw_loadings(part, Figure(), mode=i))
            for part, i, _ in modes[:_MOST_MODE_MAPS]
        ],
        "lines": [
            (line, as_image(figures.draw_line(estimate, Figure(), line=i)))
            for i, line in enumerate(summary.lines(estimate)[:_MOST_MODE_MAPS])
        ],
        "curves": [
            (ends, as_image(figures.draw_frequency(estimate, chart_axes((4.9, 3.3)), qubits=ends)))
            for ends in curves
        ],
        "spectra": has_spectra and as_image(figures.draw_spectra(estimate, chart_axes())),
        "states": has_states and as_image(figures.draw_decays(estimate, chart_axes(), ghz=True)),
        "zz_map": estimate.zz and as_image(figures.draw_zz_map(estimate, Figure())),
        "zz": estimate.zz and as_image(figures.draw_zz_distance(estimate, chart_axes())),
        "distance": as_image(figures.draw_distance(estimate, chart_axes())),
        "limit": as_image(figures.draw_limit(estimate, chart_axes())),
        "rates": as_image(figures.draw_rates(estimate, chart_axes())),
        "decays": as_image(figures.draw_decays(estimate, chart_axes())),
        "lifetimes": as_image(figures.draw_lifetimes(estimate, chart_axes())),
    }


def _facts(estimate: Estimate, pairs: int) -> dict[str, str]:
    """The four numbers under the headline."""
    parts = [part for part in summary.sequences(estimate) if part.verdict == "ok"]
    above = any(map(summary.has_background, parts))
    facts = {"excess pairs" if above else "significant pairs": f"{pairs:,}" if parts else "unknown"}
    limits = [part.detectable_correlation for part in parts]
    worst = max(filter(None, limits)) if limits and all(limits) else None
    facts["detectable correlation"] = (
        "unknown" if worst is None else "above 1" if worst > 1 else format_limit(worst)
    )
    if modes := [mode for part in parts for mode in part.common_modes]:
        facts["common mode"] = f"{100 * max(mode.share for mode in modes):.2g}%"
    return facts | {"qubits": f"{len(estimate.qubits):,}", "shots": f"{estimate.shots:,}"}


def render_report(estimate: Estimate) -> str:
    """Make the report: one HTML page, with no scripts and nothing to fetch.

    Args:
        estimate: From `analyze` or `analyze_fringes`. The page shows all its sequences.

    Returns:
        The page as text. Save it as UTF-8.

    >>> import ghzsense
    >>> plan = ghzsense.make_plan("line-3", design="parallel", shots=20_000)
    >>> render_report(ghzsense.analyze(plan, ghzsense.simulate(plan)))[:15]
    '<!DOCTYPE html>'
    """
    rows, parts = summary.named_rows(estimate), summary.sequences(estimate)
    pairs = summary.found_ends(rows)
    doubted = [pair.qubits for part in parts for pair in part.suspect_pairs]
    hidden = sum(not term.coupled for term in estimate.zz)
    # The same estimate gives the same page, whatever style the caller has set.
    with matplotlib.style.context(["default", {"svg.hashsalt": "ghzsense"}]):
        images = _images(estimate, list(dict.fromkeys(pairs + doubted))[:_MOST_CURVES])
    return fill(
        "page.html",
        estimate=estimate,
        plan=estimate.plan,
        design=DESIGNS.get(estimate.plan.design),  # a lab's own shots come from none
        finding=finding,
        summary=summary,
        score=finding.scored(estimate, rows),
        facts=_facts(estimate, len(pairs)),
        pair_count=len(pairs),
        above=any(map(summary.has_background, parts)),
        waits=content.waits_text(estimate),
        scatter_text=content.scatter_text(estimate),
        pairs=content.pair_table(estimate, rows, _MOST_ROWS),
        confirmation=content.confirmation_table(estimate, _MOST_ROWS),
        suspects=content.suspect_table(estimate, _MOST_ROWS),
        modes=content.mode_table(estimate),
        frequencies=content.frequency_table(estimate, pairs[:_MOST_COLUMNS]),
        zz=content.zz_table(estimate, min(hidden + _MOST_COUPLERS, _MOST_ROWS))._replace(more=0),
        all_zz=content.zz_table(estimate, _MOST_ZZ),
        imaginary=content.imaginary_table(estimate, _MOST_ROWS),
        qubits=content.qubit_table(estimate),
        provenance=content.provenance(estimate),
        images=images,
    )
