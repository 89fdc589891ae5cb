"""The parallel design's check for ZZ that the profile does not declare.

python benchmarks/hidden_zz.py [--runs N] [WORD ...]
"""

from functools import partial

import networkx as nx
import numpy as np
from drift import PLANS, Result, planned, run_cases, three_pairs

from ghzsense import analyze, simulate


def hidden_zz(seed: int, sequence: str, share: float, khz: tuple[float, float]) -> Result:
    """Three pairs at ±0.3, and ZZ within this range on a share of the next neighbours."""
    rng = np.random.default_rng([seed, 4])
    plan = planned("heavy-hex-20", sequence, 300_000, seed % PLANS)
    ends, paths = three_pairs(plan, rng), nx.all_pairs_shortest_path_length(plan.device.graph(), 2)
    terms = {
        (j, k): {"zz_khz": rng.uniform(*khz)}
        for j, lengths in paths
        for k, length in lengths.items()
        if j < k and length == 2 and rng.random() < share
    }
    for i, two in enumerate(ends):
        terms.setdefault(tuple(two), {})["correlation"] = 0.3 * (-1) ** i
    noise = {
        "every_qubit": {"t1_us": 200.0, "readout_0_to_1": 0.01, "readout_1_to_0": 0.03},
        "every_coupler": {"zz_khz": 5.0},
        "qubits": [{"id": q, "detuning_khz": rng.uniform(-20, 20)} for q in plan.qubits],
        "pairs": [{"qubits": two, **term} for two, term in terms.items()],
    }
    estimate = analyze(plan, simulate(plan, noise, seed=seed))
    found = [pair for pair in estimate.pairs if list(pair.qubits) in ends]
    return {
        "runs with a false pair": len(estimate.pairs) > len(found),
        "true pairs found": len(found) / 3,
        "95% intervals that cover": [
            abs(abs(pair.correlation) - 0.3) < 1.96 * pair.correlation_stderr for pair in found
        ],
        "suspect pairs": len(estimate.suspect_pairs),
        "runs with a mode": bool(estimate.common_modes),
    }


if __name__ == "__main__":
    chips = {
        "none": (0.0, (0, 0)),
        "some 0.5-10": (0.3, (0.5, 10)),
        "all 0.5": (1.0, (0.5, 0.5)),
        "all 3": (1.0, (3, 3)),
        "all 0.5-10": (1.0, (0.5, 10)),
    }
    table = {
        f"{sequence} {name}": (partial(hidden_zz, sequence=sequence, share=share, khz=khz), 0.5)
        for sequence in ("echo", "ramsey")
        for name, (share, khz) in chips.items()
    }
    run_cases(table, __doc__)
