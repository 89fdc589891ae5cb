"""Submit a run to Google's Quantum Engine, circuit by circuit, and save the results.

    ghzsense export RUN --format cirq
    python examples/submit_google.py RUN                     # a local Willow, without noise
    python examples/submit_google.py RUN --backend PROJECT/PROCESSOR/CONFIG     # a real chip
    ghzsense import RUN RUN/downloads/PROCESSOR

It is safe to stop and run again: saved circuits are skipped, and a submitted one is fetched.
Needs cirq-google.
"""

import argparse
import json
import sys
import uuid
from pathlib import Path
from typing import Any

import cirq
import cirq_google
from cirq_google.engine import virtual_engine_factory

FAKE = "willow_pink"
MOST_FAKE_QUBITS = 20


def connect(backend: str | None) -> tuple[Any, str, str]:
    """The engine, and the names of the processor and of its configuration."""
    if backend is None:
        device = virtual_engine_factory.create_device_from_processor_id(FAKE)
        engine = virtual_engine_factory.create_noiseless_virtual_engine_from_device(FAKE, device)
        return engine, FAKE, ""
    if backend.count("/") != 2:
        sys.exit(f"Cannot read the backend {backend!r}. Write it as PROJECT/PROCESSOR/CONFIG.")
    project, processor, config = backend.split("/")
    return cirq_google.Engine(project_id=project), processor, config


def run_circuit(
    engine: Any,
    processor: Any,
    config: str,
    circuit: cirq.Circuit,
    shots: int,
    path: Path,
    note: Path,
) -> None:
    """Save one circuit's result at `path`. The `note` keeps a job from being sent twice."""
    try:
        if note.exists():
            name = note.read_text().strip()
            job = engine.get_program(name).get_job(name)
        else:
            # We choose the id, so it is on disk before anything is sent.
            name = f"ghzsense-{uuid.uuid4().hex}"
            note.write_text(name)
            job = processor.run_sweep(
                circuit, repetitions=shots, program_id=name, job_id=name, device_config_name=config
            )
        (result,) = job.results()
    except Exception as error:
        sys.exit(
            f"{path.stem}: no result ({error}). Run again to fetch it. "
            f"If the job failed or never arrived, delete {note} to submit it anew."
        )
    draft = path.with_suffix(".tmp")
    cirq.to_json(result, draft)
    draft.replace(path)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description="Submit a run to Google and save the results.")
    parser.add_argument("run", type=Path, help="the run folder")
    parser.add_argument("--backend", help="PROJECT/PROCESSOR/CONFIG (default: a local Willow)")
    args = parser.parse_args(argv)
    folder = args.run / "circuits" / "cirq"
    if not (folder / "manifest.json").is_file():
        sys.exit(f"No circuits in {folder}. Run: ghzsense export {args.run} --format cirq")
    manifest = json.loads((folder / "manifest.json").read_text(encoding="utf-8"))
    engine, name, config = connect(args.backend)
    processor = engine.get_processor(name)
    downloads = args.run / "downloads" / (name if args.backend else f"fake_{name}")
    entries = [e for e in manifest["circuits"] if not (downloads / f"{e['id']}.json").exists()]

    # Check every circuit before paying for any.
    device, circuits = processor.get_device(), []
    for path in (folder / entry["file"] for entry in entries):
        try:
            circuits.append(cirq.read_json(path))
            device.validate_circuit(circuits[-1])
        except (OSError, ValueError) as error:
            sys.exit(f"{path} cannot run on {name}: {error}. Nothing was submitted.")
    print(f"{len(circuits):,} circuits are left to run, and all fit {name}.")
    if not args.backend and any(len(c.all_qubits()) > MOST_FAKE_QUBITS for c in circuits):
        print(f"The fake runs up to {MOST_FAKE_QUBITS} qubits. For more, use ghzsense simulate.")
        return

    notes = args.run / "submitted" / downloads.name
    downloads.mkdir(parents=True, exist_ok=True)
    notes.mkdir(parents=True, exist_ok=True)
    for done, (entry, circuit) in enumerate(zip(entries, circuits, strict=True), start=1):
        path, note = downloads / f"{entry['id']}.json", notes / f"{entry['id']}.txt"
        if not args.backend:
            # A local engine forgets its jobs, and they cost nothing.
            note.unlink(missing_ok=True)
        run_circuit(engine, processor, config, circuit, entry["shots"], path, note)
        print(f"{entry['id']}: saved, {done} of {len(entries)}", flush=True)
    if not args.backend:
        print("These results are simulated: keep them out of a run that will hold the chip's.")
    print(f"Next: ghzsense import {args.run} {downloads}")


if __name__ == "__main__":
    main()
