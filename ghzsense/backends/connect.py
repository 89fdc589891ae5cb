"""From a vendor's name, or from an object of its SDK, to a backend."""

import inspect
import os
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any

from ghzsense.backends import on_cirq, on_google, on_ibm, on_iqm, on_qiskit, on_rigetti
from ghzsense.backends.base import Backend, Cloud
from ghzsense.backends.collect import Connect, brief
from ghzsense.errors import InputError
from ghzsense.model.device import Device
from ghzsense.progress import working
from ghzsense.wording import quoted

# For each vendor, which is also the name of its extra: its SDK, and how to reach a backend.
_VENDORS: dict[str, tuple[str, Callable[[str], Backend]]] = {
    "ibm": ("qiskit_ibm_runtime", on_ibm.connect),
    "google": ("cirq_google", on_google.connect),
    "iqm": ("iqm.qiskit_iqm", on_iqm.connect),
    "rigetti": ("pyquil", on_rigetti.connect),
}


def connect(vendor: str, name: str) -> Backend:
    """The vendor's backend of this name. Its SDK finds the credentials."""
    if vendor not in _VENDORS:
        raise InputError(
            f"Cannot submit to {quoted(vendor)}. Choose --to from {', '.join(_VENDORS)}, or write "
            "the circuits to files with `ghzsense export RUN`."
        )
    sdk, reach = _VENDORS[vendor]
    try:
        with working(f"Connecting to {name}"):
            import_module(sdk)
            return reach(name)
    except InputError:
        raise
    except ImportError as error:
        raise InputError(
            f"Reaching {name} needs {error.name or sdk}, which is not installed. "
            f'Run: pip install "ghzsense[{vendor}]"'
        ) from None
    except Exception as error:
        raise InputError(
            f"Cannot reach {quoted(name)} ({brief(error)}). Check the name, and the account that "
            f"{sdk} has saved: see docs/vendors.md."
        ) from None


def connect_for(device: Device, name: str, vendor: str | None = None) -> Backend:
    """The backend for a run on this chip: NAME or VENDOR:NAME, where `fake` is the chip's own."""
    prefix, colon, rest = name.strip().partition(":")
    if colon and prefix.lower() in _VENDORS and prefix.lower() == (vendor or prefix).lower():
        vendor, name = prefix, rest
    if vendor is None and device.vendor not in _VENDORS:
        raise InputError(
            f"{device.name} has no vendor to submit to. Add --to {'|'.join(_VENDORS)}, or write "
            "the circuits to files with `ghzsense export RUN`."
        )
    vendor = (vendor or device.vendor).strip().lower()
    if name.lower() == "fake" and vendor in ("ibm", "iqm"):
        name = f"fake_{device.name.split('_')[:2][-1]}"
    if name.lower() == "fake" and vendor == "rigetti":
        raise InputError("Rigetti has no local fake that waits. Use `ghzsense simulate RUN`.")
    return connect(vendor, name)


def clouds(known: Backend | None = None) -> Connect:
    """Reaches the backend of any job's record, once."""

    @cache
    def reach(vendor: str, name: str) -> Cloud:
        if isinstance(known, Cloud) and (known.vendor, known.name) == (vendor, name):
            return known
        if not isinstance(backend := connect(vendor, name), Cloud):
            raise InputError(f"{name} keeps no jobs. Check the records in the run's jobs folder.")
        return backend

    return reach


def live_device(name: str) -> Device | None:
    """The chip behind a name such as ibm:ibm_kingston, as calibrated now. None for other names."""
    vendor, colon, backend = name.strip().partition(":")
    if not colon or vendor.lower() not in _VENDORS or os.path.exists(name):  # noqa: PTH110
        return None
    machine = connect(vendor.lower(), backend)
    try:
        with working(f"Reading the calibration of {backend}"):
            if (device := machine.device()) is None:
                raise InputError(f"{backend} does not describe a chip. Plan from a profile.")
            return device
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"Cannot read the calibration of {backend} ({brief(error)}). Try again, or plan from "
            "a profile."
        ) from None


def adapt(given: Any) -> Backend:
    """An SDK's sampler, backend or computer as a backend. It is known without importing any."""
    if isinstance(given, type):
        raise InputError(f"Got the class {given.__name__}. Pass an object: {given.__name__}().")
    kinds = {(kind.__module__.split(".")[0], kind.__name__) for kind in type(given).__mro__}
    if any("braket" in package for package, _ in kinds):
        raise InputError(
            "Amazon Braket has no delay at gate level, so the waits would be dropped. Use the chip "
            "maker's own cloud."
        )
    packages = {package for package, _ in kinds}
    if "cirq_google" in packages and (google := on_google.adapt(given)):
        return google
    if ("cirq", "Sampler") in kinds:
        if "iqm" in packages:
            raise InputError("IQM's Cirq adapter has no wait. Pass its Qiskit backend instead.")
        simulator = bool({("cirq", "SimulatesSamples"), ("ghzsense", "ProbeSampler")} & kinds)
        return on_cirq.CirqSampler(given, simulator=simulator)
    if ("qiskit", "BackendV2") in kinds and "iqm" in packages:
        return on_iqm.adapt(given)
    if "qiskit_ibm_runtime" in packages and (ibm := on_ibm.adapt(given)):
        return ibm
    if ("qiskit", "BackendV2") in kinds:
        return on_qiskit.QiskitBackend(given)
    if callable(run := getattr(given, "run", None)):
        if hasattr(given, "compiler"):
            return on_rigetti.adapt(given)
        if ("qiskit", "BaseSamplerV2") in kinds or "pubs" in inspect.signature(run).parameters:
            return on_qiskit.QiskitSampler(given)
    raise InputError(
        f"Cannot run circuits on a {type(given).__name__}. Pass a cirq.Sampler, a Qiskit sampler "
        "(V2) or backend, or a pyQuil QuantumComputer."
    )
