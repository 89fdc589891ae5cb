"""The processor time for 40 repeats of a run, over that for 4. Linear growth gives 10."""

import tempfile
import time
from collections.abc import Callable

from ghzsense import Batch, analyze, make_plan, save_run, simulate
from ghzsense.model.plan import Plan


def save(plan: Plan, batches: list[Batch]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        save_run(folder, plan, batches)


def seconds(work: Callable[..., object], plan: Plan, batches: list[Batch]) -> float:
    start = time.process_time()
    work(plan, batches)
    return time.process_time() - start


if __name__ == "__main__":
    noise = {"pairs": [{"qubits": [0, 4], "correlation": 0.4}]}
    for design, sequence in (("parallel", "echo"), ("parallel", "ramsey"), ("ghz", "echo")):
        plan = make_plan("line-6", design=design, sequence=sequence, shots=100_000)
        batches = [simulate(plan, noise, seed=seed) for seed in range(40)]
        for name, work in (("analyze", analyze), ("save_run", save)):
            few = min(seconds(work, plan, batches[:4]) for _ in range(2))
            print(f"{design}, {sequence}, {name}: {seconds(work, plan, batches) / few:.1f}")
