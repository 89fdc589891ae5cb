"""What an analysis found. Qubits go by the device's ids; matrices follow `Estimate.qubits`."""

import math
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from ghzsense._version import __version__
from ghzsense.arrays import Floats
from ghzsense.errors import InputError
from ghzsense.estimation.lifetime import Curve
from ghzsense.planning.plan import Plan
from ghzsense.recovery.significance import make_psd

if TYPE_CHECKING:
    import cirq

FORMAT_VERSION = 1

# "ok": the list of pairs stands. With any other verdict there is no list, and a warning says why.
Verdict = Literal["ok", "not_sparse", "too_few_settings", "no_data"]


@dataclass(frozen=True)
class Pair:
    """A significant entry c_jk. `p_value` allows for all the pairs that were tried."""

    qubits: tuple[int, int]
    value_per_us: float
    stderr_per_us: float
    correlation: float
    correlation_stderr: float
    p_value: float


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
    is 1/T2 − 1/(2 T1), with the profile's T1 taken as exact.
    """

    qubit: int
    t2_us: float | None = None
    t2_stderr_us: float | None = None
    bound: Literal["at least", "at most"] | None = None
    exponent: float = 1.0
    pure_dephasing_per_us: float | None = None
    pure_dephasing_stderr_per_us: float | None = None


@dataclass(frozen=True)
class Detuning:
    """δ/2π of one qubit, midway between its measured neighbours' two states."""

    qubit: int
    khz: float
    stderr_khz: float


class Rates(NamedTuple):
    """Each probed state's decay rate, beside what the matrix predicts for it."""

    measured_per_us: Floats
    stderr_per_us: Floats
    predicted_per_us: Floats


@dataclass(frozen=True, eq=False)
class Estimate:
    """The dephasing matrix of a run, and all that is needed to judge it.

    `matrix_per_us` is positive semidefinite and holds the total diagonal, relaxation included, and
    the significant `pairs`. Where `dense`, it holds every measured entry instead. `stderr_per_us`
    gives the error of every entry, infinite where nothing was measured. Both apply at `wait_us`.
    `detectable_correlation` would have been found with 90% probability on nine pairs in ten, and
    `typical_correlation` on the median pair. At most `alpha` of all runs hold a false pair.
    """

    qubits: tuple[int, ...]
    pairs: tuple[Pair, ...]
    verdict: Verdict
    warnings: tuple[str, ...]
    matrix_per_us: Floats = field(repr=False)
    stderr_per_us: Floats = field(repr=False)
    dense: bool
    wait_us: float | None
    exponential: bool | None
    detectable_correlation: float | None
    typical_correlation: float | None
    alpha: float
    method: str
    lifetimes: tuple[Lifetime, ...] = field(repr=False)
    # Empty unless the plan measures phases. `imaginary` holds t_jk = −t_kj for j < k.
    zz: tuple[ZZ, ...]
    imaginary: tuple[Pair, ...]
    detunings: tuple[Detuning, ...] = field(repr=False)
    shots: int
    missing: tuple[str, ...] = field(repr=False)  # circuits without counts
    origins: tuple[str, ...] = field(repr=False)  # of the batches
    truth: dict[str, Any] | None = field(repr=False)  # a simulated run's noise file
    rates: Rates = field(repr=False)
    curves: tuple[Curve, ...] = field(repr=False)  # of single qubits, then of GHZ states
    plan: Plan = field(repr=False)

    @property
    def simulated(self) -> bool:
        """Whether the counts came from ghzsense's simulator."""
        return self.truth is not None

    def noise_model(self) -> "cirq.NoiseModel":
        """The measured noise, for your own Cirq circuits, with any ZZ and detunings.

        It acts during `cirq.wait`, on the qubits that `to_cirq` uses: `GridQubit`s on Google's
        chips and `LineQubit(id)` elsewhere. Relaxation enters only as the dephasing that it causes.
        """
        from ghzsense.export.cirq_format import cirq_qubits
        from ghzsense.simulation.noise_model import DephasingNoiseModel

        if self.verdict != "ok":
            raise InputError(
                f"This estimate has no pairs to simulate ({self.verdict}). See its warnings."
            )
        column, qubits = self.plan.column, cirq_qubits(self.plan.device)
        imaginary, zz_khz = np.zeros((2, *self.matrix_per_us.shape))
        for pair in self.imaginary:
            imaginary[*(column[q] for q in pair.qubits)] = pair.value_per_us
        for term in self.zz:
            zz_khz[*(column[q] for q in term.qubits)] = term.khz
        detuning_khz = {term.qubit: term.khz for term in self.detunings}
        return DephasingNoiseModel(
            make_psd(self.matrix_per_us + 1j * (imaginary - imaginary.T)),
            [qubits[q] for q in self.qubits],
            zz_khz=zz_khz + zz_khz.T,
            detuning_khz=[detuning_khz.get(q, 0.0) for q in self.qubits],
        )

    def _repr_html_(self) -> str:
        from ghzsense.report.tables import estimate_html

        return estimate_html(self)

    def to_dict(self) -> dict[str, Any]:
        """What `ghzsense analyze --json` prints. An infinite error becomes None."""
        names = [
            *("qubits", "pairs", "verdict", "warnings", "simulated", "wait_us", "exponential"),
            *("detectable_correlation", "typical_correlation", "alpha", "method", "shots"),
            *("missing", "lifetimes", "dense", "matrix_per_us", "stderr_per_us"),
            *(("zz", "imaginary", "detunings") if self.plan.phases else ()),
        ]
        return {
            "format_version": FORMAT_VERSION,
            "created_by": f"ghzsense {__version__}",
            "device": self.plan.device.name,
            "design": self.plan.design,
            "sequence": self.plan.sequence,
            **{name: _plain(getattr(self, name)) for name in names},
        }


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Pair | ZZ | Lifetime | Detuning):
        return {name: _plain(item) for name, item in asdict(value).items()}
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
