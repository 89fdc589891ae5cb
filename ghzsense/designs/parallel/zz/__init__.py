"""Every pair's ZZ, from probes read on Y beside spectators read on Z."""

from collections.abc import Iterable

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.designs.chip import Chip
from ghzsense.designs.draft import Draft
from ghzsense.designs.findings import Coherent
from ghzsense.model.batch import Job
from ghzsense.model.plan import Plan


def draft_zz(plan: Plan, chip: Chip, rng: np.random.Generator, beside: int) -> Draft | None:
    """See `Design.draft_zz`."""
    return None


def predict_zz(plan: Plan, chip: Chip) -> Floats | None:
    """See `Design.predict_zz`."""
    return None


def fit_zz(plan: Plan, jobs: Iterable[Job], alpha: float) -> Coherent:
    """See `Design.fit_zz`."""
    return Coherent()
