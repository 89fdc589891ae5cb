"""A noise file and a profile, merged into the arrays of the master equation."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.errors import InputError
from ghzsense.model.device import Device, Qubit
from ghzsense.model.noise import GIVEN, Noise, PairNoise, QubitValues, SharedField
from ghzsense.simulation.correlations import (
    check_positive,
    common_modes,
    felt_by,
    pair_covariance,
)
from ghzsense.simulation.drift import resolve_drift
from ghzsense.simulation.gaussian import ROUNDING, unphysical_rows
from ghzsense.simulation.physics import Line, Physics
from ghzsense.units import RAD_PER_US_PER_KHZ
from ghzsense.wording import some_qubits

DEFAULT_T2_US = 50.0


def _first(field: str, *sources: Any) -> Any:
    return next((v for s in sources if (v := getattr(s, field, None)) is not None), None)


def _from_profile(qubit: Qubit) -> QubitValues:
    """The profile's values. Slow noise makes up the gap between T2* and T2."""
    t2_us, star_us = qubit.t2_us or qubit.t2_star_us, qubit.t2_star_us
    values = {name: getattr(qubit, name, None) for name in QubitValues.model_fields}
    if t2_us and star_us and star_us < t2_us:
        values["slow_khz"] = math.sqrt(2 * (1 - star_us / t2_us)) / star_us / RAD_PER_US_PER_KHZ
    return QubitValues.model_construct(**(values | {"t2_us": t2_us}))  # type: ignore[arg-type]


def _diagonal(
    noise: Noise, sources: dict[int, list[QubitValues]], relaxation: Floats, wanted: Sequence[int]
) -> tuple[Floats, tuple[str, ...]]:
    """Each qubit's pure dephasing, and notes on the wanted ones whose T2 is not as given."""
    rows = noise.matrix_per_us or ()
    in_matrix = {q.id: row[i] for i, (q, row) in enumerate(zip(noise.qubits, rows, strict=False))}
    diagonal = np.zeros(len(sources))
    guessed, floored = set(), set()
    for i, (q, own) in enumerate(sources.items()):
        source = next((s for s in own if s.sets_dephasing), None)
        if q in in_matrix:
            diagonal[i] = in_matrix[q]
        elif source and source.dephasing_per_us is not None:
            diagonal[i] = source.dephasing_per_us
        elif source or not noise.perfect:
            pure = 1 / (2 * (_first("t2_us", source) or DEFAULT_T2_US)) - relaxation[i] / 4
            diagonal[i] = max(pure, 0.0)
            if source is None:
                guessed.add(q)
            elif pure < -ROUNDING * relaxation[i]:
                floored.add(q)
    notes = []
    if found := [q for q in wanted if q in guessed]:
        notes.append(
            f"No T2 is given for {some_qubits(found)}: simulated with {DEFAULT_T2_US:g} µs."
        )
    if found := [q for q in wanted if q in floored]:
        notes.append(f"T2 exceeds 2 T1 on {some_qubits(found)}: simulated with T2 = 2 T1.")
    return diagonal, tuple(notes)


def _add_pairs(physics: Physics, noise: Noise, name: str) -> None:
    """Fill in the white noise and the ZZ that lie off the diagonals."""
    at, white = physics.column, physics.white
    square = np.ix_(*[np.array([at[q.id] for q in noise.qubits], dtype=int)] * 2)
    if noise.matrix_per_us is not None:
        white[square] = noise.matrix_per_us
    if noise.imaginary_per_us is not None:
        white[square] += 1j * np.array(noise.imaginary_per_us) * (1 - np.eye(len(noise.qubits)))
    total = physics.total_diagonal
    for pair in noise.pairs:
        j, k = (at[q] for q in pair.qubits)
        value = pair.value_per_us or pair_covariance(pair, "correlation", total, at, name)
        entry = complex(value, pair.imaginary_per_us or 0.0)
        white[j, k] += entry
        white[k, j] += entry.conjugate()
        slow = pair_covariance(pair, "slow_correlation", physics.slow.diagonal(), at, name)
        physics.slow[j, k] = physics.slow[k, j] = slow
        if pair.zz_khz is not None:
            physics.coupling[j, k] = physics.coupling[k, j] = pair.zz_khz * RAD_PER_US_PER_KHZ / 4


def _with_modes(
    physics: Physics, noise: Noise, drift_rms: Floats, wanted: Sequence[int], name: str
) -> Physics:
    """Add the common modes, with a note if some qubits could not bear their part."""
    at, total, pure = physics.column, physics.total_diagonal, physics.white.real.diagonal()
    white = common_modes(noise, "white", total, at, name)
    taken = np.sum(white**2, axis=0)
    # Relaxation is part of the total and cannot be shared. More than the total is a mistake.
    capped = (taken > pure * (1 + ROUNDING)) & (taken <= total * (1 + ROUNDING))
    white[:, capped] *= np.sqrt(np.maximum(pure[capped], 0) / taken[capped])
    slow = common_modes(noise, "slow", physics.slow.diagonal(), at, name)
    for matrix, modes in (physics.white, white), (physics.slow, slow):
        if len(modes):
            matrix += modes.T @ modes * (1 - np.eye(len(at)))
    drift = common_modes(noise, "drift", drift_rms**2, at, name)
    rows = {"white": iter(white), "slow": iter(slow), "drift": iter(drift)}
    notes = physics.notes
    if found := [q for q in wanted if capped[at[q]]]:
        notes += (
            f"The common mode was weakened on {some_qubits(found)}, where it would exceed the "
            "dephasing that relaxation leaves within T2.",
        )
    listed = tuple((mode.of, next(rows[mode.of])) for mode in noise.common_modes)
    return replace(physics, modes=listed, notes=notes)


def _add_couplers(physics: Physics, noise: Noise, device: Device) -> None:
    own = {frozenset(pair.qubits): pair for pair in noise.pairs}
    for ends, coupler in device.by_pair.items():
        if all(q in physics.column for q in ends):
            sources = own.get(frozenset(ends)), noise.every_coupler, noise.perfect or coupler
            j, k = (physics.column[q] for q in ends)
            physics.coupling[j, k] = (_first("zz_khz", *sources) or 0.0) * RAD_PER_US_PER_KHZ / 4
            if coupler.usable:
                physics.gate_errors[ends] = _first("gate_error", *sources) or 0.0
                physics.phase_errors[ends] = _first("phase_error_rad", *sources) or 0.0


def _gate_us(noise: Noise, device: Device, name: str) -> tuple[float, float]:
    if noise.gate_durations is None:
        return 0.0, 0.0
    one, two = (
        _first(field, noise.gate_durations, device.timing)
        for field in ("one_qubit_ns", "two_qubit_ns")
    )
    if one is None or two is None:
        raise InputError(
            f"{name}: the profile of {device.name} does not say how long its gates take. Write, "
            'for instance, "gate_durations": {"one_qubit_ns": 30, "two_qubit_ns": 100}.'
        )
    return one / 1e3, two / 1e3


def _check_names(noise: Noise, device: Device, named: set[int], name: str) -> None:
    if unknown := sorted(named - device.by_id.keys()):
        raise InputError(
            f"{name}: {device.name} has no {some_qubits(unknown)}. Use the device's own ids, "
            f"which run from {min(device.by_id)} to {max(device.by_id)}."
        )
    for pair in noise.pairs:
        for field in ("gate_error", "phase_error_rad"):
            if getattr(pair, field) is not None and pair.qubits not in device.by_pair:
                raise InputError(
                    f"{name}: pair {list(pair.qubits)} has a {field}, but {device.name} has no "
                    "coupler there. Leave it out."
                )


def _check_physical(physics: Physics, name: str) -> None:
    if rows := unphysical_rows(physics.white):
        hint = (
            " Relaxation is part of T2 but cannot be correlated."
            if physics.relaxation[rows].any()
            else ""
        )
        raise InputError(
            f"{name}: the dephasing matrix is not positive semidefinite on "
            f"{some_qubits(physics.qubits[i] for i in rows)}, so no noise has it.{hint} "
            "Weaken the correlations there, or give those qubits more dephasing."
        )
    check_positive(physics.slow, "slow", physics.qubits, name)
    if (physics.drift.wander.any() or physics.coherent_errors) and physics.white.imag.any():
        raise InputError(
            f"{name}: imaginary parts cannot be simulated together with t2_wander, over_rotation, "
            "phase_error_rad or gate_durations. Leave one or the other out."
        )


def resolve(noise: Noise, device: Device, qubits: Iterable[int], name: str = GIVEN) -> Physics:
    """The noise on these qubits of the device. All of it is checked, whichever are asked for."""
    wanted = tuple(qubits)
    groups: list[PairNoise | SharedField] = [*noise.pairs, *noise.lines, *noise.common_modes]
    named = {q.id for q in noise.qubits}.union(*(group.qubits or () for group in groups))
    _check_names(noise, device, named | set(wanted), name)
    inside = set(wanted)
    ids = tuple(sorted(named | inside | {k for j, k in device.by_pair if j in inside}))
    at = {q: i for i, q in enumerate(ids)}
    own = {q.id: [q] for q in noise.qubits}
    sources: dict[int, list[QubitValues]] = {q: [*own.get(q, []), noise.every_qubit] for q in ids}
    if not noise.perfect:
        for q in ids:
            sources[q].append(_from_profile(device.by_id[q]))

    def values(field: str, absent: float = 0.0) -> Floats:
        return np.array([_first(field, *sources[q]) or absent for q in ids])

    relaxation = 1 / values("t1_us", math.inf)
    diagonal, notes = _diagonal(noise, sources, relaxation, wanted)
    physics = Physics(
        qubits=ids,
        white=np.diag(diagonal).astype(complex),
        slow=np.diag((values("slow_khz") * RAD_PER_US_PER_KHZ) ** 2),
        slow_time_us=noise.slow_time_us,
        relaxation=relaxation,
        detuning=values("detuning_khz") * RAD_PER_US_PER_KHZ,
        coupling=np.zeros((len(ids), len(ids))),
        readout=np.column_stack([values("readout_0_to_1"), values("readout_1_to_0")]),
        crosstalk=tuple(
            (*p.qubits, p.readout_crosstalk) for p in noise.pairs if p.readout_crosstalk
        ),
        gate_errors={(q,): r for q, r in zip(ids, values("gate_error").tolist(), strict=True)},
        warm=values("warm_start"),
        over_rotation=values("over_rotation"),
        phase_errors={},
        gate_us=_gate_us(noise, device, name),
        lines=tuple(
            Line(
                line.frequency_khz * RAD_PER_US_PER_KHZ,
                line.rms_khz * RAD_PER_US_PER_KHZ * felt_by(line, at),
                line.constant_amplitude,
            )
            for line in noise.lines
        ),
        pulse_us=device.timing.pulse_ns / 1e3,
        drift=resolve_drift(noise, at, values, name),
        notes=notes,
    )
    _add_couplers(physics, noise, device)
    _add_pairs(physics, noise, name)
    physics = _with_modes(physics, noise, values("drift_khz") * RAD_PER_US_PER_KHZ, wanted, name)
    _check_physical(physics, name)
    return physics.on(wanted)
