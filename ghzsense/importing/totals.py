"""Holding the number of shots against the plan. Too high a number shrinks every error bar."""

import math

import numpy as np

from ghzsense.importing.reading import Reading, WrongValueError
from ghzsense.model.batch import DOUBT
from ghzsense.model.jobs import split_jobs
from ghzsense.model.plan import Plan
from ghzsense.wording import plural

# Counts that were measured reach this surprise with a probability below 10⁻⁶.
_DECISIVE = 14.0


def check_shots(plan: Plan, name: str, readings: list[Reading]) -> list[str]:
    """Refuse counts that were scaled up from fewer shots, and note other departures."""
    notes = _check_scale(plan, name, [r for r in readings if not r.counts.ordered])
    circuits = [(str(reading.place.circuit), reading.counts.shots) for reading in readings]
    other = [(circuit, shots) for circuit, shots in circuits if shots != plan.shots[circuit]]
    if not other:
        return notes
    circuit, shots = other[0]
    # Other shots for all circuits are a choice. Uneven ones mean that outcomes may be lost.
    uneven = len({(plan.shots[c], shots) for c, shots in circuits}) > 2 * len(plan.rounds)
    cause = " Check that no outcome was filtered out, which would invent pairs." * uneven
    return [
        *notes,
        f"{DOUBT * uneven}{name}: the shots differ from the plan's in "
        f"{plural(len(other), 'circuit')}; "
        f"{circuit} has {shots:,} of {plan.shots[circuit]:,}.{cause}",
    ]


def _check_scale(plan: Plan, name: str, readings: list[Reading]) -> list[str]:
    if not readings:
        return []
    factor = math.gcd(*(int(np.gcd.reduce(r.counts.counts)) for r in readings))
    scaled = sum(len(r.counts.counts) - 1 for r in readings) * math.log(factor) > _DECISIVE
    first = readings[0]
    shots, planned = first.counts.shots, plan.shots[str(first.place.circuit)]
    total = _totals(plan).get(shots) if shots != planned else None
    from_probabilities = first.place.source.probabilities and (scaled or (total and factor > 1))
    if from_probabilities or sum(_enlarged(plan, r) for r in readings) > _DECISIVE:
        remedy = "Give --shots the shots of one circuit"
        raise WrongValueError(
            f"{name}: {shots:,} cannot be the shots of one circuit, since the results come in "
            "steps that fit far fewer. "
            + (f"It is the total of {total}, and a circuit has " if total else "The plan has ")
            + f"{planned:,}. "
            + (f"{remedy}." if first.place.source.probabilities else "Import the counts unscaled.")
        )
    doubt = (
        f"{DOUBT}{name}: every count is a multiple of {factor:,}, as if they were scaled or added "
        "to themselves. If so, the errors are too small: import the counts as they were measured."
    )
    return [doubt] * scaled


def _totals(plan: Plan) -> dict[int, str]:
    totals = {sum(plan.shots[c] for c in ids): job for job, ids in split_jobs(plan).items()}
    totals |= {r.shots * len(r.probes): f"round{i}" for i, r in enumerate(plan.rounds, 1)}
    return totals | {sum(plan.shots.values()): "the plan"}


def _enlarged(plan: Plan, reading: Reading) -> float:
    """−ln of the chance that all counts lie within 1 of the steps that the planned shots give."""
    counts = reading.counts.counts
    step = reading.counts.shots / plan.shots[str(reading.place.circuit)]
    if step <= 3:
        return 0.0
    nearest = np.maximum(np.rint(counts / step), 1) * step
    on_steps = np.abs(counts - nearest).max() < 1.5
    return (len(counts) - 1) * math.log(step / 3) if on_steps else -math.inf
