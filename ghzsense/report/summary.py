"""An estimate in words and rows, shared by the terminal, the page and the notebook."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ghzsense.arrays import Bools
from ghzsense.model.estimate import Estimate
from ghzsense.model.noise import Noise
from ghzsense.simulation.truth import Truth, true_values
from ghzsense.wording import plural

# An echo cancels static noise only to rounding, and what is left is no true pair.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class PairRow:
    """A row of the pair table. A missed pair has no estimate, and a real run no truth."""

    qubits: tuple[int, int]
    status: Literal["found", "false", "missed"]
    value_per_us: float | None = None
    stderr_per_us: float | None = None
    correlation: float | None = None
    correlation_stderr: float | None = None
    p_value: float | None = None
    true_value_per_us: float | None = None
    true_correlation: float | None = None


def truth_of(estimate: Estimate) -> Truth | None:
    """What a perfect analysis of a simulated run would report."""
    if estimate.truth is None:
        return None
    plan, noise = estimate.plan, Noise.model_validate(estimate.truth)
    return true_values(noise, plan.device, estimate.qubits, estimate.wait_us, plan.sequence)


def true_t2_us(estimate: Estimate) -> dict[int, float]:
    """The simulated T2 of the qubits whose noise is white; slow noise has no one rate."""
    if estimate.truth is None:
        return {}
    plan, noise = estimate.plan, Noise.model_validate(estimate.truth)
    white, total = (
        true_values(noise, plan.device, estimate.qubits, t, plan.sequence).matrix_per_us.diagonal()
        for t in (None, max(probe.wait_us for probe in plan.probes.values()))
    )
    exact = np.isclose(white, total, rtol=1e-3, atol=0) & (white > 0)
    return {estimate.qubits[j]: float(0.5 / white[j]) for j in np.flatnonzero(exact)}


def t2_name(estimate: Estimate) -> str:
    """What the run's sequence measures."""
    return estimate.plan.pulse_sequence.t2_name


def known_entries(estimate: Estimate) -> Bools:
    """Where the matrix is a result. Without a list of pairs, its zeros are not."""
    listed = estimate.verdict == "ok"
    return np.isfinite(estimate.stderr_per_us) & (listed | np.eye(len(estimate.qubits), dtype=bool))


def pair_rows(estimate: Estimate) -> list[PairRow]:
    """The significant pairs, then any true pairs that were missed; the strongest of each first."""
    truth, true = truth_of(estimate), {}
    if truth is not None:
        ids, correlations = truth.qubits, truth.correlations
        true = {
            frozenset((ids[j], ids[k])): (truth.matrix_per_us[j, k], correlations[j, k])
            for j, k in np.argwhere(np.triu(np.abs(correlations) > _ROUNDING, 1))
        }
    rows = []
    for pair in sorted(estimate.pairs, key=lambda pair: -abs(pair.correlation)):
        known = true.pop(frozenset(pair.qubits), None)
        rows.append(
            PairRow(
                pair.qubits,
                "found" if truth is None or known else "false",
                pair.value_per_us,
                pair.stderr_per_us,
                pair.correlation,
                pair.correlation_stderr,
                pair.p_value,
                *(() if truth is None else map(float, known or (0, 0))),
            )
        )
    return rows + [
        PairRow((min(q), max(q)), "missed", true_value_per_us=float(c), true_correlation=float(r))
        for q, (c, r) in sorted(true.items(), key=lambda item: -abs(item[1][1]))
    ]


def score(rows: list[PairRow]) -> str:
    """How a simulated run's rows compare with the truth, in a sentence."""
    found, false, missed = (
        sum(row.status == status for row in rows) for status in ("found", "false", "missed")
    )
    wrong = plural(false, "false pair") if false else "no false pair"
    if not found + missed:
        return f"The simulated noise has no correlated pair, and the analysis reports {wrong}."
    return f"The analysis found {found:,} of {plural(found + missed, 'true pair')}, and {wrong}."


def with_error(value: float, stderr: float, *, signed: bool = False) -> str:
    """A value rounded to the two leading digits of its error.

    >>> with_error(-0.41234, 0.0312), with_error(1234.5, 250), with_error(0.4, 0.2, signed=True)
    ('−0.412 ± 0.031', '1230 ± 250', '+0.40 ± 0.20')
    """
    return f"{to_error(value, stderr, signed=signed)} ± {to_error(stderr, stderr)}"


def to_error(value: float, stderr: float | None, *, signed: bool = False) -> str:
    """A value with as many digits as this error justifies, or three without one."""
    sign = "+" if signed and value else ""
    if stderr is None or not 0 < stderr < math.inf:
        return f"{value:{sign}.3g}".replace("-", "−").replace("inf", "∞")
    places = 1 - math.floor(math.log10(float(f"{stderr:.1e}")))
    return f"{round(value, places):{sign}z.{max(places, 0)}f}".replace("-", "−")


def format_limit(limit: float) -> str:
    """A detection limit to two digits, rounded up so that it never promises too much."""
    step = 10.0 ** (math.floor(math.log10(max(limit, 1e-12))) - 1)
    rounded = math.ceil(limit / step - 1e-9) * step
    return to_error(rounded, rounded)


def is_dense(estimate: Estimate) -> bool:
    """Whether the noise is dense. The paper's programs fill the matrix whatever the noise."""
    return estimate.dense and estimate.method == "default"


def _no_list(estimate: Estimate, qubits: str) -> str:
    plan = estimate.plan
    if estimate.verdict == "not_sparse":
        return (
            f"no sparse set of pairs explains the decay of these {qubits}, so no pair can be "
            "named, and none ruled out."
        )
    if estimate.verdict == "too_few_settings":
        return f"the settings are too few to tell which of these {qubits} dephase together, if any."
    known = sum(t.t2_us is not None and not t.bound for t in estimate.lifetimes)
    if known and plan.only_swept:
        name = t2_name(estimate)
        return f"{name} is measured for {known:,} of {qubits}, and no pair has been probed yet."
    return f"the data so far say nothing about correlations among these {qubits}."


def _none_found(estimate: Estimate, qubits: str) -> str:
    limit, start = estimate.detectable_correlation, f"no correlated pair was found among {qubits}"
    if estimate.method != "default":
        return f"{start} by the {estimate.method} program, which can shrink true pairs to zero."
    if limit is None:
        return f"{start}, but too many pairs went unmeasured to rule correlations out."
    if limit > 1:
        typical = estimate.typical_correlation
        where = " on one pair in ten or more" if typical is not None and typical <= 1 else ""
        return f"{start}, but with so few data even a perfect correlation could be missed{where}."
    return (
        f"{start}; the data would probably have shown a correlation of {format_limit(limit)} "
        "on nine pairs in ten."
    )


def _found(estimate: Estimate, qubits: str) -> str:
    count = len(estimate.pairs)
    if is_dense(estimate):
        many = f"{count:,} are" if count > 1 else "1 is" if count else "none is"
        return (
            f"correlated noise is spread widely over these {qubits}, not held in a few pairs; "
            f"of {plural(math.comb(len(estimate.qubits), 2), 'pair')}, {many} significant."
        )
    top = max(estimate.pairs, key=lambda pair: abs(pair.correlation))
    size = with_error(top.correlation, top.correlation_stderr, signed=True)
    which = f"qubits {top.qubits[0]} and {top.qubits[1]}, with correlation {size}"
    if estimate.method != "default":
        which += f" as shrunk by the {estimate.method} program"
    if count == 1:
        return f"1 correlated pair was found among {qubits}: {which}."
    return f"{count:,} correlated pairs were found among {qubits}; the strongest is {which}."


def headline(estimate: Estimate) -> str:
    """The answer in one sentence, which stays true when it is quoted alone."""
    qubits = plural(len(estimate.qubits), "qubit")
    if estimate.verdict != "ok":
        text = _no_list(estimate, qubits)
    elif estimate.pairs or is_dense(estimate):
        text = _found(estimate, qubits)
    else:
        text = _none_found(estimate, qubits)
    return f"In this simulation, {text}" if estimate.simulated else text[0].upper() + text[1:]
