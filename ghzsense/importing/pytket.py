"""pytket's results, whose columns follow its list of bits."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghzsense.errors import DamageError
from ghzsense.importing.outcomes import whole_counts
from ghzsense.importing.reading import Place, Reading
from ghzsense.model.batch import Counts


def is_result(node: Mapping[Any, Any]) -> bool:
    """Whether this is what `BackendResult.to_dict()` gives."""
    bits = node.get("bits")
    first = bits[0] if isinstance(bits, list) and bits else None
    return isinstance(first, list) and len(first) == 2 and isinstance(first[1], list)


def read_result(node: Mapping[str, Any], place: Place) -> list[Reading]:
    """The shots, or else the counts, of the register that holds the plan's bits."""
    registers: dict[str, dict[int, int]] = {}
    with place.reading("pytket result"):
        for column, (name, (bit,)) in enumerate(node["bits"]):
            registers.setdefault(name, {})[bit] = column
    readings = []
    for name in place.registers({name: len(bits) for name, bits in registers.items()}):
        here, size = place.named(name), len(node["bits"])
        here.check_width(len(registers[name]))
        with here.reading("pytket result"):
            columns = [registers[name][bit] for bit in range(here.width)]
            if "shots" in node:
                bits = _unpack([node["shots"]], size, here)[:, columns]
                counts = Counts.in_order(here.width, np.packbits(bits, axis=1))
            else:
                bits = _unpack([entry["outcome"] for entry in node["counts"]], size, here)
                values = [entry["count"] for entry in node["counts"]]
                numbers = whole_counts(range(len(values)), values, here)
                counts = Counts.from_bits(bits[:, columns], numbers)
        readings.append(Reading(here, counts, oriented=True))
    return readings


def _unpack(arrays: list[Any], size: int, place: Place) -> NDArray[np.uint8]:
    rows = [row for array in arrays for row in array["array"]]
    if not rows:
        raise place.no_shots()
    if {array["width"] for array in arrays} != {size} or {*map(len, rows)} != {-(-size // 8)}:
        raise DamageError("wrong length")
    return np.unpackbits(np.array(rows, dtype=np.uint8), axis=1, count=size)
