"""What changed between two runs of a chip."""

from dataclasses import dataclass
from typing import Any, Literal

from ghzsense._version import __version__
from ghzsense.model.estimate import Estimate, to_plain
from ghzsense.model.warning import RunWarning
from ghzsense.wording import plural

FORMAT_VERSION = 1

Kind = Literal["common_mode", "pair", "zz", "t2"]


@dataclass(frozen=True)
class Change:
    """One quantity that differs significantly between two runs.

    Attributes:
        kind: "common_mode" for a mode's share, "pair" for a correlation, "zz" for a shift in kHz,
            or "t2" for a time in µs.
        qubits: The two of a pair or of ZZ, the one of a T2, or those that feel a mode most.
        before_stderr: None where `before` is no measurement, but a bound on T2 or the zero of
            something that a fit did not list. The same holds for `after_stderr`.
        p_value: The chance of so clear a change anywhere in two runs of an unchanged chip.
        sequence: The sequence that shows it, or None for ZZ.
    """

    kind: Kind
    qubits: tuple[int, ...]
    before: float
    after: float
    before_stderr: float | None
    after_stderr: float | None
    p_value: float
    sequence: str | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of `compare`.

    Attributes:
        changes: Common modes, pairs, ZZ and T2 values, the clearest of each kind first.
        alpha: The level of the test: about this share of comparisons list a false change.
        qubits: The qubits that both runs measured.
        sequences: The sequences that both runs measured.
        kinds: What could be compared.
        detectable_change: The change of a correlation that would be found with 90% probability on
            nine pairs in ten, under the first of `sequences`.
        warnings: What was left out, and what may differ although the chip did not change.
        before: The first run's estimate, and `after` the second's.
    """

    changes: tuple[Change, ...]
    alpha: float
    qubits: tuple[int, ...]
    sequences: tuple[str, ...]
    kinds: tuple[Kind, ...]
    detectable_change: float | None
    warnings: tuple[RunWarning, ...]
    before: Estimate
    after: Estimate

    def __repr__(self) -> str:
        return (
            f"<Comparison: {plural(len(self.changes), 'change')} among {len(self.qubits)} qubits, "
            f"{', '.join(self.sequences)}>"
        )

    @property
    def warning_codes(self) -> tuple[str, ...]:
        """The code of each of `warnings`."""
        return tuple(warning.code for warning in self.warnings)

    @property
    def simulated(self) -> bool:
        """Whether either run came from ghzsense's simulator."""
        return self.before.simulated or self.after.simulated

    def to_dict(self) -> dict[str, Any]:
        """What `ghzsense compare --json` prints."""
        names = ["changes", "alpha", "qubits", "sequences", "kinds", "detectable_change"]
        names += ["warnings", "warning_codes", "simulated"]
        return {
            "format_version": FORMAT_VERSION,
            "created_by": f"ghzsense {__version__}",
            "device": self.after.plan.device.name,
            **{name: to_plain(getattr(self, name)) for name in names},
        }
