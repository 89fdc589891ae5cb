"""Make the bundled profiles with ghzsense's own converters.

    python hardware_profiles/build.py [--braket FOLDER] [--out FOLDER]

Needs qiskit-ibm-runtime and cirq-google, which ship snapshots of real chips. The IQM and Rigetti
profiles also need the folder that holds the Braket capability files named below.
"""

import argparse
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

from ghzsense.devices.convert import device_from
from ghzsense.devices.load import save_device
from ghzsense.model.device import Device

IBM = {
    "ibm_berlin": "FakeBerlin",
    "ibm_kingston": "FakeKingston",
    "ibm_sherbrooke": "FakeSherbrooke",
}
BRAKET = {
    "iqm_emerald": "emerald_braket_capabilities_20251106.json",
    "iqm_garnet": "garnet_braket_capabilities_20260505.json",
    "rigetti_cepheus": "cepheus1_108q_braket_capabilities_20260505_extract.json",
}
BRAKET_SOURCE = (
    "Braket capability file in amazon-braket/amazon-braket-examples at 9b71ff6 "
    "(Apache-2.0, © Amazon.com, Inc. or its affiliates)"
)


def _credit(device: Device, source: str) -> Device:
    return device.model_copy(update={"source": source})


def from_sdks() -> Iterator[Device]:
    """IBM's and Google's chips."""
    from cirq_google.engine import virtual_engine_factory as google
    from qiskit_ibm_runtime import fake_provider

    package = f"qiskit-ibm-runtime {version('qiskit-ibm-runtime')}"
    for name, fake in IBM.items():
        device = device_from(getattr(fake_provider, fake)(), name=name)
        yield _credit(device, f"Snapshot {fake} in {package} (Apache-2.0, © IBM)")
    willow = device_from(
        google.create_device_from_processor_id("willow_pink"),
        calibration=google.load_median_device_calibration("willow_pink"),
        name="google_willow",
    )
    yield _credit(
        willow,
        f"Median calibration of willow_pink in cirq-google {version('cirq-google')} "
        "(Apache-2.0, © The Cirq Developers)",
    )


def from_braket_files(folder: Path) -> Iterator[Device]:
    """IQM's and Rigetti's chips."""
    for name, file in BRAKET.items():
        yield _credit(device_from(folder / file, name=name), BRAKET_SOURCE)


def main() -> None:
    parser = argparse.ArgumentParser(description="Make the bundled profiles.")
    parser.add_argument("--braket", type=Path, help="the folder of Braket capability files")
    parser.add_argument("--out", type=Path, default=Path(__file__).parent)
    args = parser.parse_args()
    for device in [*from_sdks(), *(from_braket_files(args.braket) if args.braket else ())]:
        save_device(device, args.out / f"{device.name}.json")
        print(f"{device.name}: {len(device.qubits)} qubits, calibrated {device.calibrated}")


if __name__ == "__main__":
    main()
