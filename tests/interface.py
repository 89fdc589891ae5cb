"""Describe the public interface as plain data.

tests/data/interface-v1.json is what `python -P tests/interface.py` prints for commit 5787cb0,
and interface-v2.json what it prints for aebf585.
"""

import dataclasses
import inspect
import json
import typing

import typer

import ghzsense
from ghzsense.cli import _app


def parameters(function):
    """Each parameter's name, kind and default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def attributes(cls):
    """The public fields, properties and methods that ghzsense gives a class."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("ghzsense")]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    return sorted(name for name in names if not name.startswith(("_", "model_")))


def returned_types(function):
    """The classes of ghzsense in a function's result, also within a tuple or a list."""
    hints = [function.__annotations__["return"]]
    for hint in hints:
        hints += typing.get_args(hint)
    return [h for h in hints if inspect.isclass(h) and h.__module__.startswith("ghzsense")]


def functions():
    """Every public function by its name, those of `figures` included."""
    found = {name: getattr(ghzsense, name) for name in ghzsense.__all__}
    found |= {f"figures.{n}": getattr(ghzsense.figures, n) for n in ghzsense.figures.__all__}
    return {name: value for name, value in found.items() if inspect.isfunction(value)}


def describe():
    """The names, the signatures, the attributes of what is returned, and the commands' options."""
    classes = [c for name in ghzsense.__all__ if inspect.isclass(c := getattr(ghzsense, name))]
    made = {c.__name__: c.__init__ for c in classes if not dataclasses.is_dataclass(c)}
    made = {n: f for n, f in made.items() if getattr(f, "__module__", "").startswith("ghzsense")}
    classes += [cls for function in functions().values() for cls in returned_types(function)]
    return {
        "names": sorted(ghzsense.__all__),
        "signatures": {name: parameters(f) for name, f in (functions() | made).items()},
        "attributes": {cls.__name__: attributes(cls) for cls in classes},
        "options": {
            name: [option for parameter in command.params for option in parameter.opts]
            for name, command in typer.main.get_command(_app).commands.items()
        },
    }


if __name__ == "__main__":
    print(json.dumps(describe(), indent=1))
