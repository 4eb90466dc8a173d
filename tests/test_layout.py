"""The code is laid out as docs/design.md says."""

import ast
import graphlib
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
SOURCE = ROOT / "src" / "manyspin"
TREES = {
    ".".join(path.relative_to(SOURCE).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text("utf-8")
    )
    for path in SOURCE.rglob("*.py")
}


def imports(tree):
    """(module, name), also inside functions, but not those that serve the type checker alone."""
    for node in ast.iter_child_nodes(tree):
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "manyspin":
            module = node.module.removeprefix("manyspin").lstrip(".")
            yield from ((module or alias.name, alias.name) for alias in node.names)
        elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
            yield from imports(node)


def test_imports_point_one_way_and_form_no_ring():
    table = (ROOT / "docs" / "design.md").read_text("utf-8").partition("| in `src/manyspin`")[2].partition("\n\n")[0]
    layers = [name for row in table.splitlines()[2:] for name in re.findall(r"`(\w+)/?`", row.split("|")[1])]
    layers += ["__init__", "__main__"]
    graph = {module: {other for other, _ in imports(tree)} for module, tree in TREES.items()}
    for module, others in graph.items():
        for other in others:
            assert layers.index(other.split(".")[0]) <= layers.index(module.split(".")[0]), f"{module} imports {other}"
    graphlib.TopologicalSorter(graph).prepare()


def test_no_module_imports_a_private_name():
    names = [(module, name) for module, tree in TREES.items() for _, name in imports(tree)]
    assert len(names) > 500 and [pair for pair in names if re.match(r"_[^_]", pair[1])] == []


def test_nothing_asks_for_the_kind_of_a_subsystem_and_no_solver_knows_squeezing():
    for module, tree in TREES.items():
        assert not re.search(r"isinstance\([^()]*\bSpins\b", ast.unparse(tree)), module
        assert not module.startswith("solvers") or "observables.squeezing" not in dict(imports(tree)), module
