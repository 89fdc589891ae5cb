"""Bit strings, numbers and rows of bits to counts."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghzsense.arrays import Floats, Ints
from ghzsense.importing.reading import AGAIN, Place, Reading
from ghzsense.model.batch import Counts
from ghzsense.wording import quoted

_MOST_COUNTS = 10**12  # keeps sums exact in floating point
_BITS = re.compile("[01]+")
_REGISTERS = re.compile("[01]+( +[01]+)+")
_HEX = re.compile("0[xX][0-9a-fA-F]+")
_NUMERAL = re.compile(r"([0-9]+)(\.0)?")
_SCIENTIFIC = re.compile(r"[0-9]([.,][0-9]*)?[eE]\+?[0-9]+")
_WRAPPING = re.compile(r"""^0b|[\s,_'"=()\[\]|>⟩]""")
_REVERSED = np.packbits(np.unpackbits(np.arange(256, dtype=np.uint8)), bitorder="little")
_FEWEST_NUMBERED = 16  # a shorter run of keys 0, 1, 2, … is outcomes, not the numbers of shots
ROUNDED = "The lost bits cannot be restored: import the original file, or load that column as text."


def is_outcome(key: object) -> bool:
    """Whether the text is a bit string or a hexadecimal number."""
    return isinstance(key, str) and bool(
        _HEX.fullmatch(key.strip()) or _BITS.fullmatch(_WRAPPING.sub("", key))
    )


def is_bit_string(key: object, width: int) -> bool:
    """Whether the text is an outcome of just this width, or hexadecimal."""
    return isinstance(key, str) and (
        is_outcome(key) and ("x" in key or len(_WRAPPING.sub("", key)) == width > 1)
    )


def read_outcomes(keys: Sequence[Any], values: Sequence[Any] | None, place: Place) -> Reading:
    """Outcomes with their counts or probabilities. Without `values` each outcome is one shot."""
    if values is not None and (shots := numbered_shots(keys, values, place)):
        keys, values = shots, None
    if not keys:
        raise place.no_shots()

    def counts(packed: NDArray[np.uint8]) -> Counts:
        if values is None:
            return Counts.in_order(place.width, packed)
        return Counts.from_packed(place.width, packed, whole_counts(keys, values, place))

    first = keys[0]
    if isinstance(first, str) and _HEX.fullmatch(first.strip()):
        return Reading(place, counts(_pack_numbers(hex_numbers(keys, place), place)), oriented=True)
    if all(isinstance(key, tuple) for key in keys):
        return Reading(place, counts(np.packbits(bit_rows(keys, place), axis=1)), oriented=True)
    if bases := _bases(keys, place):
        usual, *other = ((b, counts(_pack_numbers(numbers, place))) for b, numbers in bases.items())
        if other:
            return Reading(place, usual[1], oriented=False, other_base=other[0])
        return Reading(place, usual[1], False, base=usual[0], as_shots=_as_shots(values, place))
    packed = np.packbits(text_rows(keys, place)[:, ::-1], axis=1)
    return Reading(place, counts(packed), oriented=False, loose="," in first, base=2)


def _bases(keys: Sequence[Any], place: Place) -> dict[int, list[int]]:
    """The outcomes' values in each base that their digits allow, the usual one first.

    10 may be ten, or a bit string that has lost its zeros. Plain bit strings give nothing here.
    """
    if isinstance(keys[0], str) and len(keys[0]) == place.width and "." not in keys[0]:
        return {}
    digits = {}
    for key in {key if isinstance(key, Real | str) else None for key in keys}:
        if isinstance(key, Integral) and (key < 0 or int(key).bit_length() > 4 * place.width):
            _pack_numbers([int(key)], place)
        if isinstance(key, float) and key >= 2**53:
            raise place.error(f"an outcome was rounded to {key:g}. {ROUNDED}")
        if not (match := _NUMERAL.fullmatch(str(key))) or match[1][0] == "0" != match[1]:
            return {}
        digits[key] = match[1]
    if max(map(len, digits.values())) > place.width:
        return {}
    bases = {}
    for base in (2, 10) if isinstance(keys[0], str) else (10, 2):
        with suppress(ValueError):
            values = {key: int(text, base) for key, text in digits.items()}
            if max(values.values()).bit_length() <= place.width:
                bases[base] = [values[key] for key in keys]
    if not bases and not isinstance(keys[0], str):
        place.check_width(max(map(int, digits.values())).bit_length())
    return bases


def _as_shots(values: Sequence[Any] | None, place: Place) -> Counts | None:
    """With 2ⁿ shots of n qubits, shots whose mean happens to be 1 look like a histogram."""
    if values is None or len(values) != 2**place.width or len(values) not in place.likely_shots:
        return None
    if not all(str(value).isdecimal() and int(value) < len(values) for value in values):
        return None
    return Counts.in_order(place.width, _pack_numbers([int(value) for value in values], place))


def read_alike(readings: list[Reading]) -> list[Reading]:
    """Read what could be read in two ways as the other circuits show it to be meant."""
    if any(reading.counts.ordered for reading in readings):
        readings = [replace(r, counts=r.as_shots or r.counts) for r in readings]
    sure = {reading.base: reading.place for reading in readings if reading.base}
    if len(sure) > 1 and sure[2].source is sure[10].source:
        raise sure[10].error(
            "has outcomes with other digits than 0 and 1, though other circuits have bit strings. "
            "Write all outcomes as bit strings, or all as whole numbers."
        )
    return [
        replace(r, counts=r.other_base[1]) if r.other_base and {*sure} == {r.other_base[0]} else r
        for r in readings
    ]


def numbered_shots(keys: Sequence[Any], values: Sequence[Any], place: Place) -> list[Any] | None:
    """The values in order, if the keys only number them as shots; None if they are counts."""
    size = len(keys)
    if size < 2 or not all(isinstance(k, int | str) and str(k).isdecimal() for k in keys[:2]):
        return None
    if len(str(keys[0])) > len(str(size)):
        return None
    by_key = {str(key): value for key, value in zip(keys, values, strict=True)}
    start = int("0" not in by_key)
    if not all(str(number) in by_key for number in range(start, start + size)):
        return None
    shots = [by_key[str(number)] for number in range(start, start + size)]
    outcomes, likely = 2**place.width, place.likely_shots
    if size > outcomes or all(is_bit_string(shot, place.width) for shot in shots):
        return shots if size > outcomes or size in likely or size > _FEWEST_NUMBERED else None
    try:
        numbers = np.array(shots, dtype=float)
    except (TypeError, ValueError, OverflowError):
        return None
    shares = (numbers != np.rint(numbers)).any() or (
        numbers.sum() == 1 and isinstance(shots[0], float)
    )
    if shares or (numbers.sum() in likely and (numbers != 1).any()):
        return None
    if size in likely:
        return shots
    if size <= _FEWEST_NUMBERED or float(np.abs(numbers).max()) >= outcomes:
        return None
    raise place.error(
        f"its {size:,} numbers may be one outcome for each shot, or the counts of "
        f"{int(numbers.sum()):,} shots. Say how many shots were taken with --shots."
    )


def read_numbers(values: Sequence[Any], place: Place) -> Reading:
    """A bare list: the counts of all 2ⁿ outcomes, or else an outcome for each shot."""
    if len(values) == 2**place.width and not all(is_bit_string(v, place.width) for v in values):
        return read_outcomes(range(len(values)), values, place)
    return read_outcomes(values, None, place)


def read_rows(rows: Any, place: Place) -> Reading:
    """A row a shot, with bit 0 in the first column."""
    packed = np.packbits(bit_rows(rows, place), axis=1)
    return Reading(place, Counts.in_order(place.width, packed), oriented=True)


def bit_rows(rows: Any, place: Place, width: int | None = None) -> NDArray[np.uint8]:
    """The rows as an array, checked to hold bits."""
    try:
        array = np.asarray(rows)
    except ValueError:
        raise place.error(f"its shots differ in length. {AGAIN}") from None
    if not array.size:
        raise place.no_shots()
    if array.ndim != 2 or array.dtype.kind not in "biuf" or ((array != 0) & (array != 1)).any():
        raise place.error(
            "expected a row of zeros and ones for each shot. Save classified bits, not IQ points, "
            "higher levels or packed bytes."
        )
    if width is None:
        place.check_width(array.shape[1])
    elif array.shape[1] != width:
        raise place.error(f"expected {width} bits a shot here, not {array.shape[1]}. {AGAIN}")
    return array.astype(np.uint8, copy=False)


def hex_numbers(keys: Sequence[Any], place: Place) -> list[int]:
    """The values of hexadecimal outcomes."""
    for key in keys:
        if not (isinstance(key, str) and _HEX.fullmatch(key.strip())):
            raise place.error(
                f"the outcome {quoted(key)} is not hexadecimal like the rest. {AGAIN}"
            )
    return [int(key, 16) for key in keys]


def _pack_numbers(numbers: list[int], place: Place) -> NDArray[np.uint8]:
    if min(numbers) < 0:
        raise place.error(f"the outcome {quoted(min(numbers))} is negative. {AGAIN}")
    place.check_width(max(place.width, max(numbers).bit_length()))
    size = -(-place.width // 8)
    data = b"".join([number.to_bytes(size, "little") for number in numbers])
    return reverse_bytes(np.frombuffer(data, dtype=np.uint8).reshape(-1, size))


def reverse_bytes(packed: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Each byte with its bits in the opposite order."""
    return _REVERSED[packed]


def text_rows(keys: Sequence[Any], place: Place) -> NDArray[np.uint8]:
    """Bit strings as rows, left to right as written."""
    with suppress(TypeError, UnicodeError):  # the fast path, for strings that need no mending
        if set(map(len, keys)) == {place.width} and (rows := _digits(keys)).max() <= 1:
            return rows
    return _digits(_padded([_clean(key, place) for key in _register(keys, place)], place))


def _digits(keys: Sequence[str]) -> NDArray[np.uint8]:
    codes = np.frombuffer("".join(keys).encode("ascii"), dtype=np.uint8)
    return codes.reshape(len(keys), -1) - np.uint8(ord("0"))


def _register(keys: Sequence[Any], place: Place) -> Sequence[Any]:
    """Where spaces part several registers, the one that was measured into."""
    if not all(isinstance(key, str) and _REGISTERS.fullmatch(key.strip("'\"= ")) for key in keys):
        return keys
    groups = [key.strip("'\"= ").split() for key in keys]
    sizes = [len(group) for group in groups[0]]
    if place.width not in sizes or any([len(g) for g in row] != sizes for row in groups):
        return keys
    fitting = [[row[i] for row in groups] for i, size in enumerate(sizes) if size == place.width]
    used = [column for column in fitting if any(key.strip("0") for key in column)] or fitting[:1]
    if len(used) > 1:
        raise place.error(
            f"has {len(used)} registers of {place.width} bits, as measure_all() leaves. Save the "
            "counts of the register that is named after the circuit."
        )
    return used[0]


def _clean(key: Any, place: Place) -> str:
    if isinstance(key, str):
        if _SCIENTIFIC.fullmatch(key.strip()):
            raise place.error(
                f"a spreadsheet has turned a bit string into {quoted(key)}. {ROUNDED}"
            )
        text = _WRAPPING.sub("", key).removesuffix(".0")
        if _BITS.fullmatch(text):
            return text
    raise place.error(
        f"the outcome {quoted(key)} is not a bit string. Write outcomes as zeros and ones, or all "
        f"as whole numbers below 2^{place.width}."
    )


def _padded(keys: list[str], place: Place) -> list[str]:
    """Restore leading zeros, unless one that survived shows that none were lost."""
    kept_zeros = any(key[0] == "0" and len(key) > 1 for key in keys)
    lengths = sorted(set(map(len, keys)), reverse=True)
    if lengths[0] > place.width or kept_zeros:
        for length in lengths:
            place.check_width(length)
    return [key.zfill(place.width) for key in keys]


def whole_counts(keys: Sequence[Any], values: Sequence[Any], place: Place) -> Ints:
    """The values as numbers of shots."""
    integers = set(map(type, values)) == {int}
    if integers and min(values) >= 0 and max(values) <= _MOST_COUNTS:
        numbers = np.array(values, dtype=np.float64)
    else:
        numbers = np.array([_number(k, v, place) for k, v in zip(keys, values, strict=True)])
    total, shots = numbers.sum(), place.shots
    if total == 0:
        raise place.no_shots()
    # A lone whole 1 is one shot, unless --shots says that it is a certainty.
    if abs(total - 1) < 0.02 and (shots or not all(isinstance(v, Integral) for v in values)):
        return _from_probabilities(numbers, place)
    fractions = (numbers % 1).any() or (place.source.probabilities and shots != 100)
    if abs(total - 100) < 0.5 and fractions:  # per cent
        return _from_probabilities(numbers / 100, place)
    if len(broken := np.flatnonzero(np.abs(numbers - np.rint(numbers)) > 1e-6)):
        raise place.error(
            f"the count of {quoted(keys[broken[0]])} is {numbers[broken[0]]:g}, not a whole "
            "number. Import the raw counts, before any mitigation or scaling."
        )
    return np.rint(numbers).astype(np.int64)


def _number(key: Any, value: Any, place: Place) -> float:
    number = math.nan
    if isinstance(value, Real | str) and not isinstance(value, bool):
        with suppress(ValueError, OverflowError):
            number = float(value)
    if number < 0:
        raise place.error(
            f"the count of {quoted(key)} is negative ({number:g}). Import the raw counts, before "
            "any mitigation."
        )
    if not number <= _MOST_COUNTS:
        raise place.error(
            f"the count of {quoted(key)} is {quoted(value)}, not a number of shots. Mend it, or "
            "save the counts again."
        )
    return number


def _from_probabilities(numbers: Floats, place: Place) -> Ints:
    shots, place.source.probabilities = place.shots, True
    if shots is None:
        raise place.error(
            "holds probabilities, which do not say how many shots were taken. Import the counts, "
            "or give the shots of each circuit with --shots."
        )
    counts = np.rint(numbers * shots).astype(np.int64)
    # Room for probabilities that were printed with few digits.
    if counts.sum() != shots or np.abs(numbers * shots - counts).max() > 0.25:
        raise place.error(
            f"its probabilities are not whole counts out of {shots:,} shots. Check that --shots "
            "gives the shots of one circuit, and import raw results, neither mitigated nor rounded."
        )
    return counts
