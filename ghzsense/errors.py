"""The one exception that bad input raises."""


class InputError(ValueError):
    """Something that the user can mend. The message gives the file, the cause and the remedy."""
