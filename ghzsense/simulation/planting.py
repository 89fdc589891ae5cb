"""Hiding random correlated pairs in a chip's own noise."""

from numbers import Real

import networkx as nx
import numpy as np

from ghzsense.arguments import check_whole
from ghzsense.arrays import Bools
from ghzsense.errors import InputError
from ghzsense.model.noise import Noise, PairNoise, QubitNoise
from ghzsense.model.plan import Plan
from ghzsense.simulation.resolve import resolve
from ghzsense.wording import plural

_DISTANT = 3


def _disjoint(allowed: Bools, count: int, rng: np.random.Generator) -> list[tuple[int, int]]:
    """Up to `count` random allowed pairs that share no qubit; fewer only if no more exist."""
    candidates = np.argwhere(np.triu(allowed, 1))
    candidates = candidates[rng.permutation(len(candidates))]
    pairs: list[tuple[int, int]] = []
    used: set[int] = set()
    for j, k in map(np.ndarray.tolist, candidates):
        if len(pairs) == count:
            break
        if j not in used and k not in used:
            pairs.append((j, k))
            used.update((j, k))
    if len(pairs) < count:
        matching = nx.max_weight_matching(nx.Graph(candidates.tolist()), maxcardinality=True)
        pairs = sorted((min(pair), max(pair)) for pair in matching)
        pairs = [pairs[i] for i in rng.permutation(len(pairs))[:count]]
    return sorted(pairs)


def plant_pairs(
    plan: Plan,
    count: int,
    correlation: float,
    seed: int = 0,
    *,
    distant: bool = False,
    perfect: bool = False,
) -> Noise:
    """The profile's noise with `count` disjoint pairs at ±`correlation`, placed at random.

    The correlation is relative to the total diagonal, as the analysis reports it. Relaxation
    cannot be correlated, so qubits with too little pure dephasing are passed over.

    Args:
        plan: Its qubits are the ones to choose from.
        count: The number of pairs.
        correlation: Their size. Each gets a random sign.
        seed: Fixes the pairs and their signs.
        distant: Keep each pair at least three couplers apart, or as far as the chip allows.
        perfect: Keep only each qubit's T2, as pure dephasing, and no other fault of the chip.

    Returns:
        The noise, for `simulate` and `true_values`.

    Raises:
        InputError: If the qubits cannot hold so many pairs of this size.

    >>> from ghzsense import make_plan
    >>> noise = plant_pairs(make_plan("line-4", settings=4), 2, 0.4)
    >>> [abs(pair.correlation) for pair in noise.pairs]
    [0.4, 0.4]
    """
    check_whole("The number of pairs", count)
    check_whole("seed", seed)
    if not (isinstance(correlation, Real) and 0 < abs(correlation) <= 1):
        raise InputError(f"The correlation must be above 0 and at most 1, not {correlation!r}.")
    if 2 * count > len(plan.qubits):
        raise InputError(
            f"{len(plan.qubits)} qubits hold at most {len(plan.qubits) // 2} separate pairs, "
            f"not {count}. Ask for fewer, or write a noise file."
        )
    size = abs(float(correlation))
    physics = resolve(Noise(), plan.device, plan.qubits)
    total = physics.total_diagonal
    pure_share = np.ones(len(total)) if perfect else physics.white.real.diagonal() / total
    bears = np.outer(pure_share, pure_share) >= size**2
    rng = np.random.default_rng(seed)
    distances = plan.device.distances(plan.qubits) if distant else np.inf
    for apart in range(_DISTANT if distant else 1, 0, -1):
        if len(pairs := _disjoint(bears & (distances >= apart), count, rng)) == count:
            break
    else:
        raise InputError(
            f"Only {len(pairs)} separate pairs of these qubits can have a correlation of {size:g}: "
            "relaxation, which is never correlated, makes up too much of the others' T2. "
            "Ask for fewer or weaker pairs, or for perfect hardware."
        )
    signs = rng.choice([-1, 1], size=count).tolist()
    planted = f"{plural(count, 'planted pair')} at ±{size:g}" if count else "no pairs"
    base = "the profile's T2 on perfect hardware" if perfect else "the profile's noise"
    return Noise(
        description=f"{base}, with {planted} (seed {seed})",
        perfect=perfect,
        qubits=tuple(
            QubitNoise(id=q, t2_us=float(f"{1 / (2 * c):.12g}"))
            for q, c in zip(plan.qubits, total, strict=True)
            if perfect
        ),
        pairs=tuple(
            PairNoise(qubits=(plan.qubits[j], plan.qubits[k]), correlation=sign * size)
            for (j, k), sign in zip(pairs, signs, strict=True)
        ),
    )
