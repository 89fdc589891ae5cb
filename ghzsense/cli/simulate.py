"""The command that runs a plan on a simulated chip."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ghzsense.cli.counts import store
from ghzsense.cli.output import Run, say
from ghzsense.errors import InputError
from ghzsense.wording import plural

if TYPE_CHECKING:
    from ghzsense.model.noise import Noise
    from ghzsense.model.plan import Plan

_DEFAULT_CORRELATION = 0.4


def _planted(plan: "Plan", seed: int, flags: dict[str, Any]) -> "Noise":
    """The profile's noise, with what the flags ask for."""
    from ghzsense.designs.ghz.size import default_pairs
    from ghzsense.files import validate
    from ghzsense.model.noise import Noise
    from ghzsense.simulation.planting import plant_pairs

    shared = flags.get("shared", "white")
    if shared not in ("white", "drift"):
        raise InputError(f"--shared is white or drift, not {shared!r}.")
    if shared == "drift" and not flags.get("drift-khz"):
        raise InputError("--shared drift needs some drift to share. Add, say, --drift-khz 4.")
    count = min(default_pairs(len(plan.qubits)), max(1, len(plan.qubits) // 4))
    size = flags.get("correlation", _DEFAULT_CORRELATION)
    # Relaxation limits what a pair can share of its white noise, but not of its drift.
    perfect, drifting = "perfect" in flags, shared == "drift"
    noise = plant_pairs(plan, flags.get("pairs", count), size, seed, perfect=perfect or drifting)
    fields, extras = noise.as_dict(), []
    if drifting:
        planted = [{"qubits": p.qubits, "drift_correlation": p.correlation} for p in noise.pairs]
        fields = plant_pairs(plan, 0, size, seed, perfect=perfect).as_dict() | {"pairs": planted}
        fields["description"] = fields["description"].replace(
            "no pairs", f"{plural(len(planted), 'pair')} sharing ±{abs(size):g} of their drift"
        )
    for kind, words in ("drift", "1/f drift"), ("jump", "jumps"):
        if khz := flags.get(f"{kind}-khz"):
            fields.setdefault("every_qubit", {})[f"{kind}_khz"] = khz
            extras.append(f"{words} of {khz:g} kHz")
    if share := flags.get("common-mode"):
        fields["common_modes"] = [{"share": share, "of": shared}]
        extras.append(f"a common mode of share {share:g}")
    fields["description"] = ", ".join([fields["description"], *extras])
    return validate(Noise, fields, "the simulation's flags", "See `ghzsense simulate --help`.")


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
    common_mode: Annotated[
        float | None,
        Option(metavar="SHARE", help="Let one field carry this share of every qubit's noise."),
    ] = None,
    drift_khz: Annotated[
        float | None,
        Option(metavar="KHZ", help="Give each qubit 1/f drift of this rms, from 0.01 Hz to 1 kHz."),
    ] = None,
    jump_khz: Annotated[
        float | None,
        Option(metavar="KHZ", help="Let each qubit's frequency jump this far about every 10 s."),
    ] = None,
    shared: Annotated[
        str | None,
        Option(
            metavar="white|drift",
            help="The noise that the pairs and the common mode share.  [default: white]",
        ),
    ] = None,
    perfect: Annotated[
        bool, Option("--perfect", help="Dephasing only: no relaxation, ZZ, gate or readout errors.")
    ] = False,
    order: Annotated[
        str | None,
        Option(
            metavar="interleaved|sequential",
            help="How each job runs its circuits.  [default: as the chip's vendor does]",
        ),
    ] = None,
    seed: Annotated[int, Option(metavar="S", help="Fixes the planted pairs and the shots.")] = 0,
    jobs: Annotated[
        int | None,
        Option(metavar="N", help="Processes to use, or -1 for every core. The shots are the same."),
    ] = None,
) -> None:
    """Run the circuits on a simulated chip.

    A run that was simulated before keeps its noise, and only circuits without counts are run.
    """
    from ghzsense.model.noise import Noise
    from ghzsense.simulation.simulate import simulate as run_circuits
    from ghzsense.storage.run import load_run

    given = {
        "pairs": pairs,
        "correlation": correlation,
        "common-mode": common_mode,
        "drift-khz": drift_khz,
        "jump-khz": jump_khz,
        "shared": shared,
        "perfect": perfect or None,
    }
    flags = {name: value for name, value in given.items() if value is not None}
    if noise is not None and flags:
        raise InputError(f"--noise is the whole truth. Leave out --{', --'.join(flags)}.")
    plan, batches = load_run(run)
    if not all(batch.simulated for batch in batches):
        raise InputError(
            f"{run}: holds measured counts, which simulated ones never join. Plan a separate run."
        )
    truth: Noise | Path
    if noise is not None:
        truth, source = noise, f"from the file {noise}"
    elif batches and not flags:
        truth, source = Noise.model_validate(batches[0].truth), "as in this run's earlier counts"
    else:
        truth = _planted(plan, seed, flags)
        planted = (
            f"{p.qubits[0]} and {p.qubits[1]} ({p.correlation or p.drift_correlation:+g})"
            for p in truth.pairs
        )
        source = ": ".join(filter(None, [truth.description, ", ".join(planted)]))
    done = {circuit for batch in batches for circuit in batch.counts}
    only = [circuit for circuit in plan.probes if circuit not in done] or None
    earlier = next((job.order for batch in batches for job in batch.jobs), None)
    chosen: Any = earlier if order is None else order
    batch = run_circuits(plan, truth, seed=seed, only=only, order=chosen, jobs=jobs)
    say(f"Simulated noise: {source}.")
    store(run, plan, batch)
