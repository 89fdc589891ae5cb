"""Where report/terminal.py imports `plural` from."""

from ghzsense.wording import plural

__all__ = ["plural"]
