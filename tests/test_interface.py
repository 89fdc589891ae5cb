"""The public names: what was released still works, and every name is documented."""

import ast
import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

import ghzsense
from tests.interface import describe, functions, returned_types

ROOT = Path(__file__).resolve().parents[1]
RELEASES = {
    p.stem: json.loads(p.read_text()) for p in (ROOT / "tests" / "data").glob("interface-*")
}
NAMES = sorted(set(ghzsense.__all__) - {"__version__"})


@pytest.fixture(scope="module")
def now():
    return describe()


@pytest.mark.parametrize("release", sorted(RELEASES))
def test_released_names_attributes_and_options_remain(now, release):
    assert set(RELEASES[release]["names"]) <= set(now["names"])
    for kind in ("attributes", "options"):
        for owner, names in RELEASES[release][kind].items():
            assert set(names) <= set(now[kind][owner]), owner


@pytest.mark.parametrize(
    ("release", "name"), [(r, name) for r in sorted(RELEASES) for name in RELEASES[r]["signatures"]]
)
def test_released_calls_keep_their_meaning(now, release, name):
    """Parameters keep their places and defaults, and new ones are optional."""
    old, new = RELEASES[release]["signatures"][name], now["signatures"][name]
    places = {parameter: place for place, (parameter, _, _) in enumerate(new)}
    for place, (parameter, kind, default) in enumerate(old):
        _, new_kind, new_default = new[places.pop(parameter)]
        assert kind == "KEYWORD_ONLY" or new[place][:2] == [parameter, kind]
        assert new_kind in (kind, "POSITIONAL_OR_KEYWORD") and default in (None, new_default)
    assert all(new[i][2] is not None or new[i][1] == "VAR_POSITIONAL" for i in places.values())


def test_type_checkers_see_the_names_that_load():
    source = ast.parse(Path(ghzsense.__file__).read_text(encoding="utf-8"))
    (block,) = (node.body for node in source.body if isinstance(node, ast.If))
    typed = {(node.module, alias.name) for node in block for alias in node.names}
    lazy = {(f"ghzsense.{home}", n) for home, names in ghzsense._HOMES.items() for n in names}
    assert typed == lazy and {name for _, name in lazy} | {"InputError"} == set(NAMES)


def test_the_citation_names_this_version():
    assert f"\nversion: {ghzsense.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_importing_the_package_loads_no_library():
    code = "import sys, ghzsense; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0


@pytest.mark.parametrize("name", functions())
def test_a_public_function_is_documented_and_returns_public_types(name):
    function = functions()[name]
    text, parameters = inspect.getdoc(function), inspect.signature(function).parameters
    arguments = re.search(r"(?s)\nArgs:\n(.*?)\n\n", text)[1]
    assert set(re.findall(r"(?m)^    \*?(\w+):", arguments)) == set(parameters)
    assert "\nReturns:\n" in text or function.__annotations__["return"] is None
    # A function that only shows an estimate has no input to refuse.
    required = [p.name for p in parameters.values() if p.default is p.empty]
    only_shows = required in (["estimate"], ["comparison"])
    assert "\nRaises:\n" in text or (only_shows and "raise " not in inspect.getsource(function))
    assert re.search(rf"(?m)^(>>>|\.\.\.) .*\b{function.__name__}\(", text)
    assert all(getattr(ghzsense, cls.__name__) is cls for cls in returned_types(function))


@pytest.mark.parametrize("name", NAMES)
def test_a_public_name_is_in_the_manual(name):
    guide, api = ((ROOT / "docs" / p).read_text(encoding="utf-8") for p in ("python.md", "api.md"))
    assert getattr(ghzsense, name).__doc__
    assert re.search(rf"`{name}[`(]", guide) and f"::: ghzsense.{name}\n" in api


def test_results_have_short_reprs():
    plan = ghzsense.make_plan("grid-3x4", design="parallel", shots=40_000)
    noise = ghzsense.plant_pairs(plan, 3, 0.6)
    batch = ghzsense.simulate(plan, noise)
    estimate = ghzsense.analyze(plan, batch)
    results = [plan, plan.device, ghzsense.forecast(plan), noise, batch, batch.jobs[0], estimate]
    results += [*batch.counts.values(), estimate.pairs[0], ghzsense.compare(estimate, estimate)]
    results += [ghzsense.true_values(noise, plan.device, plan.qubits)]
    results += [ghzsense.fit_decay([0, 1, 2], [0.9, 0.5, 0.3])]
    assert not [text for text in map(repr, results) if len(text) > 250 or "\n" in text]


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_examples_use_public_names_only(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "ghzsense":
            assert node.attr in ghzsense.__all__
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("ghzsense"):
            assert node.module == "ghzsense" and {a.name for a in node.names} <= set(NAMES)
        elif isinstance(node, ast.Import):
            assert not any(alias.name.startswith("ghzsense.") for alias in node.names)
