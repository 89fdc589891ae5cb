"""The words that tables use for nothing, for yes and for no."""

_MISSING = {"", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "none", "null", "undefined"}
# A spreadsheet saves TRUE and FALSE in its user's language.
_YES = "1 true yes y on ok wahr vrai verdadero vero waar verdadeiro prawda tosi sant истина"
_NO = "0 false no n off falsch faux falso onwaar fałsz epätosi falskt ложь"
_FLAGS = dict.fromkeys(_YES.split(), True) | dict.fromkeys(_NO.split(), False)


def is_missing(text: str) -> bool:
    """Whether the cell says that it has no value."""
    return text.strip().casefold() in _MISSING


def to_flag(text: str) -> bool | None:
    """What a cell says as yes or no, or None if it says neither."""
    return _FLAGS.get(text.strip().lower().removesuffix(".0"))
