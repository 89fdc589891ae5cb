"""Which qubits wait in |+⟩ in each circuit.

A layout is as full as ZZ allows: each of its qubits has at most one neighbour in it. Two neighbours
are a coupled pair. Only so does that pair's fast noise show, but its ZZ costs both qubits some
of the signal that they give with everyone else. All layouts are annealed together, towards the
least mean error over all pairs.
"""

import math

import numpy as np

from ghzsense.arrays import Bools, Floats, Ints
from ghzsense.designs.chip import Chip
from ghzsense.designs.parallel.waits import kept_beside_neighbour

# All neighbours together count as this part of all other pairs, since shared noise is likeliest
# among them. That gives a neighbour about half the circuits of a distant pair.
_NEIGHBOURS_WEIGHT = 0.3
_MOST_WEIGHT = 2.0  # against a typical qubit, so that a hopeless one does not crowd out the rest
# Up to this size some pairs might meet only beside neighbours, so layouts are chosen with care.
_SMALL_CHIP = 64
# The weight of the errors that pairs would have if ZZ left the coupled pairs no signal with others.
_STRONG_ZZ_WEIGHT = 0.3
_PASSES, _COLDEST = 24, 9.0  # more of either gains under 1% on ibm_kingston


def partners(chip: Chip, active: Bools) -> Ints:
    """For each layout and qubit, the other qubit of its coupled pair, or −1."""
    partner = np.full(active.shape, -1)
    j, k = np.nonzero(chip.conflicts)
    rows, edges = np.nonzero(active[:, j] & active[:, k])
    partner[rows, j[edges]] = k[edges]
    return partner


class _Annealer:
    """Arrays have a row for each qubit and a column for each layout."""

    def __init__(self, chip: Chip, waits_us: Floats, count: int, rng: np.random.Generator) -> None:
        size = len(chip.qubits)
        self.rng, self.edges = rng, np.nonzero(chip.conflicts)
        j, k = self.edges
        self.near = [np.flatnonzero(row) for row in chip.conflicts]
        self.kept = np.ones((size, size), dtype=np.float32)
        self.kept[j, k] = kept_beside_neighbour(chip, j, k, np.minimum(waits_us[j], waits_us[k]))
        # A pair's error is the product of these two, over the root of its number of circuits.
        decay = chip.decay(waits_us)
        error = np.exp(decay) / np.sqrt(decay) / np.maximum(chip.readout_contrast, 0.1)
        error = np.minimum(error / np.median(error), _MOST_WEIGHT).astype(np.float32)
        self.weight = np.outer(error, error)
        np.fill_diagonal(self.weight, 0)
        others = size * (size - 1) - len(j)
        self.weight[j, k] *= max(1.0, _NEIGHBOURS_WEIGHT * others / max(len(j), 1))
        self.active = np.zeros((size, count), dtype=bool)
        self.crowd = np.zeros((size, count), dtype=np.int16)  # each qubit's active neighbours
        self.need = self.weight.copy()
        self.share = np.full((size, size), 0.15, dtype=np.float32)

    def signal(self, active: Bools) -> np.ndarray:
        """What each qubit gives its pairs with distant qubits: 1 alone, less in a coupled pair."""
        j, k = self.edges
        signal = active.astype(np.float32)
        edges, layouts = np.nonzero(active[j] & active[k])
        signal[j[edges], layouts] = self.kept[j[edges], k[edges]]
        return signal

    def reweigh(self) -> None:
        """Update what one more circuit is worth to each pair: slowly, as all layouts respond."""
        (j, k), signal, count = self.edges, self.signal(self.active), self.active.shape[1]
        share = signal @ signal.T / count
        share[j, k] = (self.active[j] & self.active[k]).mean(axis=1)
        self.share += 0.25 * (share - self.share)
        seen = self.share + np.float32(0.5 / count)
        self.need = self.weight / (seen * np.sqrt(seen))

    def run(self, coldness: float) -> None:
        """Offer every qubit once to every layout, by Gibbs sampling."""
        distant = self.need.copy()
        distant[self.edges] = 0
        worth = distant @ np.maximum(self.signal(self.active), np.float32(0.02))
        unit = max(float(worth.mean()), float(self.need.sum(axis=1).mean()) / 20)
        luck = unit / coldness * self.rng.logistic(size=worth.shape)
        for i in self.rng.permutation(len(self.near)):
            near, was = self.near[i], self.active[i].copy()
            beside, kept = self.active[near], self.kept[i, near, None]
            change = self.need[i, near, None] - (1 - kept) * (worth[near] + worth[i])
            gain = worth[i] + (change * beside).sum(axis=0)
            taken = (beside & (self.crowd[near] > was)).any(axis=0)
            self.active[i] = now = (self.crowd[i] < 2) & ~taken & (gain + luck[i] > 0)
            self.crowd[near] += now.astype(np.int16) - was


def _fill(chip: Chip, wanted: Bools, rng: np.random.Generator) -> Bools:
    """One more layout, which holds as many of the wanted pairs as it easily can."""
    active = np.zeros(len(wanted), dtype=bool)
    crowd = np.zeros(len(wanted), dtype=int)

    def add(i: int) -> bool:
        if not active[i] and crowd[i] < 2 and not crowd[chip.conflicts[i] & active].any():
            active[i] = True
            crowd[chip.conflicts[i]] += 1
        return bool(active[i])

    for j in rng.permutation(np.flatnonzero(wanted.any(axis=1))):
        if add(j):
            for k in rng.permutation(np.flatnonzero(wanted[j] & ~active & (crowd < 2))):
                add(k)
    for j in rng.permutation(len(wanted)):
        if not crowd[j]:
            add(j)
    return active


def _pick(chip: Chip, annealer: _Annealer, count: int) -> list[Bools]:
    """Choose one by one from the annealed layouts, and from others that are built around a pair.

    Annealing seldom reaches a coupled pair with many neighbours, or a pair with both qubits alone.
    """
    size, rng = len(chip.qubits), annealer.rng
    j, k = np.triu_indices(size, 1)
    near = (chip.conflicts @ chip.conflicts @ chip.conflicts | chip.conflicts @ chip.conflicts)[
        j, k
    ]
    beside, pool = chip.conflicts[j, k], list(annealer.active.T)
    for place in [*np.flatnonzero(beside).repeat(3), *np.flatnonzero(near & ~beside)]:
        wanted = np.zeros((size, size), dtype=bool)
        wanted[j[place], k[place]] = True
        pool.append(_fill(chip, wanted, rng))
    active = np.unique(pool, axis=0)
    signal, alone = annealer.signal(active.T).T, active & (partners(chip, active) < 0)
    shares = np.where(beside, active[:, j] & active[:, k], signal[:, j] * signal[:, k])
    gives = np.hstack([shares, (alone[:, j] & alone[:, k])[:, ~beside]]).astype(np.float32)
    # Those errors are about twice the others, and neighbours must keep their part of the whole.
    weight = annealer.weight[j, k] * (1 + 2 * _STRONG_ZZ_WEIGHT * beside)
    weight = np.concatenate([weight, _STRONG_ZZ_WEIGHT * weight[~beside]])
    seen, chosen = np.full(len(weight), 0.3, dtype=np.float32), []
    for _ in range(count):
        chosen.append(int(np.argmax(gives @ (weight * seen**-1.5))))
        seen += gives[chosen[-1]]
    return list(active[rng.permutation(chosen)])


def choose_layouts(
    chip: Chip, waits_us: Floats, count: int, fewest_meetings: int, rng: np.random.Generator
) -> Bools:
    """About `count` layouts, as rows. More follow until every pair has had its fewest."""
    if not chip.conflicts.any():
        return np.ones((max(count, 1), len(chip.qubits)), dtype=bool)
    layouts: list[Bools] = []
    if count:
        annealer = _Annealer(chip, waits_us, count, rng)
        for coldness in np.geomspace(
            1.0, _COLDEST, _PASSES if len(waits_us) <= 256 else _PASSES // 3
        ):
            annealer.run(coldness)
            annealer.reweigh()
        annealer.run(math.inf)
        small = len(waits_us) <= _SMALL_CHIP
        found = _pick(chip, annealer, count) if small else annealer.active.T
        layouts = [layout for layout in found if layout.sum() > 1]
    together = np.reshape(layouts, (-1, len(chip.qubits))).astype(np.float32)
    missing = np.where(chip.conflicts, fewest_meetings, 1) - together.T @ together
    np.fill_diagonal(missing, 0)
    while (wanted := missing > 0).any():
        layouts.append(_fill(chip, wanted, rng))
        missing -= np.outer(layouts[-1], layouts[-1])
    return np.array(layouts)


def taking_turns(layouts: Bools) -> Bools:
    """The layouts in an order that rests no qubit for long, so that drift can be followed."""
    rested, left, order = np.ones(layouts.shape[1]), np.ones(len(layouts), dtype=bool), []
    weights = layouts / layouts.sum(axis=1, keepdims=True)
    for _ in layouts:
        order.append(int(np.argmax(np.where(left, weights @ rested**2, -1))))
        left[order[-1]] = False
        rested = np.where(layouts[order[-1]], 0, rested + 1)
    return layouts[order]
