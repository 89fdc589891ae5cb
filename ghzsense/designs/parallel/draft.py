"""The parallel design: many small blocks in each circuit.

Qubits that may be apart are one-qubit blocks read on axis y, whose covariances give c_jk.
Neighbours, whose ZZ would spoil that, are two-qubit blocks with equal and with opposite signs.
"""

import math

import networkx as nx
import numpy as np

from ghzsense.arrays import Floats
from ghzsense.designs.bell import compare_signs
from ghzsense.designs.chip import Chip, block_contrast
from ghzsense.designs.draft import Draft, Entry
from ghzsense.model.plan import Block

_WAIT_RATIO = 2.5
_SMALLEST_SHARE = 0.06
# A qubit's own decay scales all its pairs; it gets this many circuits for each one of a pair's.
_DECAY_CIRCUITS_PER_PAIR_CIRCUIT = 0.7
# Keeps the need of a pair that has no circuit yet finite, and far above every other.
_UNSEEN = 1e-3


def information(chip: Chip, wait_us: float) -> Floats:
    """What one shot tells of each pair's c_jk, as an inverse variance, before readout errors."""
    coherence = np.exp(-chip.rates_per_us * wait_us)
    return (4 * wait_us * np.outer(coherence, coherence)) ** 2


def _efficiency(chip: Chip, wait_us: float) -> Floats:
    """The information as a part of what each pair's own best wait would give."""
    x = wait_us * np.add.outer(chip.rates_per_us, chip.rates_per_us)
    return np.maximum((x * np.exp(1 - x)) ** 2, 1e-12)


def choose_waits(chip: Chip) -> dict[float, float]:
    """A few waits and their shares of the shots, for the least mean relative error over pairs."""
    upper = np.triu_indices(len(chip.qubits), 1)
    best_us = 1 / np.add.outer(chip.rates_per_us, chip.rates_per_us)[upper]
    middle_us = float(np.median(best_us))
    waits_us = sorted({chip.on_grid(middle_us * _WAIT_RATIO**step) for step in range(-4, 3)})
    table = np.array([_efficiency(chip, t)[upper] for t in waits_us])
    shares = np.full(len(waits_us), 1 / len(waits_us))
    for _ in range(100):
        pull = table @ (shares @ table) ** -1.5
        shares *= np.sqrt(pull / (shares @ pull))
        shares /= shares.sum()
    shares[shares < _SMALLEST_SHARE] = 0
    return {t: float(s / shares.sum()) for t, s in zip(waits_us, shares, strict=True) if s}


def _next_wait(shares: dict[float, float], used: list[float]) -> float:
    """The wait that is furthest behind its share."""
    return max(shares, key=lambda t: shares[t] * (len(used) + 1) - used.count(t))


def _signed_layout(chip: Chip, need: Floats, rng: np.random.Generator) -> dict[int, int]:
    """Greedily fill a circuit with qubits that may share it, each with a readout flip.

    need[0] and need[1] say how much each pair wants a circuit with equal and with opposite flips.
    """
    count = len(chip.qubits)
    jitter = rng.uniform(0.8, 1.25, count)
    free = np.ones(count, dtype=bool)
    score = np.zeros((2, count))
    flip, pick = int(rng.integers(2)), int(np.argmax(need.max(axis=(0, 2)) * jitter))
    layout = {}
    while True:
        layout[pick] = flip
        free &= ~chip.conflicts[pick]
        free[pick] = False
        if not free.any():
            return layout
        score += need[[flip, 1 - flip], pick]
        flip, pick = divmod(int(np.argmax(np.where(free, score * jitter, -1))), count)


def _add_covariances(draft: Draft, shares: dict[float, float], circuits: int) -> float:
    """Add the y circuits, and return how many of them hold an average pair.

    Every pair is seen with equal and with opposite flips, which tells dephasing from readout
    crosstalk, even if that takes more circuits than asked for.
    """
    chip = draft.chip
    apart = ~chip.conflicts & ~np.eye(len(chip.qubits), dtype=bool)
    if not apart.any():
        return 0.0
    efficiency = {t: _efficiency(chip, t) for t in shares}
    gained, seen = np.zeros((2, *apart.shape)), np.zeros((2, *apart.shape), dtype=int)
    used: list[float] = []
    while len(used) < circuits or not seen[:, apart].all():
        wait_us = _next_wait(shares, used)
        used.append(wait_us)
        need = efficiency[wait_us] / (gained + _UNSEEN) ** 2
        if len(used) > circuits:
            need = need / need.max() + (seen == 0) * apart.size
        layout = _signed_layout(chip, need * apart, draft.rng)
        members = np.array(sorted(layout))
        flips = np.array([layout[i] for i in members])
        cells = (flips[:, None] ^ flips, members[:, None], members)
        gained[cells] += efficiency[wait_us][cells[1:]]
        seen[cells] += 1
        setting = draft.add_singles(chip.qubits[i] for i in members)
        flipped = tuple(chip.qubits[i] for i in members[flips == 1])
        draft.measure_once(Entry(setting, wait_us, "y", flipped))
    return float(seen.sum(axis=0)[apart].mean())


def _neighbour_blocks(chip: Chip) -> list[Block]:
    """A routed block for every two neighbours that some path of working couplers joins."""
    island = {q: i for i, part in enumerate(nx.connected_components(chip.graph)) for q in part}
    pairs = [(chip.qubits[j], chip.qubits[k]) for j, k in np.argwhere(np.triu(chip.conflicts))]
    return [chip.block(pair, (1, 1)) for pair in pairs if island[pair[0]] == island[pair[1]]]


def _add_neighbours(draft: Draft, shares: dict[float, float], circuits_each: float) -> None:
    """Add layouts of two-qubit blocks until an average one is in `circuits_each` circuits."""
    chip = draft.chip
    blocks = _neighbour_blocks(chip)
    if not blocks:
        return
    j, k = np.array([[chip.column[q] for q in block.qubits] for block in blocks]).T
    touched = [block.route.touched for block in blocks]
    quality = np.array([block_contrast(chip.device, b, chip.sequence) for b in blocks])
    efficiency = {t: _efficiency(chip, t)[j, k] * np.maximum(quality, 0.5) ** 2 for t in shares}
    gained, seen = np.zeros(len(blocks)), np.zeros(len(blocks))
    used: list[float] = []
    while not seen.all() or 4 * seen.mean() < circuits_each:
        need = {t: e / (gained + _UNSEEN) ** 2 for t, e in efficiency.items()}
        # Where each circuit holds few blocks, the first must get a wait that suits it.
        wait_us = _next_wait(shares, used)
        if 4 * seen.mean() >= circuits_each:
            first = int(np.argmin(seen))
            wait_us = max(shares, key=lambda t: need[t][first])
            need[wait_us][first] = np.inf
        used.append(wait_us)
        layout: list[Block] = []
        busy: set[int] = set()
        near = np.zeros(len(chip.qubits), dtype=bool)
        for i in np.argsort(-need[wait_us] * draft.rng.uniform(0.8, 1.25, len(blocks))):
            if not (near[j[i]] or near[k[i]]) and busy.isdisjoint(touched[i]):
                layout.append(blocks[i])
                busy |= touched[i]
                near |= chip.conflicts[j[i]] | chip.conflicts[k[i]]
                gained[i] += efficiency[wait_us][i]
                seen[i] += 1
        compare_signs(draft, layout, wait_us)


def draft_parallel(chip: Chip, count: int | None, rng: np.random.Generator, *, lean: bool) -> Draft:
    """`count` circuits for the covariances, and the others in proportion."""
    draft = Draft(chip, rng, setting_count=count)
    if count is None:
        count = int(np.clip(3 * len(chip.qubits), 48, 200)) if chip.conflicts.any() else 32
    shares = choose_waits(chip)
    circuits_each = _add_covariances(draft, shares, 0 if lean else count)
    _add_neighbours(draft, shares, circuits_each)
    copies = _DECAY_CIRCUITS_PER_PAIR_CIRCUIT * circuits_each / 2
    others_us = [t for t in chip.t2_sweep() if all(abs(math.log(t / s)) > 0.4 for s in shares)]
    for group in chip.groups:
        singles = draft.add_singles(group)
        for wait_us, share in {**shares, **dict.fromkeys([0.0, *others_us], 0.15)}.items():
            for _ in range(max(1, round(copies * share))):
                draft.measure([singles], [wait_us])
    return draft
