"""Runs, answers and files of a release, which later releases must still open and agree with.

tests/data/pinned-v2.zip is what `python -P tests/pinned.py FILE.zip` writes with commit aebf585 on
PYTHONPATH. It uses the public interface alone.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import ghzsense

PAIR = {"qubits": [0, 3], "correlation": 0.6}
PLAIN = {"pairs": [PAIR]}
READOUT = {"readout_0_to_1": 0.01, "readout_1_to_0": 0.04}
FAULTY = {
    "every_qubit": READOUT | {"t1_us": 200, "warm_start": 0.02, "over_rotation": 0.02},
    "pairs": [PAIR, {"qubits": [1, 2], "correlation": -0.5}],
}
DRIFTING = {"every_qubit": READOUT | {"drift_khz": 2, "detuning_khz": 6}, "pairs": [PAIR]}
SHARED_DRIFT = {
    "every_qubit": {"drift_khz": 4},
    "pairs": [{"qubits": [0, 3], "drift_correlation": 0.9}],
}
DEAD = {"qubits": [{"id": 1, "readout_0_to_1": 0.5, "readout_1_to_0": 0.5}], "pairs": [PAIR]}
GAUSSIAN = {
    "every_qubit": {"t2_us": 600, "slow_khz": 4},
    "pairs": [{"qubits": [0, 3], "slow_correlation": 0.7}],
}
HIDDEN_ZZ = {"pairs": [PAIR, *({"qubits": [q, 4], "zz_khz": 4} for q in (0, 2))]}
MODE = {"common_modes": [{"share": 0.2}], "pairs": [{"qubits": [0, 3], "correlation": 0.4}]}
LINE = {"lines": [{"frequency_khz": 80, "rms_khz": 4, "qubits": [0, 3]}]}
ZZ = {"pairs": [PAIR, {"qubits": [1, 2], "zz_khz": 12}]}
RAMSEY = {"sequence": "ramsey"}
INTERLEAVED = {"order": "interleaved"}

# By name: the design, the noise, the plan's other arguments, and how the run goes on.
RUNS = {
    "parallel": ("parallel", PLAIN, {}, {}),
    "parallel-nothing": ("parallel", {}, {}, {}),
    "parallel-faulty": ("parallel", FAULTY, {}, {}),
    "parallel-dead": ("parallel", DEAD, {}, {}),
    "parallel-cpmg": ("parallel", LINE, {"sequence": "cpmg-80khz"}, {}),
    "parallel-sequences": ("parallel", DRIFTING, {"sequence": "ramsey,echo"}, INTERLEAVED),
    "parallel-sequential": ("parallel", DRIFTING, RAMSEY, {}),
    "parallel-interleaved": ("parallel", DRIFTING, RAMSEY, INTERLEAVED),
    "parallel-shared-drift": ("parallel", SHARED_DRIFT, RAMSEY, INTERLEAVED),
    "parallel-counts": ("parallel", PLAIN, RAMSEY, {"counts": True}),
    "parallel-gaussian": ("parallel", GAUSSIAN, RAMSEY, {}),
    "parallel-hidden-zz": ("parallel", HIDDEN_ZZ, {}, {}),
    "parallel-mode": ("parallel", MODE, {"qubits": "0-7", "shots": 120_000}, {}),
    "parallel-phases": ("parallel", ZZ, {"phases": True}, {}),
    "parallel-repeats": ("parallel", PLAIN, {"shots": 20_000}, {"repeats": 3}),
    "parallel-ramsey-repeats": ("parallel", DRIFTING, RAMSEY | {"shots": 30_000}, {"repeats": 3}),
    "parallel-refined": ("parallel", FAULTY, {"shots": 30_000}, {"refine": {}}),
    "parallel-confirmed": ("parallel", PLAIN, {}, {"refine": {"confirm": True}}),
    "pairs": ("pairs", PLAIN, {}, {}),
    "pairs-faulty": ("pairs", FAULTY, {}, {}),
    "pairs-interleaved": ("pairs", DRIFTING, RAMSEY, INTERLEAVED),
    "pairs-sequential": ("pairs", DRIFTING, RAMSEY, {}),
    "pairs-refined": ("pairs", PLAIN, {"shots": 40_000}, {"refine": {}}),
    "ghz": ("ghz", PLAIN, {}, {}),
    "ghz-nothing": ("ghz", {}, {}, {}),
    "ghz-faulty": ("ghz", FAULTY, {}, {}),
    "ghz-cpmg": ("ghz", PLAIN, {"sequence": "cpmg-80khz"}, {}),
    "ghz-interleaved": ("ghz", DRIFTING, RAMSEY, INTERLEAVED),
    "ghz-phases": ("ghz", ZZ, {"phases": True, "shots": 200_000}, {}),
    "ghz-repeats": ("ghz", PLAIN, {"shots": 40_000}, {"repeats": 2}),
    "ghz-confirmed": ("ghz", PLAIN, {}, {"refine": {"confirm": True}}),
}


def make_run(design, noise, planned, story):
    """A plan and its batches."""
    planned = {"qubits": "0-4", "shots": 80_000} | planned
    plan, order = ghzsense.make_plan("line-8", design=design, **planned), story.get("order")
    seeds = range(story.get("repeats", 1))
    batches = [ghzsense.simulate(plan, noise, seed=seed, order=order) for seed in seeds]
    if story.get("counts"):
        batches = [ghzsense.Batch(dict(b.counts), b.origin, b.truth) for b in batches]
    if "refine" in story:
        first, plan = plan, ghzsense.refine(plan, batches, **story["refine"])
        new = plan.probes.keys() - first.probes.keys()
        batches.append(ghzsense.simulate(plan, noise, seed=9, only=new, order=order))
    return plan, batches


def write_samples(runs, folder):
    """One file of each format that is not part of a run's folder."""
    folder.mkdir()
    plan, batches = ghzsense.load_run(runs / "parallel-phases")
    estimate = ghzsense.analyze(plan, batches)
    before = ghzsense.analyze(*ghzsense.load_run(runs / "parallel-nothing"))
    ghzsense.save_device(ghzsense.updated_profile(estimate), folder / "profile.json")
    noise = ghzsense.Noise(**(FAULTY | MODE | LINE)).as_dict()
    (folder / "noise.json").write_text(json.dumps(noise))
    comparison = ghzsense.compare(before, estimate).to_dict()
    (folder / "comparison.json").write_text(json.dumps(comparison))
    ghzsense.write_csv(estimate, folder / "tables")
    ghzsense.export_circuits(plan, folder / "circuits", "csv")


def write(archive):
    with tempfile.TemporaryDirectory() as root:
        runs = Path(root) / "runs"
        for name, recipe in RUNS.items():
            ghzsense.save_run(runs / name, *make_run(*recipe))
            answer = ghzsense.analyze(*ghzsense.load_run(runs / name)).to_dict()
            (runs / f"{name}.json").write_text(json.dumps(answer))
        write_samples(runs, Path(root) / "samples")
        shutil.make_archive(str(archive.with_suffix("")), "zip", root)


if __name__ == "__main__":
    write(Path(sys.argv[1]))
