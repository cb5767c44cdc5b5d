import ast
from graphlib import TopologicalSorter
from pathlib import Path

import jaxid

PACKAGE = Path(jaxid.__file__).parent
LAYERS = [
    ("_version", "errors"),
    ("files", "batch", "blas", "grouping"),
    ("tables",),
    ("models",),
    ("catalog",),
    ("compiler",),
    ("dynamics",),
    ("integration",),
    ("invariants",),
    ("attractors",),
    ("mapping",),
    ("bifurcation", "differentiating", "fitting", "loops"),
    ("plotting",),
    ("exploring",),
    ("cli",),
]
RANKS = {name: rank for rank, layer in enumerate(LAYERS) for name in layer}


def module_name(file):
    return ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    )


def imports():
    """The modules that each one imports, in its functions and for type checking too."""
    files = {module_name(file): file for file in PACKAGE.rglob("*.py")}
    found = {}
    for name, file in files.items():
        named = set()
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                named |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{name} has a relative import"
                within = (f"{node.module}.{alias.name}" for alias in node.names)
                named |= {module if module in files else node.module for module in within}
        found[name] = named & files.keys() - {name}
    return found


def test_imports_flow_one_way():
    against = [
        f"{name} imports {other}"
        for name, others in imports().items()
        for other in others - {"jaxid"}
        if name not in ("jaxid", "jaxid.__main__")
        and (own := name.split(".")[1]) != (layer := other.split(".")[1])
        and RANKS[layer] >= RANKS[own]
    ]
    assert not against


def test_no_modules_import_each_other_in_a_circle():
    graph = imports()
    assert set(TopologicalSorter(graph).static_order()) == graph.keys()


def test_the_public_names_are_those_in_the_manual():
    page = (Path(__file__).parents[1] / "docs/api.md").read_text("utf-8")
    for name in {*jaxid.__all__, *jaxid.loops.__all__} - {"__version__"}:
        assert any(f"{mark}{name}" in page for mark in ("`", "`@", "`loops.")), name
