"""Adding up the batches that an analysis is given."""

from collections.abc import Iterable

from ghzsense.errors import InputError
from ghzsense.planning.plan import Plan
from ghzsense.results.counts import Batch, Counts, add_up, check_one_kind
from ghzsense.results.duplicates import drop_copies


def gather(plan: Plan, batches: Batch | Iterable[Batch]) -> tuple[list[Batch], dict[str, Counts]]:
    """The batches as a list, and their counts in the plan's order. Copies count once."""
    if not isinstance(plan, Plan):
        raise InputError("Expected a plan first. For a folder, write analyze(*load_run(folder)).")
    listed = list(batches) if isinstance(batches, Iterable) else [batches]
    if not all(isinstance(batch, Batch) for batch in listed):
        raise InputError("Expected counts from read_results or simulate, or a list of such.")
    check_one_kind(listed)
    runs = [run for batch in listed for run in batch.parts or [batch.counts]]
    counts = listed[0].counts if len(listed) == 1 else add_up(drop_copies(runs)[0])
    if foreign := [circuit for circuit in counts if circuit not in plan.probes]:
        raise InputError(f"Circuit {foreign[0]} is from another plan. Use the plan that made it.")
    if not any(table.shots for table in counts.values()):
        raise InputError("There are no counts to analyse. Import results or simulate first.")
    return listed, {c: counts[c] for c in plan.probes if c in counts and counts[c].shots}
