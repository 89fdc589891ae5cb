"""Small pieces of messages."""

from collections.abc import Iterable, Sequence


def plural(number: int, noun: str) -> str:
    """'1 circuit' or '2 circuits'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def ordinal(number: int) -> str:
    """'first', 'second', 'third', '4th', and so on."""
    ending = (
        "th" if 11 <= number % 100 <= 13 else {1: "st", 2: "nd", 3: "rd"}.get(number % 10, "th")
    )
    return {1: "first", 2: "second", 3: "third"}.get(number, f"{number}{ending}")


def in_words(items: Sequence[str]) -> str:
    """'a', 'a and b', or 'a, b and c'."""
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def some(names: Sequence[str], most: int = 3) -> str:
    """The first few names, and how many more there are."""
    more = len(names) - most
    return ", ".join(names[:most]) + (f" and {more:,} more" if more > 0 else "")


def some_qubits(qubits: Iterable[int]) -> str:
    """'qubit 3' or 'qubits 3, 5', cut short if they are many."""
    ids = [str(q) for q in qubits]
    return f"qubit{'s' * (len(ids) > 1)} {some(ids, 8)}"


def format_qubits(qubits: Iterable[int]) -> str:
    """Every id, in the shortest form that --qubits takes, such as "0-7,12"."""
    runs: list[list[int]] = []
    for qubit in sorted(qubits):
        if runs and qubit == runs[-1][1] + 1:
            runs[-1][1] = qubit
        else:
            runs.append([qubit, qubit])
    return ",".join(str(low) if low == high else f"{low}-{high}" for low, high in runs)


def quoted(value: object) -> str:
    """A user's value, short enough for one line."""
    if isinstance(value, int) and value.bit_length() > 128:
        return "a huge number"
    if isinstance(value, dict | list | tuple):
        return "an object" if isinstance(value, dict) else "a list"
    text = repr(value)
    return text if len(text) <= 48 else text[:45] + "..."
