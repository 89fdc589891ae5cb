import io
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrow
from scipy.spatial.distance import pdist

from ghzsense.devices.load import load_device
from ghzsense.errors import InputError
from ghzsense.model.device import Device
from ghzsense.model.estimate import Lifetime
from ghzsense.model.spectra import SpectralLine
from ghzsense.report import figures, layout
from ghzsense.report.style import MUTED
from tests.estimates import (
    IDS,
    bare_plan,
    empty,
    estimate,
    hostile,
    mode,
    pair,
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
    line = SpectralLine(50.0, 0.01, 1e-9, IDS[:2], "mains", (0.5, 0.7), (0.1, 0.1))
    for found in (empty(), replace(surveyed(), truth={}, common_modes=(mode(),), lines=(line,))):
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


@pytest.mark.parametrize("name", ["grid-4x5", "ibm_kingston"])
def test_no_arc_or_value_covers_a_qubits_number(name):
    plan, rng = bare_plan(name), np.random.default_rng(1)
    ends = np.sort(rng.choice(plan.qubits, (8, 2), replace=False)).tolist()
    ax = figures.draw_chip(estimate([pair(j, k, 0.3) for j, k in ends], plan), Figure())
    FigureCanvasAgg(ax.figure).draw()
    numbers = [text.get_window_extent() for text in ax.texts if text.get_text().isdigit()]
    values = [text.get_bbox_patch() for text in ax.texts if text.get_text() == "+0.30"]
    assert len(numbers) == len(plan.qubits) and len(values) >= 6
    assert not any(value.get_window_extent().count_overlaps(numbers) for value in values)
    arcs = [line for line in ax.lines if len(line.get_xdata()) > 2]
    assert len(arcs) == 8 and all(arc.zorder < ax.collections[-1].zorder for arc in arcs)


def test_the_chip_shows_only_what_stands_above_a_mode_and_a_slow_pair_by_its_band():
    slow, echo, _ = (figures.draw_chip(e, axes()) for e in surveyed().by_sequence.values())
    assert "+0.80\nat 0.3 Hz" in {text.get_text() for text in slow.texts}
    assert sum(len(line.get_xdata()) > 2 for line in echo.lines) == 2
    assert [t.get_text() for t in echo.get_legend().texts] == ["positive correlation", "suspect"]


def test_a_pairs_bands_and_sequences_share_one_logarithmic_axis():
    ax = figures.draw_frequency(surveyed(), axes(), qubits=(13, 3))
    drawn = {line.get_label(): line.get_xydata() for line in ax.lines}
    assert ax.get_xscale() == "log"
    expected = [[0.001**0.5, 0.7], [0.1**0.5, 0.8], [10**0.5, 0.1]]
    np.testing.assert_allclose(drawn["bands"][:3], expected)
    assert drawn["echo"][0].tolist() == pytest.approx([25_000, 0.15], rel=0.15)
    assert drawn["cpmg-80khz"][0].tolist() == pytest.approx([80_000, 0], rel=0.15)
    bars = ax.collections[1].get_segments()
    np.testing.assert_allclose([bar[:, 1] for bar in bars[:2]], [[0.5, 0.9], [0.75, 0.85]])


def test_spectra_and_distances_plot_the_estimates_numbers():
    line = figures.draw_spectra(surveyed(), axes(), qubits=[8]).lines[-1]
    np.testing.assert_allclose(line.get_ydata(), [1e7, 1e6, 1e5, 1e4])
    means = figures.draw_distance(surveyed(), axes()).lines[0].get_xydata()
    np.testing.assert_allclose(means, [[d, 0.15] for d in (1, 2, 3, 4)])
    ax = figures.draw_zz_distance(surveyed(), axes())
    drawn = {line.get_label(): line.get_xydata()[0].tolist() for line in ax.lines}
    assert (drawn["coupler"], drawn["no coupler"]) == ([1, 30], [2, 2])


def test_zz_without_a_coupler_is_an_arc():
    ax = figures.draw_zz_map(surveyed(), axes())
    (arc,) = (line.get_xydata() for line in ax.lines if len(line.get_xdata()) > 2)
    assert {nearest_label(ax, arc[0]), nearest_label(ax, arc[-1])} == {8, 21}


def test_loadings_of_opposite_signs_have_opposite_colours():
    found = estimate(common_modes=(mode(loadings=[0.4, 0.4, 0, -0.4, -0.4]),))
    red, _, blue, _ = figures.draw_loadings(found, axes()).collections[-1].get_facecolors().T
    assert np.sign((red - blue).round(2)).tolist() == [1, 1, 0, -1, -1]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *(("frequency", {"qubits": q}) for q in ((3, 4), (3, 3), (3, 5, 8), 3, "35")),
        *(("spectra", {"qubits": q}) for q in ([4], [], 3)),
        *(("loadings", {"mode": m}) for m in (1, -1, 0.0)),
    ],
)
def test_a_wrong_choice_is_refused(name, options):
    with pytest.raises(InputError, match=r"qubits of the run|no mode"):
        getattr(figures, f"draw_{name}")(estimate(common_modes=(mode(),)), axes(), **options)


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
