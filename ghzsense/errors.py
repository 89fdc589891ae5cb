"""The exception that bad input raises, and the one that readers turn into it."""


class InputError(ValueError):
    """Something that the user can mend. The message gives the file, the cause and the remedy."""


class DamageError(ValueError):
    """Packed data contradict their own length."""
