"""Splitting the correlations into common modes, a dependence on distance, and pairs above both."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ghzsense.analysis.decision import PairTable
from ghzsense.analysis.sources import detection, sizes
from ghzsense.analysis.sources.bands import shows_in, split_bands
from ghzsense.analysis.sources.distance import couplers_between, mean_by_distance
from ghzsense.analysis.sources.split import (
    MOST_MODES,
    Correlations,
    Split,
    at_distances,
    from_pairs,
    split_correlations,
)
from ghzsense.arrays import Floats, pair_place
from ghzsense.model.estimate import CommonMode, DistanceBin
from ghzsense.model.plan import Plan
from ghzsense.stats.measured import Measured, Numbers
from ghzsense.stats.significance import family_p_value, threshold

Excess = Mapping[int, tuple[Measured, float]]  # by a pair's place: its c_jk above, and the p-value


@dataclass(frozen=True, eq=False)
class Sources:
    """What many pairs have in common.

    Attributes:
        near: The correlation that distance alone gives each two qubits.
        excess: The pairs above the modes and that, or None if there is nothing to stand above.
    """

    modes: tuple[CommonMode, ...] = ()
    slow_modes: tuple[CommonMode, ...] = ()
    by_distance: tuple[DistanceBin, ...] = ()
    detectable_share: float | None = None
    near: Numbers = 0.0
    excess: Excess | None = None

    def correlations(self, qubits: int) -> Floats:
        """What the modes and the distance give every two qubits, as a matrix."""
        loadings = np.reshape([mode.loadings for mode in self.modes], (-1, qubits))
        return np.asarray(loadings.T @ loadings + self.near)


def _excess_z(data: Correlations, split: Split) -> Floats:
    """How clearly each pair stands out. One that merely lacks what its neighbours have does not."""
    above, precision = sizes.excess(data, split)
    with_near = above + at_distances(data, split.by_distance)
    return np.minimum(np.abs(above), np.abs(with_near)) * precision


def _excess(
    fits: list[tuple[Correlations, Split]], scale: Floats, alpha: float, sequences: int
) -> Excess | None:
    """The pairs that stand out in the whole matrix, which is the first fit, or in any band."""
    if not any(split.loadings.size or split.by_distance.size for _, split in fits):
        return None
    tests = sum(len(data.shells.places) for data, _ in fits) * sequences
    z = np.maximum.reduce([_excess_z(data, split) for data, split in fits])
    above, precision = sizes.excess(*fits[0])
    found = {}
    for j, k in np.argwhere(np.triu((z > threshold(alpha, tests)) & (precision > 0), 1)).tolist():
        place = pair_place(j, k, len(z))
        size = Measured(float(above[j, k]), 1 / float(precision[j, k])) * scale[place]
        found[place] = size, float(family_p_value(z[j, k], tests))
    return found


def find_sources(plan: Plan, table: PairTable, most_modes: int = MOST_MODES) -> Sources:
    """The common modes, the correlation against distance, and the pairs that stand above both."""
    sequences, diagonal = len(plan.sequences), table.diagonal
    if fit := table.entries.sparse:
        if table.verdict != "ok" or fit.shrunk:
            return Sources(excess={} if fit.shrunk else None)
        scaled = {place: (size, sequences * p) for place, (size, p) in fit.excess.items()}
        excess = {place: own for place, own in scaled.items() if own[1] <= table.alpha}
        return Sources(fit.modes, (), (), fit.detectable_share, 0.0, excess if fit.modes else None)
    j, k = np.triu_indices(len(plan.qubits), 1)
    known, scale = diagonal.known & (diagonal.value > 0), table.entries.scale.value
    usable = table.rates.known & ~table.by_zz & known[j] & known[k]
    distance = couplers_between(plan.device, plan.qubits)
    # The error of the diagonal moves all pairs of a qubit together, and so goes to the loadings.
    correlations = table.rates.where(usable, Measured(0.0, 1.0)) * (1 / np.where(usable, scale, 1))
    data = from_pairs(correlations.value, correlations.stderr, usable, distance)
    if not data.precision.any():
        return Sources()
    level, of_drift = table.alpha / sequences, table.entries.bands
    bands = split_bands(of_drift, usable, distance, level) if of_drift else []
    most = min(most_modes, sum(len(band.modes) for band in bands)) if of_drift else most_modes
    while True:
        split = split_correlations(data, level, most)
        modes = sizes.common_modes(data, split, 1 / np.maximum(diagonal.z, 1))
        if not of_drift or all(shows_in(bands, mode) for mode in modes):
            break
        most = len(modes) - 1
    # The fast band's mode is the whole matrix's too, unless drift hides it there.
    slow_modes = [mode for band in bands if band.is_slow or not modes for mode in band.modes]
    if table.verdict != "ok" and not (modes or slow_modes):
        return Sources()
    fits = [(data, split), *((band.data, band.split) for band in bands)]
    shared_error = modes[0].stderr / modes[0].share if modes else 0.0
    return Sources(
        tuple(modes),
        tuple(slow_modes),
        mean_by_distance(data.values, data.precision, data.shells, shared_error),
        detection.detectable_share(data.precision, data.scores(data.values), level),
        at_distances(data, split.by_distance) * (data.precision > 0),
        _excess(fits, scale, table.alpha, sequences),
    )
