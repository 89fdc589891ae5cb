"""Draw docs/survey.png from the demo's survey of a whole chip: python docs/survey.py [RUN]."""

import sys
import textwrap
from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure

import ghzsense
from ghzsense.cli.tour import survey_run
from ghzsense.report import chip_map, figures, finding, summary
from ghzsense.report.style import INK, MUTED


def draw(estimate: ghzsense.Estimate) -> Figure:
    """The chip with all that was found, one pair against frequency, and all against distance."""
    figure, rows = Figure((12.4, 7.3)), summary.named_rows(estimate)
    title = textwrap.fill(finding.headline(estimate), 130)
    figure.text(0.015, 0.975, title, va="top", size=12.5, weight="bold", color=INK)
    echo = estimate.by_sequence["echo"]
    arcs = chip_map.pair_arcs(rows) + chip_map.zz_arcs(estimate)
    ax = figure.add_axes((0.012, 0.055, 0.565, 0.83))
    chip_map.draw_map(echo, ax, chip_map.paint_lifetimes(echo), arcs, [f"{echo.shots:,} shots"])
    slow = next((row.qubits for row in rows if (row.correlation or 0) > 0), None)
    figures.draw_frequency(estimate, figure.add_axes((0.725, 0.55, 0.26, 0.29)), qubits=slow)
    figures.draw_distance(replace(echo, others=()), figure.add_axes((0.725, 0.08, 0.26, 0.29)))
    for y, text in ((0.895, "How fast is a pair's noise?"), (0.425, "Is there a common field?")):
        figure.text(0.725, y, text, size=10.5, color=MUTED)
    return figure


if __name__ == "__main__":
    run = ghzsense.load_run(sys.argv[1]) if sys.argv[1:] else survey_run(seed=0)
    draw(ghzsense.analyze(*run)).savefig(Path(__file__).with_suffix(".png"), dpi=100)
