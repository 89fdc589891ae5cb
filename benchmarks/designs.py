"""What each design costs, and how well the forecast knows it beforehand.

shots:    success on the paper's instance, at rising budgets
forecast: the forecast's standard errors beside the scatter seen in simulation
time:     planning, export and analysis of a whole chip, beside its simulation
"""

import argparse
import tempfile
import time
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from scenarios import paper_instance, whole_chip

from ghzsense import analyze, export_circuits, forecast, make_plan, plant_pairs, simulate
from ghzsense.simulation.truth import true_values

Design = str

BUDGETS: dict[Design, list[int]] = {
    "parallel": [12_000, 15_000, 20_000],
    "ghz": [6_000_000, 8_000_000],
    "pairs": [8_000_000, 10_000_000],
}
# A small and a large chip for each design: its qubits, shots and planted pairs.
CHIPS: list[tuple[Design, str, str | None, int, int]] = [
    ("ghz", "ibm_kingston", "40-43,56,60-63", 1_000_000, 2),
    ("pairs", "ibm_kingston", "40-43,56,60-63", 1_000_000, 2),
    ("parallel", "ibm_kingston", "40-43,56,60-63", 100_000, 2),
    ("ghz", "heavy-hex-64", None, 6_000_000, 8),
    ("pairs", "heavy-hex-48", None, 4_000_000, 16),
    ("parallel", "ibm_kingston", None, 500_000, 24),
]


def succeeds(design: Design, shots: int, seed: int, qubits: int) -> tuple[bool, int]:
    """Whether every entry is within 0.25, the paper's criterion; and the number of circuits."""
    pairs = qubits * 3 // 16
    device, noise = paper_instance(seed, qubits, pairs)
    plan = make_plan(device, design=design, expected_pairs=pairs, shots=shots, seed=seed)
    found = analyze(plan, simulate(plan, noise, seed=seed)).matrix_per_us
    true = true_values(noise, device, plan.qubits).matrix_per_us
    return bool(np.abs(found - true).max() < 0.25), len(plan.probes)


def shots_needed(designs: list[Design], runs: int, jobs: int, qubits: int) -> None:
    for design in designs:
        for shots in BUDGETS[design]:
            tasks = (delayed(succeeds)(design, shots, seed, qubits) for seed in range(runs))
            wins, circuits = np.array(Parallel(jobs)(tasks)).T
            print(
                f"{design:<9} {shots:>10,} shots in {circuits.max():>6,} circuits: "
                f"{wins.sum()} of {runs} succeed",
                flush=True,
            )
            if wins.all():
                break


def forecast_errors(chip: tuple[Any, ...], seed: int) -> tuple[float, list[float]]:
    """Reported over forecast errors, and each found pair's true error in forecast errors."""
    design, device, qubits, shots, pairs = chip
    plan = make_plan(
        device, qubits=qubits, design=design, expected_pairs=pairs, shots=shots, seed=seed
    )
    noise = plant_pairs(plan, pairs, 0.5, seed)
    estimate = analyze(plan, simulate(plan, noise, seed=seed))
    expected, true = (
        forecast(plan).stderr_per_us,
        true_values(noise, plan.device, plan.qubits).pairs,
    )
    assert expected is not None
    known = np.triu(np.isfinite(expected) & np.isfinite(estimate.stderr_per_us), 1)
    return float(np.median(estimate.stderr_per_us[known] / expected[known])), [
        (p.value_per_us - true[p.qubits]) / expected[*(plan.column[q] for q in p.qubits)]
        for p in estimate.pairs
        if p.qubits in true
    ]


def check_forecast(chips: list[tuple[Any, ...]], pairs_wanted: int, jobs: int) -> None:
    for chip in chips:
        tasks = (
            delayed(forecast_errors)(chip, seed) for seed in range(-(-pairs_wanted // chip[4]))
        )
        ratios, scores = zip(*Parallel(jobs)(tasks), strict=True)
        z = np.concatenate(scores)
        print(
            f"{chip[0]:<9} {chip[1]} ({chip[2] or 'whole'}): reported/forecast "
            f"{np.mean(ratios):.2f}, seen/forecast {np.sqrt(np.mean(z**2)):.2f} of {len(z)} pairs",
            flush=True,
        )


def time_whole_chip() -> None:
    device, noise = whole_chip(0)
    marks = [time.process_time()]
    plan = make_plan(device, design="parallel", shots=500_000)
    forecast(plan)
    marks.append(time.process_time())
    with tempfile.TemporaryDirectory() as folder:
        export_circuits(plan, folder, "qasm3")
    marks.append(time.process_time())
    batch = simulate(plan, noise)
    marks.append(time.process_time())
    analyze(plan, batch)
    planning, export, simulation, analysis = np.diff([*marks, time.process_time()])
    print(
        f"156 qubits, {len(plan.probes)} circuits: plan {planning:.1f} s, export {export:.1f} s, "
        f"analysis {analysis:.1f} s; together {(planning + export + analysis) / simulation:.2f} "
        "times the simulation"
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=["shots", "forecast", "time"])
    parser.add_argument("--design", action="append", choices=list(BUDGETS))
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--quick", action="store_true")
    args = parser.parse_args()
    designs = args.design or list(BUDGETS)
    if args.quick:
        shots_needed(["parallel"], 2, 1, 16)
        check_forecast([CHIPS[2]], 4, 1)
        return
    if "shots" in args.parts:
        shots_needed(designs, args.runs, args.jobs, 64)
    if "forecast" in args.parts:
        check_forecast([chip for chip in CHIPS if chip[0] in designs], 96, args.jobs)
    if "time" in args.parts:
        time_whole_chip()


if __name__ == "__main__":
    main()
