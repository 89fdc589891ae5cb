"""IQM's shots and counts, whose bits go by measurement key."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ghzsense.importing.outcomes import bit_rows, read_rows, text_rows, whole_counts
from ghzsense.importing.reading import AGAIN, Place, Reading
from ghzsense.model.batch import Counts

# IQM's Qiskit adapter gives each bit a key: the register's name, size and index, then the bit.
_BIT_KEY = re.compile(r"(.+)_([0-9]{1,6})_[0-9]{1,6}_([0-9]{1,6})")


def is_split(node: Mapping[Any, Any]) -> bool:
    """Whether these are one circuit's shots, with a key for each bit."""
    return any(
        isinstance(value, list | np.ndarray)
        and len(value) > 0
        and isinstance(value[0], list | np.ndarray)
        and len(value[0]) == 1
        and isinstance(key, str)
        and _BIT_KEY.fullmatch(key)
        for key, value in node.items()
    )


def _columns(keys: Sequence[str], place: Place) -> tuple[Place, list[int]]:
    """The circuit, and for each of its bits the index of its key."""
    parts = [match.groups() for key in keys if (match := _BIT_KEY.fullmatch(key))]
    if len(parts) != len(keys) or len({part[:2] for part in parts}) != 1:
        raise place.error(
            "its measurement keys are not the bits of one register. Run the circuits as exported."
        )
    place = place.named(parts[0][0])
    place.check_width(int(parts[0][1]))
    bits = [int(part[2]) for part in parts]
    if sorted(bits) != list(range(place.width)):
        raise place.error(f"the measurement keys of some bits are missing. {AGAIN}")
    return place, np.argsort(bits).tolist()


def read_split(node: Mapping[str, Any], place: Place) -> list[Reading]:
    """One circuit's shots, with a key for each bit."""
    with place.reading("result from IQM"):
        place, order = _columns(list(node), place)
    with place.reading("result from IQM"):
        columns = [bit_rows(rows, place, width=1) for rows in node.values()]
        bits = np.hstack([columns[index] for index in order])
        return [read_rows(bits, place)]


def read_counts(node: Mapping[str, Any], place: Place) -> list[Reading]:
    """One circuit's counts, whose strings follow `measurement_keys` from the left."""
    order: slice | list[int] = slice(None)
    with place.reading("result from IQM"):
        keys = list(node["measurement_keys"])
        if len(keys) == 1:
            place = place.named(keys[0])
        else:
            place, order = _columns(keys, place)
    with place.reading("result from IQM"):
        outcomes, values = list(node["counts"]), list(node["counts"].values())
        if not outcomes:
            raise place.no_shots()
        bits = text_rows(outcomes, place)[:, order]
        counts = Counts.from_bits(bits, whole_counts(outcomes, values, place))
        return [Reading(place, counts, oriented=True)]
