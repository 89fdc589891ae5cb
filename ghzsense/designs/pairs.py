"""The pairs design: the baseline, which measures every pair on its own."""

import itertools
import math

import networkx as nx
import numpy as np
from scipy.sparse.csgraph import shortest_path

from ghzsense.arrays import Floats
from ghzsense.designs import bell
from ghzsense.designs.base import Design, Options
from ghzsense.designs.chip import Chip
from ghzsense.designs.diagonal import add_diagonal, share_shots
from ghzsense.designs.draft import Draft
from ghzsense.errors import InputError
from ghzsense.estimators.bell import bell_evidence
from ghzsense.model.plan import Plan, Round
from ghzsense.progress import track


class Pairs(Design):
    """Every pair as two Bell states that run close together in time.

    The paper subtracts the single qubits' rates from one Bell state's. That is no more precise,
    and takes any change of T2 between those circuits for a correlation.
    """

    name = "pairs"
    method = (
        "Each pair is prepared in two Bell states, one that shared noise makes decay faster and "
        "one that it protects. Their ratio gives the pair's entry."
    )
    estimators = (bell_evidence,)

    def check(self, options: Options) -> None:
        super().check(options)
        if options.settings is not None:
            raise InputError(
                "The pairs design has one setting for each pair. Leave out --settings."
            )

    def draft(self, plan: Plan, chip: Chip, rng: np.random.Generator, *, lean: bool) -> Draft:
        draft, wait_us = Draft(chip, rng), chip.best_wait(2)
        for pair in track(list(itertools.combinations(chip.qubits, 2)), "Routing pairs"):
            bell.compare_signs(draft, chip.block(pair, (1, 1)), wait_us)
        return add_diagonal(draft, wait_us, lean)

    def predict(self, plan: Plan, chip: Chip, round_: Round) -> Floats:
        with np.errstate(divide="ignore"):
            return bell.planned_information(plan, chip, round_) ** -0.5

    def sketch(self, plan: Plan, chip: Chip, shots: int) -> Floats:
        nodes, wait_us = {q: i for i, q in enumerate(chip.graph)}, chip.best_wait(2)
        places = [nodes[q] for q in chip.qubits]
        errors = nx.to_scipy_sparse_array(chip.graph, weight="error", dtype=float)
        errors.data += 1e-12  # a perfect coupler must not pass for none
        loss = shortest_path(errors, indices=places)[:, places]
        # Most couplers of a path carry two CNOTs, there and back, at 4/3 of their error each.
        contrast = np.maximum.outer(*[chip.readout_contrast] * 2) * np.exp(-4.5 * loss)
        each, _ = share_shots(chip, shots, 4 * math.comb(len(places), 2))
        signal = contrast * np.exp(-np.add.outer(*[chip.decay(wait_us)] * 2))
        with np.errstate(divide="ignore"):
            return 1 / np.sqrt(2 * each * bell.bell_information(signal, wait_us))
