"""The layers of docs/architecture.md. Imports count inside functions and for types too."""

import ast
import graphlib

import pytest

import eo_solver
from tests.helpers import ROOT

SHARED = {"_runtime", "_models", "_report"}
MAY_IMPORT = {
    "_runtime": set(),
    "_models": {"_runtime"},
    "_report": {"_runtime", "_models"},
    "theory": {"_runtime", "_models"},
    "_solver": SHARED,
    "_eo": SHARED | {"_solver"},
    "_spectral": SHARED | {"_solver"},
}
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("eo_solver", "gcmg_sim")
    for path in (ROOT / package).rglob("*.py")
}


def nodes(module):
    return list(ast.walk(ast.parse(FILES[module].read_text())))


def imports(module):
    """The dotted names, each a module or a name in one."""
    package = FILES[module].relative_to(ROOT).parts[:-1]
    for node in nodes(module):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            above = package[: len(package) - node.level + 1] if node.level else ()
            yield from (".".join(filter(None, (*above, node.module, a.name))) for a in node.names)


def modules(module):
    homes = (name if name in FILES else name.rpartition(".")[0] for name in imports(module))
    return {home for home in homes if home in FILES}


def folder(module):
    return [*module.split("."), ""][1]


def test_no_circles():
    order = list(graphlib.TopologicalSorter({name: modules(name) for name in FILES}).static_order())
    assert order.index("eo_solver._machine.world") < order.index("eo_solver._machine.mpi")


def test_few_loose_modules():
    assert len(list((ROOT / "eo_solver").glob("*.py"))) <= 10


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_those_below_it(layer):
    for name in FILES:
        if name.startswith(f"eo_solver.{layer}"):
            assert set(map(folder, modules(name))) <= MAY_IMPORT[layer] | {layer, "_version"}, name


def test_a_back_end_knows_nothing_of_games():
    for name in FILES:
        if ".backends" in name:
            assert all(".backends" in m or "._runtime" in m for m in modules(name)), name


def test_the_solver_does_not_know_the_simulator_which_stands_on_shared_and_public_names():
    allowed = {"_runtime", "_report", "_cli", "", *eo_solver.__all__}
    for name in FILES:
        if name.startswith("eo_solver"):
            assert not any(each.startswith("gcmg_sim") for each in imports(name)), name
        else:
            used = {folder(each) for each in imports(name) if each.startswith("eo_solver")}
            assert used <= allowed, name


def test_an_underscore_keeps_other_modules_out():
    for name in FILES:
        tree = nodes(name)
        own = {"_asdict", "_fields", "_replace"}  # Public members of named tuples.
        own |= {node.name for node in tree if isinstance(node, ast.FunctionDef)}
        own |= {n.id for n in tree if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        used = {
            node.attr
            for node in tree
            if isinstance(node, ast.Attribute) and ast.unparse(node.value) not in ("self", "cls")
        }
        used |= {each.rpartition(".")[2] for each in imports(name) if each not in FILES}
        assert not {each for each in used - own if each[0] == "_" and each[-1] != "_"}, name
