"""From a tree to layers of CNOTs, with its bridges cleared while the state still grows."""

import math

from ghzsense.routing.graph import LAYER_COST
from ghzsense.routing.tree import NONE, Tree

Schedule = list[list[tuple[int, int]]]


def schedule(tree: Tree) -> Schedule:
    """Work backwards from the finished state, so that every qubit joins as late as it can.

    Backwards, a bridge is filled by any neighbour that holds the state, and a qubit whose children
    have left leaves through its parent. The qubits that the state reaches last go first.
    """
    parent, load, gates = tree.parent, tree.load, tree.chip.gates
    holds = list(tree.active)
    waiting = [0] * len(parent)  # children that have not left
    arrival = [0] * len(parent)  # the earliest layer in which the state can reach a qubit
    tasks = []  # minus the earliest layer, whether to fill or to leave, the qubit
    order = [tree.root]
    for q in order:
        below = [child for child in tree.children[q] if load[child]]
        below.sort(key=load.__getitem__, reverse=True)
        done = arrival[q]
        for child in below:
            arrival[child] = done = done + 1
        order += below
        waiting[q] = len(below)
        if not below:
            tasks.append((-done, False, q))
        elif not holds[q]:
            tasks.append((-done - 1, True, q))

    def filler(q: int, busy: set[int]) -> int:
        """A free neighbour that holds the state; if possible, one that is not due to leave."""
        best, lowest = NONE, math.inf
        # Waiting a layer for one of the tree's own couplers beats using a much worse one. The
        # wait delays the route only about half the time, so it counts as half a layer. A coupler
        # under half of that price is always good enough.
        own = [parent[q], *(child for child in tree.children[q] if load[child])]
        ceiling = LAYER_COST // 2 + min(
            (gates[q][p] for p in own if p != NONE and holds[p]), default=-LAYER_COST
        )
        for other, cost in gates[q].items():
            if holds[other] and other not in busy and (cost <= ceiling or cost <= LAYER_COST // 4):
                price = cost + (0 if waiting[other] else arrival[other] * LAYER_COST)
                if price < lowest:
                    best, lowest = other, price
        return best

    def urgency(task: tuple[int, bool, int]) -> tuple[int, int, int]:
        """In a tie a qubit leaves first, unless it is to fill a bridge below another empty one.

        Along such a chain the filling must run ahead, or the two take turns at half the speed.
        """
        due, fill, q = task
        chained = fill and q != tree.root and not holds[parent[q]]
        return due, -1 if chained else fill, q

    layers: Schedule = []
    while tasks:
        layer, later = [], []
        busy: set[int] = set()
        for task in sorted(tasks, key=urgency):
            _, fill, q = task
            control = NONE if q in busy else filler(q, busy) if fill else parent[q]
            if control == NONE or control in busy or not holds[control]:
                later.append(task)
                continue
            layer.append((control, q))
            busy.update((control, q))
            holds[q] = fill
            if not fill:
                waiting[control] -= 1
                if not waiting[control] and control != tree.root:
                    later.append((-arrival[control], False, control))
        layers.append(layer)
        tasks = later
    return layers[::-1]


def clear_early(root: int, layers: Schedule) -> Schedule:
    """Return each bridge to |0⟩ as soon as its gates allow. The gates that grow the state stay."""
    joined = {root}
    last: dict[int, int] = {}  # the latest layer so far that uses a qubit
    moved: Schedule = [[] for _ in layers]
    for planned, layer in enumerate(layers):
        for control, target in layer:
            at = max(last[control], last[target]) + 1 if target in joined else planned
            joined.add(target)
            last[control] = last[target] = at
            moved[at].append((control, target))
    return [sorted(layer) for layer in moved if layer]
