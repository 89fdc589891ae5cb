"""What an analysis found. Qubits go by the device's ids; matrices follow `Estimate.qubits`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from ghzsense._version import __version__
from ghzsense.arrays import Floats
from ghzsense.model.plan import Plan
from ghzsense.model.spectra import Band, PowerBand, Spectra, SpectralLine
from ghzsense.model.warning import RunWarning
from ghzsense.wording import plural

if TYPE_CHECKING:
    import cirq

FORMAT_VERSION = 1

# "ok": the list of pairs stands. With any other verdict there is no list, and a warning says why.
Verdict = Literal["ok", "not_sparse", "too_few_settings", "no_data"]


@dataclass(frozen=True)
class Confirmation:
    """How a confirming round tested a pair, and the size that had got it selected."""

    outcome: Literal["confirmed", "refuted", "undecided"]
    method: Literal["bell", "repeat", "none"]  # routed Bell states, or the first probe again
    correlation: float | None  # from the new shots alone
    stderr: float | None
    first_correlation: float
    first_stderr: float
    note: str = ""


@dataclass(frozen=True)
class Pair:
    """A significant entry c_jk of the dephasing matrix.

    Attributes:
        correlation: c_jk / sqrt(c_jj c_kk).
        p_value: The chance of so clear a signal on any of the pairs and bands that were tried.
        bands: The correlation against frequency, from Ramsey shots in order.
        confirmed: None until a confirming round decides. Once True, the sizes are that round's.
        cause: In `suspect_pairs` only, why the pair is in doubt.
        blamed: There too, the qubits whose ZZ may explain it.
        bound: "at least" if the noise was too strong for the wait to show its whole size.
    """

    qubits: tuple[int, int]
    value_per_us: float
    stderr_per_us: float
    correlation: float
    correlation_stderr: float
    p_value: float
    bands: tuple[Band, ...] = field(default=(), repr=False)
    confirmed: bool | None = None
    confirmation: Confirmation | None = field(default=None, repr=False)
    cause: str | None = field(default=None, repr=False)
    blamed: tuple[int, ...] = field(default=(), repr=False)
    bound: Literal["at least"] | None = field(default=None, repr=False)


@dataclass(frozen=True)
class CommonMode:
    """One field that many qubits feel. It gives the pair j, k the correlation g_j g_k.

    Attributes:
        share: The mean of g², which is the field's part of a typical qubit's dephasing.
        loadings: g, in the order of `Estimate.qubits`.
        band_hz: The range of frequencies of a slow mode, and None for a mode of the whole matrix.
    """

    share: float
    stderr: float
    loadings: tuple[float, ...] = field(repr=False)
    p_value: float | None = None
    band_hz: tuple[float, float] | None = None


@dataclass(frozen=True)
class DistanceBin:
    """The mean correlation of all `pairs` pairs that lie `distance` couplers apart."""

    distance: int
    correlation: float
    stderr: float
    pairs: int


@dataclass(frozen=True)
class ZZ:
    """A significant conditional frequency shift, 4J/2π."""

    qubits: tuple[int, int]
    khz: float
    stderr_khz: float
    p_value: float
    coupled: bool  # whether the profile has a coupler between the two


@dataclass(frozen=True)
class Lifetime:
    """One qubit's T2 (T2* without echo), the time in which its coherence falls to 1/e.

    Times are None where the qubit gave no signal. With a `bound`, the true T2 is at least or at
    most `t2_us`. `exponent` is 1 for an exponential decay and 2 for a Gaussian one. Pure dephasing
    is 1/T2 − 1/(2 T1), with the profile's T1 taken as exact. The `spectrum` of its frequency
    needs Ramsey shots in order.
    """

    qubit: int
    t2_us: float | None = None
    t2_stderr_us: float | None = None
    bound: Literal["at least", "at most"] | None = None
    exponent: float = 1.0
    pure_dephasing_per_us: float | None = None
    pure_dephasing_stderr_per_us: float | None = None
    spectrum: tuple[PowerBand, ...] = field(default=(), repr=False)


@dataclass(frozen=True)
class Detuning:
    """δ/2π of one qubit: midway between the two states of each partner in `zz`, others at rest."""

    qubit: int
    khz: float
    stderr_khz: float


@dataclass(frozen=True, eq=False, repr=False)
class Curve:
    """A measured decay and its fit, contrast·exp(−(rate·t)^exponent)."""

    qubits: tuple[int, ...]
    waits_us: Floats
    coherence: Floats
    stderr: Floats
    contrast: float
    rate_per_us: float
    rate_stderr_per_us: float
    exponent: float = 1.0
    bound: Literal["lower", "upper"] | None = None  # the rate is only such a bound

    def __repr__(self) -> str:
        return f"<Curve of qubits {self.qubits}: {self.rate_per_us:.3g} per µs>"

    def decay(self, wait_us: float) -> float:
        """−ln of the fitted coherence, beyond the loss of contrast."""
        return float((self.rate_per_us * wait_us) ** self.exponent)


class Rates(NamedTuple):
    """Each probed state's decay rate, beside what the matrix predicts for it."""

    measured_per_us: Floats
    stderr_per_us: Floats
    predicted_per_us: Floats


_JSON_FIELDS = (
    *("qubits", "pairs", "verdict", "warnings", "warning_codes", "notes", "simulated", "wait_us"),
    *("exponential", "detectable_correlation", "typical_correlation", "alpha", "method", "shots"),
    *("suspect_pairs", "common_modes", "detectable_share", "excess_pairs", "by_distance"),
    *("slow_modes", "zz", "detectable_zz_khz", "imaginary", "detunings", "passed_khz"),
    *("missing", "lifetimes", "dense", "matrix_per_us", "stderr_per_us", "measured_per_us"),
    *("started_at", "lines"),
)


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """The dephasing matrix of a run, and all that is needed to judge it.

    The fields are those of the run's first sequence, and `by_sequence` has an estimate for each.

    Attributes:
        qubits: The ids of the qubits, in the order of every matrix.
        pairs: The significant pairs, strongest first.
        verdict: "ok" if that list stands, even an empty one. Otherwise a warning says why not.
        warnings: What qualifies the result. Each is a string with a `code`.
        notes: What this kind of run cannot see, and how to measure it.
        matrix_per_us: V at `wait_us`, positive semidefinite: the total diagonal, relaxation
            included, and the significant pairs. Where `dense`, every measured entry instead.
        stderr_per_us: The error of every entry, infinite where nothing was measured.
        detectable_correlation: What would be found with 90% probability on nine pairs in ten.
        typical_correlation: The same on half of the pairs.
        alpha: The level of the test: about this share of all runs list a false pair.
        lifetimes: Each qubit's T2 and spectrum.
        suspect_pairs: Covariances that ZZ may explain, and pairs that failed confirmation.
        common_modes: The fields that many qubits feel. `slow_modes` are those of the slow bands.
        detectable_share: The share of a common mode that would be found with 90% probability.
        excess_pairs: The pairs that stand above the common modes, with their size above them.
        by_distance: The mean correlation at each distance on the chip.
        zz: The significant ZZ, from a plan with phases. `imaginary` has t_jk = −t_kj for j < k.
        detectable_zz_khz: The ZZ that would be found with 90% probability on nine pairs in ten.
        detunings: Each qubit's detuning, from Ramsey.
        lines: The narrow lines in Ramsey shots, which are taken out before pairs are tested.
    """

    qubits: tuple[int, ...]
    pairs: tuple[Pair, ...]
    verdict: Verdict
    warnings: tuple[RunWarning, ...]
    matrix_per_us: Floats
    stderr_per_us: Floats
    dense: bool
    wait_us: float | None
    exponential: bool | None
    detectable_correlation: float | None
    typical_correlation: float | None
    alpha: float
    method: str
    lifetimes: tuple[Lifetime, ...]
    zz: tuple[ZZ, ...]
    imaginary: tuple[Pair, ...]
    detunings: tuple[Detuning, ...]
    shots: int
    missing: tuple[str, ...]  # circuits without counts
    origins: tuple[str, ...]  # of the batches
    truth: dict[str, Any] | None  # a simulated run's noise file
    rates: Rates
    curves: tuple[Curve, ...]  # of single qubits, then of GHZ states
    plan: Plan  # all of it, with this estimate's sequence as its first
    notes: tuple[str, ...] = ()
    suspect_pairs: tuple[Pair, ...] = ()
    common_modes: tuple[CommonMode, ...] = ()
    slow_modes: tuple[CommonMode, ...] = ()
    detectable_share: float | None = None
    excess_pairs: tuple[Pair, ...] = ()
    by_distance: tuple[DistanceBin, ...] = ()
    detectable_zz_khz: float | None = None
    spectra: Spectra | None = None
    # Every entry as it was measured, significant or not, in the designs that measure each one.
    measured_per_us: Floats | None = None
    zz_khz: Floats | None = None
    zz_stderr_khz: Floats | None = None
    others: tuple["Estimate", ...] = ()  # of the sequences after the first
    started_at: str | None = None  # when the first shot ran, in ISO form and UTC, if that is known
    lines: tuple[SpectralLine, ...] = ()

    def __repr__(self) -> str:
        found = plural(len(self.pairs), "pair") if self.verdict == "ok" else self.verdict
        return (
            f"<Estimate: {found} among {len(self.qubits)} qubits, {self.sequence}, "
            f"{plural(len(self.warnings), 'warning')}>"
        )

    @property
    def sequence(self) -> str:
        """The name of the sequence that these fields are of."""
        return self.plan.sequence

    @property
    def by_sequence(self) -> Mapping[str, "Estimate"]:
        """Each sequence's estimate, by its name."""
        return {estimate.sequence: estimate for estimate in (self, *self.others)}

    @property
    def passed_khz(self) -> float | None:
        """The centre of the frequencies that the sequence passed. Ramsey's is zero."""
        if self.wait_us is None:
            return None
        return self.plan.pulse_sequence.passed_khz(self.wait_us, self.plan.device.timing)

    @property
    def warning_codes(self) -> tuple[str, ...]:
        """The code of each of `warnings`."""
        return tuple(warning.code for warning in self.warnings)

    @property
    def simulated(self) -> bool:
        """Whether the shots came from ghzsense's simulator."""
        return self.truth is not None

    def noise_model(self) -> "cirq.NoiseModel":
        """The measured noise for your own Cirq circuits, with any common modes, ZZ and detunings.

        It acts during `cirq.wait`, on the qubits that `to_cirq` uses: `GridQubit`s on Google's
        chips and `LineQubit(id)` elsewhere. Relaxation enters only as the dephasing that it causes.

        Raises:
            InputError: If the verdict is not "ok".
        """
        from ghzsense.simulation.measured import measured_noise_model

        return measured_noise_model(self)

    def _repr_html_(self) -> str:
        from ghzsense.report.tables import estimate_html

        return estimate_html(self)

    def to_dict(self) -> dict[str, Any]:
        """What `ghzsense analyze --json` prints. An infinite error becomes None."""
        plain = {
            name: {
                "sequence": name,
                **{key: to_plain(getattr(estimate, key)) for key in _JSON_FIELDS},
            }
            for name, estimate in self.by_sequence.items()
        }
        return {
            "format_version": FORMAT_VERSION,
            "created_by": f"ghzsense {__version__}",
            "device": self.plan.device.name,
            "design": self.plan.design,
            **plain[self.sequence],
            "by_sequence": plain,
        }


def to_plain(value: Any) -> Any:
    """Records, arrays and warnings as what JSON can hold."""
    if isinstance(value, np.ndarray):
        return np.where(np.isfinite(value), value, None).tolist()  # type: ignore[call-overload]
    if isinstance(value, np.generic):
        value = value.item()
    if is_dataclass(value):
        return {item.name: to_plain(getattr(value, item.name)) for item in fields(value)}
    if isinstance(value, tuple | list):
        return [to_plain(item) for item in value]
    if isinstance(value, str):
        return str.__str__(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value
