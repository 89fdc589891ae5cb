"""Search among roots and trees for the route of lowest cost."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import networkx as nx

from ghzsense.routing.graph import LAYER_COST, CouplingGraph
from ghzsense.routing.schedule import Schedule, clear_early, schedule
from ghzsense.routing.tree import NONE, Tree, shortest_paths

# Each sweep's base, as a power of two, and its price for a layer of soft depth: so many typical
# gates, but no more than a ceiling. The first makes the tree shallow, and the second drops bridges
# and bad couplers where it has time to spare. In `benchmarks/routing.py`, either alone takes 2 to 3
# per cent more CNOTs, and running both twice saves 0.5 per cent for nearly twice the time.
_SWEEPS = ((2, 100, 3 * LAYER_COST), (3, 10, LAYER_COST))
# A fresh start first sweeps with a low base, which moves even the qubits that are not late.
_RESTART_SWEEPS = ((1, 100, 3 * LAYER_COST), *_SWEEPS)
# In `benchmarks/routing.py` fresh starts save a layer on a few irregular graphs, and none on the
# bundled chips. Three of them triple the time for a whole chip.
_RESTARTS = 3


class Candidate(NamedTuple):
    """A finished route. The lowest compares first."""

    cost: int
    root: int
    layers: Schedule


def _price(
    chip: CouplingGraph, root: int, layers: Schedule, allowed: Callable[[int], bool]
) -> Candidate:
    """Cost the route, rooted at the end of its first CNOT that reads out better."""
    other = layers[0][0][1]
    if allowed(other) and chip.readout[other] < chip.readout[root]:
        root, layers = other, [[(other, root)], *layers[1:]]
    gates = sum([chip.gates[c][t] for layer in layers for c, t in layer])
    return Candidate(LAYER_COST * len(layers) + gates + chip.readout[root], root, layers)


def _centre(chip: CouplingGraph, qubits: Sequence[int], allowed: Sequence[bool]) -> int:
    """The root with the least distance to its farthest active qubit, counting its readout.

    Only a few outlying qubits decide that, so they are collected one at a time.
    """
    distance = chip.paths(qubits[0], LAYER_COST)[0]
    options = [q for q, ok in enumerate(allowed) if ok and chip.island[q] == chip.island[qubits[0]]]
    reach = [0.0] * len(allowed)
    spread = list(reach)  # breaks ties
    centre = qubits[0]
    while distance[far := max(qubits, key=distance.__getitem__)] > reach[centre]:
        outlier = chip.paths(far, LAYER_COST)[0]
        reach = list(map(max, reach, outlier))
        spread = [total + d * d for total, d in zip(spread, outlier, strict=True)]
        centre = min([(reach[q] + chip.readout[q], spread[q], q) for q in options])[2]
        distance = chip.paths(centre, LAYER_COST)[0]
    return centre


def _doubling(chip: CouplingGraph, qubits: Sequence[int]) -> tuple[int, Schedule] | None:
    """A route that doubles the state in every layer, if the active qubits are coupled enough."""
    root = min(qubits, key=chip.readout.__getitem__)
    holders, rest, layers = [root], set(qubits) - {root}, []
    while rest:
        layer = []
        for control in holders:
            if (target := next((q for q in chip.gates[control] if q in rest), None)) is not None:
                rest.remove(target)
                layer.append((control, target))
        if rest and len(layer) < len(holders):
            return None
        holders += [target for _, target in layer]
        layers.append(layer)
    parents = {root: NONE} | {target: control for layer in layers for control, target in layer}
    tree = Tree(chip, [q in parents for q in range(len(chip.ids))], parents)
    return root, schedule(tree)


def _eccentricity(chip: CouplingGraph, root: int) -> int:
    """The number of couplers from `root` to the farthest qubit of its island."""
    seen, front, steps = {root}, {root}, 0
    while front := {v for u in front for v in chip.gates[u]} - seen:
        seen |= front
        steps += 1
    return steps


def _improved(
    chip: CouplingGraph,
    active: Sequence[bool],
    start: int,
    allowed: Sequence[bool],
    sweeps: Iterable[tuple[int, int, int]],
) -> Iterator[Candidate]:
    """The route after each sweep, beginning with the shortest paths from `start`."""
    tree = Tree(chip, active, shortest_paths(chip, active, start))
    for bits, gates_per_layer, ceiling in sweeps:
        tree.rebase(bits)
        tree.sweep(min(ceiling, gates_per_layer * chip.typical_gate))
        tree.improve_root(allowed)
        yield _price(chip, tree.root, schedule(tree), allowed.__getitem__)


def route_tree(
    chip: CouplingGraph, qubits: Sequence[int], allowed: Sequence[bool]
) -> tuple[int, Schedule]:
    """The root and layers for three or more active qubits of one island."""
    found = []
    if doubling := _doubling(chip, qubits):
        found.append(_price(chip, *doubling, allowed.__getitem__))
        # No route is shallower or has fewer gates, so only bad couplers could justify another.
        floor = LAYER_COST * len(doubling[1]) + chip.typical_gate * (len(qubits) - 1)
        if found[0].cost <= floor + min(chip.readout):
            return found[0].root, found[0].layers
    active = [False] * len(allowed)
    for q in qubits:
        active[q] = True
    centre = _centre(chip, qubits, allowed)
    found += _improved(chip, active, centre, allowed, _SWEEPS)
    if len(qubits) == chip.island.count(chip.island[centre]):
        # The whole chip is routed once, not for every setting, so it can afford fresh starts.
        # Only one qubit is reached at full speed, hence the extra layer.
        enough = _eccentricity(chip, centre) + 1
        for start in [centre, *chip.gates[centre]][:_RESTARTS]:
            if len(min(found).layers) > enough:
                found += _improved(chip, active, start, allowed, _RESTART_SWEEPS)
    best = min(found)
    return best.root, clear_early(best.root, best.layers)


@lru_cache(maxsize=1024)
def _along_line(size: int, root: int) -> Schedule:
    """The layers that join the two ends of a line of `size` qubits."""
    line = CouplingGraph(nx.path_graph(size))
    ends = [q in (0, size - 1) for q in range(size)]
    return clear_early(root, schedule(Tree(line, ends, shortest_paths(line, ends, root))))


def route_pair(
    chip: CouplingGraph, j: int, k: int, allowed: Callable[[int], bool]
) -> tuple[int, Schedule]:
    """The root and layers for two active qubits of one island, along their cheapest path."""
    path = [k]
    if j in chip.gates[k]:
        path.append(j)
    else:
        # A step adds half a layer and two gates, which is a quarter of a layer to each gate.
        toward = chip.paths(j, LAYER_COST // 4)[1]
        while path[-1] != j:
            path.append(toward[path[-1]])
    size = len(path)
    best = None
    # A root needs at least as many layers as it has steps to the farther end.
    for floor, at in sorted(
        (LAYER_COST * max(at, size - 1 - at) + chip.readout[q], at)
        for at, q in enumerate(path)
        if allowed(q)
    ):
        if best and floor >= best[0]:
            break
        option = LAYER_COST * len(_along_line(size, at)) + chip.readout[path[at]], at
        best = min(best or option, option)
    at = best[1] if best else 0
    return path[at], [[(path[c], path[t]) for c, t in layer] for layer in _along_line(size, at)]
