"""Estimates built by hand, so that the report is tested on every verdict in no time."""

import math
from dataclasses import replace
from functools import cache
from itertools import combinations, pairwise

import numpy as np

from ghzsense.devices.load import load_device
from ghzsense.model.device import Device
from ghzsense.model.estimate import (
    ZZ,
    CommonMode,
    Confirmation,
    Curve,
    DistanceBin,
    Estimate,
    Lifetime,
    Pair,
    Rates,
)
from ghzsense.model.plan import Plan
from ghzsense.model.spectra import Band, PowerBand
from ghzsense.planning.planner import make_plan

IDS = (3, 5, 8, 13, 21)  # never the same as a row's index
HOSTILE = '=1+1 <script>alert("x")</script> $\\frac{$ &amp;'


def chip(name="five", **fields):
    qubits = [{"id": q, "t2_us": 100, **fields} for q in IDS]
    couplers = [{"qubits": IDS[i : i + 2]} for i in range(4)]
    return Device(name=name, qubits=qubits, couplers=couplers)


@cache
def small_plan():
    return make_plan(chip(), settings=8, shots=20_000)


def pair(j, k, correlation):
    return Pair((j, k), 0.005 * correlation, 0.00015, correlation, 0.03, 1e-9)


def estimate(pairs=(), plan=None, **changes):
    """Every qubit has T2 = 100 µs, so c_jj = 0.005/µs."""
    plan = plan or small_plan()
    matrix = 0.005 * np.eye(len(plan.qubits))
    for found in pairs:
        j, k = (plan.column[q] for q in found.qubits)
        matrix[j, k] = matrix[k, j] = found.value_per_us
    waits_us, rates = np.array([0.0, 50, 100]), np.array([0.01, 0.02, 0.03])
    decay = waits_us, np.exp(-waits_us / 100), np.full(3, 0.01), 1.0, 0.01, 2e-4
    whole = Estimate(
        qubits=plan.qubits,
        pairs=tuple(pairs),
        verdict="ok",
        warnings=(),
        matrix_per_us=matrix,
        stderr_per_us=np.full_like(matrix, 0.00015),
        dense=False,
        wait_us=20.0,
        exponential=True,
        detectable_correlation=0.131,
        typical_correlation=0.12,
        alpha=0.02,
        method="default",
        lifetimes=tuple(Lifetime(q, 100.0, 2.0) for q in plan.qubits),
        zz=(),
        imaginary=(),
        detunings=(),
        shots=20_000,
        missing=(),
        origins=("counts.json",),
        truth=None,
        rates=Rates(rates + 0.001, np.full(3, 0.001), rates),
        curves=(*(Curve((q,), *decay) for q in plan.qubits), Curve(plan.qubits[:3], *decay)),
        plan=plan,
    )
    return replace(whole, **changes)


def scored():
    """A simulated run with one pair found, one false and one missed."""
    true = [{"qubits": [13, 3], "correlation": -0.5}, {"qubits": [5, 21], "correlation": 0.1}]
    return estimate([pair(5, 8, 0.2), pair(3, 13, -0.48)], truth={"pairs": true})


def empty():
    """Counts that gave no signal at all."""
    return estimate(
        verdict="no_data",
        matrix_per_us=np.zeros((5, 5)),
        stderr_per_us=np.full((5, 5), np.inf),
        wait_us=None,
        detectable_correlation=None,
        typical_correlation=None,
        lifetimes=tuple(map(Lifetime, IDS)),
        rates=Rates(*np.zeros((3, 0))),
        curves=(),
    )


def hostile(text=HOSTILE):
    """The text wherever a user's file can put it."""
    device = chip(text, label=text).model_copy(update={"source": text, "calibrated": text})
    plan = small_plan().model_copy(update={"device": device})
    return estimate(plan=plan, warnings=(text,), origins=(text,), truth={"description": text})


def bare_plan(device):
    """A plan of all qubits with no circuits."""
    device = load_device(device)
    fields = {"design": "parallel", "sequence": "echo", "seed": 0, "settings": (), "rounds": ()}
    qubits = tuple(sorted(device.by_id))
    return Plan(created_by="test", device=device, qubits=qubits, left_out={}, **fields)


def mode(share=0.15, loadings=None, band_hz=None, count=5):
    return CommonMode(share, 0.01, tuple(loadings or [share**0.5] * count), 1e-9, band_hz)


def surveyed():
    """Three sequences with all that a survey can find. The pair 3, 13 shares only slow noise."""
    edges = (0.01, 0.1, 1, 10, 100, math.inf)
    sizes = ((0.7, 0.2), (0.8, 0.05), (0.1, 0.06), (None, None), (0.0, 0.02))
    bands = tuple(Band(*ends, *size) for ends, size in zip(pairwise(edges), sizes, strict=True))
    spectrum = tuple(PowerBand(b.low_hz, b.high_hz, 1e5 / b.low_hz, 2e4 / b.low_hz) for b in bands)
    test = Confirmation("confirmed", "bell", 0.45, 0.03, 0.5, 0.04)
    white = replace(pair(5, 21, 0.45), confirmed=True, confirmation=test)

    def part(name, pairs, **changes):
        others = tuple(other for other in ("ramsey", "echo", "cpmg-80khz") if other != name)
        fields = {"sequence": name, "other_sequences": others, "max_khz": 100.0}
        found = estimate(pairs, small_plan().model_copy(update=fields), excess_pairs=tuple(pairs))
        return replace(found, measured_per_us=found.matrix_per_us, **changes)

    echo = part(
        "echo",
        [white, *(pair(j, k, 0.15) for j, k in combinations(IDS, 2) if (j, k) != (5, 21))],
        common_modes=(mode(),),
        excess_pairs=(pair(5, 21, 0.3),),
        by_distance=tuple(DistanceBin(d, 0.15, 0.02, 5 - d) for d in range(1, 5)),
        suspect_pairs=(replace(pair(3, 21, 0.18), cause="ZZ may explain it.", blamed=(8,)),),
        warnings=("Only the echo has this warning.",),
    )
    return part(
        "ramsey",
        [replace(pair(3, 13, 0.04), bands=bands)],
        lifetimes=tuple(Lifetime(q, 50.0, 2.0, spectrum=spectrum[:-1]) for q in IDS),
        detectable_share=0.031,
        zz=(ZZ((3, 5), 30.0, 1.0, 1e-9, True), ZZ((8, 21), -2.0, 0.2, 1e-9, False)),
        detectable_zz_khz=0.8,
        notes=("Imaginary parts need `--design ghz`.",),
        others=(echo, part("cpmg-80khz", [pair(5, 8, -0.3)])),
    )
