"""The noise file: what a simulated chip does, beyond or instead of what its profile says."""

import math
import os
from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_validator, model_validator

from ghzsense.errors import InputError
from ghzsense.files import Record, check_version, read_json, validate
from ghzsense.model.batch import Order
from ghzsense.model.device import Id, Positive, Probability
from ghzsense.wording import plural

FORMAT_VERSION = 2
GIVEN = "the given noise"  # what messages call noise that came from no file
REMEDY = "See docs/simulation.md."
_SINCE_VERSION_2 = {
    *("warm_start", "over_rotation", "phase_error_rad", "gate_durations", "common_modes", "lines"),
    *("drift_khz", "drift_band_hz", "drift_correlation", "drift_below_hz", "walk_khz", "t2_wander"),
    *("jump_khz", "jump_every_s", "jump_correlation", "order", "job_gap_s"),
}

# The bounds lie far beyond any chip, and keep every product finite.
Time = Annotated[float, Field(ge=1e-6)]
Signed = Annotated[float, Field(ge=-1e9, le=1e9)]
Size = Annotated[float, Field(ge=0, le=1e9)]
Correlation = Annotated[float, Field(ge=-1, le=1)]
Hertz = Annotated[float, Field(ge=1e-8, le=1e6)]
Rows = tuple[tuple[Signed, ...], ...]


class QubitValues(Record):
    """What a qubit may be given. None leaves the value to the next source."""

    t1_us: Time | None = None
    t2_us: Time | None = None  # of the white noise and relaxation together
    dephasing_per_us: Size | None = None  # c_jj, instead of t2_us
    slow_khz: Size | None = None  # the standard deviation of a slowly varying detuning
    detuning_khz: Signed | None = None
    readout_0_to_1: Probability | None = None
    readout_1_to_0: Probability | None = None
    gate_error: Probability | None = None
    warm_start: Annotated[float, Field(ge=0, le=0.5)] | None = None  # the chance to start in |1⟩
    over_rotation: Annotated[float, Field(ge=-1, le=1)] | None = None  # of each pulse's angle
    drift_khz: Size | None = None  # the rms of 1/f noise within `drift_band_hz`
    walk_khz: Size | None = None  # the rms distance that a random walk covers in one minute
    jump_khz: Size | None = None  # the distance between a telegraph's two frequencies
    jump_every_s: Annotated[float, Field(ge=1e-3, le=1e9)] | None = None  # on average
    t2_wander: Annotated[float, Field(ge=0, le=2)] | None = None  # the relative rms of c_jj

    @property
    def sets_dephasing(self) -> bool:
        """Whether c_jj is given here, in either way."""
        return self.t2_us is not None or self.dephasing_per_us is not None

    @model_validator(mode="after")
    def _one_dephasing(self) -> "QubitValues":
        if self.t2_us is not None and self.dephasing_per_us is not None:
            raise ValueError("give t2_us or dephasing_per_us, not both")
        return self


class QubitNoise(QubitValues):
    """One qubit, by the device's id."""

    id: Id


class CouplerValues(Record):
    """What a coupler may be given."""

    zz_khz: Signed | None = None
    gate_error: Probability | None = None
    phase_error_rad: Annotated[float, Field(ge=-math.pi, le=math.pi)] | None = None


class PairNoise(CouplerValues):
    """Any two qubits [j, k], coupled or not."""

    qubits: tuple[Id, Id]
    correlation: Correlation | None = None  # relative to the diagonal with relaxation
    value_per_us: Signed | None = None  # V_jk, instead of correlation
    imaginary_per_us: Signed | None = None  # T_jk = −T_kj
    slow_correlation: Correlation | None = None
    drift_correlation: Correlation | None = None
    drift_below_hz: Hertz | None = None  # the two share their drift only below this frequency
    jump_correlation: Correlation | None = None
    readout_crosstalk: Probability | None = None  # that each reports the other's state

    @model_validator(mode="after")
    def _consistent(self) -> "PairNoise":
        if self.qubits[0] == self.qubits[1]:
            raise ValueError(f"qubit {self.qubits[0]} is paired with itself")
        if self.correlation is not None and self.value_per_us is not None:
            raise ValueError("give correlation or value_per_us, not both")
        if self.drift_below_hz is not None and self.drift_correlation is None:
            raise ValueError("drift_below_hz needs a drift_correlation")
        return self


class SharedField(Record):
    """One fluctuating field, and the qubits that feel it: by default all, with the same sign."""

    qubits: Annotated[tuple[Id, ...], Field(min_length=1)] | None = None
    signs: tuple[Literal[-1, 1], ...] | None = None

    @model_validator(mode="after")
    def _one_for_each_qubit(self) -> "SharedField":
        if self.qubits and len(set(self.qubits)) < len(self.qubits):
            raise ValueError("a qubit is listed twice")
        for name in ("signs", "loadings"):
            given = getattr(self, name, None)
            if given is not None and (not self.qubits or len(given) != len(self.qubits)):
                raise ValueError(f'{name} needs "qubits", and one entry for each of them')
        return self


class LineNoise(SharedField):
    """A narrow line in the qubits' frequency noise. One slower than the shots keeps its phase."""

    frequency_khz: Annotated[float, Field(gt=0, le=1e9)]
    rms_khz: Size
    constant_amplitude: bool = False  # a pure tone; otherwise a faster line is Gaussian noise


class ModeNoise(SharedField):
    """A common mode: it gives the pair j, k the correlation g_j g_k, and changes no T2."""

    share: Probability | None = None  # the mean of g² over its qubits
    loadings: tuple[Correlation, ...] | None = None  # g, instead of share and signs
    of: Literal["white", "slow", "drift"] = "white"

    @model_validator(mode="after")
    def _one_size(self) -> "ModeNoise":
        if (self.share is None) == (self.loadings is None) or (self.signs and self.loadings):
            raise ValueError("give either a share, with signs if they differ, or loadings")
        return self


class GateDurations(Record):
    """How long the noise acts during each layer of gates. None takes the profile's value."""

    one_qubit_ns: Annotated[float, Field(ge=0, le=1e6)] | None = None
    two_qubit_ns: Annotated[float, Field(ge=0, le=1e6)] | None = None


class Noise(Record):
    """The true noise of a simulation. What it leaves out takes the profile's value.

    With `perfect`, what it leaves out is absent instead. A qubit's own entry wins over
    `every_qubit`, and a pair's over `every_coupler`. The arguments are the fields of a noise file,
    which docs/simulation.md lists.

    Raises:
        ValueError: If a field is unknown, out of range, or contradicts another.

    >>> noise = Noise(every_qubit={"t2_us": 40}, pairs=[{"qubits": [0, 3], "correlation": 0.4}])
    >>> noise.pairs[0].qubits
    (0, 3)
    """

    format_version: Literal[2] = 2
    description: str | None = None
    perfect: bool = False
    every_qubit: QubitValues = QubitValues()
    every_coupler: CouplerValues = CouplerValues()
    qubits: tuple[QubitNoise, ...] = ()  # a bare id will do
    pairs: tuple[PairNoise, ...] = ()
    matrix_per_us: Rows | None = None  # V over `qubits`, without relaxation
    imaginary_per_us: Rows | None = None  # T over `qubits`
    slow_time_us: Positive | None = None  # the slow noise's correlation time; None is static
    common_modes: tuple[ModeNoise, ...] = ()
    lines: tuple[LineNoise, ...] = ()
    gate_durations: GateDurations | None = None  # `true` will do for the profile's
    drift_band_hz: tuple[Hertz, Hertz] = (0.01, 1000.0)
    order: Order | None = None  # of the shots within a job; None is the vendor's habit
    job_gap_s: Annotated[float, Field(ge=0, le=1e7)] = 0.0  # from one job's end to the next's start

    def __repr__(self) -> str:
        parts = {"pair": self.pairs, "common mode": self.common_modes, "line": self.lines}
        return f"<Noise: {', '.join(plural(len(part), name) for name, part in parts.items())}>"

    @field_validator("format_version", mode="before")
    @classmethod
    def _migrate(cls, given: Any) -> Any:
        return FORMAT_VERSION if given == 1 else given  # version 2 only added fields

    @field_validator("gate_durations", mode="before")
    @classmethod
    def _on_or_off(cls, given: Any) -> Any:
        return ({} if given else None) if isinstance(given, bool) else given

    @field_validator("qubits", mode="before")
    @classmethod
    def _bare_ids(cls, given: Any) -> Any:
        if not isinstance(given, list | tuple | range | np.ndarray):
            return given
        return [q if isinstance(q, dict | QubitNoise) else {"id": q} for q in given]

    @field_validator("matrix_per_us", "imaginary_per_us", mode="before")
    @classmethod
    def _real_rows(cls, given: Any) -> Any:
        # As lists, complex entries are refused; NumPy's would lose their imaginary parts.
        return given.tolist() if isinstance(given, np.ndarray) else given

    @model_validator(mode="after")
    def _consistent(self) -> "Noise":
        for qubit, count in Counter(q.id for q in self.qubits).items():
            if count > 1:
                raise ValueError(f"qubit {qubit} is listed twice")
        for pair, count in Counter(frozenset(p.qubits) for p in self.pairs).items():
            if count > 1:
                raise ValueError(f"pair {sorted(pair)} is listed twice; merge its entries")
        if self.drift_band_hz[0] >= self.drift_band_hz[1]:
            raise ValueError("drift_band_hz must be a lower frequency and then a higher one")
        if self.matrix_per_us is not None:
            self._check_matrix("matrix_per_us", 1, ("correlation", "value_per_us"))
            for entry in self.qubits:
                if entry.sets_dephasing:
                    raise ValueError(f"qubit {entry.id} has its dephasing in matrix_per_us already")
        if self.imaginary_per_us is not None:
            self._check_matrix("imaginary_per_us", -1, ("imaginary_per_us",))
        return self

    def _check_matrix(self, name: str, sign: int, rivals: tuple[str, ...]) -> None:
        rows, ids = getattr(self, name), [q.id for q in self.qubits]
        if not ids:
            raise ValueError(f'{name} needs "qubits", the ids of its rows')
        if len(rows) != len(ids) or any(len(row) != len(ids) for row in rows):
            raise ValueError(f"{name} must be {len(ids)} × {len(ids)}, a row for each of qubits")
        matrix = np.array(rows)
        gap = np.abs(matrix - sign * matrix.T)
        if gap.max() > 1e-9 * np.abs(matrix).max():
            j, k = np.unravel_index(gap.argmax(), gap.shape)
            raise ValueError(
                f"{name} must be {'symmetric' if sign > 0 else 'antisymmetric'}, "
                f"and is not at qubits {ids[j]} and {ids[k]}"
            )
        for pair in self.pairs:
            if set(pair.qubits) <= set(ids) and any(getattr(pair, r) is not None for r in rivals):
                raise ValueError(f"pair {list(pair.qubits)} has its value in {name} already")

    def as_dict(self) -> dict[str, Any]:
        """The content of the noise file, under the oldest format version that can state it."""
        fields = self.model_dump(mode="json", exclude_defaults=True)
        if self.qubits:
            fields["qubits"] = [
                {"id": q["id"], **q} if len(q) > 1 else q["id"] for q in fields["qubits"]
            ]
        if self.pairs:
            fields["pairs"] = [{"qubits": p["qubits"], **p} for p in fields["pairs"]]
        # Runs compare their noise in this form, so what version 1 could state stays as it was.
        parts = [fields, *(fields.get(key, {}) for key in ("every_qubit", "every_coupler"))]
        parts += [p for key in ("qubits", "pairs") for p in fields.get(key, ()) if type(p) is dict]
        newer = any(_SINCE_VERSION_2.intersection(part) for part in parts)
        return {"format_version": FORMAT_VERSION if newer else 1, **fields}


def load_noise(path: str | Path) -> Noise:
    """Read a noise file."""
    data = read_json(Path(path))
    check_version(data, str(path), FORMAT_VERSION)
    return validate(Noise, data, str(path), REMEDY)


NoiseLike = Noise | dict[str, Any] | str | Path | None


def named_noise(noise: NoiseLike) -> tuple[Noise, str]:
    """The record from any way of giving it, and what messages should call it."""
    if noise is None:
        return Noise(), "the profile's noise"
    if isinstance(noise, Noise):
        return noise, GIVEN
    if isinstance(noise, dict):
        check_version(noise, GIVEN, FORMAT_VERSION)
        return validate(Noise, noise, GIVEN, REMEDY), GIVEN
    if isinstance(noise, str | os.PathLike):
        return load_noise(noise), str(noise)
    raise InputError(
        f"Expected a Noise or a noise file's path, got a {type(noise).__name__}. "
        "For a matrix, pass Noise(qubits=ids, matrix_per_us=matrix)."
    )
