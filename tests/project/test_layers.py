import ast
import subprocess
import sys

import networkx as nx
import pytest

from support import ROOT

FLOORS = ("solvers", "blocks", "diagrams")
APPLICATION = {"traffic", "sumo", "cli"}


def module_of(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(("stillwave", *parts)).removesuffix(".__init__")


MODULES = {module_of(path): path for floor in FLOORS for path in (ROOT / floor).rglob("*.py")}


def imports_of(path):
    """Those inside functions and for typing too."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            members = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (member if member in MODULES else node.module for member in members)


@pytest.fixture(scope="module")
def graph():
    edges = ((module, other) for module, path in MODULES.items() for other in imports_of(path))
    return nx.DiGraph([(module, other) for module, other in edges if other in MODULES])


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("solvers", ["stillwave.blocks", "stillwave.diagrams", "matplotlib", "pathlib"]),
        ("blocks", ["stillwave.diagrams", "networkx"]),
        ("gallery", ["stillwave.solvers.", "stillwave.blocks.", "stillwave.diagrams."]),
    ],
)
def test_imports_run_one_way(folder, forbidden):
    found = [(path.name, module) for path in (ROOT / folder).rglob("*.py") for module in imports_of(path)]
    assert found
    assert not [(file, module) for file, module in found if any(word in module for word in forbidden)]


def test_the_toolbox_knows_nothing_of_its_application(graph):
    """Only the three files that list the public names import both, and so the toolbox must not import those."""
    lists = {f"stillwave.{floor}" for floor in FLOORS}
    application = {module for module in graph if APPLICATION & set(module.split("."))}
    toolbox = graph.nodes - application - lists
    assert application
    assert toolbox
    assert not [edge for edge in graph.out_edges(toolbox) if edge[1] not in toolbox]


def test_no_files_import_each_other_in_a_circle(graph):
    circles = [group for group in nx.strongly_connected_components(graph) if len(group) > 1]
    assert circles in ([], [{"stillwave.blocks.block", "stillwave.blocks.ports"}])


def test_the_tests_mirror_the_source():
    folders = {path.parent.relative_to(ROOT / "tests") for path in (ROOT / "tests").rglob("test_*.py")}
    assert [folder.name for folder in folders if not (ROOT / folder / "__init__.py").exists()] == ["project"]


def test_no_statement_packs_several_assignments():
    """Unpacking a value that belongs together is fine; `a, b = x, y` is two statements."""
    scripts = [*MODULES.values(), *ROOT.glob("gallery/*.py")]
    packed = [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for path in scripts
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Tuple) and isinstance(node.value, ast.Tuple)
    ]
    assert not packed


def test_importing_loads_nothing_heavy():
    code = "import sys, stillwave.blocks, stillwave.diagrams; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"matplotlib", "pint", "numba", "scipy", "pandas"} & set(loaded)
