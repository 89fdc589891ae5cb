"""The one table of designs. Nothing outside this folder knows a design's name."""

from ghzsense.designs.base import Design
from ghzsense.designs.ghz import Ghz
from ghzsense.designs.pairs import Pairs
from ghzsense.designs.parallel import Parallel
from ghzsense.errors import InputError
from ghzsense.wording import quoted

DESIGNS: dict[str, Design] = {design.name: design for design in (Ghz(), Pairs(), Parallel())}
DEFAULT_DESIGN = Ghz.name
# What to recommend for a whole chip, or for one that falls into islands.
SCALABLE_DESIGN = Parallel.name


def find_design(name: str) -> Design:
    """The design with this name."""
    if not isinstance(name, str) or name not in DESIGNS:
        raise InputError(f"Unknown design {quoted(name)}. Choose from {', '.join(DESIGNS)}, auto.")
    return DESIGNS[name]
