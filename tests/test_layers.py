import ast
from pathlib import Path

import pytest

import ddspmm_jax

PACKAGE = Path(ddspmm_jax.__file__).parent
LAYERS = [
    {"types", "config", "settings", "errors"},
    {"dsp", "diffusion", "data", "alignment"},
    {"models"},
    {"estimation", "training", "checkpoint"},
    {"pipeline", "rendering", "edits", "evaluation", "benchmark", "outputs"},
    {"cli", "__init__", "__main__"},
]
LAYER_OF = {name: number for number, names in enumerate(LAYERS) for name in names}
MODULES = sorted(path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))


def imports(module):
    for node in ast.walk(ast.parse((PACKAGE / module).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)


def test_imports_point_down():
    upward = [
        (str(module), ".".join(name))
        for module in MODULES
        for name in imports(module)
        if name[0] == "ddspmm_jax" and LAYER_OF[[*name, "__init__"][1]] > LAYER_OF[Path(module.parts[0]).stem]
    ]
    assert not upward


@pytest.mark.parametrize(
    ("library", "banned_from"),
    [("absl", set(LAYER_OF) - {"cli"}), ("jax", LAYERS[0] | {"data", "alignment", "outputs", "edits"})],
)
def test_libraries_stay_in_their_layers(library, banned_from):
    users = {Path(m.parts[0]).stem for m in MODULES if any(name[0] == library for name in imports(m))}
    assert users and not users & banned_from
