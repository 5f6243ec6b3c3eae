"""Imports point one way. Those made only for type checking count too."""

import ast
import graphlib
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[2]
# As docs/development/architecture.md lists them: each imports only from those before it.
LAYERS = """
core formula parallel spectral importers dipolar physics terms model initial diagnostics timestepping accuracy autogrid
groundstate bdg io simulation case runner cluster plotting scans cli
"""


def module_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def imports():
    paths = {module_of(path): path for path in (ROOT / "parbec").glob("*/**/*.py")}
    graph = {}
    for module, path in paths.items():
        named = []
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                named += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{module} has a relative import"
                inner = [f"{node.module}.{alias.name}" for alias in node.names]
                named += [name if name in paths else node.module for name in inner]
        graph[module] = set(named) & set(paths)
    return graph


def test_a_folder_imports_only_from_earlier_ones():
    place = {layer: index for index, layer in enumerate(LAYERS.split())}
    pairs = [(module, other) for module, others in imports().items() for other in others]
    assert len(pairs) > 500
    assert [pair for pair in pairs if place[pair[0].split(".")[1]] < place[pair[1].split(".")[1]]] == []


def test_no_modules_import_each_other():
    assert len(list(graphlib.TopologicalSorter(imports()).static_order())) > 100


def test_no_module_lies_loose_and_no_term_shows_mpi():
    assert {path.name for path in (ROOT / "parbec").glob("*.py")} == {"__init__.py", "__main__.py"}
    for module, others in imports().items():
        if module.startswith("parbec.terms"):
            assert not any(other.startswith("parbec.parallel") for other in others), module


def test_each_file_name_occurs_once():
    names = Counter(path.name for path in (ROOT / "parbec").rglob("[!_]*.py"))
    assert [name for name, count in names.items() if count > 1] == []


def test_terms_are_known_by_what_they_state_and_not_by_their_class():
    """The exceptions are about the dipoles themselves: their two columns, and droplets that lie along them."""
    knowing = {
        module.removeprefix("parbec.")
        for module, others in imports().items()
        if not module.startswith(("parbec.terms", "parbec.model"))
        and any(other.startswith("parbec.terms.") and other != "parbec.terms.base" for other in others)
    }
    assert knowing == {"diagnostics.observables", "groundstate.droplet_guesses", "timestepping.damping_substep"}
