"""Simulated chips with known noise, which the benchmarks and the tests share."""

from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from itertools import pairwise
from typing import Any
from unittest.mock import patch

import networkx as nx
import numpy as np

from ghzsense import Device, Noise, load_device, make_plan
from ghzsense.model.estimate import Estimate
from ghzsense.model.plan import Plan
from ghzsense.report.summary import pair_rows

GRID = list(nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 3)).edges)


def bare_profile(t2_us: list[float], edges: list[tuple[int, int]]) -> Device:
    """The smallest profile: T2 and couplers, and nothing else declared."""
    qubits = [{"id": q, "t2_us": t} for q, t in enumerate(t2_us)]
    couplers = [{"qubits": edge} for edge in edges]
    return Device.model_validate({"name": "bare", "qubits": qubits, "couplers": couplers})


def imperfect_chip(
    seed: int, *, pairs: int = 2, gaussian: bool = False, distant_zz: bool = False
) -> tuple[Device, Noise]:
    """A 3 × 3 grid whose faults the profile does not declare, and whose T2 it has 40% off.

    T2 is 30 to 60 µs and T1 twice that, with 60 kHz ZZ, 20 kHz detunings, and readout errors of 1%
    and 3%. With `gaussian`, slow noise takes the place of the white noise.
    """
    rng = np.random.default_rng([seed, 5])
    t2_us = rng.uniform(30, 60, 9)
    order = rng.permutation(9).tolist()
    qubits: list[dict[str, Any]] = [
        {"id": q, "t1_us": 2 * t, "t2_us": t, "detuning_khz": rng.choice([-20.0, 20.0])}
        for q, t in enumerate(t2_us)
    ]
    if gaussian:
        # With a correlation time τ, an echo leaves a decay of (2πσ)² t³/(12τ), and less at t > τ.
        for qubit, t in zip(qubits, t2_us, strict=True):
            qubit.update(t2_us=4 * t, slow_khz=1e3 * 2.2 / t / (2 * np.pi) * 2)
    terms: dict[frozenset[int], dict[str, Any]] = {
        frozenset(edge): {"qubits": edge, "zz_khz": rng.uniform(54, 66)} for edge in GRID
    }
    if distant_zz:
        terms[frozenset((0, 8))] = {"qubits": (0, 8), "zz_khz": 60.0}
    for i in range(pairs):
        ends = order[2 * i : 2 * i + 2]
        terms.setdefault(frozenset(ends), {"qubits": ends})["correlation"] = 0.35 * (-1) ** i
    noise = {
        "every_qubit": {"readout_0_to_1": 0.01, "readout_1_to_0": 0.03},
        "qubits": qubits,
        "pairs": list(terms.values()),
        "slow_time_us": 30.0 if gaussian else None,
    }
    stale_us = t2_us * rng.choice([0.6, 1.4])
    return bare_profile(stale_us.tolist(), GRID), Noise.model_validate(noise)


def whole_chip(seed: int, pairs: int = 12) -> tuple[Device, Noise]:
    """Kingston's layout, T1 and T2 on all 156 qubits, with 5 kHz ZZ and readout errors.

    The pairs are at ±0.3 among qubits with T2 above 50 µs, and a third of them are neighbours.
    """
    rng = np.random.default_rng([seed, 7])
    real = load_device("ibm_kingston")
    t2_us = [q.t2_us or 130.0 for q in real.qubits]
    t1_us = [max(q.t1_us or 260.0, 0.75 * t) for q, t in zip(real.qubits, t2_us, strict=True)]
    edges = [coupler.qubits for coupler in real.couplers]
    free, hidden = {q for q, t in enumerate(t2_us) if t > 50}, []
    while len(hidden) < pairs:
        ends = edges[rng.integers(len(edges))] if len(hidden) % 3 == 0 else rng.choice(156, 2)
        if len(free & set(ends)) == 2:
            free -= set(ends)
            hidden.append(
                {"qubits": [int(q) for q in ends], "correlation": rng.choice([-0.3, 0.3])}
            )
    noise = {
        "every_qubit": {"readout_0_to_1": 0.01, "readout_1_to_0": 0.03},
        "every_coupler": {"zz_khz": 5.0},
        "qubits": [{"id": q, "t1_us": t} for q, t in enumerate(t1_us)],
        "pairs": hidden,
    }
    return bare_profile(t2_us, edges), Noise.model_validate(noise)


def paper_instance(seed: int, qubits: int = 64, pairs: int = 12) -> tuple[Device, Noise]:
    """c_jj = 2 and a chain of pairs at ½, randomly permuted, on perfect all-to-all hardware."""
    fields = load_device(f"all-to-all-{qubits}").model_dump()
    for qubit in fields["qubits"]:
        qubit.update(t2_us=0.25, readout_0_to_1=0.0, readout_1_to_0=0.0)
    chain = np.random.default_rng([seed, 11]).permutation(qubits)[: pairs + 1].tolist()
    noise = {"pairs": [{"qubits": ends, "value_per_us": 0.5} for ends in pairwise(chain)]}
    return Device.model_validate(fields), Noise.model_validate(noise)


def coherent_system(seed: int, shots: int) -> tuple[Plan, Noise]:
    """32 qubits with three pairs each in V, T and J, planned with 300 settings for 496 pairs."""
    rng = np.random.default_rng([seed, 13])
    ends = rng.permutation(32)[:18].reshape(3, 3, 2).tolist()
    signs = [1, -1, 1]
    sizes = {"value_per_us": 0.0025, "imaginary_per_us": 0.0025, "zz_khz": 15.0}
    noise = {
        "qubits": [{"id": q, "detuning_khz": rng.normal(0, 4)} for q in range(32)],
        "pairs": [
            {"qubits": pair, name: sign * size}
            for (name, size), group in zip(sizes.items(), ends, strict=True)
            for pair, sign in zip(group, signs, strict=True)
        ],
    }
    options: dict[str, Any] = {"phases": True, "max_khz": 20.0, "settings": 300}
    return make_plan("all-to-all-32", shots=shots, seed=seed, **options), Noise.model_validate(
        noise
    )


def tally(estimate: Estimate) -> tuple[int, int, list[float]]:
    """The false pairs, the missed ones, and each found one's distance from the truth in errors."""
    rows = pair_rows(estimate)
    z = [
        (row.value_per_us - row.true_value_per_us) / row.stderr_per_us
        for row in rows
        if row.status == "found"
        and row.value_per_us
        and row.true_value_per_us
        and row.stderr_per_us
    ]
    false, missed = (sum(row.status == kind for row in rows) for kind in ("false", "missed"))
    return false, missed, z


def without(names: Iterable[str], mechanisms: Mapping[str, tuple[str, object]]) -> ExitStack:
    """A context in which these mechanisms, each a place in ghzsense and its stand-in, are off."""
    stack = ExitStack()
    for place, stand_in in map(mechanisms.__getitem__, names):
        stack.enter_context(patch(f"ghzsense.{place}", stand_in))
    return stack
