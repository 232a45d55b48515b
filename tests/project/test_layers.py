import ast
import subprocess
import sys

import pytest

from support import ROOT


def imports(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path.name, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield path.name, node.module


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("solvers", ["stillwave.blocks", "stillwave.diagrams", "matplotlib", "pathlib"]),
        ("solvers/hyperbolic", ["traffic"]),
        ("blocks", ["stillwave.diagrams", "networkx"]),
        ("diagrams/engine", ["traffic", "scenarios"]),
        ("diagrams/results", ["traffic", "scenarios"]),
        ("gallery", ["stillwave.solvers.", "stillwave.blocks.", "stillwave.diagrams."]),
    ],
)
def test_imports_run_one_way(folder, forbidden):
    found = list(imports(folder))
    assert found
    assert not [(file, module) for file, module in found if any(word in module for word in forbidden)]


def test_importing_loads_nothing_heavy():
    code = "import sys, stillwave.blocks, stillwave.diagrams; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"matplotlib", "pint", "numba", "scipy", "pandas"} & set(loaded)
