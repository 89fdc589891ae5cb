"""Find the qubits on a chip that dephase together.

    device → plan → circuits → shots → estimate → report

The names in `__all__` are the public interface; every module below this one is internal. Each name
loads on first use, since Cirq and CVXPY take seconds to import.
"""

from typing import TYPE_CHECKING, Any

from ghzsense._version import __version__
from ghzsense.errors import InputError

if TYPE_CHECKING:
    from ghzsense.analysis.profile import updated_profile
    from ghzsense.api import analyze, analyze_fringes, compare
    from ghzsense.backends.execute import execute
    from ghzsense.compiler.ghz import ghz_circuit
    from ghzsense.devices.convert import device_from
    from ghzsense.devices.load import load_device, save_device
    from ghzsense.estimators.decays.api import DecayFit, fit_decay, plain_rate, shots_bound
    from ghzsense.export.cirq_format import to_cirq
    from ghzsense.export.folder import export_circuits
    from ghzsense.export.qasm import to_qasm
    from ghzsense.importing.api import read_results
    from ghzsense.model.batch import Batch, Counts, Job
    from ghzsense.model.comparison import Comparison
    from ghzsense.model.device import Device
    from ghzsense.model.estimate import Estimate, Pair
    from ghzsense.model.noise import Noise
    from ghzsense.model.plan import Plan
    from ghzsense.model.warning import RunWarning
    from ghzsense.planning.forecast import Forecast, forecast
    from ghzsense.planning.planner import make_plan
    from ghzsense.planning.refine import refine
    from ghzsense.planning.walk import WaitSearch, find_wait
    from ghzsense.recovery.api import recover
    from ghzsense.recovery.result import Recovery
    from ghzsense.report import figures
    from ghzsense.report.comparison import render_comparison
    from ghzsense.report.page import render_report
    from ghzsense.report.tables import write_csv
    from ghzsense.simulation.channel import CorrelatedDephasing
    from ghzsense.simulation.noise_model import DephasingNoiseModel
    from ghzsense.simulation.planting import plant_pairs
    from ghzsense.simulation.sampler import ProbeSampler
    from ghzsense.simulation.simulate import simulate
    from ghzsense.simulation.truth import Truth, true_values
    from ghzsense.storage.run import load_run, save_run

_HOMES = {
    "analysis.profile": ("updated_profile",),
    "api": ("analyze", "analyze_fringes", "compare"),
    "backends.execute": ("execute",),
    "compiler.ghz": ("ghz_circuit",),
    "devices.convert": ("device_from",),
    "devices.load": ("load_device", "save_device"),
    "export.cirq_format": ("to_cirq",),
    "export.folder": ("export_circuits",),
    "export.qasm": ("to_qasm",),
    "estimators.decays.api": ("DecayFit", "fit_decay", "plain_rate", "shots_bound"),
    "importing.api": ("read_results",),
    "model.batch": ("Batch", "Counts", "Job"),
    "model.comparison": ("Comparison",),
    "model.device": ("Device",),
    "model.estimate": ("Estimate", "Pair"),
    "model.noise": ("Noise",),
    "model.plan": ("Plan",),
    "model.warning": ("RunWarning",),
    "planning.forecast": ("Forecast", "forecast"),
    "planning.planner": ("make_plan",),
    "planning.refine": ("refine",),
    "planning.walk": ("WaitSearch", "find_wait"),
    "recovery.api": ("recover",),
    "recovery.result": ("Recovery",),
    "report": ("figures",),
    "report.comparison": ("render_comparison",),
    "report.page": ("render_report",),
    "report.tables": ("write_csv",),
    "simulation.channel": ("CorrelatedDephasing",),
    "simulation.noise_model": ("DephasingNoiseModel",),
    "simulation.planting": ("plant_pairs",),
    "simulation.sampler": ("ProbeSampler",),
    "simulation.simulate": ("simulate",),
    "simulation.truth": ("Truth", "true_values"),
    "storage.run": ("load_run", "save_run"),
}

__all__ = [
    "Batch",
    "Comparison",
    "CorrelatedDephasing",
    "Counts",
    "DecayFit",
    "DephasingNoiseModel",
    "Device",
    "Estimate",
    "Forecast",
    "InputError",
    "Job",
    "Noise",
    "Pair",
    "Plan",
    "ProbeSampler",
    "Recovery",
    "RunWarning",
    "Truth",
    "WaitSearch",
    "__version__",
    "analyze",
    "analyze_fringes",
    "compare",
    "device_from",
    "execute",
    "export_circuits",
    "figures",
    "find_wait",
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
    "render_comparison",
    "render_report",
    "save_device",
    "save_run",
    "shots_bound",
    "simulate",
    "to_cirq",
    "to_qasm",
    "true_values",
    "updated_profile",
    "write_csv",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(__import__(f"ghzsense.{home}", fromlist=[name]), name)
    raise AttributeError(f"module 'ghzsense' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
