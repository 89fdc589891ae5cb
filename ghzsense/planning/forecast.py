"""What a plan's shots will buy, worked out from the profile before any is spent."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.designs.base import Options
from ghzsense.designs.chip import Chip, block_contrast, knows_t2
from ghzsense.designs.registry import find_design
from ghzsense.errors import InputError
from ghzsense.model.plan import Plan
from ghzsense.model.sequence import parse_sequences
from ghzsense.model.warning import RunWarning
from ghzsense.planning.budget import device_time_s
from ghzsense.planning.confirm import confirmation_limits
from ghzsense.planning.reach import compare_designs, correlation_stderr, expected_diagonal, limits
from ghzsense.stats.significance import DEFAULT_ALPHA, detection_limits
from ghzsense.wording import format_qubits, plural

# Another design is recommended if it needs a quarter of the shots or fewer.
_MUCH_BETTER = 2.0
# No qubit that runs gates decays this fast, so such a T2 was given in seconds or milliseconds.
_SHORTEST_T2_US = 0.02


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """What a plan's last round costs, and what all its rounds together will detect.

    The reach is that of the first sequence, and None after a mere T2 sweep.

    Attributes:
        circuits, shots, jobs, device_time_s: The cost of the last round, without the queue.
        contrast: What gate and readout errors leave of a typical state's signal.
        detectable_correlation: What will be found with 90% probability on nine pairs in ten.
        typical_correlation: The same on half of the pairs.
        detectable_zz_khz: The same for ZZ, on nine pairs in ten, in a plan with phases.
        designs: The `detectable_correlation` of each design at the same number of shots.
        warnings: What to know before spending the shots. Each is a string with a `code`.
        stderr_per_us: The expected error of each c_jk.
        by_sequence: Each sequence's forecast, by its name.
    """

    circuits: int
    shots: int
    jobs: int
    two_qubit_depth: int
    contrast: float
    waits_us: tuple[float, ...]
    device_time_s: float
    detectable_correlation: float | None
    typical_correlation: float | None
    designs: dict[str, float]
    warnings: tuple[RunWarning, ...]
    stderr_per_us: Floats | None
    sequence: str = "echo"
    detectable_zz_khz: float | None = None
    others: tuple["Forecast", ...] = ()  # of the sequences after the first

    def __repr__(self) -> str:
        reach = self.detectable_correlation
        return f"<Forecast: {plural(self.shots, 'shot')} in {self.device_time_s:,.0f} s" + (
            ">" if reach is None else f", detects a correlation of {reach:.2g}>"
        )

    @property
    def by_sequence(self) -> Mapping[str, "Forecast"]:
        """Each sequence's forecast, by its name."""
        return {outlook.sequence: outlook for outlook in (self, *self.others)}

    @property
    def warning_codes(self) -> tuple[str, ...]:
        """The code of each of `warnings`."""
        return tuple(warning.code for warning in self.warnings)


def _reach_warnings(plan: Plan, outlook: Forecast) -> list[RunWarning]:
    warnings, designs = [], outlook.designs
    reach = max(each.detectable_correlation or 0.0 for each in outlook.by_sequence.values())
    own, best = designs.get(plan.design, 0.0), min(designs, key=designs.__getitem__, default="")
    better = bool(designs) and designs[best] * _MUCH_BETTER < own
    if reach > 0.5:
        warnings.append(
            RunWarning(
                "out_of_reach" if reach > 1 else "weak_plan",
                f"This plan will miss {'any correlation' if reach > 1 else 'all but the strongest'}"
                " on many pairs.",
                f"Plan with --design {best}." if better else "Give it more shots or fewer qubits.",
            )
        )
    if better:
        ratio = (own / designs[best]) ** 2
        gain = f"{ratio:,.0f} times" if ratio < 1e6 else "over a million times"
        message = (
            f"--design {best} would do much better: it reaches the same correlation with {gain} "
            "fewer shots."
        )
        warnings.append(RunWarning("better_design", message))
    assert outlook.stderr_per_us is not None
    if len(unseen := np.argwhere(np.triu(np.isinf(outlook.stderr_per_us), 1))):
        j, k = (plan.qubits[i] for i in unseen[0])
        message = f"The plan misses {len(unseen):,} of the pairs, such as {j} and {k}."
        warnings.append(RunWarning("unmeasured_pairs", message, "Use more --settings."))
    return warnings


def _profile_warnings(plan: Plan, chip: Chip) -> list[RunWarning]:
    device, warnings = plan.device, []
    guessed = [q for q in plan.qubits if not knows_t2(device, [q])]
    if guessed and knows_t2(device, plan.qubits):
        message = f"No T2 for qubits {format_qubits(guessed)}: taking the median."
        warnings.append(RunWarning("t2_guessed", message))
    if np.median(chip.rates_per_us) > 1 / _SHORTEST_T2_US:
        message = f"{device.name} has a T2 of nanoseconds or less."
        warnings.append(RunWarning("t2_units", message, "Give t2_us in µs."))
    return warnings


def _for_sequence(plan: Plan, chip: Chip) -> Forecast:
    last, name = plan.rounds[-1], chip.sequence.name
    settings = [plan.settings[index] for index in {probe.setting for probe in last.probes}]
    blocks = [b for s in settings if s.depth for b in s.blocks if len(b.qubits) > 1]
    contrasts = [block_contrast(plan.device, block) for block in blocks]
    own = [probe for probe in last.probes if probe.sequence == name]
    stderr = typical = reach = None
    if last.purpose == "confirm":
        typical, reach = confirmation_limits(plan, chip)
    elif not plan.only_swept:
        relative, root = correlation_stderr(plan, chip), np.sqrt(expected_diagonal(chip, last))
        stderr, (typical, reach) = relative * np.outer(root, root), limits(plan, chip, relative)
    return Forecast(
        circuits=len(last.probes),
        shots=last.shots * len(last.probes),
        jobs=max(len(last.jobs), 1),
        two_qubit_depth=max(setting.depth for setting in settings),
        contrast=float(np.median(contrasts or chip.readout_contrast)),
        waits_us=tuple(sorted(set().union(*(p.waits_us or [p.wait_us] for p in own)) - {0.0})),
        device_time_s=device_time_s(plan),
        detectable_correlation=reach,
        typical_correlation=typical,
        designs={},
        warnings=(),
        stderr_per_us=stderr,
        sequence=name,
    )


def forecast(plan: Plan, *, rates_per_us: Floats | None = None) -> Forecast:
    """What the plan's last round costs, and what all its rounds together will detect.

    It trusts the profile, or what `refine` measured, and counts errors that neither gives as zero.

    Args:
        plan: From `make_plan`, `refine` or `load_run`.
        rates_per_us: The 1/T2 of each planned qubit, to use instead.

    Returns:
        The cost and the reach, with any warnings.

    Raises:
        InputError: If there is not one positive rate for each qubit.

    >>> import ghzsense
    >>> plan = ghzsense.make_plan("line-4", design="parallel", shots=100_000)
    >>> 0.05 < ghzsense.forecast(plan).detectable_correlation < 0.3
    True
    """
    design, chips = find_design(plan.design), [Chip.of(plan, name) for name in plan.sequences]
    if rates_per_us is not None:
        rates = np.asarray(rates_per_us, dtype=float)
        if rates.shape != (len(plan.qubits),) or not (rates > 0).all():
            raise InputError(f"rates_per_us must hold {len(plan.qubits)} positive rates, as 1/T2.")
        chips = [replace(chip, rates_per_us=rates, measured=None) for chip in chips]
    trusts_profile = rates_per_us is None and chips[0].measured is None
    warnings = _profile_warnings(plan, chips[0]) if trusts_profile else []
    first, *others = (_for_sequence(plan, chip) for chip in chips)
    outlook = replace(first, others=tuple(others))
    if plan.only_swept:
        message = f"{plan.device.name} has no T2, so this round is a cheap T2 sweep."
        remedy = "Run it, import the counts, and let `ghzsense refine` add the main round."
        warnings.append(RunWarning("t2_sweep_only", message, remedy))
    elif first.stderr_per_us is not None and first.detectable_correlation is not None:
        spent = sum(r.shots * len(r.probes) for r in plan.rounds if r.purpose == "main")
        options = Options(parse_sequences(plan.sequences), plan.phases)
        designs = compare_designs(plan, chips[0], options, spent, besides=plan.design)
        designs[plan.design] = first.detectable_correlation
        outlook = replace(outlook, designs=dict(sorted(designs.items())))
        # Advice that rests on a T2 in the wrong unit would only mislead.
        if not any(warning.code == "t2_units" for warning in warnings):
            warnings += _reach_warnings(plan, outlook) + design.cautions(plan, chips[0])
    if plan.expected_pairs is not None and not design.assumes_sparse:
        message = (
            f"The {plan.design} design measures every pair, so --expected-pairs has no effect."
        )
        warnings.append(RunWarning("option_ignored", message, "Leave it out."))
    zz_khz = None
    if (
        plan.phases
        and not plan.only_swept
        and (stderr := design.predict_zz(plan, chips[0])) is not None
    ):
        zz_khz = detection_limits(stderr, np.ones(len(stderr)), DEFAULT_ALPHA)[1]
    zz_khz = zz_khz if zz_khz and math.isfinite(zz_khz) else None
    return replace(outlook, warnings=tuple(warnings), detectable_zz_khz=zz_khz)
