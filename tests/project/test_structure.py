"""Imports point one way. Those made only for type checking count too."""

import ast
import graphlib
from pathlib import Path

ROOT = Path(__file__).parents[2]
# As docs/architecture.md lists them: each imports only from those before it.
LAYERS = """
basics formula parallel spectral outside physics analysis solvers storage case runner cluster plotting scanning cli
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
        if module.startswith("parbec.physics.terms"):
            assert not any(other.startswith("parbec.parallel") for other in others), module
