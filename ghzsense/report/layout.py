"""Where qubits and arcs go. Near neighbours lie one unit apart, and rows count downwards."""

from collections.abc import Iterable
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import KDTree

from ghzsense.arrays import Floats
from ghzsense.planning.plan import Plan

RADIUS = 0.34
Places = dict[int, Floats]

_MOST_RELAXED = 200
_ASPECTS = (1.15, 2.3)
_ALONG = np.linspace(0, 1, 41)[:, None]


class Window(NamedTuple):
    """The part of the plane that a figure shows."""

    low: Floats
    high: Floats

    def holds(self, points: Floats, margin: float = 0.0) -> Floats:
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


def arcs(at: Places, pairs: Iterable[tuple[int, int]], avoid: Iterable[int]) -> list[Floats]:
    """A curve for each pair, bent to keep clear of the qubits to avoid and of earlier curves."""
    qubits = KDTree([at[q] for q in avoid])
    curves: list[Floats] = []
    for j, k in pairs:
        start, end = sorted((at[j], at[k]), key=tuple)
        length = float(np.linalg.norm(end - start))
        normal = np.array([(end - start)[1], (start - end)[0]]) / length
        natural = 0.42 + 0.13 * length
        heights = natural * np.array([1, -1, 1.3, -1.3, 0.7, -0.7, 1.7, -1.7])
        bulge = 4 * _ALONG * (1 - _ALONG) * normal
        tries = start + _ALONG * (end - start) + heights[:, None, None] * bulge
        free = np.minimum(_ALONG, 1 - _ALONG)[:, 0] * length > 1.5 * RADIUS
        gaps = qubits.query(tries)[0]
        cost = 0.04 * np.arange(len(tries))
        cost += (np.maximum(RADIUS + 0.15 - gaps, 0) * free).mean(axis=1) * length * 8
        # The middle carries the label.
        middle = len(_ALONG) // 2
        cost += 3 * np.maximum(RADIUS + 0.4 - gaps[:, middle], 0)
        if curves:
            earlier = KDTree(np.concatenate(curves[-20:]))
            cost += 2 * np.maximum(0.6 - earlier.query(tries[:, middle])[0], 0)
        curves.append(tries[np.argmin(cost)])
    return curves


def window(at: Places, qubits: Iterable[int], curves: Iterable[Floats] = ()) -> Window:
    """A view of these qubits and curves with some of their surroundings, or of the whole chip."""
    points = np.vstack([[at[q] for q in qubits], *curves])
    everything = np.vstack([list(at.values()), points])
    low, high = everything.min(axis=0) - 0.6, everything.max(axis=0) + 0.6
    near = np.maximum(points.min(axis=0) - 1.45, low), np.minimum(points.max(axis=0) + 1.45, high)
    if np.prod(near[1] - near[0]) < 0.6 * np.prod(high - low):
        low, high = near
    width, height = high - low
    height = max(height, width / _ASPECTS[1], 3.0)
    size = np.array([max(width, height * _ASPECTS[0], 6.0), height])
    return Window((low + high - size) / 2, (low + high + size) / 2)
