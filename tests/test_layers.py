import ast
import graphlib
import re
from pathlib import Path

import pytest

import ddspmm_jax

PACKAGE = Path(ddspmm_jax.__file__).parent
METHOD = [
    {"core"},
    {"dsp", "diffusion"},
    {"priors"},
    {"model"},
    {"sources"},
    {"scene"},
    {"methods", "runtime", "plain"},
]
APPLICATION = [
    {"estimates"},
    {"io", "alignment", "separation", "refinement", "transcription"},
    {"web.report"},
    {"pipeline"},
    {"jobs", "editing"},
    {"evaluation", "training", "timing", "web.editor", "web"},
    {"cli", "__init__", "__main__"},
]
LAYERS = METHOD + APPLICATION
# `Estimate.save` calls the writers, which all import that class.
UPWARD = (("estimates", "estimate"), ("pipeline", "saving"))
LAYER_OF = {name: number for number, names in enumerate(LAYERS) for name in names}
PATHS = {path.relative_to(PACKAGE).with_suffix("").parts: path for path in PACKAGE.rglob("*.py")}


def imports(module):
    """Also those inside functions, and those for the type checker alone."""
    for node in ast.walk(ast.parse(PATHS[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (tuple(f"{node.module}.{alias.name}".split(".")) for alias in node.names)


def own_imports(module):
    for name in (name[1:] for name in imports(module) if name[0] == "ddspmm_jax"):
        yield next(m for m in (name, (*name, "__init__"), name[:-1], (*name[:-1], "__init__")) if m in PATHS)


def package_of(module):
    return ".".join(module[:2]) if module[0] == "web" and len(module) > 2 else module[0]


def edges():
    return {(module, other) for module in PATHS for other in own_imports(module)}


def test_the_method_imports_nothing_of_the_application():
    method = set().union(*METHOD)
    assert {package_of(b) for a, b in edges() if package_of(a) in method} <= method


def test_imports_point_down():
    assert {(a, b) for a, b in edges() if LAYER_OF[package_of(b)] > LAYER_OF[package_of(a)]} == {UPWARD}


@pytest.mark.parametrize("node", [package_of, tuple], ids=["packages", "modules"])
def test_there_is_no_circle(node):
    graph = graphlib.TopologicalSorter()
    for module, other in edges() - {UPWARD}:
        graph.add(node(module), *{node(other)} - {node(module)})
    assert len(list(graph.static_order())) >= len(LAYERS)


def test_no_private_name_of_jax_is_used():
    assert not [
        path.name for path in PATHS.values() if re.search(r"\bjax(lib)?\._(?!_)", path.read_text("utf-8"))
    ]


def test_the_runtime_knows_no_music():
    used = {other[:2] for module in PATHS if module[0] == "runtime" for other in own_imports(module)}
    assert {name for name in used if name[0] != "runtime"} <= {("core", "files"), ("core", "errors")}


@pytest.mark.parametrize(
    ("library", "banned_from"),
    [("absl", set(LAYER_OF) - {"cli"}), ("jax", {"core", "alignment", "separation", "transcription"})],
)
def test_libraries_stay_in_their_layers(library, banned_from):
    users = {module[0] for module in PATHS if any(name[0] == library for name in imports(module))}
    assert users and not users & banned_from
