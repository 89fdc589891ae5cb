"""The processor time of `ghzsense export` as a whole process, on 1,024 qubits.

The unit is one single-threaded float32 Gram product of a 200,000 × 1,024 array, in the same run.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
GRAM = """
import time, numpy
shots = numpy.ones((200_000, 1024), numpy.float32)
start = time.process_time()
shots.T @ shots
print(time.process_time() - start)
"""


def python(*arguments: str) -> tuple[str, float]:
    """What a Python process prints, and its processor time in seconds."""
    before = os.times()
    command = [sys.executable, *arguments]
    done = subprocess.run(command, env=os.environ | ONE_THREAD, check=True, capture_output=True)
    return done.stdout.decode(), sum(os.times()[2:4]) - sum(before[2:4])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--format", default="qasm3")
    args, ratios = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as run:
        options = ["--device", "grid-32x32", "--design", "parallel", "--shots", "200k"]
        python("-m", "ghzsense", "plan", run, *options)
        for _ in range(args.runs):
            unit_s = float(python("-c", GRAM)[0])
            printed, export_s = python("-m", "ghzsense", "export", run, "--format", args.format)
            shutil.rmtree(Path(run) / "circuits")
            ratios.append(export_s / unit_s)
            print(f"{printed.split(' in ')[0]} in {export_s:.2f} s; the unit is {unit_s:.2f} s.")
    print(f"Median: {statistics.median(ratios):.2f} units.")


if __name__ == "__main__":
    main()
