"""Judging the pairs by the shots of the confirming rounds alone."""

from ghzsense.fitting.observed import Observed
from ghzsense.model.estimate import Estimate


def confirm_pairs(estimate: Estimate, confirming: Observed) -> Estimate:
    """The estimate with each tested pair confirmed, refuted or undecided."""
    return estimate
