"""Something that qualifies a result, as data. Only `report/` puts it into words."""

from collections.abc import Iterable
from typing import Any, NamedTuple


class Caveat(NamedTuple):
    """The name of a warning or note, and the facts that its text needs."""

    name: str
    facts: dict[str, Any]


def caveat(name: str, **facts: Any) -> Caveat:
    """The caveat with these facts."""
    return Caveat(name, facts)


def merged(caveats: Iterable[Caveat]) -> tuple[Caveat, ...]:
    """One caveat of each name. Facts that are sets are joined, and the others are the first's."""
    found: dict[str, dict[str, Any]] = {}
    for name, facts in caveats:
        first = found.setdefault(name, dict(facts))
        first |= {key: first[key] | fact for key, fact in facts.items() if isinstance(fact, set)}
    return tuple(Caveat(*item) for item in found.items())
