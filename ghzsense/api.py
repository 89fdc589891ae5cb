"""The public analyses: each reads its input, calls `analysis/`, and has `report/` word it."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ghzsense._version import __version__
from ghzsense.analysis.advice import spoilt_caveats
from ghzsense.analysis.analyze import analyze_run
from ghzsense.analysis.compare import compare_estimates
from ghzsense.analysis.fringes import analyze_sweep
from ghzsense.devices.load import load_device
from ghzsense.errors import InputError
from ghzsense.importing.sweep_arrays import from_arrays
from ghzsense.importing.sweep_naming import Ids, name_qubits, parse_ids
from ghzsense.importing.sweep_table import read_sweep
from ghzsense.model.batch import Batch
from ghzsense.model.comparison import Comparison
from ghzsense.model.conclusion import Conclusion
from ghzsense.model.device import Device
from ghzsense.model.estimate import Estimate, Pair
from ghzsense.model.plan import Plan
from ghzsense.reading.run import read_run
from ghzsense.reading.sweep import read_points
from ghzsense.recovery.api import METHODS
from ghzsense.report.notes import word_notes
from ghzsense.report.warnings import word_warnings
from ghzsense.stats.significance import DEFAULT_ALPHA, check_alpha
from ghzsense.wording import some_qubits


def _in_words(conclusion: Conclusion) -> Estimate:
    def worded(pair: Pair) -> Pair:
        if pair.qubits in conclusion.causes:
            pair = replace(pair, cause=" ".join(word_notes(conclusion.causes[pair.qubits])))
        if pair.confirmation:
            note = " ".join(word_notes(conclusion.test_notes[pair.qubits]))
            pair = replace(pair, confirmation=replace(pair.confirmation, note=note))
        return pair

    estimate = conclusion.estimate
    return replace(
        estimate,
        pairs=tuple(map(worded, estimate.pairs)),
        suspect_pairs=tuple(map(worded, estimate.suspect_pairs)),
        excess_pairs=tuple(map(worded, estimate.excess_pairs)),
        warnings=word_warnings(conclusion.warnings),
        notes=word_notes(conclusion.notes),
    )


def analyze(
    plan: Plan,
    batches: Batch | Iterable[Batch],
    *,
    alpha: float = DEFAULT_ALPHA,
    method: str = "default",
) -> Estimate:
    """Estimate the dephasing matrix from whatever shots the plan has so far.

    Args:
        plan: From `make_plan`, `refine` or `load_run`.
        batches: From `execute`, `read_results` or `simulate`, or a list of such, which add up.
        alpha: The accepted chance that the lists of pairs hold a false one, over all pairs, bands
            and sequences. ZZ and imaginary parts are one more list, at the same level.
        method: For the ghz design, one of the paper's programs in place of the default fit.

    Returns:
        The estimate of the first sequence, whose `by_sequence` has those of all.

    Raises:
        InputError: If there are no shots, or they are of another plan.

    >>> import ghzsense
    >>> plan = ghzsense.make_plan("line-4", design="parallel", shots=50_000)
    >>> shots = ghzsense.simulate(plan, {"pairs": [{"qubits": [0, 3], "correlation": 0.6}]})
    >>> ghzsense.analyze(plan, shots).pairs[0].qubits
    (0, 3)
    """
    check_alpha(alpha)
    if method not in METHODS:
        raise InputError(f"Unknown method {method!r}. Choose from {', '.join(METHODS)}.")
    first, *others = map(_in_words, analyze_run(read_run(plan, batches), alpha, method))
    return replace(first, others=tuple(others))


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
    points, faults = read_points(sweep, np.argsort(ids).tolist())
    signs = None if negative is None else np.isin(plan.qubits, backwards)
    conclusion = analyze_sweep(plan, points, signs, alpha, has_device=device is not None)
    warnings = (*spoilt_caveats(faults), *conclusion.warnings)
    return replace(
        _in_words(replace(conclusion, warnings=warnings)),
        shots=sum(point.shots.count for point in points),
        origins=(Path(sweep.name).name,),
        notes=(*sweep.notes, *notes),
    )


def compare(
    before: Estimate, after: Estimate, *later: Estimate, alpha: float = DEFAULT_ALPHA
) -> Comparison:
    """List the common modes, pairs, ZZ and T2 values that changed over some runs of a chip.

    The plans may differ. The runs are compared on the qubits and sequences that they share.
    Among three or more, a change may be a step, a slow ramp, or a spike in one run.

    Args:
        before: The earlier run, from `analyze` or `analyze_fringes`.
        after: The later run, which must have shots of its own.
        later: Any further runs. With these, runs that all have dates are put in that order.
        alpha: The accepted chance that the whole list holds a false change.

    Returns:
        The changes, with what qualifies them. `render_comparison` makes a page of it.

    Raises:
        InputError: If the runs are of different chips, or share no qubit or no sequence.

    >>> import ghzsense
    >>> plan = ghzsense.make_plan("line-4", design="parallel", shots=100_000)
    >>> noise = {"pairs": [{"qubits": [0, 3], "correlation": 0.45}]}
    >>> before = ghzsense.analyze(plan, ghzsense.simulate(plan, noise, seed=1))
    >>> after = ghzsense.analyze(plan, ghzsense.simulate(plan, seed=2))
    >>> [(change.kind, change.qubits) for change in compare(before, after).changes]
    [('pair', (0, 3))]
    """
    check_alpha(alpha)
    for run in (runs := (before, after, *later)):
        if not isinstance(run, Estimate):
            raise InputError(
                f"compare takes estimates, not a {type(run).__name__}. For a run's folder, "
                "pass ghzsense.analyze(*ghzsense.load_run(folder))."
            )
    comparison, caveats = compare_estimates(runs, alpha)
    return replace(comparison, warnings=word_warnings(caveats))
