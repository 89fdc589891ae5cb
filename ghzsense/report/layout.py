"""Where qubits and arcs go. Near neighbours lie one unit apart, and rows count downwards."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import KDTree

from ghzsense.arrays import Bools, Floats
from ghzsense.model.plan import Plan

RADIUS = 0.34
Places = dict[int, Floats]

_MOST_RELAXED = 200
_ASPECTS = (1.15, 2.6)
_MOST_UNTANGLED = 24
_POINTS = 61
_BENDS = np.outer([1, 0.8, 1.2, 0.6, 1.4, 0.4, 1.7, 0.2, 2], [1, -1]).ravel()


class Window(NamedTuple):
    """The part of the plane that a figure shows."""

    low: Floats
    high: Floats

    @property
    def size(self) -> Floats:
        """Width and height."""
        return self.high - self.low

    def holds(self, points: Floats, margin: float = 0.0) -> Bools:
        """Whether each point lies inside, or within the margin."""
        return np.all((points >= self.low - margin) & (points <= self.high + margin), axis=-1)


def _spread(points: Floats) -> Floats | None:
    """The points at the common scale, unless some coincide."""
    gaps = KDTree(points).query(points, k=2)[0][:, 1]
    return points / np.quantile(gaps, 0.1) if gaps.min() > 1e-6 * gaps.max() > 0 else None


def _from_couplers(graph: nx.Graph) -> Floats:
    """Points whose distances follow the graph's, or rows by id where it has no shape."""
    count = len(graph)
    rows = np.column_stack(np.divmod(np.arange(count), np.ceil(np.sqrt(1.5 * count)))[::-1])
    if not graph.number_of_edges():
        return rows
    hops = shortest_path(nx.to_scipy_sparse_array(graph), unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() / 2 + 2
    # Classical scaling gives the outline; from the default circle, long chips come out folded.
    squares = hops**2 - (hops**2).mean(axis=0)
    weights, vectors = np.linalg.eigh(squares.mean(axis=1, keepdims=True) - squares)
    points = vectors[:, :-3:-1] * np.sqrt(np.abs(weights[:-3:-1]) / 2)
    if count <= _MOST_RELAXED:
        points += np.random.default_rng(0).normal(0, 0.01, points.shape)
        distances = {
            q: dict(zip(graph, row, strict=True)) for q, row in zip(graph, hops, strict=True)
        }
        relaxed = nx.kamada_kawai_layout(graph, distances, dict(zip(graph, points, strict=True)))
        points = np.array([relaxed[q] for q in graph])
    points = points * np.where(points[0] > points.mean(axis=0), -1, 1)  # first qubit top left
    spread = _spread(points)
    return rows if spread is None or np.ptp(spread, axis=0).max() > 2 * count else spread


def places(plan: Plan) -> Places:
    """The profile's positions if it gives them all, and a layout of the coupling graph if not."""
    qubits = plan.device.qubits
    given = [qubit.position for qubit in qubits]
    if None not in given and (points := _spread(np.array(given))) is not None:
        return dict(zip((qubit.id for qubit in qubits), points, strict=True))
    graph = nx.Graph()
    graph.add_nodes_from(sorted(plan.device.by_id))
    graph.add_edges_from(coupler.qubits for coupler in plan.device.couplers)
    if len(graph) > _MOST_RELAXED:
        routes = (block.route for setting in plan.settings for block in setting.blocks)
        graph = graph.subgraph(set(plan.qubits).union(*(route.touched for route in routes)))
    return dict(zip(graph, _from_couplers(graph), strict=True))


def _bends(start: Floats, end: Floats) -> Floats:
    """Parabolas between two qubits' rims, the most natural first."""
    chord = end - start
    length = float(np.linalg.norm(chord))
    bulges = (0.42 + 0.13 * length) * _BENDS[:, None] * np.array([chord[1], -chord[0]]) / length

    def points(along: Floats) -> Floats:
        return (
            start
            + along[..., None] * chord
            + (4 * along * (1 - along))[..., None] * bulges[:, None]
        )

    fine = np.linspace(0, 0.4, 200) / max(length / 2, 1)
    reach = np.linalg.norm(points(fine[None]) - start, axis=-1)
    rims = np.array([np.interp(RADIUS, distances, fine) for distances in reach])
    return points(np.linspace(rims, 1 - rims, _POINTS, axis=1))


def arcs(at: Places, pairs: Sequence[tuple[int, int]], avoid: Sequence[int]) -> list[Floats]:
    """A curve for each pair, bent to keep clear of the qubits to avoid and of the other curves."""
    if not pairs:
        return []
    qubits = KDTree([at[q] for q in avoid])
    chip = np.array(list(at.values()))
    inside = Window(chip.min(axis=0) - 1.5, chip.max(axis=0) + 1.5)
    choices = []
    for j, k in pairs:
        tries = _bends(*sorted((at[j], at[k]), key=tuple))
        gaps, nearest = qubits.query(tries)
        overlap = np.maximum(RADIUS + 0.2 - gaps, 0) * ~np.isin(np.take(avoid, nearest), (j, k))
        lengths = np.linalg.norm(np.diff(tries, axis=1), axis=-1).sum(axis=1)
        cost = 0.015 * np.arange(len(tries)) + 8 * overlap.mean(axis=1) * lengths
        # Some point must have room for the label.
        cost += 1.5 * np.maximum(RADIUS + 0.35 - gaps.max(axis=1), 0)
        cost += 1.5 * lengths * (~inside.holds(tries)).mean(axis=1)
        choices.append((tries, lengths, cost))
    curves = [tries[np.argmin(cost)] for tries, _, cost in choices]
    for _ in range(2 if 1 < len(curves) <= _MOST_UNTANGLED else 0):
        for i, (tries, lengths, cost) in enumerate(choices):
            apart = KDTree(np.concatenate(curves[:i] + curves[i + 1 :])).query(tries)[0]
            crowding = np.maximum(0.3 - apart, 0).mean(axis=1) * lengths
            curves[i] = tries[np.argmin(cost + 5 * crowding)]
    return curves


def label_points(
    at: Places,
    curves: Sequence[Floats],
    halves: Sequence[Floats],
    avoid: Sequence[int],
    view: Window,
) -> list[Floats | None]:
    """For each curve, a point near its middle for a label of this half width and half height.

    A label covers no other, and none of the qubits to avoid. Where that cannot be, there is none.
    """
    qubits = np.reshape([at[q] for q in avoid], (-1, 2))
    points: list[Floats | None] = []
    for i, (curve, half) in enumerate(zip(curves, halves, strict=True)):
        # On the curve if there is room, or else touching it from above, below or a side.
        shifts = np.array([[0, 0], [0, 1.2], [0, -1.2], [0.9, 0], [-0.9, 0]]) * half
        spots = (curve + shifts[:, None]).reshape(-1, 2)
        cost = np.add.outer([0, 0.3, 0.3, 0.5, 0.5], 0.3 * np.abs(np.linspace(-1, 1, len(curve))))
        cost = cost.ravel()
        gaps = np.linalg.norm(np.maximum(np.abs(spots[:, None] - qubits) - half, 0), axis=-1)
        gap = gaps.min(axis=1, initial=1)
        cost += np.where(gap < 0.9 * RADIUS, np.inf, 3 * np.maximum(RADIUS + 0.1 - gap, 0))
        cost[~(view.holds(spots - half) & view.holds(spots + half))] = np.inf
        for point, other in zip(points, halves, strict=False):
            if point is not None:
                cost[(np.abs(spots - point) < half + other).all(axis=1)] = np.inf
        if others := [*curves[:i], *curves[i + 1 :]]:
            apart = KDTree(np.concatenate(others) / half).query(spots / half, p=np.inf)[0]
            cost += np.maximum(1.5 - apart, 0)
        points.append(spots[np.argmin(cost)] if np.isfinite(cost).any() else None)
    return points


def window(at: Places, qubits: Iterable[int], curves: Sequence[Floats] = ()) -> Window:
    """A view of these qubits and curves with some of their surroundings, or of the whole chip."""
    chosen, chip = np.array([at[q] for q in qubits]), np.array(list(at.values()))

    def bounds(points: Floats, margin: float) -> tuple[Floats, Floats]:
        drawn = np.vstack([points, *curves])
        low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
        return np.minimum(low, drawn.min(axis=0) - 0.6), np.maximum(high, drawn.max(axis=0) + 0.6)

    whole, around = Window(*bounds(chip, 0.6)), bounds(chosen, 1.45)
    near = Window(np.maximum(around[0], whole.low), np.minimum(around[1], whole.high))
    view = near if np.prod(near.size) < 0.6 * np.prod(whole.size) else whole
    height = max(view.size[1], view.size[0] / _ASPECTS[1], 3.0)
    size = np.array([max(view.size[0], height * _ASPECTS[0], 6.0), height])
    # Room that the shape adds shows more of the chip, where there is more.
    low = np.clip((view.low + view.high - size) / 2, whole.low, whole.high - size)
    low = np.where(size < whole.size, low, (whole.low + whole.high - size) / 2)
    return Window(low, low + size)
