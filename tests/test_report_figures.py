import io
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrow
from scipy.spatial.distance import pdist

from ghzsense.devices.load import load_device
from ghzsense.errors import InputError
from ghzsense.model.device import Device
from ghzsense.model.estimate import Lifetime
from ghzsense.report import figures, layout
from ghzsense.report.style import MUTED
from tests.estimates import (
    IDS,
    bare_plan,
    empty,
    estimate,
    hostile,
    mode,
    scored,
    small_plan,
    surveyed,
)

pytestmark = pytest.mark.filterwarnings("error")
DRAWERS = [getattr(figures, name) for name in figures.__all__ if name != "draw_setting"]


def axes():
    return Figure().add_subplot()


def nearest_label(ax, point):
    labels = [text for text in ax.texts if text.get_text().isdigit() and text.get_color() != MUTED]
    return int(min(labels, key=lambda t: np.hypot(*(t.get_position() - point))).get_text())


@pytest.mark.parametrize("draw", DRAWERS)
def test_figures_use_the_given_axes_and_leave_no_trace(draw):
    style, open_figures = dict(matplotlib.rcParams.copy()), pyplot.get_fignums()
    for found in (empty(), replace(surveyed(), truth={}, common_modes=(mode(),))):
        ax = axes()
        assert draw(found, ax) is ax
        ax.figure.savefig(io.BytesIO(), format="svg")
    assert "simulated" in ax.get_title("left") + ax.get_title("right")
    assert (dict(matplotlib.rcParams.copy()), pyplot.get_fignums()) == (style, open_figures)


@pytest.mark.parametrize("draw", [figures.draw_chip, figures.draw_matrix])
def test_a_new_figure_holds_all_its_parts(draw):
    figure = draw(scored()).figure
    figure.canvas.draw()
    pyplot.close(figure)
    box = figure.get_tightbbox()
    assert min(box.min) >= 0 and (box.max <= figure.get_size_inches()).all()


def test_arcs_join_the_right_qubits_and_show_sign_without_colour():
    ax = figures.draw_chip(scored(), axes())
    arcs = {
        tuple(sorted(nearest_label(ax, end) for end in line.get_xydata()[[0, -1]])): line
        for line in ax.lines
        if len(line.get_xdata()) > 2
    }
    assert arcs.keys() == {(3, 13), (5, 8), (5, 21)}
    assert arcs[3, 13].is_dashed() and not arcs[5, 8].is_dashed()
    assert arcs[3, 13].get_linewidth() > 2 * arcs[5, 8].get_linewidth()
    assert {"−0.48", "+0.20 false"} <= {text.get_text() for text in ax.texts}


def test_longer_lifetimes_are_darker():
    times = [Lifetime(3, 20, 1), Lifetime(5, 50, 1), Lifetime(8, 90, 1), Lifetime(13, 200, 5)]
    found = estimate(lifetimes=(Lifetime(21), *times))
    colours = figures.draw_chip(found, axes()).collections[-1].get_facecolors()[:, :3]
    assert (np.diff(colours[:4].sum(axis=1)) < 0).all()
    assert colours[4].tolist() == [1, 1, 1]


def test_the_matrix_has_the_estimate_above_and_the_truth_below():
    found = scored()
    found.stderr_per_us[0, 1] = np.inf
    ax = figures.draw_matrix(found, axes())
    shown = ax.images[0].get_array()
    assert [shown[0, 3], shown[3, 0], shown[1, 4], shown[4, 1]] == pytest.approx(
        [-0.48, -0.5, 0, 0.1]
    )
    assert np.argwhere(shown.mask).tolist() == [[0, 1]]
    assert [label.get_text() for label in ax.get_xticklabels()] == list(map(str, IDS))


def test_rates_and_decays_plot_the_estimates_numbers():
    points = figures.draw_rates(estimate(), axes()).lines[0].get_xydata()
    np.testing.assert_allclose(points, [[0.01, 0.011], [0.02, 0.021], [0.03, 0.031]])
    waits_us, fit = figures.draw_decays(estimate(), axes()).lines[-1].get_data()
    np.testing.assert_allclose(fit, np.exp(-waits_us / 100))


def test_the_limit_curve_agrees_with_the_quoted_limit():
    sizes, share = figures.draw_limit(estimate(), axes()).lines[0].get_data()
    assert sizes[share >= 0.5].min() == pytest.approx(0.12, abs=0.001)
    assert not figures.draw_limit(estimate(typical_correlation=None), axes()).has_data()


@pytest.mark.parametrize("name", ["$\\frac{$", "量子", "a\0b", "x" * 500])
def test_any_name_can_be_drawn(name):
    ax = figures.draw_chip(hostile(name), axes())
    ax.figure.savefig(io.BytesIO(), format="png", dpi=30)
    assert "5 qubits" in ax.get_title("left") and len(ax.get_title("left")) < 70


def test_a_setting_shows_each_cnot_from_control_to_target():
    plan = small_plan()
    routes = {i: s.blocks[0].route for i, s in enumerate(plan.settings) if s.blocks}
    index = max(routes, key=lambda i: len(routes[i].layers))
    ax = figures.draw_setting(plan, index, axes())
    arrows = [patch.get_xy() for patch in ax.patches if isinstance(patch, FancyArrow)]
    drawn = {(nearest_label(ax, xy[3]), nearest_label(ax, xy[0])) for xy in arrows}
    assert drawn == {cnot for layer in routes[index].layers for cnot in layer} != set()
    for wrong in (len(plan.settings), 1.5, "1"):
        with pytest.raises(InputError, match="no setting"):
            figures.draw_setting(plan, wrong, axes())


def test_a_real_layout_is_kept():
    plan = bare_plan("ibm_kingston")
    at = layout.places(plan)
    assert all(tuple(at[q.id]) == q.position for q in plan.device.qubits)


@pytest.mark.parametrize("name", ["line-2", "line-9", "grid-4x5", "all-to-all-6", "ibm_kingston"])
@pytest.mark.parametrize("kept", [1, 2, None])
def test_without_positions_no_two_qubits_overlap(name, kept):
    source = load_device(name)
    qubits = [{"id": q, "position": (0, 0) if kept == 2 else None} for q in source.by_id]
    couplers = source.couplers[::kept] if kept else ()
    at = layout.places(bare_plan(Device(name=name, qubits=qubits, couplers=couplers)))
    assert at.keys() == source.by_id.keys()
    assert pdist(list(at.values())).min() > 2 * layout.RADIUS
