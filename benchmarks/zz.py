"""The ZZ map of the parallel design, on chips whose ZZ and faults the plan is not told of.

Only the ZZ circuits of each plan are simulated, with the shots that the whole plan gives them.
"""

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np
from scenarios import bare_profile, imperfect_chip, whole_chip

from ghzsense import Device, forecast, load_device, make_plan, simulate, true_values
from ghzsense.analysis.couplings import decide_couplings
from ghzsense.arrays import Floats
from ghzsense.estimators.zz.fit import map_zz
from ghzsense.model.plan import Plan
from ghzsense.reading.run import read_run

Case = tuple[Device, dict[str, Any], int]  # a profile, the true noise, and the shots of the plan
RUNS_PER_PLAN = 10


def distant_pairs(device: Device, count: int, seed: int) -> list[list[int]]:
    """Disjoint pairs at least four couplers apart, among the qubits with T2 above 50 µs."""
    ids = tuple(q.id for q in device.qubits if (q.t2_us or 0) > 50 and not q.fault)
    far, rng = device.distances(ids) >= 4, np.random.default_rng([seed, 17])
    while True:
        ends = rng.choice(len(ids), (count, 2), replace=False)
        if far[*ends.T].all():
            return np.array(ids)[ends].tolist()


def kingston(seed: int, hidden_khz: tuple[float, ...] = (1.0, -1.0, 1.0)) -> Case:
    """156 qubits with 5 kHz on the couplers, and three hidden couplings."""
    device, noise = whole_chip(seed)
    content = noise.as_dict()
    taken = {frozenset(pair["qubits"]) for pair in content["pairs"]}
    for ends, khz in zip(distant_pairs(device, 3, seed), hidden_khz, strict=True):
        content["pairs"] += [{"qubits": ends, "zz_khz": khz}] * (frozenset(ends) not in taken)
    return device, content, 500_000


def faulty_kingston(seed: int) -> Case:
    """The same with warm starts, 1/f drift in either order, a common mode and readout crosstalk."""
    device, noise, shots = kingston(seed)
    noise["every_qubit"].update(warm_start=0.02, detuning_khz=20, drift_khz=4, t2_wander=0.12)
    noise["order"] = ("interleaved", "sequential")[seed % 2]
    pairs = {frozenset(pair["qubits"]): pair for pair in noise["pairs"]}
    near = np.argwhere(np.triu(np.isin(device.distances(tuple(range(156))), (1, 2))))
    for ends in np.random.default_rng([seed, 19]).permutation(near)[:60].tolist():
        pairs.setdefault(frozenset(ends), {"qubits": ends})["readout_crosstalk"] = 0.03
    noise.update(pairs=list(pairs.values()), common_modes=[{"share": 0.05}])
    return device, noise, shots


def sherbrooke(seed: int) -> Case:
    """The real profile with its ZZ taken out, and two hidden couplings of 90 and 2 kHz."""
    real = load_device("ibm_sherbrooke")
    fields = real.model_dump()
    pairs = [{"qubits": c.qubits, "zz_khz": c.zz_khz} for c in real.couplers if c.zz_khz]
    for ends, khz in zip(distant_pairs(real, 2, seed), (-90.0, 2.0), strict=True):
        pairs.append({"qubits": ends, "zz_khz": khz})
    for coupler in fields["couplers"]:
        coupler["zz_khz"] = None
    return Device.model_validate(fields), {"pairs": pairs}, 500_000


def strong_line(seed: int) -> Case:
    """Six qubits with ZZ of either sign up to 100 kHz, one hidden, and imperfect pulses."""
    rng, edges = np.random.default_rng([seed, 31]), [(q, q + 1) for q in range(5)]
    khz = rng.choice([-1, 1], 6) * rng.uniform(30, 100, 6)
    noise = {
        "every_qubit": {"t1_us": 150, "over_rotation": 0.02, "drift_khz": 4, "detuning_khz": 20},
        "pairs": [{"qubits": q, "zz_khz": zz} for q, zz in zip([*edges, (0, 4)], khz, strict=True)],
    }
    return bare_profile([100.0] * 6, edges), noise, 100_000


def grid(seed: int) -> Case:
    """Nine qubits with 60 kHz on the couplers and on one distant pair, and a stale T2."""
    device, noise = imperfect_chip(seed, distant_zz=True)
    return device, noise.as_dict(), 100_000


def uneven_line(seed: int) -> Case:
    """20 qubits with T2 from 10 to 400 µs, and ZZ of either sign from 1 to 100 kHz."""
    rng = np.random.default_rng([seed, 23])
    t2_us, edges = np.exp(rng.uniform(np.log(10), np.log(400), 20)), [(q, q + 1) for q in range(19)]
    khz = rng.choice([-1, 1], 21) * 10 ** rng.uniform(0, 2, 21)
    ends = [*edges, (2, 11), (5, 7)]
    noise = {
        "every_qubit": {"readout_0_to_1": 0.01, "readout_1_to_0": 0.03},
        "qubits": [{"id": q, "t1_us": 100 + t} for q, t in enumerate(t2_us)],
        "pairs": [{"qubits": pair, "zz_khz": zz} for pair, zz in zip(ends, khz, strict=True)],
    }
    return bare_profile(t2_us.tolist(), edges), noise, 100_000


CASES: dict[str, Callable[[int], Case]] = {
    case.__name__: case
    for case in (kingston, faulty_kingston, sherbrooke, strong_line, grid, uneven_line)
}


def ramsey_shots(plan: Plan, stderr_khz: Floats) -> float:
    """The shots in which conditional Ramsey, a pair at a time, would reach these errors.

    The count flatters it: an echo, the better qubit as the probe at its best wait of T2, only the
    quadrature that shows the turn, and no relaxation, readout error or unwrapping. N shots then
    give an error of e/(π T2 √N).
    """
    t2_ms = np.array([plan.device.by_id[q].t2_us or 0.0 for q in plan.qubits]) / 1e3
    each = (np.e / (np.pi * np.maximum.outer(t2_ms, t2_ms) * stderr_khz + 1e-300)) ** 2
    return float(each[np.triu_indices(len(t2_ms), 1)].sum())


def measure(name: str, runs: int) -> None:
    """Print the rates of one case."""
    pulls, limits, outlooks, errors = [], [], [], []
    false = missed = hidden = warned = 0
    for seed in range(runs):
        device, noise, shots = CASES[name](seed)
        if len(device.qubits) < 100 or seed % RUNS_PER_PLAN == 0:
            plan = make_plan(device, design="parallel", phases=True, shots=shots, seed=seed)
            own = [circuit for circuit, probe in plan.probes.items() if probe.purpose == "zz"]
            outlooks.append(forecast(plan).detectable_zz_khz)
        run = read_run(plan, simulate(plan, noise, seed=seed, only=own))
        found = decide_couplings(plan, map_zz(run), 0.02)
        true_khz = true_values(noise, device, plan.qubits, 1.0, "echo").zz_khz
        listed = np.zeros(true_khz.shape, dtype=bool)
        for term in found.zz:
            listed[*(plan.column[q] for q in term.qubits)] = True
        real, coupled = np.triu(true_khz != 0), device.distances(plan.qubits) == 1
        false += (listed & ~real).any()
        missed, hidden = (
            missed + (real & ~coupled & ~listed).sum(),
            hidden + (real & ~coupled).sum(),
        )
        pulls += ((found.zz_khz - true_khz)[real] / found.zz_stderr_khz[real]).tolist()
        errors += found.zz_stderr_khz[real & coupled].tolist()
        limits.append(found.detectable_zz_khz or np.inf)
        warned += bool(found.warnings)
    spent, size = sum(plan.shots[circuit] for circuit in own), np.abs(pulls)
    print(
        f"{name}: {runs} runs, {len(own)} of {len(plan.probes)} circuits, {spent:,} shots on ZZ\n"
        f"  runs with a false coupling {false}, with a warning {warned}; "
        f"hidden couplings missed {missed} of {hidden}\n"
        f"  coverage {np.mean(size < 1.96):.1%} of {len(size):,}, mean pull {np.mean(pulls):+.2f}, "
        f"largest {size.max():.1f}; median error on couplers {np.median(errors):.3f} kHz\n"
        f"  detectable {np.median(limits):.2f} kHz (at most {max(limits):.2f}), "
        f"forecast {np.median(outlooks):.2f}; conditional Ramsey needs "
        f"{ramsey_shots(plan, found.zz_stderr_khz + np.eye(len(plan.qubits))):,.0f} shots, or "
        f"{ramsey_shots(plan, np.where(coupled, found.zz_stderr_khz, 1e9)):,.0f} for the couplers"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--quick", action="store_true", help="two runs of each")
    options = parser.parse_args()
    for case in options.cases or CASES:
        measure(case, 2 if options.quick else options.runs)
