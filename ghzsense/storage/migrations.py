"""Bringing a stored plan up to the present format, in memory. The file itself is not rewritten."""

from typing import Any


def _job_sizes_v1(limits: dict[str, int | None], circuits: int, shots: int) -> list[int]:
    """Version 1 did not store its jobs, and results saved as a bare list are matched by them."""
    size = min(circuits, limits.get("circuits_per_job") or circuits)
    if most := limits.get("shots_per_job"):
        size = max(1, min(size, most // shots))
    return [min(size, circuits - start) for start in range(0, circuits, size)]


def _is_sweep_v1(plan: dict[str, Any], round_: dict[str, Any]) -> bool:
    return round_.get("wait_us") is None and not any(
        (probe.get("axis") == "y" and plan["sequence"] == "echo")
        or any(len(b["qubits"]) > 1 for b in plan["settings"][probe["setting"]].get("blocks", ()))
        for probe in round_["probes"]
    )


def _plan_v1_to_v2(plan: dict[str, Any]) -> dict[str, Any]:
    """Version 1 had one sequence for the whole plan, and did not say what a round was for."""
    sequence = plan["sequence"]
    pulses = {"sequence": sequence, "pulses": {"ramsey": 0, "echo": 1}[sequence]}
    limits = plan["device"].get("limits", {})
    rounds = [
        {
            **{name: value for name, value in round_.items() if name != "wait_us"},
            "purpose": "sweep" if _is_sweep_v1(plan, round_) else "main",
            "common_waits_us": {sequence: round_["wait_us"]} if round_.get("wait_us") else {},
            "jobs": _job_sizes_v1(limits, len(round_["probes"]), int(round_["shots"])),
            "probes": [{**probe, **pulses} for probe in round_["probes"]],
        }
        for round_ in plan["rounds"]
    ]
    return {**plan, "format_version": 2, "rounds": rounds}


def migrate_plan(data: Any) -> Any:
    """The content of a plan file of any released version, as the present version has it."""
    if isinstance(data, dict) and data.get("format_version", 1) == 1:
        data = _plan_v1_to_v2(data)
    return data
