"""The errors that a round of the parallel design should give."""

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.designs.bell import planned_information
from ghzsense.designs.chip import Chip
from ghzsense.designs.parallel.draft import information
from ghzsense.model.plan import Plan, Round


def planned_stderr(plan: Plan, chip: Chip, last: Round) -> Floats:
    count = len(chip.qubits)
    slopes = {t: np.sqrt(information(chip, t)) for t in {p.wait_us for p in last.probes}}
    readout = np.outer(chip.readout_contrast, chip.readout_contrast)
    circuits, cross, square = np.zeros((3, count, count))
    for probe in last.probes:
        blocks = plan.settings[probe.setting].blocks
        if probe.axis == "y":
            signs = np.zeros(count)
            signs[[chip.column[block.qubits[0]] for block in blocks]] = 1
            signs[[chip.column[q] for q in probe.flips]] = -1
            parity = np.outer(signs, signs)
            slope = parity * slopes[probe.wait_us] * readout
            circuits += parity**2
            cross += slope
            square += slope**2
    # Readout crosstalk is fitted beside each covariance.
    total = (
        np.maximum(square - cross**2 / np.maximum(circuits, 1), 0)
        + planned_information(plan, chip, last) / last.shots
    )
    with np.errstate(divide="ignore"):
        return 1 / np.sqrt(last.shots * total)
