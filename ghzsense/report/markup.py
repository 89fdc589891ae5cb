"""Filling the templates. Every value is escaped."""

from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined


@cache
def _environment() -> Environment:
    return Environment(
        loader=PackageLoader("ghzsense.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )


def encodable(text: str) -> str:
    """The text without the stray bytes that a file's name may hold."""
    return text.encode("utf-8", "replace").decode("utf-8")


def fill(template: str, **values: Any) -> str:
    """The HTML from one of the files in templates/."""
    return encodable(_environment().get_template(template).render(values))
