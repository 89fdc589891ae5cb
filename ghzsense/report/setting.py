"""One setting's GHZ trees on the chip."""

from collections.abc import Mapping
from numbers import Integral

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ghzsense.errors import InputError
from ghzsense.model.plan import Plan
from ghzsense.report import canvas, layout, style
from ghzsense.report.layout import RADIUS, Places
from ghzsense.report.style import INK, MUTED, NEGATIVE
from ghzsense.wording import plural

_ROLES = {
    "r = +1": "#f5a86b",
    "r = −1": NEGATIVE,
    "bridge": style.UNKNOWN,
    "spectator": "white",
    "spectator in |1⟩": INK,
}


def _cnots(ax: Axes, at: Places, cnots: Mapping[tuple[int, int], list[int]]) -> None:
    """An arrow from each control to its target, numbered by layer."""
    for (control, target), layers in cnots.items():
        step = at[target] - at[control]
        along = step / np.linalg.norm(step)
        side = np.array([along[1], -along[0]])
        shift = 0.08 * side * ((target, control) in cnots)
        start = at[control] + RADIUS * along + shift
        ax.arrow(
            *start,
            *(step - 2 * RADIUS * along),
            width=0.04,
            head_width=0.16,
            head_length=0.14,
            length_includes_head=True,
            color=INK,
            lw=0,
            zorder=4,
        )
        if len(cnots) <= canvas.MOST_LABELS:
            point = at[control] + step / 2 + 0.3 * side + shift
            ax.add_artist(canvas.Label(point, ",".join(map(str, layers)), 0.24, color=MUTED))


def draw_setting(plan: Plan, index: int, ax: Axes | None = None) -> Axes:
    """Draw the GHZ states of one setting: each qubit's sign in r, and the CNOTs by layer.

    Args:
        plan: From `make_plan`.
        index: The setting's place in `plan.settings`.
        ax: The axes to draw on. By default, new ones.

    Returns:
        The axes.

    Raises:
        InputError: If the plan has no such setting.

    >>> import ghzsense
    >>> plan = ghzsense.make_plan("line-3", settings=4)
    >>> "setting 1" in draw_setting(plan, 1, style.chart_axes()).get_title("left")
    True
    """
    count = len(plan.settings)
    if not (isinstance(index, Integral) and -count <= index < count):
        raise InputError(f"The plan has no setting {index!r}. Choose from 0 to {count - 1}.")
    setting, at = plan.settings[index], layout.places(plan)
    roles = dict.fromkeys(setting.ones, "spectator in |1⟩")
    cnots: dict[tuple[int, int], list[int]] = {}
    for block in setting.blocks:
        roles |= {q: "bridge" for q in block.route.touched if q not in roles}
        signs = zip(block.qubits, block.signs, strict=True)
        roles |= {q: "r = +1" if sign > 0 else "r = −1" for q, sign in signs}
        for number, layer in enumerate(block.route.layers, 1):
            for cnot in layer:
                cnots.setdefault(cnot, []).append(number)
    roles = dict.fromkeys(plan.qubits, "spectator") | roles
    view = layout.window(at, roles)
    ax = canvas.new_axes(ax, view)
    canvas.backdrop(ax, plan, at, view, roles)
    canvas.locator(ax, at, view, roles)
    _cnots(ax, at, cnots)
    roots = {block.route.root for block in setting.blocks}
    canvas.qubits(ax, at, {q: _ROLES[role] for q, role in roles.items()})
    canvas.discs(ax, at, roots, 1.18 * RADIUS, facecolors="none", edgecolors=INK, lw=1.6, zorder=5)
    keys: list[Artist] = [
        canvas.dot(role, _ROLES[role]) for role in _ROLES if role in roles.values()
    ]
    keys += [canvas.dot("root", "white", INK, 1.6)] * bool(roots)
    keys += [Line2D([], [], color=INK, marker=">", label="CNOT, by layer")] * bool(cnots)
    depth = max((len(block.route.layers) for block in setting.blocks), default=0)
    gates = plural(sum(map(len, cnots.values())), "CNOT")
    canvas.caption(
        ax,
        plan,
        [f"setting {index % count}", f"{gates} in {plural(depth, 'layer')}" * bool(depth)],
        keys,
    )
    return ax
