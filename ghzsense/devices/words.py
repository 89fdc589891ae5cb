"""The words that tables use for nothing, for yes and no, and for units."""

import re
from collections.abc import Sequence
from itertools import zip_longest

_MISSING = {"", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "none", "null", "undefined"}
# A spreadsheet saves TRUE and FALSE in its user's language.
_YES = "1 true yes y on online ok wahr vrai verdadero vero waar verdadeiro prawda tosi sant истина"
_NO = "0 false no n off offline falsch faux falso onwaar fałsz epätosi falskt ложь"
_FLAGS = dict.fromkeys(_YES.split(), True) | dict.fromkeys(_NO.split(), False)
PER_CENT = re.compile(r"(?i)%|per ?cent|(?<![a-z])pct")
_UNIT = re.compile(r"(?i)[(\[]?([mnuµμ]?s|[kmg]?hz|%)[)\]]?")


def is_missing(text: str) -> bool:
    """Whether the cell says that it has no value."""
    return text.strip().casefold() in _MISSING


def to_flag(text: str) -> bool | None:
    """What a cell says as yes or no, or None if it says neither."""
    return _FLAGS.get(text.strip().lower().removesuffix(".0"))


def is_unit_row(cells: Sequence[str]) -> bool:
    """Whether a row holds nothing but its columns' units, or dashes where they have none."""
    return any(cells) and all(is_missing(cell) or _UNIT.fullmatch(cell) for cell in cells)


def with_units(headings: Sequence[str], below: Sequence[str]) -> tuple[str, ...]:
    """The headings, each with its unit in brackets if the row below them gives the units."""
    units = below[: len(headings)] if is_unit_row(below) else ()
    return tuple(
        f"{heading} ({unit[1]})" if (unit := _UNIT.fullmatch(cell)) else heading
        for heading, cell in zip_longest(headings, units, fillvalue="")
    )
