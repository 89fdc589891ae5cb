"""How often the random walk ends with ½ < Γt < 2, by first guess and contrast.

Most rows draw each shot from the exact decay curve, which makes hundreds of searches affordable.
The last rows run GHZ circuits on a simulated ibm_kingston, with all the errors of its profile.
"""

import argparse
import math
from collections.abc import Sequence

import cirq
import numpy as np

from ghzsense.compiler.ghz import ghz_circuit
from ghzsense.devices.load import load_device
from ghzsense.planning.walk import STEPS, TRIALS, WaitSearch, find_wait
from ghzsense.simulation.sampler import ProbeSampler
from ghzsense.simulation.truth import true_values


class DecayCurve(cirq.Sampler):
    """Reads 0 with probability (1 + A exp(−(t/T2)^power))/2 after the circuit's first gate."""

    def __init__(self, t2_us: float, contrast: float, power: int, rng: np.random.Generator) -> None:
        self.t2_us, self.contrast, self.power, self.rng = t2_us, contrast, power, rng

    def run_sweep(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> Sequence[cirq.Result]:
        gate = program[0].operations[0].gate
        assert isinstance(gate, cirq.WaitGate)
        decay = (float(gate.duration.total_micros()) / self.t2_us) ** self.power
        bits = self.rng.random((repetitions, 1, 1)) > (1 + self.contrast * math.exp(-decay)) / 2
        return [cirq.ResultDict(records={"root": bits})]

    def run_batch(
        self,
        programs: Sequence[cirq.AbstractCircuit],
        params_list: Sequence[cirq.Sweepable] | None = None,
        repetitions: int | Sequence[int] = 1,
    ) -> Sequence[Sequence[cirq.Result]]:
        counts = np.broadcast_to(repetitions, len(programs))
        return [self.run_sweep(p, None, n) for p, n in zip(programs, counts, strict=True)]


def bare_wait(wait_us: float) -> cirq.Circuit:
    return cirq.Circuit(cirq.wait(cirq.LineQubit(0), micros=wait_us))


def show(case: str, factor: float, searches: list[WaitSearch], rate_per_us: float) -> None:
    ends = np.array([search.wait_us for search in searches]) * rate_per_us
    print(
        f"{case:<28} guess ×{factor:<10g} inside {np.sum((ends > 0.5) & (ends < 2))}/{len(ends)}"
        f"  median Γt {np.median(ends):.2f}  shots {np.mean([s.shots for s in searches]):,.0f}"
        f"  warned {sum(bool(s.warnings) for s in searches)}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--trials", type=int, default=TRIALS)
    args = parser.parse_args()
    rng = np.random.default_rng(0)
    options = {"steps": args.steps, "trials": args.trials, "seed": rng}
    runs, chip_runs = (2, 1) if args.quick else (200, 20)
    for contrast, power in [(1.0, 1), (0.92, 1), (0.6, 1), (0.3, 1), (1.0, 2)]:
        sampler = DecayCurve(50.0, contrast, power, rng)
        for factor in (1 / 256, 256):
            searches = [find_wait(sampler, bare_wait, 50 * factor, **options) for _ in range(runs)]
            shape = "exponential" if power == 1 else "Gaussian"
            show(f"{shape}, contrast {contrast}", factor, searches, 1 / 50)

    device, qubits = load_device("ibm_kingston"), range(6)
    prepare = ghz_circuit(device.graph().subgraph(qubits), "010000", "100101")
    rate = float(true_values(None, device, qubits).decay_per_us([1, -1, 0, 1, 0, 1]))
    chip = ProbeSampler(device, seed=rng)
    for factor in (1 / 256, 256):
        searches = [find_wait(chip, prepare, factor / rate, **options) for _ in range(chip_runs)]
        show("GHZ on ibm_kingston", factor, searches, rate)


if __name__ == "__main__":
    main()
