"""Imports run one way, and the light paths stay light."""

import ast
import subprocess
import sys
from functools import cache
from pathlib import Path

import networkx as nx

import chronogrid

ROOT = Path(chronogrid.__file__).parent
LAYERS = ["errors", "operating_system", "components", "scenarios", "scheduling", "analysis", "sim"]
LAYERS += ["gym", "studies", "cli"]
HEAVY = ["numba", "pandas", "pandapower", "numpy", "h5py", "mosaik", "dask", "plotly", "pvlib"]


def imports(path):
    """The dotted name of everything that a module imports, also inside functions."""
    package = ["chronogrid", *path.relative_to(ROOT).parts[:-1]]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            base = base + (node.module.split(".") if node.module else [])
            yield from ([*base, alias.name] for alias in node.names)


@cache
def modules(layer):
    paths = sorted((ROOT / layer).rglob("*.py")) or [ROOT / f"{layer}.py"]
    return [(path.relative_to(ROOT).as_posix(), list(imports(path))) for path in paths]


def test_a_layer_imports_only_from_those_before_it():
    wrong = []
    for index, layer in enumerate(LAYERS):
        allowed = {*LAYERS[: index + 1], "__version__"}
        if layer == "analysis":
            allowed.remove("scheduling")
        for module, names in modules(layer):
            wrong += [
                f"{module} imports {'.'.join(name)}"
                for name in names
                if name[0] == "chronogrid" and not allowed & set(name[1:2])
            ]
    assert wrong == []


def import_graph():
    files = {
        ("chronogrid", *module.removesuffix(".py").removesuffix("/__init__").split("/")): names
        for layer in LAYERS
        for module, names in modules(layer)
    }
    return nx.DiGraph(
        (".".join(file[1:]), ".".join(target[1:]))
        for file, names in files.items()
        for name in names
        if (target := next((one for one in (tuple(name), tuple(name[:-1])) if one in files), None))
    )


def test_no_files_import_each_other_in_a_circle():
    graph = import_graph()
    assert graph.has_edge("sim.engine.source", "scenarios.load")
    assert [sorted(one) for one in nx.strongly_connected_components(graph) if len(one) > 1] == []


def test_the_schema_only_declares_and_the_methods_know_no_scenario():
    allowed = ("scenarios.schema", "scenarios.caps", "components.time_axis", "errors")
    agents = ("scheduling.agent", "scheduling.window")
    assert [
        (file, target)
        for file, target in import_graph().edges
        if (file.startswith("scenarios.schema") and not target.startswith(allowed))
        or (
            file.startswith("scheduling")
            and not file.startswith(agents)
            and target.startswith(("scenarios", *agents))
        )
    ] == []


def test_numbas_private_parts_are_used_only_where_there_is_a_way_without():
    assert {
        module
        for layer in LAYERS
        for module, names in modules(layer)
        for name in names
        if name[0] == "numba" and name[1:2] in (["core"], ["cpython"]) and name[2] != "event"
    } == {f"components/compiling/{name}.py" for name in ("hooks", "cache", "pipeline")}


def test_every_package_is_a_layer():
    packages = {path.parent.name for path in ROOT.glob("*/__init__.py")}
    assert packages - {"benchmarks", "tests"} == set(LAYERS[2:])


def test_mosaik_stays_in_the_simulators():
    assert [
        module
        for layer in LAYERS
        for module, names in modules(layer)
        if layer != "sim" and any(name[0].startswith("mosaik") for name in names)
    ] == []


def test_the_audit_calls_none_of_the_components_physics():
    def public_methods(path):
        classes = (node for node in ast.parse(path.read_text("utf-8")).body)
        return {
            item.name
            for node in classes
            if isinstance(node, ast.ClassDef)
            for item in node.body
            if isinstance(item, ast.FunctionDef) and not item.name.startswith("_")
        }

    parts = ["storage", "generator", "inverter", "plant", "grid", "operating_rules"]
    physics = set().union(*(public_methods(ROOT / "components" / f"{part}.py") for part in parts))
    used = {
        node.attr
        for path in (ROOT / "analysis").glob("audit/*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Attribute)
    }
    assert "stored_after" in physics and "charge_efficiency" in used
    assert physics & used == set()


def test_help_imports_no_heavy_library(tmp_path):
    script = (
        "import sys; from chronogrid.cli.main import main; "
        f"assert main(['--help']) == 0; print([name for name in {HEAVY} if name in sys.modules])"
    )
    lines = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert "schedule" in lines and lines.splitlines()[-1] == "[]"


def test_every_public_name_resolves():
    assert [getattr(chronogrid, name).__name__ for name in chronogrid.__all__] == chronogrid.__all__
    assert sorted(chronogrid._HOMES) == sorted(chronogrid.__all__)
