"""Submit a run to IBM, job by job, and save the counts.

    ghzsense export RUN --format qasm3
    python examples/submit_ibm.py RUN                           # IBM's local fake of the chip
    python examples/submit_ibm.py RUN --backend ibm_kingston    # the chip itself: this is billed
    ghzsense import RUN RUN/downloads/ibm_kingston --from qiskit

It is safe to stop and run again: saved jobs are skipped, and a submitted one is fetched by its id.
Needs qiskit-ibm-runtime, with qiskit-aer for the fake or a saved account for a chip.
"""

import argparse
import json
import math
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.transpiler import Target
from qiskit_ibm_runtime import QiskitRuntimeService, SamplerV2, fake_provider
from qiskit_ibm_runtime.utils.validations import validate_isa_circuits

MOST_FAKE_QUBITS = 16
ANGLES = {"pi": math.pi, "pi / 2": math.pi / 2, "-pi / 2": -math.pi / 2}


def load(text: str, target: Any) -> QuantumCircuit:
    """An exported file as a circuit that fits the target, with its delays in the chip's samples.

    `qiskit.qasm3.loads` reads these files too, but takes seconds for each one of a whole chip.
    """
    declaration, *statements = text[text.index("\nbit[") :].strip().splitlines()
    width, name = re.findall(r"bit\[(\d+)\] (\w+);", declaration)[0]
    bits = ClassicalRegister(int(width), name)
    circuit = QuantumCircuit(QuantumRegister(target.num_qubits, "q"), bits, name=name)
    grid = math.lcm(target.granularity, target.pulse_alignment, target.acquire_alignment)
    for line in statements:
        qubits = [int(q) for q in re.findall(r"\$(\d+)", line)]
        if match := re.match(rf"{name}\[(\d+)\] = measure", line):
            circuit.measure(*qubits, int(match[1]))
        elif match := re.match(r"delay\[(\d+)ns\]", line):
            samples = int(match[1]) * 1e-9 / target.dt
            if abs(samples - grid * round(samples / grid)) > 1e-3:
                raise ValueError(f"a wait of {match[1]} ns is off the chip's time grid")
            circuit.delay(round(samples), *qubits)
        elif match := re.match(r"rz\((-?pi / 2|pi)\)", line):
            circuit.rz(ANGLES[match[1]], *qubits)
        elif match := re.match(r"(sx|x|cz|cx|ecr|barrier) ", line):
            getattr(circuit, match[1])(*qubits)
        else:
            raise ValueError(f"{line!r} is not one of IBM's gates")
    validate_isa_circuits([circuit], target)
    return circuit


def cut_down(target: Any, qubits: set[int]) -> Any:
    """A simulator with the fake's noise on these qubits. A whole chip's takes seconds a circuit."""
    from qiskit_aer import AerSimulator
    from qiskit_aer.noise import NoiseModel

    part = Target(dt=target.dt, qubit_properties=target.qubit_properties)
    for name in {"rz", "sx", "x", "cz", "cx", "ecr", "delay", "measure"} & set(target):
        kept = {on: values for on, values in target[name].items() if qubits.issuperset(on)}
        part.add_instruction(target.operation_from_name(name), kept)
    return AerSimulator(noise_model=NoiseModel.from_backend(AerSimulator(target=part)))


def run_job(
    path: Path, note: Path, submit: Callable[[], Any], fetch: Callable[[str], Any] | None
) -> None:
    """Save one job's counts at `path`. The `note` keeps a paid job from being sent twice."""
    if fetch is None:
        job = submit()
    elif not note.exists():
        note.parent.mkdir(parents=True, exist_ok=True)
        note.touch(exist_ok=False)
        job = submit()
        print(f"{path.stem}: submitted as {job.job_id()}", flush=True)
        note.write_text(job.job_id())
    elif job_id := note.read_text().strip():
        job = fetch(job_id)
    else:
        sys.exit(
            f"{path.stem} was interrupted while being submitted. Look for its tag among your jobs "
            f"at IBM. If it is there, write its id into {note}. If not, delete that file."
        )
    try:
        result = job.result()
    except Exception as error:
        sys.exit(
            f"{path.stem}: no result ({error}). Run again to fetch it. "
            f"If the job itself failed, delete {note} to submit it anew."
        )
    counts = {name: bits.get_counts() for pub in result for name, bits in pub.data.items()}
    draft = path.with_suffix(".tmp")
    draft.write_text(json.dumps(counts))
    draft.replace(path)


def connect(name: str | None, device: str) -> tuple[Any, Callable[[str], Any] | None]:
    """The backend, and for a real one the way to fetch a job by its id."""
    if name is None or name.startswith("fake_"):
        place = (name or device).split("_")[:2][-1].title()
        for fake in (f"Fake{place}", f"Fake{place}V2"):
            if hasattr(fake_provider, fake):
                return getattr(fake_provider, fake)(), None
        sys.exit(f"IBM has no fake of {name or device}. Name one, as in --backend fake_kingston.")
    if device.startswith("ibm_") and not device.startswith(name):
        sys.exit(f"The run was planned for {device}, not {name}. Plan one for {name}.")
    service = QiskitRuntimeService()
    return service.backend(name), service.job


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description="Submit a run to IBM and save the counts.")
    parser.add_argument("run", type=Path, help="the run folder")
    parser.add_argument("--backend", help="a real chip, such as ibm_kingston (default: its fake)")
    args = parser.parse_args(argv)
    folder = args.run / "circuits" / "qasm3"
    if not (folder / "manifest.json").is_file():
        sys.exit(f"No circuits in {folder}. Run: ghzsense export {args.run} --format qasm3")
    manifest = json.loads((folder / "manifest.json").read_text(encoding="utf-8"))
    backend, fetch = connect(args.backend, manifest["device"])
    downloads = args.run / "downloads" / backend.name
    jobs = [job for job in manifest["jobs"] if not (downloads / f"{job['name']}.json").exists()]

    # Check every circuit before paying for any.
    files = {entry["id"]: folder / entry["file"] for entry in manifest["circuits"]}
    circuits = {}
    for name in (name for job in jobs for name in job["circuits"]):
        try:
            circuits[name] = load(files[name].read_text(encoding="utf-8"), backend.target)
        except Exception as error:
            sys.exit(f"{files[name]} cannot run on {backend.name}: {error}. Nothing was submitted.")
    print(f"{len(circuits):,} circuits are left to run, and all fit {backend.name}.")
    mode = backend
    if fetch is None and circuits:
        steps = ((circuit, step) for circuit in circuits.values() for step in circuit.data)
        used = {circuit.find_bit(q).index for circuit, step in steps for q in step.qubits}
        if len(used) > MOST_FAKE_QUBITS:
            print(f"The fake runs up to {MOST_FAKE_QUBITS} qubits. For more: ghzsense simulate.")
            return
        mode = cut_down(backend.target, used)

    sampler = SamplerV2(mode=mode)
    # Each of these would change the noise that is being measured.
    sampler.options.dynamical_decoupling.enable = False
    sampler.options.twirling.enable_gates = False
    sampler.options.twirling.enable_measure = False
    downloads.mkdir(parents=True, exist_ok=True)
    for job in jobs:

        def submit(job: dict[str, Any] = job) -> Any:
            sampler.options.environment.job_tags = ["ghzsense", job["name"], job["circuits"][0]]
            return sampler.run([circuits[name] for name in job["circuits"]], shots=job["shots"])

        note = args.run / "submitted" / backend.name / f"{job['name']}.txt"
        run_job(downloads / f"{job['name']}.json", note, submit, fetch)
        print(f"{job['name']}: saved", flush=True)
    if fetch is None:
        print("These counts are simulated: keep them out of a run that will hold the chip's.")
    print(f"Next: ghzsense import {args.run} {downloads} --from qiskit")


if __name__ == "__main__":
    main()
