"""A noise file and a profile, merged into the arrays of the master equation."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ghzsense.arrays import Complexes, Floats
from ghzsense.errors import InputError
from ghzsense.model.device import Device, Qubit
from ghzsense.model.noise import GIVEN, Noise, QubitValues
from ghzsense.units import RAD_PER_US_PER_KHZ
from ghzsense.wording import some_qubits

DEFAULT_T2_US = 50.0
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Physics:
    """The noise of some qubits, all others resting in |0⟩. Rates and frequencies are in 1/µs."""

    qubits: tuple[int, ...]
    white: Complexes  # C = V + iT, without relaxation
    slow: Floats  # the covariance of the slow part of δ
    slow_time_us: float | None
    relaxation: Floats  # 1/T1
    detuning: Floats  # δ
    coupling: Floats  # J, symmetric
    readout: Floats  # a row a qubit: the chances of 0→1 and of 1→0
    crosstalk: tuple[tuple[int, int, float], ...]  # two ids and a probability
    gate_errors: dict[tuple[int, ...], float]  # by ids; every working coupler, in both orders
    notes: tuple[str, ...] = ()

    @cached_property
    def column(self) -> dict[int, int]:
        """Each qubit's index."""
        return {qubit: i for i, qubit in enumerate(self.qubits)}

    @cached_property
    def pull(self) -> Floats:
        """Entry [k, j] is what a classical Z_j adds to δ_k / 2, through ZZ and through T."""
        return self.white.imag.T - self.coupling

    @property
    def total_diagonal(self) -> Floats:
        """1/(2 T2): each qubit's white dephasing with its relaxation."""
        return self.white.real.diagonal() + self.relaxation / 4

    def on(self, qubits: Sequence[int]) -> "Physics":
        """The same for fewer qubits. Those left out still shift their neighbours' frequencies."""
        keep = np.array([self.column[q] for q in qubits], dtype=int)
        square = np.ix_(keep, keep)
        resting = np.ones(len(self.qubits))
        resting[keep] = 0
        return replace(
            self,
            qubits=tuple(qubits),
            white=self.white[square],
            slow=self.slow[square],
            relaxation=self.relaxation[keep],
            detuning=self.detuning[keep] + 2 * self.pull[keep] @ resting,
            coupling=self.coupling[square],
            readout=self.readout[keep],
        )

    def slow_kernel(self, waits_us: Sequence[float]) -> Floats:
        """The covariance of the integrals of unit slow noise over consecutive waits."""
        t = np.array(waits_us)
        if self.slow_time_us is None:
            return np.outer(t, t)
        x = np.maximum(t / self.slow_time_us, 1e-300)
        ends = np.cumsum(x)
        gap = np.maximum(np.subtract.outer(ends - x, ends), 0)
        reach = -t * np.expm1(-x) / x
        kernel = np.outer(reach, reach) * np.exp(-gap - gap.T)
        # The closed form of the diagonal loses its digits where the noise is nearly static.
        series = 1 - x / 3 + x**2 / 12
        np.fill_diagonal(kernel, t**2 * np.where(x < 1e-3, series, 2 * (1 + np.expm1(-x) / x) / x))
        return kernel


def unphysical_rows(matrix: Complexes | Floats) -> list[int]:
    """The rows most to blame if a Hermitian matrix is not positive semidefinite."""
    size = np.abs(matrix.diagonal())
    if not matrix.any():
        return []
    # Scaled to a unit diagonal, so that a quiet qubit is judged as strictly as a noisy one.
    scale = np.sqrt(np.maximum(size, _ROUNDING * np.abs(matrix).max()))
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    if values[0] >= -_ROUNDING * len(matrix):
        return []
    weight = np.abs(vectors[:, 0])
    return np.flatnonzero(weight > 0.2 * weight.max()).tolist()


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
            elif pure < -_ROUNDING * relaxation[i]:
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
    """Fill in what lies off the diagonals."""
    at, white, slow = physics.column, physics.white, physics.slow
    square = np.ix_(*[np.array([at[q.id] for q in noise.qubits], dtype=int)] * 2)
    if noise.matrix_per_us is not None:
        white[square] = noise.matrix_per_us
    if noise.imaginary_per_us is not None:
        white[square] += 1j * np.array(noise.imaginary_per_us)
    scales = {"correlation": physics.total_diagonal, "slow_correlation": slow.diagonal()}
    for pair in noise.pairs:
        j, k = (at[q] for q in pair.qubits)
        value = {}
        for field, scale in scales.items():
            correlation = getattr(pair, field) or 0.0
            if correlation and (quiet := [q for q in pair.qubits if scale[at[q]] <= 0]):
                needs = "t2_us" if field == "correlation" else "slow_khz"
                raise InputError(
                    f"{name}: pair {list(pair.qubits)} has a {field}, but there is no such noise "
                    f"on {some_qubits(quiet)}. Give {needs} there, or in every_qubit."
                )
            value[field] = correlation and correlation * math.sqrt(scale[j] * scale[k])
        entry = complex(pair.value_per_us or value["correlation"], pair.imaginary_per_us or 0.0)
        white[j, k] += entry
        white[k, j] += entry.conjugate()
        slow[j, k] = slow[k, j] = value["slow_correlation"]
        if pair.zz_khz is not None:
            physics.coupling[j, k] = physics.coupling[k, j] = pair.zz_khz * RAD_PER_US_PER_KHZ / 4


def _add_couplers(physics: Physics, noise: Noise, device: Device) -> None:
    own = {frozenset(pair.qubits): pair for pair in noise.pairs}
    for ends, coupler in device.by_pair.items():
        if all(q in physics.column for q in ends):
            sources = own.get(frozenset(ends)), noise.every_coupler, noise.perfect or coupler
            j, k = (physics.column[q] for q in ends)
            physics.coupling[j, k] = (_first("zz_khz", *sources) or 0.0) * RAD_PER_US_PER_KHZ / 4
            if coupler.usable:
                physics.gate_errors[ends] = _first("gate_error", *sources) or 0.0


def _check_names(noise: Noise, device: Device, named: set[int], name: str) -> None:
    if unknown := sorted(named - device.by_id.keys()):
        raise InputError(
            f"{name}: {device.name} has no {some_qubits(unknown)}. Use the device's own ids, "
            f"which run from {min(device.by_id)} to {max(device.by_id)}."
        )
    for pair in noise.pairs:
        if pair.gate_error is not None and pair.qubits not in device.by_pair:
            raise InputError(
                f"{name}: pair {list(pair.qubits)} has a gate_error, but {device.name} has no "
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
    if rows := unphysical_rows(physics.slow):
        raise InputError(
            f"{name}: the slow correlations are not positive semidefinite on "
            f"{some_qubits(physics.qubits[i] for i in rows)}, so no noise has them. Weaken them."
        )


def resolve(noise: Noise, device: Device, qubits: Iterable[int], name: str = GIVEN) -> Physics:
    """The noise on these qubits of the device. All of it is checked, whichever are asked for."""
    wanted = tuple(qubits)
    named = {q.id for q in noise.qubits}.union(*(pair.qubits for pair in noise.pairs))
    _check_names(noise, device, named | set(wanted), name)
    inside = set(wanted)
    ids = tuple(sorted(named | inside | {k for j, k in device.by_pair if j in inside}))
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
        notes=notes,
    )
    _add_couplers(physics, noise, device)
    _add_pairs(physics, noise, name)
    _check_physical(physics, name)
    return physics.on(wanted)
