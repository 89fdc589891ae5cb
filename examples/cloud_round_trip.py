"""Export circuits for a cloud, import its results, and analyse them.

A stand-in plays the cloud here, and saves counts as Qiskit does. For a real one, replace
`stand_in_cloud` with submit_ibm.py or submit_google.py. Hours may pass between the steps: all
that the later ones need is in the run folder.
"""

import argparse
import json
from collections import Counter
from pathlib import Path

import cirq

import ghzsense

HIDDEN = {"pairs": [{"qubits": [4, 8], "correlation": 0.6}]}


def stand_in_cloud(manifest: Path, results: Path) -> None:
    """Run each exported circuit, and save its counts under its id with bit 0 rightmost."""
    sampler, counts = ghzsense.ProbeSampler("ibm_kingston", HIDDEN, seed=1), {}
    for entry in json.loads(manifest.read_text())["circuits"]:
        circuit = cirq.read_json(manifest.parent / entry["file"])
        shots = sampler.run(circuit, repetitions=entry["shots"]).measurements[entry["id"]]
        counts[entry["id"]] = Counter("".join(map(str, row[::-1])) for row in shots.tolist())
    results.write_text(json.dumps(counts))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path, help="a new folder for the run")
    run = parser.parse_args().run

    plan = ghzsense.make_plan("ibm_kingston", qubits="4-8", shots=200_000)
    ghzsense.save_run(run, plan)
    manifest = ghzsense.export_circuits(plan, run / "circuits" / "cirq", "cirq")

    stand_in_cloud(manifest, run / "results.json")

    plan, _ = ghzsense.load_run(run)
    ghzsense.save_run(run, plan, ghzsense.read_results(plan, run / "results.json", vendor="qiskit"))
    estimate = ghzsense.analyze(*ghzsense.load_run(run))
    for pair in estimate.pairs:
        print(f"{pair.qubits}: correlation {pair.correlation:+.2f} ± {pair.correlation_stderr:.2f}")
    print(*estimate.warnings, sep="\n")


if __name__ == "__main__":
    main()
