"""The report: one page that opens offline."""

import base64
import io
from collections.abc import Callable
from functools import partial

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ghzsense.model.estimate import Estimate
from ghzsense.report import content, figures, summary
from ghzsense.report.canvas import CHIP_INCHES
from ghzsense.report.markup import fill
from ghzsense.report.style import CHART_INCHES

_MOST_ROWS = 200
_MOST_PHASE_ROWS = 400


def _image(estimate: Estimate, draw: Callable[[Estimate, Axes], Axes]) -> str | None:
    """The figure as a data address, or None if it has nothing to show."""
    chip = draw is figures.draw_chip
    # The same estimate gives the same page, whatever style the caller has set.
    with matplotlib.style.context(["default", {"svg.hashsalt": "ghzsense"}]):
        figure = Figure(
            CHIP_INCHES if chip else CHART_INCHES, layout=None if chip else "constrained"
        )
        if not draw(estimate, figure.add_subplot()).has_data():
            return None
        svg = io.BytesIO()
        figure.savefig(
            svg,
            format="svg",
            dpi=200,
            bbox_inches="tight" if chip else None,
            metadata=dict.fromkeys(("Date", "Creator", "Type", "Format")),
        )
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode("ascii")


def render_report(estimate: Estimate) -> str:
    """The whole report as HTML, with no scripts and nothing to fetch. Save it as UTF-8."""
    rows, truth = summary.pair_rows(estimate), summary.truth_of(estimate)
    image, listed = partial(_image, estimate), estimate.verdict == "ok"
    limit = estimate.detectable_correlation
    return fill(
        "page.html",
        estimate=estimate,
        plan=estimate.plan,
        headline=summary.headline(estimate),
        score=summary.score(rows) if estimate.simulated and listed else "",
        limit="unknown"
        if limit is None
        else "above 1"
        if limit > 1
        else summary.format_limit(limit),
        limit_text=content.limit_text(estimate),
        scatter_text=content.scatter_text(estimate),
        unknown=not summary.known_entries(estimate).all(),
        t2=summary.t2_name(estimate),
        pairs=content.pair_table(estimate, rows, _MOST_ROWS),
        zz=content.zz_table(estimate, truth, _MOST_PHASE_ROWS),
        imaginary=content.imaginary_table(estimate, truth, _MOST_PHASE_ROWS),
        qubits=content.qubit_table(estimate, truth),
        provenance=content.provenance(estimate),
        images={
            "chip": image(figures.draw_chip),
            "matrix": image(figures.draw_matrix) if listed else None,
            "limit": image(figures.draw_limit),
            "rates": image(figures.draw_rates),
            "states": image(partial(figures.draw_decays, ghz=True)),
            "decays": image(figures.draw_decays),
            "lifetimes": image(figures.draw_lifetimes),
            "zz": image(figures.draw_zz),
        },
    )
