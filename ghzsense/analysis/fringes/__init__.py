"""Analysing a simultaneous Ramsey sweep that ghzsense did not plan."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ghzsense._version import __version__
from ghzsense.analysis.analyze import check_alpha
from ghzsense.analysis.fringes import advice, singles
from ghzsense.analysis.fringes.fit import estimate_from
from ghzsense.analysis.fringes.naming import Ids, name_qubits, parse_ids
from ghzsense.analysis.fringes.sweep import from_arrays, to_points
from ghzsense.analysis.fringes.table import read_sweep
from ghzsense.devices.load import load_device
from ghzsense.errors import InputError
from ghzsense.model.device import Device
from ghzsense.model.estimate import Estimate
from ghzsense.model.plan import Plan
from ghzsense.stats.significance import DEFAULT_ALPHA
from ghzsense.wording import some_qubits


def analyze_fringes(
    waits_us: ArrayLike | str | Path,
    bits: ArrayLike | None = None,
    *,
    phases_rad: ArrayLike | None = None,
    counts: ArrayLike | None = None,
    qubits: Ids | None = None,
    device: str | Path | Device | None = None,
    negative: Ids | None = None,
    alpha: float = DEFAULT_ALPHA,
) -> Estimate:
    """Find the correlated dephasing in a Ramsey sweep that ran on several qubits at once.

    Args:
        waits_us: The wait of each entry of `bits`. Or else a table's path, in place of all four
            arrays: see docs/fringes.md.
        bits: 0, 1, or NaN for a lost qubit, with the shape (shots, qubits) or
            (waits, shots, qubits). Keep each wait's shots in the order in which they ran.
        phases_rad: The last pulse's phase for each entry: 0 reads X, and π/2 reads Y.
        counts: How often each row of bits came up, if more than once.
        qubits: The id of each column. The default is a table's headings, or else 0, 1, ...
        device: The chip. Pairs that its ZZ can explain then go to `suspect_pairs`.
        negative: The qubits whose fringes turn the other way, where the phases do not tell. By
            default none do, and a warning says so. An empty list says that this is known.
        alpha: The accepted chance that the list of pairs holds a false one.

    Returns:
        An estimate like that of a planned Ramsey run. Its plan has no circuits.

    Raises:
        InputError: If the shots cannot be read, do not fit the device, or have too few waits.

    >>> rng, waits_us = np.random.default_rng(0), np.linspace(0, 20, 41)
    >>> fields = rng.normal(1.5, 0.1, (41, 300, 2))  # in rad/µs, new in every shot
    >>> phases = fields[..., [0, 0, 1]] * waits_us[:, None, None]  # qubits 0 and 1 share one
    >>> bits = rng.random(phases.shape) < np.sin(phases / 2) ** 2
    >>> [pair.qubits for pair in analyze_fringes(waits_us, bits).pairs]
    [(0, 1)]
    """
    check_alpha(alpha)
    if not isinstance(waits_us, str | os.PathLike):
        sweep = from_arrays(waits_us, bits, phases_rad, counts)
    elif bits is None and phases_rad is None and counts is None:
        sweep = read_sweep(Path(waits_us))
    else:
        raise InputError("Give either a table's path or arrays, not both.")
    ids, chip, notes = name_qubits(sweep, qubits, None if device is None else load_device(device))
    backwards = parse_ids("negative", [] if negative is None else negative)
    if absent := sorted(set(backwards) - set(ids)):
        raise InputError(f"{sweep.name}: has no {some_qubits(absent)}, which --negative names.")
    plan = Plan(
        created_by=f"ghzsense {__version__}",
        design="fringes",
        sequence="ramsey",
        seed=0,
        qubits=tuple(sorted(ids)),
        left_out={},
        device=chip,
        settings=(),
        rounds=(),
    )
    points = to_points(sweep, np.argsort(ids).tolist())
    fringes = singles.fit_fringes(points, np.isin(plan.qubits, backwards))
    estimate = replace(
        estimate_from(plan, points, fringes, alpha),
        shots=int(sweep.counts.sum()),
        origins=(Path(sweep.name).name,),
        notes=(*sweep.notes, *notes),
    )
    warnings = advice.warnings(estimate, points, fringes, device is None, negative is None)
    return replace(estimate, warnings=warnings)
