"""The processor time and memory of each command as a whole process, on a large chip.

    python benchmarks/speed.py [--device grid-64x64] [--shots 2m] [--sequence ramsey] [STAGE ...]

The unit is one single-threaded float32 Gram product of a 200,000 × 1,024 array, in the same run.
"""

import argparse
import os
import subprocess
import sys
import tempfile

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
GRAM = """
import time, numpy
shots = numpy.ones((200_000, 1024), numpy.float32)
start = time.process_time()
shots.T @ shots
print(time.process_time() - start)
"""
STAGES = ("plan", "export", "simulate", "analyze", "report")


def python(*arguments: str) -> tuple[str, float, float]:
    """What a Python process prints, its processor time in seconds, and its peak memory in MB."""
    command, pipe = [sys.executable, *arguments], subprocess.PIPE
    with subprocess.Popen(command, env=os.environ | ONE_THREAD, stdout=pipe, text=True) as process:
        assert process.stdout is not None
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(arguments)} failed.")
    return printed, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stages", nargs="*", default=STAGES)
    parser.add_argument("--device", default="grid-32x32")
    parser.add_argument("--shots", default="200k")
    parser.add_argument("--sequence", default="echo")
    parser.add_argument("--order", default="sequential")
    args = parser.parse_args()
    unit_s = min(float(python("-c", GRAM)[0]) for _ in range(2))
    print(f"The unit is {unit_s:.2f} s.")
    options = {
        "plan": [
            "--design",
            "parallel",
            "--device",
            args.device,
            "--shots",
            args.shots,
            "--sequence",
            args.sequence,
        ],
        "export": ["--format", "qasm3"],
        "simulate": ["--order", args.order],
    }
    with tempfile.TemporaryDirectory() as run:
        for stage in STAGES:
            if stage in (*args.stages, "plan", "simulate"):
                _, time_s, peak_mb = python("-m", "ghzsense", stage, run, *options.get(stage, []))
                print(
                    f"{stage}: {time_s:.1f} s, {time_s / unit_s:.1f} units, {peak_mb:.0f} MB",
                    flush=True,
                )


if __name__ == "__main__":
    main()
