"""A small round that tests only the pairs found so far."""

from ghzsense.designs.chip import Chip
from ghzsense.errors import InputError
from ghzsense.model.estimate import Estimate
from ghzsense.model.plan import Plan
from ghzsense.planning.budget import Budget


def add_confirming_round(plan: Plan, estimate: Estimate, chips: list[Chip], budget: Budget) -> Plan:
    """The plan with a round that tests the estimate's listed and suspect pairs."""
    raise InputError("There is no pair to confirm.")


def confirmation_limits(plan: Plan, chip: Chip) -> tuple[float | None, float | None]:
    """The correlation that the last round would confirm on half its pairs, and on nine in ten."""
    return None, None
