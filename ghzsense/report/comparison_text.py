"""The changes over some runs, in sentences and tables."""

from collections import Counter

from ghzsense.model.comparison import Change, Comparison, Kind, dates_of
from ghzsense.report.content import Table
from ghzsense.report.digits import format_limit, format_share, to_error, with_error
from ghzsense.report.terminal import text_table
from ghzsense.wording import format_qubits, in_words, plural

_MOST_PRINTED = 12
_NOUNS = {"common_mode": "common mode", "pair": "pair", "zz": "ZZ shift", "t2": "T2 value"}
_TITLES = {
    "common_mode": "Common modes (share of the dephasing)",
    "pair": "Pairs (correlation)",
    "zz": "ZZ (kHz)",
    "t2": "T2, or T2* under Ramsey (µs)",
}


def headline(comparison: Comparison) -> str:
    """What changed, in one sentence."""
    counts = Counter(
        kind for kind, _ in dict.fromkeys((c.kind, c.qubits) for c in comparison.changes)
    )
    where = f"{plural(len(comparison.qubits), 'qubit')} of {comparison.after.plan.device.name}"
    if not counts:
        return f"No significant change on {where}."
    return (
        f"{in_words([plural(n, _NOUNS[kind]) for kind, n in counts.items()])} changed on {where}."
    )


def reach(comparison: Comparison) -> str:
    """What was compared, and how small a change would have shown."""
    text = (
        f"This compares {in_words([_NOUNS[kind] + 's' for kind in comparison.kinds])} under "
        f"{in_words(list(comparison.sequences))}. The chance of any false change is "
        f"{100 * comparison.alpha:.3g}%."
    )
    if comparison.between and not dates_of(comparison.runs):
        text += " Not every run has a date of its own, so ramps take them as evenly spaced."
    if (limit := comparison.detectable_change) is None:
        return text
    change = f"a correlation that changed by {format_limit(limit)}"
    change += " in a steady ramp" * bool(comparison.between)
    return f"{text} On nine pairs in ten, {change} would be found."


def _value(kind: Kind, value: float, stderr: float | None, other: float) -> str:
    if stderr is None and kind == "t2":
        return f"{'at most' if value < other else 'at least'} {to_error(value, None)}"
    if stderr is None:
        return "not found"
    if kind == "common_mode":
        return format_share(value, stderr)
    return with_error(value, stderr, signed=kind != "t2")


def shape_text(change: Change) -> str:
    """Such as "step at run 3". Readers count the runs from 1."""
    return change.shape if change.run is None else f"{change.shape} at run {change.run + 1}"


def qubits_text(change: Change) -> str:
    """The ids, or their number if they are many."""
    qubits = ", ".join(map(str, change.qubits))
    if change.kind == "common_mode":
        qubits = format_qubits(change.qubits)
        qubits = qubits if len(qubits) <= 30 else plural(len(change.qubits), "qubit")
    return qubits


def _row(change: Change, with_sequence: bool, with_shape: bool) -> list[str]:
    return [
        qubits_text(change),
        *[change.sequence or ""] * with_sequence,
        *[shape_text(change)] * with_shape,
        _value(change.kind, change.before, change.before_stderr, change.after),
        _value(change.kind, change.after, change.after_stderr, change.before),
        f"{change.p_value:.1g}" if change.p_value >= 1e-9 else "< 1e-09",
    ]


def change_tables(comparison: Comparison, most: int) -> list[tuple[str, Table, str]]:
    """For each kind that changed: a title, its clearest changes, and a line about the rest."""
    tables = []
    for kind in dict.fromkeys(change.kind for change in comparison.changes):
        changes = [change for change in comparison.changes if change.kind == kind]
        several = len(comparison.sequences) > 1 and kind != "zz"
        many = bool(comparison.between)
        columns = [
            "Qubits",
            *["Sequence"] * several,
            *["Shape"] * many,
            "Before",
            "After",
            "p-value",
        ]
        table = Table(columns, [("", _row(change, several, many)) for change in changes[:most]])
        rest = f"and {len(changes) - most:,} more, which --json gives" * (len(changes) > most)
        tables.append((_TITLES[kind], table, rest))
    return tables


def describe_comparison(comparison: Comparison) -> list[str]:
    """The paragraphs and tables that the command prints."""
    tables = [
        text_table(table, title) + f"\n  {rest}" * bool(rest)
        for title, table, rest in change_tables(comparison, _MOST_PRINTED)
    ]
    return ["Simulated: " * comparison.simulated + headline(comparison), *tables, reach(comparison)]
