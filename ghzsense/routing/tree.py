"""A rooted tree over the active qubits, and the local search that improves it.

Depth is a maximum, which most moves leave unchanged. The search therefore lowers a soft depth, the
logarithm of Σ base^(layer in which a qubit is done), which also falls when one of several late
qubits gets earlier. A subtree's part of that sum, counted from its top, is its *load*.
"""

import heapq
import math
from collections.abc import Sequence
from itertools import islice

from ghzsense.routing.graph import LAYER_COST, CouplingGraph

NONE = -1
# Bounds a sweep on dense graphs: only a qubit's cheapest couplers are tried. That is all of them on
# any lattice. With 16 on each qubit, trying all saves 3% of the depth for 60% more time
# (`benchmarks/routing.py`).
_MAX_COUPLERS = 8


def shortest_paths(chip: CouplingGraph, active: Sequence[bool], root: int) -> dict[int, int]:
    """The parent of each qubit in the region of the active ones, parents before children.

    A step costs its gate and a layer, twice that if it ends on a bridge, and one more layer for
    each child that the parent already has.
    """
    parents = {root: NONE}
    queue: list[tuple[int, int, int, list[tuple[int, int]]]] = []

    def enter(u: int, reached: int) -> None:
        steps = [
            ((LAYER_COST + cost) * (1 if active[v] else 2), v)
            for v, cost in chip.gates[u].items()
            if v not in parents
        ]
        if steps:
            steps.sort(reverse=True)
            heapq.heappush(queue, (reached + steps[-1][0], u, reached, steps))

    enter(root, 0)
    missing, horizon = sum(active) - active[root], math.inf
    while queue and queue[0][0] <= horizon:
        reached, u, start, steps = heapq.heappop(queue)
        v = steps.pop()[1]
        if v not in parents:
            parents[v] = u
            enter(v, reached)
            start += LAYER_COST
            missing -= active[v]
            if active[v] and not missing:
                horizon = reached + 2 * LAYER_COST  # a margin, for detours
        while steps and steps[-1][1] in parents:
            steps.pop()
        if steps:
            heapq.heappush(queue, (start + steps[-1][0], u, start, steps))
    return parents


class Tree:
    """Spans a region of the chip. A branch without active qubits has no load and runs no gate."""

    def __init__(
        self, chip: CouplingGraph, active: Sequence[bool], parents: dict[int, int]
    ) -> None:
        self.chip, self.active = chip, active
        self.region = list(parents)
        self.root = self.region[0]
        self.parent = [NONE] * len(active)
        self.children: list[list[int]] = [[] for _ in active]
        for q in self.region[1:]:
            self.parent[q] = parents[q]
            self.children[parents[q]].append(q)
        self.load = [0] * len(active)
        self.cost = [0] * len(active)  # of a subtree's gates, and of the gate that reaches it
        self._bits = 0
        self.rebase(2)

    def rebase(self, bits: int) -> None:
        """Compute all loads to the base 2**bits. A larger base comes closer to the true depth."""
        if bits != self._bits:
            self._bits = bits
            order = [self.root]
            for q in order:
                order += self.children[q]
            self._refresh(order[::-1])

    def objective(self, layer: int) -> int:
        """The cost of the gates, the root's readout, and the soft depth at `layer` a layer."""
        root = self.root
        depth = round(math.log2(self.load[root]) * layer / self._bits)
        return depth + self.cost[root] + self.chip.readout[root]

    def reroot(self, q: int) -> None:
        """Keep the couplers, and grow from `q`."""
        path = self._ancestry(q)
        self._hang(path, NONE)
        self._refresh(path[::-1])
        self.root = q

    def improve_root(self, allowed: Sequence[bool]) -> None:
        """Move the root to the most promising allowed qubit within two couplers."""
        home = self.root
        near = [home]
        for child in self.children[home][:_MAX_COUPLERS]:
            near += [child, *self.children[child][:_MAX_COUPLERS]]
        objectives = {}
        readout = self.chip.readout
        for q in [q for q in near if allowed[q] and (self.load[q] or readout[q] < readout[home])]:
            self.reroot(q)
            objectives[q] = self.objective(LAYER_COST)
        self.reroot(min(objectives, key=objectives.__getitem__))

    def sweep(self, layer: int) -> None:
        """Try each coupler outside the tree in place of one on the cycle that it would close.

        An exchange stays unless it raises the objective, in which a layer costs `layer`.
        """
        parent, load, gates = self.parent, self.load, self.chip.gates
        objective = self.objective(layer)
        for u in self.region:
            line: list[int] = []
            for w, link in islice(gates[u].items(), _MAX_COUPLERS):
                if parent[w] in (NONE, u) or parent[u] == w:
                    continue
                line = line or self._ancestry(u)
                added = link
                for q in line:
                    if load[q]:
                        break
                    added += 2 * gates[q][parent[q]]
                path: list[int] = []
                first = True
                while w not in line:
                    path.append(w)
                    if not load[w]:
                        added += 2 * gates[w][parent[w]]
                    elif len(path) == 1 or not self._only_serves(w, path[-2]):
                        saved = self._saving(w, line)
                        # The nearest cut may gain depth; a farther one is worth it only for gates.
                        if first or saved > added:
                            first = False
                            trial = self._exchange(path, line, layer, objective)
                            if trial <= objective:
                                objective = trial
                                break
                            if trial - objective - added + saved > layer // 2:
                                break  # too deep already, and a farther cut is deeper still
                    w = parent[w]

    def _only_serves(self, q: int, child: int) -> bool:
        """Whether `q` is a bridge that leads to this child alone."""
        own = 2 * self.chip.gates[q][self.parent[q]]
        return not self.active[q] and self.cost[q] == self.cost[child] + own

    def _saving(self, q: int, line: list[int]) -> int:
        """The cost of the gates that fall away with a cut above `q`, short of `line`."""
        parent, cost, top = self.parent, self.cost, q
        while parent[top] not in line and self._only_serves(parent[top], top):
            top = parent[top]
        return self.chip.gates[q][parent[q]] + cost[top] - cost[q]

    def _exchange(self, path: list[int], line: list[int], layer: int, limit: int) -> int:
        """The objective with `path` hung from `line[0]`. Above `limit`, the change is undone."""
        load, cost, parent = self.load, self.cost, self.parent
        stale = path[::-1]
        q = above = parent[path[-1]]
        while q not in line:
            stale.append(q)
            q = parent[q]
        stale += line
        before = [(q, load[q], cost[q]) for q in stale]
        self._hang(path, line[0])
        self._refresh(stale)
        objective = self.objective(layer)
        if objective > limit:
            self._hang(path[::-1], above)
            for q, old_load, old_cost in before:
                load[q] = old_load
                cost[q] = old_cost
        return objective

    def _ancestry(self, q: int) -> list[int]:
        line, parent = [], self.parent
        while q != NONE:
            line.append(q)
            q = parent[q]
        return line

    def _hang(self, path: Sequence[int], under: int) -> None:
        """Cut a rising path off above its end, and hang it by its start instead."""
        parent, children = self.parent, self.children
        for q in path:
            if parent[q] != NONE:
                children[parent[q]].remove(q)
            if under != NONE:
                children[under].append(q)
            parent[q] = under
            under = q

    def _refresh(self, qubits: Sequence[int]) -> None:
        """Recompute these qubits' loads and costs. Children must come before their parents."""
        load, cost, children, parent = self.load, self.cost, self.children, self.parent
        active, gates, bits = self.active, self.chip.gates, self._bits
        for q in qubits:
            below = children[q]
            if len(below) == 1:
                total, spent, shift = load[below[0]] << bits, cost[below[0]], bits
            else:
                total = spent = shift = 0
                loads = []
                for child in below:
                    if load[child]:
                        loads.append(load[child])
                        spent += cost[child]
                loads.sort(reverse=True)  # one child a layer, the heaviest first
                for part in loads:
                    shift += bits
                    total += part << shift
            above = parent[q]
            if active[q]:
                load[q] = total + 1
                cost[q] = spent if above == NONE else spent + gates[q][above]
            elif total:  # a bridge takes one more layer, and one more gate, to clear
                load[q] = total + (1 << (shift + bits))
                cost[q] = spent + (min(gates[q].values()) if above == NONE else 2 * gates[q][above])
            else:
                load[q] = cost[q] = 0
