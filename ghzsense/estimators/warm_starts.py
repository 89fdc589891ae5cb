"""Warm starts that the check of a shot's bits cannot catch.

A qubit that starts in |1⟩ reverses the signs of all qubits behind it on the route. Its own bit
gives that away, unless it is a bridge that the plan does not measure, or its readout is too poor.
"""

import numpy as np

from ghzsense.arrays import Floats, Ints
from ghzsense.estimators.decays.qubits import Curves
from ghzsense.model.plan import Block, Plan, checked_qubits


def reversed_by(block: Block, warm: int) -> set[int]:
    """The qubits whose bits in the prepared state are flipped if this qubit starts in |1⟩."""
    flipped = {warm}
    for layer in block.route.layers:
        flipped ^= {target for control, target in layer if control in flipped}
    return flipped


def warm_start_loss(
    plan: Plan, reliable: set[int], curves: Curves, j: Ints, k: Ints
) -> tuple[Floats, set[int]]:
    """The most by which unseen warm starts could have shrunk some pairs.

    With the chance p of a warm start, each qubit that reverses one sign of a pair leaves 1 − 2p of
    it. Warm starts take as much from a single qubit's contrast, which bounds p.

    Args:
        plan: The plan of one sequence.
        reliable: The qubits whose bits would have shown a warm start.
        curves: Each qubit's own decay.
        j: One column of each pair, and `k` the other.

    Returns:
        The share that each pair may have lost, and the qubits that are to blame.
    """
    references = [curve.coherence[0] for curve in curves.values() if not curve.waits_us[0]]
    states, reversals = np.zeros((2, len(j)))
    unseen: set[int] = set()
    for index in {probe.setting for probe in plan.probes.values()}:
        for block in plan.settings[index].blocks if plan.settings[index].depth else ():
            active = np.isin(plan.qubits, block.qubits)
            states += (both := active[j] & active[k])
            for qubit in checked_qubits(block, ()) - reliable:
                flipped = np.isin(plan.qubits, list(reversed_by(block, qubit)))
                reversals += (apart := both & (flipped[j] != flipped[k]))
                unseen |= {qubit} if apart.any() else set()
    kept = float(np.clip(np.median(references or [1.0]), 0, 1))
    return 1 - kept ** (reversals / np.maximum(states, 1)), unseen
