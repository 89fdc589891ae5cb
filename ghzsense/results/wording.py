"""Small pieces of messages."""

from collections.abc import Sequence

# Starts an import's note that casts doubt on the counts. Every later analysis repeats it.
DOUBT = "Warning: "


def plural(number: int, noun: str) -> str:
    """'1 circuit' or '2 circuits'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def some(names: Sequence[str]) -> str:
    """The first few names, and how many more there are."""
    return ", ".join(names[:3]) + (f" and {len(names) - 3:,} more" if len(names) > 3 else "")


def quoted(value: object) -> str:
    """A user's value, short enough for one line."""
    if isinstance(value, int) and value.bit_length() > 128:
        return "a huge number"
    if isinstance(value, dict | list | tuple):
        return "an object" if isinstance(value, dict) else "a list"
    text = repr(value)
    return text if len(text) <= 48 else text[:45] + "..."
