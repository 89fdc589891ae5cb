"""The command that runs a plan on a simulated chip."""

from pathlib import Path
from typing import Annotated

from typer import Option

from ghzsense.cli.counts import store
from ghzsense.cli.output import Run, say
from ghzsense.errors import InputError

_DEFAULT_CORRELATION = 0.4


def simulate(
    run: Run,
    noise: Annotated[
        Path | None, Option(metavar="FILE", help="The true noise; see docs/simulation.md.")
    ] = None,
    pairs: Annotated[
        int | None,
        Option(metavar="N", help="Without --noise, how many random pairs to plant. 0 for none."),
    ] = None,
    correlation: Annotated[
        float | None,
        Option(metavar="C", help=f"Their size, of either sign.  [default: {_DEFAULT_CORRELATION}]"),
    ] = None,
    perfect: Annotated[
        bool, Option("--perfect", help="Dephasing only: no relaxation, ZZ, gate or readout errors.")
    ] = False,
    seed: Annotated[int, Option(metavar="S", help="Fixes the planted pairs and the shots.")] = 0,
) -> None:
    """Run the circuits on a simulated chip.

    A run that was simulated before keeps its noise, and only circuits without counts are run.
    """
    from ghzsense.designs.ghz.size import default_pairs
    from ghzsense.model.noise import Noise
    from ghzsense.simulation.planting import plant_pairs
    from ghzsense.simulation.simulate import simulate as run_circuits
    from ghzsense.storage.run import load_run

    planting = pairs is not None or correlation is not None or perfect
    if noise is not None and planting:
        raise InputError("--noise is the whole truth. Leave out --pairs, --correlation, --perfect.")
    plan, batches = load_run(run)
    if not all(batch.simulated for batch in batches):
        raise InputError(
            f"{run}: holds measured counts, which simulated ones never join. Plan a separate run."
        )
    truth: Noise | Path
    if noise is not None:
        truth, source = noise, f"from the file {noise}"
    elif batches and not planting:
        truth, source = Noise.model_validate(batches[0].truth), "as in this run's earlier counts"
    else:
        count = min(default_pairs(len(plan.qubits)), max(1, len(plan.qubits) // 4))
        size = _DEFAULT_CORRELATION if correlation is None else correlation
        truth = plant_pairs(plan, count if pairs is None else pairs, size, seed, perfect=perfect)
        planted = (f"{p.qubits[0]} and {p.qubits[1]} ({p.correlation:+g})" for p in truth.pairs)
        source = ": ".join(filter(None, [truth.description, ", ".join(planted)]))
    done = {circuit for batch in batches for circuit in batch.counts}
    only = [circuit for circuit in plan.probes if circuit not in done] or None
    batch = run_circuits(plan, truth, seed=seed, only=only)
    say(f"Simulated noise: {source}.")
    store(run, plan, batch)
