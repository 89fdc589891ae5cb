"""CPU time and peak memory to import, store, reload and analyse 156-bit shots, by form and size.

Every bit is misread in 3% of shots, so nearly every shot is a distinct outcome: the worst case.
The peer only parses the same file, with the json or csv module, or decodes it to counts with
Qiskit. A last table gives the time to load stored shots, against NumPy reading the same bytes.
Each figure comes from a fresh process. Needs qiskit-ibm-runtime, and Linux or macOS.
"""

import argparse
import csv
import json
import multiprocessing
import resource
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghzsense.importing.api import read_results
from ghzsense.model.batch import Batch, Counts, Job
from ghzsense.model.plan import Plan
from ghzsense.planning.planner import make_plan
from ghzsense.storage.batches import add_batch, load_batches
from ghzsense.storage.batchfile import read_batch, write_batch

FORMS = ("runtime", "counts", "table", "arrays")
STORED = ((5, 50, 50_000), (156, 400, 10**6), (1024, 40, 200_000))  # qubits, circuits, shots
READOUT_ERROR = 0.03


def _shots(plan: Plan) -> Iterator[tuple[str, NDArray[np.bool_]]]:
    """Independent dephasing, drawn directly: the simulator would take far longer than importing."""
    rng = np.random.default_rng(0)
    for circuit, probe in plan.probes.items():
        shots = plan.shots[circuit]
        bits = rng.random((shots, len(plan.qubits)), dtype=np.float32) < READOUT_ERROR
        bits[:, [plan.column[q] for q in probe.flips]] ^= True
        for block in plan.settings[probe.setting].blocks:
            lost = -np.expm1(-len(block.qubits) * probe.wait_us / 100) / 2
            bits[:, plan.column[block.route.root]] ^= rng.random(shots) < lost
        yield circuit, bits


def write(plan: Plan, form: str, path: Path) -> None:
    """Save the plan's shots in one form."""
    from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult
    from qiskit_ibm_runtime import RuntimeEncoder

    arrays = ((c, BitArray.from_bool_array(bits, order="little")) for c, bits in _shots(plan))
    with path.open("w") as stream:
        if form == "runtime":
            pubs = [SamplerPubResult(DataBin(**{circuit: array})) for circuit, array in arrays]
            json.dump(PrimitiveResult(pubs), stream, cls=RuntimeEncoder)
        elif form == "table":
            stream.write("circuit,bitstring,count\n")
            for circuit, array in arrays:
                stream.writelines(f"{circuit},{k},{n}\n" for k, n in array.get_counts().items())
        else:
            entries: Iterator[dict[str, Any]] = (
                ({c: array.get_counts()} for c, array in arrays)
                if form == "counts"
                else ({c: bits.view(np.uint8).tolist()} for c, bits in _shots(plan))
            )
            for index, entry in enumerate(entries):
                stream.write((", " if index else "{") + json.dumps(entry)[1:-1])
            stream.write("}")


def _peak_mb() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6


def ours(plan: Plan, form: str, path: Path) -> tuple[float, float, float, float]:
    """Seconds to read, to store and reload, and to analyse; and the peak in MB."""
    from ghzsense.api import analyze

    marks = [time.process_time()]
    batch = read_results(plan, path, vendor="qiskit")
    marks.append(time.process_time())
    add_batch(path.parent / "counts", plan, batch)
    del batch
    batches = load_batches(path.parent / "counts", plan)
    marks.append(time.process_time())
    if batches[0].shots != sum(plan.shots.values()):
        raise SystemExit(f"{form}: shots were lost")
    analyze(plan, batches)
    read, store, fit = np.diff([*marks, time.process_time()])
    return read, store, fit, _peak_mb()


def peer(plan: Plan, form: str, path: Path) -> tuple[float, float]:
    """Seconds and peak MB just to have the file's content in Python."""
    if form == "runtime":
        from qiskit_ibm_runtime import RuntimeDecoder
    start = time.process_time()
    with path.open() as stream:
        if form == "runtime":
            result = json.load(stream, cls=RuntimeDecoder)
            _ = [array.get_counts() for pub in result for array in pub.data.values()]
        else:
            _ = list(csv.reader(stream)) if form == "table" else json.load(stream)
    return time.process_time() - start, _peak_mb()


def storing(qubits: int, circuits: int, shots: int) -> tuple[float, float, float, float]:
    """For random shots: bits on disk for each bit, seconds to load, NumPy's, and the peak in MB."""
    rng = np.random.default_rng(0)
    rows = np.packbits(rng.integers(2, size=(shots // circuits, qubits), dtype=np.uint8), axis=1)
    job = Job({f"c{i}": Counts.in_order(qubits, rng.permutation(rows)) for i in range(circuits)})
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "batch.npz"
        write_batch(path, Batch.from_jobs([job], "random"), tuple(range(qubits)), "", {})
        marks = [time.process_time()]
        read_batch(path)
        marks.append(time.process_time())
        np.load(path)["bits"]
        load_s, numpy_s = np.diff([*marks, time.process_time()])
        tracemalloc.start()
        read_batch(path)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        return 8 * path.stat().st_size / (qubits * shots), load_s, numpy_s, peak


def _alone(task: Callable[..., Any], *args: Any) -> Any:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(task, args)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="20,000 shots, as counts")
    parser.add_argument("--forms", nargs="+", choices=FORMS, default=FORMS)
    parser.add_argument("--shots", nargs="+", type=int, default=[10**6, 10**7])
    args = parser.parse_args()
    print("form        shots  file MB  read s  store s  analyse s  peak MB  read/peer  peak/peer")
    for shots in [20_000] if args.quick else args.shots:
        settings = 10 if args.quick else 100
        plan = make_plan("heavy-hex-156", design="ghz", settings=settings, shots=shots)
        for form in ["counts"] if args.quick else args.forms:
            if form == "arrays" and shots > 5 * 10**6:
                continue  # beyond the limit on one file
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder) / "results"
                _alone(write, plan, form, path)
                read, store, fit, peak = _alone(ours, plan, form, path)
                peer_s, peer_peak = _alone(peer, plan, form, path)
                print(
                    f"{form:8}{sum(plan.shots.values()):9}{path.stat().st_size / 1e6:9.0f}"
                    f"{read:8.1f}{store:9.1f}{fit:11.1f}{peak:9.0f}{read / peer_s:11.2f}"
                    f"{peak / peer_peak:11.2f}",
                    flush=True,
                )
    print("\nqubits  circuits    shots  disk bits/bit  load s  load/peer  peak MB")
    for qubits, circuits, shots in STORED[:1] if args.quick else STORED:
        size, load_s, numpy_s, peak = _alone(storing, qubits, circuits, shots)
        ratio = load_s / max(numpy_s, 1e-6)
        print(f"{qubits:6}{circuits:10}{shots:9}{size:15.3f}{load_s:8.2f}{ratio:11.1f}{peak:9.0f}")


if __name__ == "__main__":
    main()
