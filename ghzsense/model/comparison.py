"""What changed over several runs of a chip."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

from ghzsense._version import __version__
from ghzsense.model.estimate import Estimate, to_plain
from ghzsense.model.warning import RunWarning
from ghzsense.wording import plural

FORMAT_VERSION = 1

Kind = Literal["common_mode", "pair", "zz", "t2"]


@dataclass(frozen=True)
class RunValue:
    """A quantity in one run. Without an error it is no measurement, and without a value unknown."""

    value: float | None
    stderr: float | None


@dataclass(frozen=True)
class Change:
    """One quantity that differs significantly between the runs.

    Attributes:
        kind: "common_mode" for a mode's share, "pair" for a correlation, "zz" for a shift in kHz,
            or "t2" for a time in µs.
        qubits: The two of a pair or of ZZ, the one of a T2, or those that feel a mode most.
        before: The value before the change, and `after` that after it, each fitted to all runs.
        before_stderr: None where `before` is no measurement, but a bound on T2 or the zero of
            something that a fit did not list. The same holds for `after_stderr`.
        p_value: The chance of so clear a change anywhere in these runs of an unchanged chip.
        sequence: The sequence that shows it, or None for ZZ.
        shape: What fits best: a "step", a steady "ramp", or a "spike" in one run alone.
        run: The first run after a step, or the run of a spike, counted from 0.
        history: The quantity in each run.
    """

    kind: Kind
    qubits: tuple[int, ...]
    before: float
    after: float
    before_stderr: float | None
    after_stderr: float | None
    p_value: float
    sequence: str | None = None
    shape: Literal["step", "ramp", "spike"] = "step"
    run: int | None = 1
    history: tuple[RunValue, ...] = field(default=(), repr=False)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of `compare`.

    Attributes:
        changes: Common modes, pairs, ZZ and T2 values, the clearest of each kind first.
        alpha: The level of the test: about this share of comparisons list a false change.
        qubits: The qubits that all runs measured.
        sequences: The sequences that all runs measured.
        kinds: What could be compared.
        detectable_change: The change of a correlation, from the first run to the last, that would
            be found with 90% probability on nine pairs in ten, under the first of `sequences`.
        warnings: What was left out, and what may differ although the chip did not change.
        before: The first run's estimate, and `after` the last's. `between` has the others.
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
    between: tuple[Estimate, ...] = ()

    def __repr__(self) -> str:
        return (
            f"<Comparison: {plural(len(self.changes), 'change')} among {len(self.qubits)} qubits, "
            f"{', '.join(self.sequences)}>"
        )

    @property
    def runs(self) -> tuple[Estimate, ...]:
        """Each run's estimate, in the order of every `history`."""
        return self.before, *self.between, self.after

    @property
    def started_at(self) -> tuple[str | None, ...]:
        """When each run began, where that is known."""
        return tuple(run.started_at for run in self.runs)

    @property
    def warning_codes(self) -> tuple[str, ...]:
        """The code of each of `warnings`."""
        return tuple(warning.code for warning in self.warnings)

    @property
    def simulated(self) -> bool:
        """Whether any run came from ghzsense's simulator."""
        return any(run.simulated for run in self.runs)

    def to_dict(self) -> dict[str, Any]:
        """What `ghzsense compare --json` prints."""
        names = ["changes", "alpha", "qubits", "sequences", "kinds", "detectable_change"]
        names += ["warnings", "warning_codes", "simulated", "started_at"]
        return {
            "format_version": FORMAT_VERSION,
            "created_by": f"ghzsense {__version__}",
            "device": self.after.plan.device.name,
            **{name: to_plain(getattr(self, name)) for name in names},
        }


def dates_of(runs: Sequence[Estimate]) -> list[datetime] | None:
    """When the runs began, if each says so and no two began together."""
    dates = [datetime.fromisoformat(run.started_at) for run in runs if run.started_at]
    return dates if len(set(dates)) == len(runs) else None
