"""Find the qubits on a chip that dephase together.

    device → plan → circuits → counts → estimate → report

The names in `__all__` are the public interface; every module below this one is internal. Each name
loads on first use, since Cirq and CVXPY take seconds to import.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ghzsense._version import __version__
from ghzsense.errors import InputError

if TYPE_CHECKING:
    from ghzsense.analysis.analyze import analyze
    from ghzsense.analysis.refine import refine, updated_profile
    from ghzsense.compiler.ghz import ghz_circuit
    from ghzsense.devices.convert import device_from
    from ghzsense.devices.load import load_device, save_device
    from ghzsense.devices.profile import Device
    from ghzsense.estimation.decay import fit_decay, plain_rate, shots_bound
    from ghzsense.export.cirq_format import to_cirq
    from ghzsense.export.folder import export_circuits
    from ghzsense.export.qasm import to_qasm
    from ghzsense.noise.model import Noise
    from ghzsense.noise.planting import plant_pairs
    from ghzsense.planning.forecast import forecast
    from ghzsense.planning.planner import make_plan
    from ghzsense.recovery.api import recover
    from ghzsense.results.importing import read_results
    from ghzsense.run import load_run, save_run
    from ghzsense.simulation.simulate import simulate

_HOMES = {
    "analysis.analyze": ("analyze",),
    "analysis.refine": ("refine", "updated_profile"),
    "compiler.ghz": ("ghz_circuit",),
    "devices.convert": ("device_from",),
    "devices.load": ("load_device", "save_device"),
    "devices.profile": ("Device",),
    "estimation.decay": ("fit_decay", "plain_rate", "shots_bound"),
    "export.cirq_format": ("to_cirq",),
    "export.folder": ("export_circuits",),
    "export.qasm": ("to_qasm",),
    "noise.model": ("Noise",),
    "noise.planting": ("plant_pairs",),
    "planning.forecast": ("forecast",),
    "planning.planner": ("make_plan",),
    "recovery.api": ("recover",),
    "results.importing": ("read_results",),
    "run": ("load_run", "save_run"),
    "simulation.simulate": ("simulate",),
}

__all__ = [
    "Device",
    "InputError",
    "Noise",
    "__version__",
    "analyze",
    "device_from",
    "export_circuits",
    "fit_decay",
    "forecast",
    "ghz_circuit",
    "load_device",
    "load_run",
    "make_plan",
    "plain_rate",
    "plant_pairs",
    "read_results",
    "recover",
    "refine",
    "save_device",
    "save_run",
    "shots_bound",
    "simulate",
    "to_cirq",
    "to_qasm",
    "updated_profile",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"ghzsense.{home}"), name)
    raise AttributeError(f"module 'ghzsense' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
